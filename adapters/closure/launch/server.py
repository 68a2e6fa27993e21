"""The resolver for a server's launch, and for all the code that this runs."""

import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace

from adapters.closure import node, python
from adapters.closure.closure import Closure
from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.launch.finder import Finder
from adapters.closure.launch.line import Line
from adapters.closure.launch.spec import Pins, ServerSpec
from adapters.closure.launch.values import Values
from adapters.closure.paths import within
from adapters.closure.program import Program
from adapters.closure.resolve import Link, Reference, Resolution, World, resolve, resolve_closure
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

_PRELOADS = ("LD_PRELOAD", "LD_AUDIT", "DYLD_INSERT_LIBRARIES", "BASH_ENV")


def line_of(spec: ServerSpec, pins: Pins, disk: Disk) -> Line:
    return disk.memo((Line, spec, pins), lambda: Line(Finder(spec, pins, disk)))


def program_of(spec: ServerSpec, pins: Pins, world: World) -> Program:
    key = (Program, spec, pins)
    return world.memo(key, lambda: _program(line_of(spec, pins, world.disk), world))


def code_of(spec: ServerSpec, pins: Pins, disk: Disk, binds_caches: bool = False) -> Closure:
    """All that is known of a server without starting it."""
    world, reference = World(disk, binds_caches, spec.home), ServerCode(spec, pins)
    return world.memo((code_of, reference), lambda: resolve_closure(reference, world))


def _program(line: Line, world: World) -> Program:
    argv = tuple(line.words)
    if line.wanted:
        locator = line.wanted.package or "package"
        absent = Resolution(NodeKind.PACKAGE, locator, {"absent": True}, "not installed")
        links = (Link(EdgeKind.EXECUTES, absent, "command"),)
        return Program(links, line.wanted_arguments, line.wanted.package)
    if node.is_interpreter(argv[0]):
        return node.program(world, argv, line.env, line.cwd)
    if python.is_interpreter(argv[0]):
        return python.program(world, argv, line.env, line.cwd)
    binary = Link(EdgeKind.EXECUTES, FileOrFolder(argv[0]), "command")
    if run := line.container:
        return Program((binary, Link(EdgeKind.EXECUTES, run.node(), "image")), run.arguments, None)
    return Program((binary,), argv[1:], None)


@dataclass(frozen=True)
class ServerCode:
    """The node `launch:NAME`, and below it all that is known of a server before it starts."""

    spec: ServerSpec
    pins: Pins

    def resolve(self, world: World) -> Resolution:
        spec, values = self.spec, Values(self.spec, self.pins)
        line, program = line_of(spec, self.pins, world.disk), program_of(spec, self.pins, world)
        command = shlex.join(values.bound_words((spec.command, *spec.args)))
        body = {
            "command": command,
            "executable": line.words[0],
            "args": values.shown((spec.command, *spec.args), tuple(line.words[1:])),
            "cwd": line.cwd,
            "env": {name: values.bound_variable(name, value) for name, value in spec.env},
        }
        links = dict.fromkeys([*program.links, *line.links, *self._extra(line, values, world.disk)])
        found = Resolution(
            NodeKind.SERVICE, f"launch:{spec.name}", body, links=tuple(links), server=spec.name
        )
        return _InTree(found, line.tree).resolve(world) if line.tree else found

    def _extra(self, line: Line, values: Values, disk: Disk) -> Iterator[Link]:
        for name in _PRELOADS:
            for path in filter(None, re.split("[: ]", line.env.get(name, ""))):
                library = FileOrFolder(os.path.abspath(os.path.join(line.cwd, path)))
                yield Link(EdgeKind.LOADS, library, name)
        for path in map(values.path, self.spec.code):
            if disk.kind(path) == "absent":
                text = f"{path} is listed under `code:` and does not exist. Correct or remove it."
                raise Unresolved(self.spec.say(text))
            for state in (disk.real(guard.state) for guard in line.guards):
                if within(state, disk.real(path)) and not within(state, disk.real(self.spec.home)):
                    text = f"its guard writes {state} at every call, and `code:` binds that file."
                    raise Unresolved(self.spec.say(f"{text} Leave `--state` out, or move it."))
            yield Link(EdgeKind.READS, FileOrFolder(path), "code")


@dataclass(frozen=True)
class _InTree:
    """Leaves an installed tree's folder out of every name, so that an update reads as an update."""

    inner: Reference
    tree: str

    def resolve(self, world: World) -> Resolution:
        found = resolve(self.inner, world)
        links = tuple(
            link._replace(to=_InTree(link.to, self.tree), source=self._plain(link.source))
            for link in found.links
        )
        body = {k: each if k == "files" else self._plain(each) for k, each in found.body.items()}
        return replace(found, locator=self._plain(found.locator), body=body, links=links)

    def _plain(self, value: Json) -> Json:
        if isinstance(value, dict):
            return {self._plain(key): self._plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(self._plain, value))
        return value.replace(self.tree, "<tree>") if isinstance(value, str) else value
