"""How a stdio server is started, and the resolver for the code that this runs."""

import os

from adapters.closure import python
from adapters.closure.disk import Disk
from adapters.closure.launch import bytecode, quirks
from adapters.closure.launch.finder import Pinner
from adapters.closure.launch.line import Line
from adapters.closure.launch.server import ServerCode, code_of, line_of, program_of
from adapters.closure.launch.spec import Launch, Pins, ServerSpec
from adapters.closure.python.command import read_command
from adapters.closure.resolve import World
from adapters.errors import CannotLaunch, Unresolved

__all__ = ["Launch", "Pins", "ServerCode", "ServerSpec", "code_of", "package_of", "pin", "plan"]


def pin(spec: ServerSpec, previous: Pins | None, disk: Disk, *, update: bool = False) -> Pins:
    """For `approve`: keeps earlier pins that still hold, and looks up or installs the rest."""
    pinner = Pinner(spec, previous, disk, update)
    line = Line(pinner)
    if line.container and not line.container.exact:
        raise Unresolved(spec.say(line.container.advice(os.path.basename(line.words[0]))))
    bytecode.prune(spec)
    quirks.prepare(spec, line)
    return pinner.result()


def plan(spec: ServerSpec, pins: Pins, disk: Disk) -> Launch:
    """The exact command line. Raises CannotLaunch; starts and installs nothing."""
    return disk.memo((plan, spec, pins), lambda: _plan(spec, pins, disk))


def package_of(spec: ServerSpec, pins: Pins, disk: Disk) -> str | None:
    """As in the plan, but known even while a secret that the server needs is not set."""
    return program_of(spec, pins, World(disk, workspace=spec.home)).package


def _plan(spec: ServerSpec, pins: Pins, disk: Disk) -> Launch:
    if (line := line_of(spec, pins, disk)).unset:
        raise CannotLaunch(*line.unset.args)
    program = program_of(spec, pins, World(disk, workspace=spec.home))
    cache = bytecode.folder(spec, code_of(spec, pins, disk))
    argv, env = line.words, line.env | {"PYTHONPYCACHEPREFIX": cache}
    if line.wanted:  # no grant has this root; even so, the launcher itself must never start
        argv = [os.devnull]
    elif python.is_interpreter(argv[0]) and "E" in read_command(tuple(argv[1:])).flags:
        argv = [argv[0], "-X", f"pycache_prefix={cache}", *argv[1:]]  # it ignores variables
    if not line.wanted:
        argv = [*(word for guard in line.guards for word in guard.words), *argv]
    env |= quirks.variables(spec, line, program.package)
    return Launch(tuple(argv), env, line.cwd, program.arguments, program.package)
