"""One part's bytes, and all that they lead to."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from adapters.closure import node, python
from adapters.closure.disk import Disk
from adapters.closure.files import file_body, folder_body, manifest
from adapters.closure.node.code import Module, Package
from adapters.closure.node.syntax import SCRIPTS, TYPED
from adapters.closure.python.imports import Source
from adapters.closure.python.skill import Manifest
from adapters.closure.resolve import Link, Reference, Unknown, World, resolve
from adapters.closure.skill.commands import fetched
from adapters.closure.skill.frontmatter import MAX_SEARCHED, frontmatter, read_text
from adapters.closure.skill.layout import ENTRIES, FOREIGN, WORKSPACE, entry_of
from adapters.closure.skill.mentions import Mention, mentions
from adapters.closure.skill.part import Part, Setup, Step
from adapters.closure.skill.plugin import plugin_steps
from adapters.closure.skill.reach import Reach
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

MAX_REFERENCES = 20_000  # in one file
DECLARATIONS = ("closure.yaml", "closure.yml")
PROSE = (".md", ".mdx", ".mdc", ".markdown")
_CODE = (".sh", ".bash", ".zsh", ".ps1", ".bat", ".cmd", ".py", ".rb", ".pl", *SCRIPTS, *TYPED)
_DATA = (".txt", ".rst", ".html", ".yaml", ".yml", ".toml", ".json", ".ipynb")


class Contents(NamedTuple):
    body: dict[str, Json]
    steps: tuple[Step, ...] = ()
    warnings: tuple[str, ...] = ()
    packages: tuple[Link, ...] = ()


class _Searched(NamedTuple):
    mentions: tuple[Mention, ...] = ()
    fetched: tuple[Reference, ...] = ()
    too_large: bool = False


def contents(world: World, part: Part, setup: Setup) -> Contents:
    def read() -> Contents:
        found, first = _contents(world, part, setup), dict[object, Step]()
        for step in found.steps:
            first.setdefault(step.to, step)
        return found._replace(steps=tuple(first.values()))

    return world.memo((contents, part, setup), read)


def _contents(world: World, part: Part, setup: Setup) -> Contents:
    disk, path = world.disk, world.disk.real(part.path)
    is_folder = disk.kind(path) == "folder"
    if part.kind == "plugin":
        return Contents({}, tuple(plugin_steps(world, path)))
    inner = os.path.join(path, WORKSPACE)
    foreign = is_folder and not world.is_workspace(disk.real(inner))  # the task's own is left out
    if foreign and disk.kind(os.path.join(inner, "state")) != "absent":
        raise Unresolved(
            f"{path} is to be bound, but holds a workspace, which changes with every call. "
            f"Move {WORKSPACE} out of it."
        )
    if part.kind == "bytes":
        whole = {"files": manifest(world, path, "")} if is_folder else None
        return Contents(whole or file_body(world, path, text=False))

    reach, steps, warnings = Reach(world, part, setup.home), list[Step](), list[str]()
    if is_folder:
        body, folder = folder_body(world, path), path
        files: Mapping[str, str] = body["files"]
        links = sorted(name for name, entry in files.items() if entry.startswith("-> "))
        steps += (step for name in links for step in reach.symlink(name))
        own, nested = _own(files)
        steps += (Step(EdgeKind.CONTAINS, Part("skill", f"{path}/{n}"), n) for n in nested)
    else:  # only prose is kept as text: any other file out there may hold a secret
        body, (folder, name) = file_body(world, path, text=is_prose(path)), os.path.split(path)
        files, own = {name: body["digest"]}, (name,)

    if part.kind == "skill":
        entry = entry_of(disk, path) or path
        if faults := frontmatter(disk, entry).faults:
            warnings.append(f"{entry} breaks the Skill format, and is bound: {'; '.join(faults)}.")
        plugin = Part("plugin", reach.boundary)
        if reach.in_plugin and contents(world, plugin, setup).steps:
            steps.append(Step(EdgeKind.LOADS, plugin, "plugin"))
        for name in filter(files.__contains__, DECLARATIONS):
            from adapters.closure.skill.declaration import declared_steps

            steps += declared_steps(world, reach, name, setup)

    for name in own:
        if _is_searched(disk, file := f"{folder}/{name}", files[name]):
            found = disk.memo((_search, file, is_folder), partial(_search, disk, file, is_folder))
            steps += (s for each in found.mentions for s in reach.mention(each, file, name))
            steps += (Step(EdgeKind.EXECUTES, each, name) for each in found.fetched)
            if found.too_large:
                why = f"is not searched: over {MAX_SEARCHED >> 20} MiB or {MAX_REFERENCES:,} paths"
                if is_prose(name) or name.endswith(_CODE):
                    steps.append(Step(EdgeKind.READS, Unknown(NodeKind.FILE, name, why), name))
                elif name.lower().endswith(_DATA):
                    warnings.append(f"{file} is bound, but {why}.")

    # An installed environment's files say which of the others are the Skill's own.
    listed = (*own, *sorted(name for name in files if name.endswith("/pyvenv.cfg")))
    where = folder, listed, reach.boundary
    packages = world.memo((_packages, where, setup), partial(_packages, world, *where, setup))
    steps += (step for each in _imported(world, packages) for step in reach.imported(*each))
    return Contents(body, tuple(steps), tuple(warnings), packages)


def is_prose(path: str) -> bool:
    return path.lower().endswith(PROSE)


def _own(files: Mapping[str, str]) -> tuple[tuple[str, ...], list[str]]:
    """The files that are neither installed nor a nested Skill's, and the nested Skills."""
    ours = sorted(name for name in files if FOREIGN.isdisjoint(name.split("/")))
    marks = tuple(f"/{entry}" for entry in ENTRIES)
    nested = sorted({os.path.dirname(name) for name in ours if name.endswith(marks)})
    theirs = tuple(f"{folder}/" for folder in nested)
    own = (name for name in ours if not name.startswith(theirs))
    outer = [folder for folder in nested if not folder.startswith(theirs)]
    return tuple(sorted(own, key=lambda name: name not in ENTRIES)), outer


def _is_searched(disk: Disk, path: str, entry: str) -> bool:
    name = path.rpartition("/")[2].lower()
    if name in DECLARATIONS:
        return False
    readable = name.endswith(PROSE + _CODE + _DATA) or "." not in name or entry.endswith(" x")
    return readable and (not entry.startswith("-> ") or disk.kind(path) == "file")


def _search(disk: Disk, path: str, in_folder: bool) -> _Searched:
    text = read_text(disk, path)
    markup = is_prose(path) or path.endswith((".txt", ".html"))
    signs = ("../", "](", "]:") if markup else ("../",)
    if text is None or sum(map(text.count, signs)) > MAX_REFERENCES:
        return _Searched(too_large=True)
    return _Searched(mentions(text, markup=markup, neighbours=not in_folder), fetched(text))


def _packages(
    world: World, folder: str, files: tuple[str, ...], boundary: str, setup: Setup
) -> tuple[Link, ...]:
    for_node = [name for name in files if name.endswith((*SCRIPTS, *TYPED, ".json"))]
    links = python.skill_links(world, folder, files, boundary, setup.python, setup.home)
    return links + node.skill_links(world, folder, for_node, boundary)


def _imported(world: World, links: tuple[Link, ...]) -> Iterator[tuple[str, str]]:
    """The local code that `links` lead to at any depth, each with the first link's source."""
    pending, seen = deque((link.to, link.source) for link in links), set[Reference]()
    while pending:
        reference, source = pending.popleft()
        if isinstance(reference, Source | Manifest | Module | Package) and reference not in seen:
            seen.add(reference)
            found = resolve(reference, world)
            pending += ((link.to, source) for link in found.links)
            if found.place:
                yield found.place, source
