"""Resolvers for plain files and folders."""

import os
from dataclasses import dataclass

from adapters.closure.resolve import Link, Resolution, World
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

CACHES = frozenset({"__pycache__", ".git", ".DS_Store"})
#: A script or an instruction up to this size is kept as text, so that a diff can show its lines.
MAX_TEXT = 128 << 10


def file_body(world: World, path: str, *, text: bool) -> Json:
    body = {"digest": world.disk.entry(path)}
    data = world.disk.read(path, MAX_TEXT + 1) if text else b""
    if 0 < len(data) <= MAX_TEXT and b"\0" not in data:
        body["text"] = data.decode(errors="backslashreplace")
    return body


def folder_body(world: World, path: str, skip: frozenset[str] = frozenset()) -> Json:
    return {"files": world.disk.tree(path, skip if world.binds_caches else skip | CACHES)}


@dataclass(frozen=True)
class FileOrFolder:
    """What a path leads to, named by the path. A folder's symlinks bind their targets too."""

    path: str
    text: bool = False

    def resolve(self, world: World) -> Resolution:
        locator, kind = f"file:{self.path}", world.disk.kind(self.path)
        if kind == "absent":
            return Resolution(NodeKind.FILE, locator, {"absent": True})
        if kind == "other":
            raise Unresolved(f"{self.path} is neither a file nor a folder. Remove it.")
        if kind == "file":
            body = file_body(world, self.path, text=self.text)
            return Resolution(NodeKind.FILE, locator, body, place=self.path)
        body = folder_body(world, self.path)
        links = tuple(
            Link(EdgeKind.RESOLVES, FileOrFolder(world.disk.real(os.path.join(self.path, n))), n)
            for n, entry in body["files"].items()
            if entry.startswith("-> ")
        )
        return Resolution(NodeKind.FILE, locator, body, links=links, place=self.path)
