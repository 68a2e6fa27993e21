"""Resolvers for plain files and folders."""

import os
from dataclasses import dataclass

from adapters.closure.paths import within
from adapters.closure.redaction import holds_secret
from adapters.closure.resolve import Link, Resolution, World
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

CACHES = frozenset({"__pycache__", ".git", ".DS_Store"})
#: An entry script or an instruction up to this size is kept as text, for a diff to show.
MAX_TEXT = 128 << 10


def file_body(world: World, path: str, *, text: bool) -> Json:
    body = {"digest": world.disk.entry(path)}
    data = world.disk.read(path, MAX_TEXT + 1) if text else b""
    if 0 < len(data) <= MAX_TEXT and b"\0" not in data:
        body["text"] = data.decode(errors="backslashreplace")
    return body


def script_body(world: World, path: str, *, entry: bool) -> Json:
    """Closures are shared and committed, and the modules that a script imports hold its keys."""
    body = file_body(world, path, text=entry)
    return {"digest": body["digest"]} if holds_secret(body.get("text", "")) else body


def folder_body(world: World, path: str, skip: frozenset[str] = frozenset()) -> Json:
    if world.workspace:
        real, workspace = world.disk.real(path), world.disk.real(world.workspace)
        if real == workspace:
            raise Unresolved(
                f"{path} is to be bound, but is the workspace, which changes with every call. "
                "Keep code in a folder of its own."
            )
        if within(workspace, real):
            skip |= {f"/{os.path.relpath(workspace, real)}"}
    return {"files": world.disk.tree(path, skip if world.binds_caches else skip | CACHES)}


def manifest(
    world: World,
    path: str,
    name: str,
    skip: frozenset[str] = frozenset(),
    above: tuple[str, ...] = (),
) -> dict[str, str]:
    """The files at or below `path`, as if it were called `name`. Links give their targets' bytes.

    Installers link into their caches, so a link's text would say where, and not what.
    """
    kind = world.disk.kind(path)
    if kind == "absent":
        return {}
    if kind != "folder":
        return {name: world.disk.entry(path)}
    if (real := world.disk.real(path)) in above:
        raise Unresolved(f"{path} is a link to a folder that holds it. Remove the link.")
    if above and world.is_workspace(real):
        return {}
    files: dict[str, str] = {}
    for inner, entry in folder_body(world, real, skip)["files"].items():
        if entry.startswith("-> "):
            target, named = os.path.join(real, inner), os.path.join(name, inner)
            files |= manifest(world, target, named, above=(*above, real))
        else:
            files[f"{name}/{inner}" if name else inner] = entry
    return files


@dataclass(frozen=True)
class FileOrFolder:
    """What a path leads to, named by the path. A folder's symlinks bind their targets too."""

    path: str

    def resolve(self, world: World) -> Resolution:
        locator, kind = f"file:{self.path}", world.disk.kind(self.path)
        if kind == "absent":
            return Resolution(NodeKind.FILE, locator, {"absent": True})
        if kind == "other":
            raise Unresolved(f"{self.path} is neither a file nor a folder. Remove it.")
        if kind == "file":
            body = file_body(world, self.path, text=False)
            return Resolution(NodeKind.FILE, locator, body, place=self.path)
        body = folder_body(world, self.path)
        targets = {
            name: world.disk.real(os.path.join(self.path, name))
            for name, entry in body["files"].items()
            if entry.startswith("-> ")
        }
        links = tuple(
            Link(EdgeKind.RESOLVES, FileOrFolder(target), name)
            for name, target in targets.items()
            if not world.is_workspace(target)
        )
        return Resolution(NodeKind.FILE, locator, body, links=links, place=self.path)
