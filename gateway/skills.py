"""A task's Skills, as links from its root."""

import os
from contextlib import closing

from adapters.closure import shims
from adapters.closure.disk import Disk
from adapters.closure.launch import Pins
from adapters.closure.resolve import Link, World
from adapters.errors import Unresolved, suggest
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.settings import Settings

#: Where a grant keeps the Skills' pins. No server can have this name.
SKILL_PINS = "/skills"
_PYTHON = "python3"


def pin_skills(previous: Pins | None, *, update: bool, project: str = ".") -> Pins:
    """Records the Python and the HOME that Skills would run with, so that others are no drift."""
    kept = None if update else previous
    home = kept.home if kept and os.path.isdir(kept.home) else os.path.expanduser("~")
    python = pinned_python(kept)
    with closing(Disk(notify=False)) as disk:
        if not (python and os.path.isfile(python)) or shims.is_stand_in(disk, python):
            python = _find_python(disk, os.path.abspath(project))
    return Pins("", ((_PYTHON, python),) if python else (), home)


def pinned_python(pins: Pins | None) -> str | None:
    return dict(pins.programs).get(_PYTHON) if pins else None


def skill_links(
    settings: Settings, task: TaskPolicy, pins: Pins | None, world: World
) -> tuple[Link, ...]:
    if task.skills == () or not (task.skills or settings.skills):
        return ()
    from adapters.closure.skill import Setup, find_skills, links_to

    disk, about = world.disk, f"{task.origin}: task '{task.name}'"
    for folder in settings.skills:
        if fault := no_folder(disk, folder):
            raise Unresolved(f"{about} needs the `skills` of gateway.yaml, but {fault}")
    found = [each for folder in settings.skills for each in find_skills(disk, folder)]
    for word in task.skills or ():
        if not any(each.answers_to(word) for each in found):
            hint = "List its folder under `skills` in gateway.yaml."
            hint = suggest(word, {each.name for each in found}) if found else hint
            raise Unresolved(f"{about} names the unknown Skill '{word}'. {hint}")
    # An agent may load either of two Skills with one name, so the name binds both.
    named = (s for s in found if task.skills is None or any(map(s.answers_to, task.skills)))
    return links_to(
        world, named, Setup(pinned_python(pins), settings.ops, pins.home if pins else "")
    )


def no_folder(disk: Disk, path: str) -> str | None:
    """Why Skills cannot be looked for there, if so."""
    kind, (parent, name) = disk.kind(path), os.path.split(path)
    if kind == "folder":
        return None
    if kind != "absent":
        return f"{path} is no folder. Name the folder that holds the SKILL.md."
    hint = suggest(name, disk.names(parent))
    return f"{path} does not exist. {hint if '?' in hint else 'Create it, or correct the path.'}"


def _find_python(disk: Disk, project: str) -> str | None:
    """A shim whose manager does not say what it starts is pinned itself, and binds as unknown."""
    folders = filter(os.path.isabs, os.environ.get("PATH", os.defpath).split(os.pathsep))
    for path in (os.path.join(os.path.realpath(folder), _PYTHON) for folder in folders):
        if os.path.isfile(path) and os.access(path, os.R_OK | os.X_OK):
            manager = shims.manager_of(disk, path)
            return (manager and shims.ask(path, manager, project, project)) or path
    return None
