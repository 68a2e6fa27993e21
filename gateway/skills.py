"""A task's Skills, as links from its root."""

import os

from adapters.closure.disk import Disk
from adapters.closure.launch import Pins
from adapters.closure.launch.finder import shim_manager
from adapters.closure.resolve import Link, World
from adapters.errors import Unresolved, suggest
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.settings import Settings

#: Where a grant keeps the Skills' pins. No server can have this name.
SKILL_PINS = "/skills"
_PYTHON = "python3"


def pin_skills(previous: Pins | None, *, update: bool) -> Pins:
    """Records the Python that Skills would run with, so that another PATH later is no drift."""
    python = pinned_python(previous)
    if update or not (python and os.path.isfile(python)):
        folders = filter(os.path.isabs, os.environ.get("PATH", os.defpath).split(os.pathsep))
        paths = (os.path.join(os.path.realpath(folder), _PYTHON) for folder in folders)
        python = next(filter(_is_interpreter, paths), None)
    return Pins("", ((_PYTHON, python),) if python else ())


def pinned_python(pins: Pins | None) -> str | None:
    return dict(pins.programs).get(_PYTHON) if pins else None


def skill_links(
    settings: Settings, task: TaskPolicy, pins: Pins | None, disk: Disk
) -> tuple[Link, ...]:
    if task.skills == () or not (task.skills or settings.skills):
        return ()
    from adapters.closure.skill import Setup, find_skills, links_to

    about = f"{task.origin}: task '{task.name}'"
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
    world = World(disk, task.profile.binds_caches)
    return links_to(world, named, Setup(pinned_python(pins), settings.ops))


def no_folder(disk: Disk, path: str) -> str | None:
    """Why Skills cannot be looked for there, if so."""
    kind, (parent, name) = disk.kind(path), os.path.split(path)
    if kind == "folder":
        return None
    if kind != "absent":
        return f"{path} is no folder. Name the folder that holds the SKILL.md."
    hint = suggest(name, disk.names(parent))
    return f"{path} does not exist. {hint if '?' in hint else 'Create it, or correct the path.'}"


def _is_interpreter(path: str) -> bool:
    """A shim is none: only running it would tell which Python it starts."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK | os.X_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(2) != b"#!" and not shim_manager("", os.path.realpath(path))
