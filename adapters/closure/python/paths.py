"""Folders as Python's import system sees them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from adapters.closure.resolve import World
from adapters.errors import Unresolved

MAX_METADATA = 32 << 20
_MODULE_FILE = re.compile(r"(\w+)\.(?:pyc?|(?:[\w-]+\.)?so)")


class Module(NamedTuple):
    files: tuple[str, ...]  # those that an import may run; none for a namespace package
    folder: str | None  # where its submodules lie


def read_text(world: World, path: str) -> str:
    """The text of a file that tools write; empty if there is none."""
    if world.disk.kind(path) in ("absent", "folder"):
        return ""
    data = world.disk.read(path, MAX_METADATA + 1)
    if len(data) > MAX_METADATA:
        raise Unresolved(f"{path} is larger than {MAX_METADATA >> 20} MB. Reinstall or remove it.")
    return data.decode("utf-8-sig", "replace")


def import_name(name: str) -> str | None:
    """The module that a file or folder of this name would be."""
    if name.isidentifier():
        return None if name == "__pycache__" else name
    match = _MODULE_FILE.fullmatch(name)
    return match[1] if match else None


def importable(world: World, folder: str) -> Mapping[str, list[str]]:
    """The entries of `folder`, by the module that they would be."""

    def group() -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in world.disk.names(folder):
            if module := import_name(name):
                found.setdefault(module, []).append(name)
        return found

    return world.disk.memo((importable, folder), group)


def find_in(world: World, folder: str, name: str) -> Module:
    """Every spelling counts: which of `x.py`, `x.so` and `x/` wins is then no matter."""
    files, inner = [], None
    for entry in importable(world, folder).get(name, ()):
        path = os.path.join(folder, entry)
        kind = world.disk.kind(path)
        if entry != name and kind == "file":
            files.append(path)
        elif entry == name and kind == "folder":
            inner = path
            starts = importable(world, path).get("__init__", ())
            files += [os.path.join(path, each) for each in starts if each != "__init__"]
    return Module(tuple(files), inner)


def find(world: World, folders: Iterable[str], dotted: str) -> Iterator[str]:
    """The files that importing `dotted` runs, outermost package first."""
    for name in dotted.split("."):
        inner = []
        for folder in folders:
            module = find_in(world, folder, name)
            here = [module.folder] if module.folder else []
            if module.files:
                yield from module.files
                inner = here
                break
            inner += here
        folders = inner


def portion(world: World, folder: str, name: str, depth: int = 4) -> Iterator[str]:
    """A module's files; for a namespace package, those of the outermost modules in it."""
    module = find_in(world, folder, name)
    yield from module.files
    if depth and module.folder and not module.files:
        for inner in importable(world, module.folder):
            yield from portion(world, module.folder, inner, depth - 1)


def caches(world: World, path: str, name: str) -> dict[str, str]:
    """The bytecode of a lone module, if the profile binds it."""
    if not (world.binds_caches and path.endswith(".py")):
        return {}
    folder, file = os.path.split(path)
    folder = os.path.join(folder, "__pycache__")
    return {
        os.path.join(os.path.dirname(name), "__pycache__", each): world.disk.entry(
            os.path.join(folder, each)
        )
        for each in world.disk.names(folder)
        if each.startswith(file.removesuffix("py")) and each.endswith(".pyc")
    }
