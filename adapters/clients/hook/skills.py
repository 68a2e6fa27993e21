"""Whether the Skill that Claude Code would load under a name is one that a closure binds."""

import os
from collections.abc import Iterator

from adapters.closure.closure import Closure
from adapters.closure.paths import ancestors
from adapters.closure.skill.layout import FOREIGN, MAX_FOLDERS
from adapters.effects.reader import Site
from closurebound.kernel.canonical import Json

_MANAGED = ("/etc/claude-code", "/Library/Application Support/ClaudeCode")


def named(closure: Closure, written: str) -> list[str]:
    """The folders of its Skills that answer to the name. In a stored closure each is ""."""
    name = _parts(written)[1]
    return [place for place, own in _skills(closure) if name in (own, os.path.basename(place))]


def binds(closure: Closure, site: Site, written: Json) -> bool:
    """A namesake that is bound must not vouch for the Skill that is really loaded."""
    if not isinstance(written, str) or "\0" in written:
        return False
    scope, name = _parts(written)
    if loadable := _at_hand(site, scope, name) or ([] if scope else list(_nested(site, name))):
        return set(map(os.path.realpath, loadable)) <= {place for place, _ in _skills(closure)}
    # A plugin's, or one from a folder that was added to the session.
    return any(not scope or _of_plugin(place, scope) for place in named(closure, written))


def _parts(written: str) -> tuple[str, str]:
    """Before the name may stand a plugin, or the folder of a Skill deeper in the project."""
    scope, _, name = written.strip().removeprefix("/").rpartition(":")
    return scope, name


def _skills(closure: Closure) -> Iterator[tuple[str, str]]:
    for node in closure.graph.nodes.values():
        kind, _, name = node.locator.partition(":")
        if kind == "skill":
            yield closure.places.get(node.hash, ""), name.partition("@")[0]


def _at_hand(site: Site, scope: str, name: str) -> list[str]:
    home = site.env.get("CLAUDE_CONFIG_DIR") or os.path.join(site.env.get("HOME", "/"), ".claude")
    projects = (*_MANAGED, *ancestors(site.cwd), *ancestors(_project(site)))
    folders = [os.path.join(each, scope, ".claude") for each in projects] + [home] * (not scope)
    skills = [os.path.join(folder, "skills", name) for folder in folders]
    commands = [os.path.join(folder, "commands", f"{name}.md") for folder in folders]
    return list(filter(_is_skill, skills)) or list(filter(os.path.exists, commands))


def _nested(site: Site, name: str) -> Iterator[str]:
    for count, (folder, inner, _) in enumerate(os.walk(_project(site))):
        inner[:] = [each for each in inner if each not in FOREIGN]
        if ".claude" in inner and _is_skill(path := f"{folder}/.claude/skills/{name}"):
            yield path
        if count > MAX_FOLDERS:
            yield "/"  # one may lie in the rest, and no closure binds this
            return


def _project(site: Site) -> str:
    return site.env.get("CLAUDE_PROJECT_DIR") or site.cwd


def _is_skill(folder: str) -> bool:
    return os.path.exists(os.path.join(folder, "SKILL.md"))


def _of_plugin(place: str, plugin: str) -> bool:
    """Installed under the client's `plugins`, or loaded from a folder of its own."""
    top = place.rpartition("/skills/")[0]
    own = os.path.basename(top) == plugin and os.path.isdir(f"{top}/.claude-plugin")
    return own or plugin in place.partition("/plugins/")[2].split("/")[:-1]
