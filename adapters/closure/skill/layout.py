"""Where Skills lie: in which folders, and inside which plugin or repository."""

import os
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from adapters.closure.disk import Disk
from adapters.closure.paths import ancestors, within
from adapters.closure.skill.frontmatter import skill_name
from adapters.errors import Unresolved

ENTRIES = ("SKILL.md", "skill.md")
WORKSPACE = ".closurebound"
#: What installers and tools fill. Inside a Skill its bytes are bound, but it is not searched.
FOREIGN = frozenset({"node_modules", "site-packages", ".git", ".venv", "__pycache__", WORKSPACE})
MAX_FOLDERS = 100_000
_PLUGINS = (".claude-plugin", ".codex-plugin")
_TOPS = (*_PLUGINS, ".git", ".hg")


class Found(NamedTuple):
    name: str
    relative: str  # to the folder that was searched
    path: str

    def answers_to(self, word: str) -> bool:
        """Its name, its folder's name, or the end of its path."""
        return word == self.name or f"/{self.relative}".endswith(f"/{word.rstrip('/')}")


def entry_of(disk: Disk, folder: str) -> str | None:
    """The file that makes `folder` a Skill, even if it is broken: that must not hide a Skill."""
    for path in (os.path.join(folder, name) for name in ENTRIES):
        if disk.link(path) is not None or disk.kind(path) in ("file", "other"):
            return path
    return None


def name_of(disk: Disk, folder: str) -> str:
    return skill_name(disk, entry_of(disk, disk.real(folder)) or folder)


def placed(disk: Disk, folder: str) -> str:
    """Real but for its last step: an agent may take `..` from either end of a linked Skill."""
    return os.path.join(disk.real(os.path.dirname(folder)), os.path.basename(folder))


def enclosing_skill(disk: Disk, path: str, boundary: str) -> str | None:
    places = (each for each in ancestors(path, boundary) if disk.kind(each) == "folder")
    return next((placed(disk, each) for each in places if entry_of(disk, each)), None)


def is_top(disk: Disk, folder: str) -> bool:
    """Of a plugin or a repository."""
    return any(disk.kind(os.path.join(folder, mark)) != "absent" for mark in _TOPS)


def boundary_of(disk: Disk, folder: str) -> str:
    """The nearest plugin or repository; else the parent of the Skill, or of those that hold it."""
    for place in ancestors(folder):
        if is_top(disk, place):
            return place
    outermost = [folder, *(each for each in ancestors(folder) if entry_of(disk, each))][-1]
    return os.path.dirname(outermost)


def plugin_manifests(disk: Disk, boundary: str) -> list[str]:
    paths = (os.path.join(boundary, mark, "plugin.json") for mark in _PLUGINS)
    return [path for path in paths if disk.kind(path) == "file"]


def find_skills(disk: Disk, folder: str) -> tuple[Found, ...]:
    """Every Skill at or below `folder`, in an order that does not depend on where that is."""
    return disk.memo((find_skills, folder), lambda: tuple(sorted(_search(disk, folder))))


def _search(disk: Disk, top: str) -> Iterator[Found]:
    start = placed(disk, top)
    pending, seen = deque([(start, disk.real(top), "", False)]), set[str]()
    while pending:
        path, real, relative, in_skill = pending.popleft()
        try:
            if entry := entry_of(disk, real):
                name, in_skill = skill_name(disk, entry), True
                yield Found(name, relative or name, path)
            folders = (
                () if real in seen else disk.memo((_folders, real), partial(_folders, disk, real))
            )
        except Unresolved:
            if not in_skill:
                raise
            continue  # binding that Skill says why, and a task without it goes on
        seen.add(real)
        if len(seen) > MAX_FOLDERS:
            raise Unresolved(
                f"{top} has more than {MAX_FOLDERS:,} folders to search for Skills. "
                "Name the folders that hold them."
            )
        for name, target in folders:
            inner = os.path.join(real, name)
            # A Skill's own links are followed when it is bound, and only then.
            if target == inner or not (in_skill or within(real, target)):
                pending.append((inner, target, os.path.join(relative, name), in_skill))


def _folders(disk: Disk, folder: str) -> list[tuple[str, str]]:
    names, found = disk.names(folder), []
    for name in () if "pyvenv.cfg" in names else names:
        path = os.path.join(folder, name)
        try:
            if name not in FOREIGN and disk.kind(path) == "folder":
                found.append((name, path if disk.link(path) is None else disk.real(path)))
        except Unresolved:
            if disk.link(path) is None:  # a link that leads nowhere leads to no Skill
                raise
    return found
