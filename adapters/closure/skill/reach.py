"""Where a reference leads: into another Skill, to a file, beyond the boundary, or nowhere."""

import os
from collections.abc import Iterator

from adapters.closure.files import CACHES
from adapters.closure.paths import ancestors, within
from adapters.closure.resolve import Unknown, World
from adapters.closure.skill.layout import (
    FOREIGN,
    WORKSPACE,
    boundary_of,
    enclosing_skill,
    entry_of,
    is_top,
    plugin_manifests,
)
from adapters.closure.skill.mentions import Mention
from adapters.closure.skill.part import Part, Step
from adapters.errors import Unresolved
from closurebound.kernel.graph import EdgeKind, NodeKind

_SHELL = (".sh", ".bash", ".zsh", ".ps1")


class Reach:
    """For the references of one part. What is absent is no step, so its coming is a new one."""

    def __init__(self, world: World, part: Part, user_home: str) -> None:
        self._world, self._user_home = world, user_home or os.path.expanduser("~")
        disk = self._disk = world.disk
        self.root = disk.real(part.path)
        self._is_skill = part.kind == "skill"
        self._left_out = frozenset() if world.binds_caches else CACHES
        #: Where it lies, and where a symlink makes it seem to lie, each with its boundary.
        self._homes = {
            home: boundary_of(disk, home) if self._is_skill else part.boundary
            for home in (self.root, part.path)
        }
        self.boundary = self._homes[self.root]
        self.in_plugin = bool(plugin_manifests(disk, self.boundary))
        self._bases = [os.path.dirname(home) for home in self._homes] * self._is_skill
        self._siblings = {name for base in self._bases for name in disk.names(base)}
        self._in_top = set(disk.names(self.boundary) if is_top(disk, self.boundary) else ())

    def mention(self, mention: Mention, file: str, source: str) -> Iterator[Step]:
        """`file` holds the mention, and is or lies under the part's real path."""
        how, written = mention
        if how in ("bare", "plugin"):
            yield from self._unanchored(mention, file, source)
        elif written.startswith(("/", "~/")):  # as a rule, a path on a website
            path = self._user_home + written[1:] if written.startswith("~") else written
            if self._kind(path) == "file":
                yield _not_followed(written, source)
        else:
            for home, boundary in self._homes.items():
                folder = os.path.dirname(home + file.removeprefix(self.root))
                # A Skill's paths start from its root by the format, and from the file by habit.
                for base in dict.fromkeys([folder, home] if self._is_skill else [folder]):
                    yield from self._relative(base, mention, source, home, boundary)

    def symlink(self, name: str) -> Iterator[Step]:
        """Its text is in the manifest. Its target is bound wherever it lies."""
        path = os.path.join(self.root, name)
        target = self._disk.real(path)
        if self._disk.kind(path) == "absent" or self._world.is_workspace(target):
            return
        text = self._disk.link(path) or ""
        first = os.path.normpath(os.path.join(os.path.dirname(path), text))
        if self._disk.real(first) != target:  # its text has a `..` after another link
            yield Step(EdgeKind.RESOLVES, Part("bytes", target), name, name)
            return
        if self._holds(first):
            return
        if within(self.root, target) and not entry_of(self._disk, target):
            raise Unresolved(f"{path} is a link to a folder that holds it. Remove the link.")
        for step in self._to(first, name, name, self.boundary):
            yield step._replace(kind=EdgeKind.RESOLVES)

    def imported(self, path: str, source: str) -> Iterator[Step]:
        """An import binds one file. If that is another Skill's, it binds the Skill."""
        for each in dict.fromkeys([path, self._disk.real(path)]):
            inner = os.path.relpath(each, self.boundary).split("/")
            if inner[0] != ".." and FOREIGN.isdisjoint(inner):
                skill = enclosing_skill(self._disk, each, self.boundary)
                if skill and self._disk.real(skill) != self.root:
                    written = os.path.relpath(skill, self.root)
                    yield Step(EdgeKind.LOADS, Part("skill", skill), source, written)

    def declared(self, written: str, source: str) -> list[Step]:
        """Raises ValueError, with the reason, for a path that cannot be bound."""
        path = self.locate(written)
        if within(self.root, path) and not entry_of(self._disk, path):
            raise ValueError("holds the Skill itself. Name the files that it needs")
        return [] if self._holds(path) else list(self._to(path, written, source, self.boundary))

    def locate(self, written: str) -> str:
        if written.startswith(("/", "~")):
            raise ValueError("is not relative to the Skill. Make it so, or link to it")
        path = os.path.normpath(os.path.join(self.root, written))
        if not within(path, self.boundary):
            raise ValueError(f"lies beyond {self.boundary}. Move it, or link to it")
        if self._disk.kind(path) == "absent":
            raise ValueError("does not exist. Add it, or correct the path")
        return path

    def _relative(
        self, base: str, mention: Mention, source: str, home: str, boundary: str
    ) -> Iterator[Step]:
        how, written = mention
        path = os.path.normpath(os.path.join(base, written))
        if within(path, home) and (how != "link" or self._holds(path, home)):
            return
        if (kind := self._kind(path)) == "absent":
            return
        inside = within(path, boundary) and WORKSPACE not in written.split("/")
        if within(home, path) and not (inside and enclosing_skill(self._disk, path, boundary)):
            if how == "link":  # in prose or code, `../..` is a way to somewhere else
                yield _not_followed(written, source)
        elif inside and kind:
            yield from self._to(path, written, source, boundary)
        else:
            yield _not_followed(written, source)

    def _unanchored(self, mention: Mention, file: str, source: str) -> Iterator[Step]:
        """A path with no `..` may start at the plugin or repository, or among the Skills here."""
        how, written = mention
        paths = []
        if file == self.root:
            paths.append(os.path.join(os.path.dirname(file), written))
        if written.partition("/")[0] in self._in_top and (
            how == "plugin" or self._kind(os.path.join(self.root, written)) == "absent"
        ):
            path = os.path.normpath(os.path.join(self.boundary, written))
            paths += [path] if self.in_plugin or self._is_tool(path) else []
        for path in map(os.path.normpath, paths):
            wanted = ("file", "folder") if how == "plugin" else ("file",)
            apart = not (within(path, self.root) or within(self.root, path))
            if apart and FOREIGN.isdisjoint(written.split("/")) and self._kind(path) in wanted:
                yield from self._to(path, written, source, self.boundary)
        _, marked, tail = f"/{written}".rpartition("/skills/")
        sibling, _, inner = tail.lstrip("/").partition("/")
        for base in self._bases if sibling in self._siblings and (inner or marked) else ():
            folder = os.path.join(base, sibling)
            there = self._kind(os.path.join(folder, inner)) in ("file", "folder")
            if there and entry_of(self._disk, folder) and self._disk.real(folder) != self.root:
                if any(within(folder, boundary) for boundary in self._homes.values()):
                    yield Step(EdgeKind.LOADS, Part("skill", folder), source, written)
                else:
                    yield _not_followed(written, source)

    def _is_tool(self, path: str) -> bool:
        """Of a repository's files, the others are as a rule what the agent is to work on."""
        if self._kind(path) != "file":
            return False
        if path.endswith(_SHELL) or enclosing_skill(self._disk, path, self.boundary):
            return True
        try:
            return self._disk.read(path, 2) == b"#!"
        except Unresolved:
            return False

    def _to(self, path: str, written: str, source: str, boundary: str) -> Iterator[Step]:
        disk, real = self._disk, self._disk.real(path)
        skill = enclosing_skill(disk, path, boundary) or enclosing_skill(disk, real, boundary)
        if skill and disk.real(skill) != self.root:
            yield Step(EdgeKind.LOADS, Part("skill", skill), source, written)
        in_workspace = any(map(self._world.is_workspace, ancestors(real)))
        if not skill and (within(self.root, real) or in_workspace):
            yield _not_followed(written, source)
        elif not skill or not self._holds(path, skill):  # a manifest omits where a link leads in
            searched = not skill and within(real, boundary)
            part = Part("path", real, boundary) if searched else Part("bytes", real)
            yield Step(EdgeKind.READS, part, source, written)

    def _holds(self, path: str, root: str = "") -> bool:
        """Whether the manifest of `root` covers `path`."""
        root = root or self.root
        return within(path, root) and self._left_out.isdisjoint(path[len(root) :].split("/"))

    def _kind(self, path: str) -> str | None:
        """None where the disk will not say. A mere mention of such a path must not stop a task."""
        try:
            return self._disk.kind(path)
        except Unresolved:
            return None


def _not_followed(written: str, source: str) -> Step:
    why = "lies beyond where references are followed"
    return Step(EdgeKind.READS, Unknown(NodeKind.FILE, written, why), source)
