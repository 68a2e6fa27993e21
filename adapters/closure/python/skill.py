"""The Python that a Skill's scripts import and that its manifests declare."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from adapters.closure.files import file_body
from adapters.closure.paths import ancestors, within
from adapters.closure.python.distribution import require
from adapters.closure.python.environment import Environment, discover
from adapters.closure.python.imports import (
    Scope,
    Source,
    file_links,
    loads_of,
    shadow_links,
    widen,
    with_folders,
)
from adapters.closure.python.interpreter import Interpreter
from adapters.closure.python.paths import MAX_METADATA, importable
from adapters.closure.python.requirements import is_manifest, read_manifest
from adapters.closure.resolve import Link, Resolution, World, unknown
from adapters.errors import Problem
from adapters.text import decode
from closurebound.kernel.graph import EdgeKind, NodeKind

_NOT_ITS_OWN = frozenset({"site-packages", "node_modules", ".git"})


def links_of(
    world: World, folder: str, files: Iterable[str], boundary: str, python: str | None, home: str
) -> tuple[Link, ...]:
    names = sorted(files)
    venvs = tuple(n.removesuffix("pyvenv.cfg") for n in names if n.endswith("/pyvenv.cfg"))
    own = [
        name
        for name in names
        if (name.endswith(".py") or is_manifest(name))
        and not name.startswith(venvs)
        and _NOT_ITS_OWN.isdisjoint(name.split("/"))
        and world.disk.kind(os.path.join(folder, name)) == "file"
    ]
    if not own:
        return ()
    folder = world.disk.real(folder)
    boundary = world.disk.real(boundary)
    boundary = boundary if within(folder, boundary) else folder
    env = skill_environment(world, folder, boundary, python, home)
    links = [Link(EdgeKind.EXECUTES, Interpreter(env), "python")] if env.executable else []
    scripts: dict[str, list[str]] = {}
    for name in own:
        path = os.path.join(folder, name)
        if name.endswith(".py"):
            scripts.setdefault(os.path.dirname(path), []).append(path)
            links += _left_behind(world, env, path)
        else:
            links += _declared(world, env, path)
    bound = {os.path.join(folder, name) for name in own}
    for place, paths in scripts.items():
        # A script may be run by its path, or with -m from any folder above it.
        scope = with_folders(world, Scope(env, folder), set(ancestors(place, folder)))
        scope = widen(world, scope, [Link(EdgeKind.READS, Source(scope, p), "") for p in paths])
        links += shadow_links(world, scope, scope.folders)
        links += _imported(world, scope, paths, bound)
    # The Skill's node binds its own files, and their links are all here already.
    return tuple(dict.fromkeys(each for each in links if _file_of(each) not in bound))


def _imported(world: World, scope: Scope, paths: list[str], bound: set[str]) -> Iterator[Link]:
    """The links of `paths`, and of the Skill's other files that they import."""
    seen, pending = set(paths), list(paths)
    while pending:
        name = scope.env.name(path := pending.pop())
        for link in file_links(world, scope, path, name):
            yield link if link.source.startswith(f"{name} ") else link._replace(source=name)
            if (file := _file_of(link)) in bound and file not in seen:
                seen.add(file)
                pending.append(file)


def _left_behind(world: World, env: Environment, script: str) -> Iterator[Link]:
    """Python looks for a linked script's imports beside the link's target."""
    real = world.disk.real(script)
    if not within(real, env.boundary):
        beside = importable(world, os.path.dirname(real))
        tops = {each.module.partition(".")[0] for each in loads_of(world, script).imports}
        for name in sorted(tops & beside.keys()):
            why = "lies beside the link's target, beyond where references are followed"
            yield unknown(f"import of {name} in {env.name(script)}", why)


def _file_of(link: Link) -> str:
    return link.to.path if isinstance(link.to, Source | Manifest) else ""


def skill_environment(
    world: World, folder: str, boundary: str, python: str | None, home: str
) -> Environment:
    for place in ancestors(folder, boundary):
        for name in (".venv", "venv"):
            if world.disk.kind(os.path.join(place, name, "pyvenv.cfg")) == "file":
                found = discover(world, os.path.join(place, name, "bin/python"), {"HOME": home})
                return replace(found, anchor=folder, boundary=boundary)
    if python is None:
        return Environment(anchor=folder, boundary=boundary)
    return replace(
        discover(world, python, {"HOME": home}), anchor=folder, boundary=boundary, fixed=True
    )


@dataclass(frozen=True)
class Manifest:
    """A requirements file that another one includes."""

    env: Environment
    path: str

    def resolve(self, world: World) -> Resolution:
        locator = f"file:{self.env.name(self.path)}"
        if world.disk.kind(self.path) == "absent":
            return Resolution(NodeKind.FILE, locator, {"absent": True})
        # No text: such a file may hold the password of an index.
        body = file_body(world, self.path, text=False) | {"context": self.env.identity}
        links = tuple(dict.fromkeys(_declared(world, self.env, self.path)))
        return Resolution(NodeKind.FILE, locator, body, links=links, place=self.path)


def _declared(world: World, env: Environment, path: str) -> Iterator[Link]:
    name, data = env.name(path), world.disk.read(path, MAX_METADATA + 1)
    try:
        if len(data) > MAX_METADATA:
            raise ValueError
        requirements, included = read_manifest(path, decode(data, name))
    except (ValueError, Problem):
        yield unknown(name, "is malformed, too large or not UTF-8, so its packages are not known")
        return
    for text in requirements:
        project = os.path.normpath(os.path.join(os.path.dirname(path), text.partition("[")[0]))
        if not (text.startswith(".") and within(project, env.anchor)):
            yield from require(env, text, name)
    for each in included:
        target = os.path.normpath(os.path.join(os.path.dirname(path), each))
        local = each.isprintable() and "://" not in each
        if local and Scope(env, env.anchor).allows(world, target):
            yield Link(EdgeKind.READS, Manifest(env, target), name)
        else:
            yield unknown(name, "includes requirements from a place that is not followed")
