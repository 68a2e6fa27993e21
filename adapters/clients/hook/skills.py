"""Whether the Skill that Claude Code would load under a name is one that a closure binds."""

import os

from adapters.closure.closure import Closure
from adapters.closure.paths import ancestors
from adapters.effects.reader import Site
from closurebound.kernel.canonical import Json

_MANAGED = ("/etc/claude-code", "/Library/Application Support/ClaudeCode")


def binds(closure: Closure, site: Site, written: Json) -> bool:
    """A namesake that is bound must not vouch for the Skill that is really loaded."""
    if not isinstance(written, str) or "\0" in written:
        return False
    scope, _, name = written.strip().removeprefix("/").rpartition(":")
    bound = {
        closure.places[node.hash]: node.locator.removeprefix("skill:").partition("@")[0]
        for node in closure.graph.nodes.values()
        if node.locator.startswith("skill:") and node.hash in closure.places
    }
    if loadable := set(map(os.path.realpath, _loadable(site, scope, name))):
        return loadable <= bound.keys()
    # A plugin's, or one from a folder that was added to the session.
    return any(
        name in (own, os.path.basename(place)) and (not scope or scope in place.split("/"))
        for place, own in bound.items()
    )


def _loadable(site: Site, scope: str, name: str) -> list[str]:
    """`scope` is a plugin, or the folder of a Skill that lies deeper in the project."""
    home = site.env.get("CLAUDE_CONFIG_DIR") or os.path.join(site.env.get("HOME", "/"), ".claude")
    projects = (*_MANAGED, *ancestors(site.cwd))
    folders = [os.path.join(each, scope, ".claude") for each in projects] + [home] * (not scope)
    skills = [os.path.join(folder, "skills", name) for folder in folders]
    commands = [os.path.join(folder, "commands", f"{name}.md") for folder in folders]
    found = [each for each in skills if os.path.exists(os.path.join(each, "SKILL.md"))]
    return found or list(filter(os.path.exists, commands))
