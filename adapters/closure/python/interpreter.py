"""The interpreter, its standard library, and what runs or lies ready before any script does."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

from adapters.closure.files import manifest
from adapters.closure.python.distribution import Distribution
from adapters.closure.python.environment import Environment, path_files, read_path_file
from adapters.closure.python.imports import (
    LIBRARY_TESTS,
    Scope,
    code_links,
    found_links,
    shadow_links,
)
from adapters.closure.python.installed import index
from adapters.closure.python.paths import caches, import_name
from adapters.closure.python.source import Import, read_loads
from adapters.closure.resolve import Link, Resolution, World, unknown
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

_NOT_LIBRARY = LIBRARY_TESTS | {"__pycache__", "/site-packages", "/dist-packages"}
_NO_EFFECT = ("command", "prompt")  # of pyvenv.cfg: they only say where it was made


@dataclass(frozen=True)
class Interpreter:
    env: Environment

    def resolve(self, world: World) -> Resolution:
        env, real = self.env, world.disk.real(self.env.executable)
        files = manifest(world, real, f"bin/{os.path.basename(real)}")
        links = [Link(EdgeKind.LOADS, Site(env), "site")]
        if env.stdlib:
            links.append(Link(EdgeKind.LOADS, Library(env.stdlib, env.version), "layout"))
            files |= _runtime(world, env)
        if not env.stdlib or _overridden(world, env.executable, real):
            why = "its layout does not say where it imports from. Name the real interpreter"
            links.append(unknown(env.name(env.executable), why))
        settings = {key: value for key, value in env.settings if key not in _NO_EFFECT}
        body = {"files": files, "pyvenv.cfg": settings, "context": env.identity}
        return Resolution(
            NodeKind.PACKAGE, "python:interpreter", body, env.version, links=tuple(links)
        )


def _runtime(world: World, env: Environment) -> dict[str, str]:
    """libpython, and the archive that is searched before the standard library."""
    lib, files = os.path.dirname(env.stdlib), dict[str, str]()
    archive = env.library.replace(".", "") + ".zip"
    for name in ("", *(each for each in world.disk.names(lib) if "-linux-" in each)):
        for each in world.disk.names(os.path.join(lib, name)):
            shared = each.startswith(f"lib{env.library}") and (".so" in each or ".dylib" in each)
            if shared or each == archive:
                files |= manifest(world, os.path.join(lib, name, each), f"lib/{each}")
    framework = os.path.join(os.path.dirname(lib), "Python")
    if world.disk.kind(framework) == "file":
        files["Python"] = world.disk.entry(framework)
    return files


def _overridden(world: World, *executables: str) -> bool:
    return any(
        world.disk.kind(path) != "absent"
        for each in executables
        for path in (f"{each}._pth", os.path.join(os.path.dirname(each), "pybuilddir.txt"))
    )


@dataclass(frozen=True)
class Library:
    folder: str
    version: str

    def resolve(self, world: World) -> Resolution:
        built = {f"/{name}" for name in world.disk.names(self.folder) if name.startswith("config-")}
        body = {"files": manifest(world, self.folder, "", _NOT_LIBRARY | built)}
        return Resolution(NodeKind.PACKAGE, "python:stdlib", body, self.version, place=self.folder)


@dataclass(frozen=True)
class Site:
    """Start-up hooks and archives; in a server's own environment, all else that is there too."""

    env: Environment

    def resolve(self, world: World) -> Resolution:
        env, scope = self.env, Scope(self.env, self.env.anchor or "/")
        files: dict[str, str] = {}
        links = list(shadow_links(world, scope, env.path))
        for name in ("sitecustomize", "usercustomize"):
            links += [
                link._replace(source=name) for link in found_links(world, scope, Import(name))
            ]
        for site in env.sites:
            for path in path_files(world, site):
                name = os.path.basename(path)
                files |= manifest(world, path, _label(env, site, name))
                loads = read_loads("\n".join(read_path_file(world, path)[1]).encode(), None)
                if index(world, env).owners(path):  # then it is a package's code like any other
                    loads = replace(loads, dynamic=set())
                links += code_links(world, scope, loads, None, name)
        for path in env.path:
            if world.disk.kind(path) == "file" or path.endswith(".egg"):
                files |= manifest(world, path, env.name(path))
        for site in env.owned:
            files |= _strays(world, env, site)
        links += [Link(EdgeKind.CONTAINS, each, "installed") for each in _outermost(world, env)]
        body: dict[str, Json] = {"files": files, "context": env.identity}
        return Resolution(NodeKind.PACKAGE, "python:site", body, links=tuple(dict.fromkeys(links)))


def _label(env: Environment, site: str, name: str) -> str:
    return name if site == env.sites[0] else env.name(os.path.join(site, name))


def _strays(world: World, env: Environment, site: str) -> dict[str, str]:
    files: dict[str, str] = {}
    for name in world.disk.names(site):
        path, label = os.path.join(site, name), _label(env, site, name)
        if import_name(name) and path not in index(world, env).by_top:
            files |= manifest(world, path, label) | caches(world, path, label)
    return files


def _outermost(world: World, env: Environment) -> Iterator[Distribution]:
    """Few enough to reach them all, so that a path to a package is its real one."""
    installed = index(world, env).by_name
    names = [name for name in installed if any(each.site in env.owned for each in installed[name])]
    below = {
        name: [
            link.to.name
            for link in Distribution(env, name).dependencies(world)[0]
            if isinstance(link.to, Distribution)
        ]
        for name in names
    }
    needed, reached = {name for each in below.values() for name in each}, set[str]()
    for name in sorted(names, key=lambda name: (name in needed, name)):
        if name not in reached:
            yield Distribution(env, name)
            pending = [name]
            while pending:
                reached.add(current := pending.pop())
                pending += [each for each in below.get(current, ()) if each not in reached]
