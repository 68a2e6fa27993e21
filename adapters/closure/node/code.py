"""Resolvers for local modules and npm packages, which lead to one another."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from urllib.parse import unquote

from adapters.closure.disk import Disk
from adapters.closure.files import folder_body, script_body
from adapters.closure.node import lookup
from adapters.closure.node.lookup import Scope, manifest, mapping, printable
from adapters.closure.node.syntax import SCRIPTS, TYPED, Loads, loads, mentions
from adapters.closure.paths import within
from adapters.closure.resolve import (
    PLATFORM,
    Link,
    Reference,
    Resolution,
    World,
    stated_version,
    unknown,
)
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

MEMORY_SERVER = "@modelcontextprotocol/server-memory"
_NEEDS = ("dependencies", "optionalDependencies", "peerDependencies", "peerDependenciesMeta")
_BUILT_IN = frozenset(
    "assert async_hooks buffer child_process cluster console constants crypto dgram "  # noqa: SIM905
    "diagnostics_channel dns domain events fs http http2 https inspector module net os path "
    "perf_hooks process punycode querystring readline repl stream string_decoder sys timers tls "
    "trace_events tty url util v8 vm wasi worker_threads zlib".split()
)
_STEERING: tuple[str, ...] = ("type", "main", "imports", "exports")
_RUNS_CODE = ("child_process", "cluster", "vm", "worker_threads")
_NOT_TEXT = (".json", ".node", ".wasm")


@dataclass(frozen=True)
class Module:
    """A file outside any installed package, by its real path. Its neighbours are not bound."""

    path: str
    scope: Scope

    def resolve(self, world: World) -> Resolution:
        locator, kind = f"file:{self.scope.name(self.path)}", world.disk.kind(self.path)
        if kind == "absent":
            return Resolution(NodeKind.FILE, locator, {"absent": True})
        if kind == "folder":
            return Resolution(NodeKind.FILE, locator, folder_body(world, self.path))
        code = not self.path.endswith(_NOT_TEXT)
        links = tuple(dict.fromkeys(module_links(world, self.path, self.scope))) if code else ()
        body = script_body(world, self.path, entry=code and self.path in self.scope.entries)
        return Resolution(NodeKind.FILE, locator, body, links=links, place=self.path)


@dataclass(frozen=True)
class Project:
    """What a local package.json tells Node. Its scripts and development tools tell it nothing."""

    folder: str
    scope: Scope

    def resolve(self, world: World) -> Resolution:
        record = manifest(world.disk, self.folder)
        # The order of conditions decides, and canonical JSON would lose it.
        body = {key: ascii(record[key]) for key in _STEERING if key in record}
        name = self.scope.name(os.path.join(self.folder, "package.json"))
        # The repository around a Skill has dependencies of its own.
        needs = () if self.scope.anchor else declared_links(world.disk, self.folder, self.scope)
        return Resolution(NodeKind.FILE, f"project:{name}", body, links=tuple(needs))


@dataclass(frozen=True)
class Absent:
    name: str

    def resolve(self, world: World) -> Resolution:
        return Resolution(NodeKind.PACKAGE, f"npm:{self.name}", {"absent": True}, "absent")


@dataclass(frozen=True)
class Package:
    """An installed or linked package, by its real folder."""

    folder: str
    scope: Scope

    def resolve(self, world: World) -> Resolution:
        disk, folder = world.disk, self.folder
        record = manifest(disk, folder)
        name = printable(record.get("name")) or os.path.basename(folder)
        links = list(declared_links(disk, folder, self.scope))
        context = {"platform": PLATFORM}
        if lookup.installed_in(folder):
            body = {"files": self._installed_files(world, name)} | lookup.registry(disk, folder)
            links += self._leaving(disk, body["files"])
            links += self._undeclared(disk, body["files"], links)
            # Equal copies in two places can find different dependencies, so they are two nodes.
            if (at := folder.partition("/node_modules/")[2]) != name:
                context["at"] = at
        else:  # someone works in it, so it may hold data: only its code counts
            paths = list(lookup.own_code(disk, folder))
            body = {"files": {os.path.relpath(path, folder): disk.entry(path) for path in paths}}
            links += links_beyond(world, paths, self.scope)
        return Resolution(
            NodeKind.PACKAGE,
            f"npm:{name}",
            body | {"context": context},
            stated_version(printable(record.get("version"))),
            links=tuple(dict.fromkeys(links)),
            place=folder,
        )

    def _installed_files(self, world: World, name: str) -> Json:
        skip = {"/node_modules"}
        if name == MEMORY_SERVER:  # it keeps its data beside its script
            beside = world.disk.names(os.path.join(self.folder, "dist"))
            skip |= {f"/dist/{each}" for each in beside if ".json" in each and each[-3:] != ".js"}
        return folder_body(world, self.folder, frozenset(skip))["files"]

    def _leaving(self, disk: Disk, files: Json) -> Iterator[Link]:
        for name, entry in files.items():
            if entry.startswith("-> "):
                target = disk.real(os.path.join(self.folder, name))
                if os.path.relpath(target, self.folder) not in files:
                    yield file_link(target, self.scope, name, EdgeKind.RESOLVES)

    def _undeclared(self, disk: Disk, files: Json, known: list[Link]) -> list[Link]:
        """Hoisting lets a package load one that it never declared."""
        if self.scope.declared is None:
            return []

        def named() -> set[str]:
            plain = (name for name, entry in files.items() if not entry.startswith("-> "))
            paths = (os.path.join(self.folder, name) for name in plain if name.endswith(SCRIPTS))
            found = {each for path in paths for each in mentions(lookup.source(disk, path))}
            return {name for each in found - _BUILT_IN if (name := lookup.package_name(each))}

        linked = {link.to for link in known}
        return [
            Link(EdgeKind.IMPORTS, found, f"undeclared {name}")
            for name in sorted(disk.memo((mentions, self.folder, tuple(files)), named))
            for path in lookup.find_package(disk, name, self.folder, self.scope)
            if path not in self.scope.declared
            and (found := _at(disk, path, self.scope)) not in linked
        ]


def declared_links(
    disk: Disk, folder: str, scope: Scope, more: tuple[str, ...] = ()
) -> Iterator[Link]:
    record = manifest(disk, folder)
    names = {name for key in _NEEDS + more for name in mapping(record, key)}
    for key in ("bundleDependencies", "bundledDependencies"):
        if isinstance(bundled := record.get(key), list):
            names.update(map(printable, bundled))
    return _needed(disk, names, folder, scope, "package.json")


def locked_links(disk: Disk, lock: str, scope: Scope) -> Iterator[Link]:
    """What a lock file asks for directly. The rest follows from those that are installed."""
    top = mapping(mapping(lookup.json_object(disk, lock), "packages"), "")
    folder, how = os.path.split(lock)
    names = {name for key in (*_NEEDS, "devDependencies") for name in mapping(top, key)}
    return _needed(disk, names, folder, scope, how)


def _needed(disk: Disk, names: set[str], folder: str, scope: Scope, how: str) -> Iterator[Link]:
    for name in sorted(names):
        if lookup.package_name(name) == name:
            yield from _package_links(disk, name, folder, scope, how)


def module_links(world: World, path: str, scope: Scope) -> Iterator[Link]:
    disk, folder, typed = world.disk, os.path.dirname(path), path.endswith(TYPED)
    found = disk.memo((loads, path), lambda: loads(lookup.source(disk, path)))
    yield from text_links(world, found, scope.name(path), folder, scope, typed=typed)
    if project := lookup.project_of(disk, folder, scope):
        yield Link(EdgeKind.READS, Project(project, scope), "package.json")
        settings = os.path.join(project, "tsconfig.json")
        if typed and disk.kind(settings) == "file":
            lines = (
                line.partition(b"//")[0] for line in lookup.source(disk, settings).split(b"\n")
            )
            if any(b'"paths"' in line or b'"baseUrl"' in line for line in lines):
                yield unknown(f"aliases in {scope.name(settings)}", "they are not followed")


def text_links(
    world: World, found: Loads, name: str, folder: str, scope: Scope, *, typed: bool = False
) -> Iterator[Link]:
    if found.dynamic:
        yield unknown(
            f"computed import in {name}", "its target is chosen at run time", dynamic=True
        )
    for specifier in sorted(found.specifiers):
        if (module := specifier.removeprefix("node:")) in _RUNS_CODE:
            yield unknown(f"{module} in {name}", "it can run other code", dynamic=True)
        yield from specifier_links(world, specifier, folder, scope, typed=typed)


def specifier_links(
    world: World, specifier: str, folder: str, scope: Scope, *, typed: bool = False
) -> Iterator[Link]:
    """Where an import that is written in `folder` leads."""
    disk, name = world.disk, lookup.package_name(specifier)
    if specifier.startswith("node:") or specifier in _BUILT_IN:
        return
    if specifier.startswith(("./", "../", "/", "file:")) or specifier in (".", ".."):
        yield from _path_links(disk, specifier, folder, scope, typed)
        return
    project = lookup.project_of(disk, folder, scope)
    record = manifest(disk, project) if project else {}
    targets = []
    if specifier.startswith("#"):
        targets = list(lookup.mapped(record.get("imports"), specifier))
    elif name and name == record.get("name"):
        targets = list(lookup.mapped(record.get("exports"), "." + specifier.removeprefix(name)))
    if project and targets:
        for target in targets:
            if target.startswith("./"):
                yield from _path_links(disk, target, project, scope, typed)
            elif (other := lookup.package_name(target)) and other not in _BUILT_IN:
                yield from _package_links(disk, other, project, scope, "import")
    elif name in _BUILT_IN:  # `fs/promises` is built in, while `punycode/` is a package
        links = _package_links(disk, name or "", folder, scope, "import")
        yield from (link for link in links if not isinstance(link.to, Absent))
    elif name:
        yield from _package_links(disk, name, folder, scope, "import")
    else:
        shown = specifier.partition("?")[0].rpartition("@")[2] if "://" in specifier else specifier
        yield unknown(f"import of {shown[:80]}", "it names no file or package", dynamic=True)


def links_beyond(world: World, paths: Iterable[str], scope: Scope) -> Iterator[Link]:
    """What files that are already bound load, apart from one another."""
    real = sorted({world.disk.real(path) for path in paths})
    bound: set[Reference] = {Module(path, scope) for path in real}
    bound |= {Project(os.path.dirname(p), scope) for p in real if p.endswith("/package.json")}
    for path in real:
        if lookup.is_script(world.disk, path):
            yield from (link for link in module_links(world, path, scope) if link.to not in bound)


def file_link(path: str, scope: Scope, how: str, kind: EdgeKind = EdgeKind.IMPORTS) -> Link:
    """A file of an installed package stands for all of that package."""
    folder = lookup.installed_in(path)
    if folder and folder != path:
        return Link(kind, Package(folder, scope), f"{how} {os.path.relpath(path, folder)}")
    return Link(kind, Module(path, scope), how)


def _path_links(disk: Disk, written: str, folder: str, scope: Scope, typed: bool) -> Iterator[Link]:
    # To `require` it is a path, and to `import` a URL.
    url = unquote(written.removeprefix("file://").partition("?")[0].partition("#")[0])
    paths = [os.path.normpath(os.path.join(folder, each)) for each in (url, written)]
    inside = [path for path in dict.fromkeys(paths) if within(path, scope.boundary)]
    if "\0" in url or paths[0] not in inside or (scope.anchor and os.path.isabs(url)):
        yield unknown(f"import of {written}", "it lies beyond where references are followed")
        return
    found = [each for path in inside for each in lookup.find_file(disk, path, typed=typed)]
    if not found:
        absent = paths[0] if disk.kind(paths[0]) == "absent" else f"{paths[0]}/index.js"
        yield Link(EdgeKind.IMPORTS, Module(absent, scope), "import")
    yield from (file_link(path, scope, f"import {written}") for path in found)


def _package_links(disk: Disk, name: str, folder: str, scope: Scope, how: str) -> Iterator[Link]:
    found = [_at(disk, path, scope) for path in lookup.find_package(disk, name, folder, scope)]
    for each in found or [Absent(name)]:
        alias = isinstance(each, Package) and manifest(disk, each.folder).get("name") != name
        yield Link(EdgeKind.IMPORTS, each, f"{how}, as {name}" if alias else how)


def _at(disk: Disk, path: str, scope: Scope) -> Reference:
    return Package(path, scope) if disk.kind(path) == "folder" else Module(path, scope)
