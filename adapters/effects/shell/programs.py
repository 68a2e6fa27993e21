"""Which program a name starts, and whether its effects are known."""

import os
import re
from collections.abc import Iterable, Iterator

from adapters.effects.path import Reached, file_state, target
from adapters.effects.reader import Entailed, Found
from adapters.effects.shell import changing, reading
from adapters.effects.shell.curl import curl
from adapters.effects.shell.disk import too_soon
from adapters.effects.shell.git import git
from adapters.effects.shell.options import Program, Run
from adapters.effects.shell.sed import sed
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

#: A `cat` from elsewhere on the PATH, such as a project's own bin folder, may be anything.
_SYSTEM = re.compile(r"(/usr|/usr/local|/opt/homebrew|/nix/store/[^/]+)?/s?bin")


PROGRAMS: dict[str, Program] = reading.PROGRAMS | changing.PROGRAMS | {"curl": curl}
#: Some uses of these are understood. For the others they give None.
_IN_PART = {"git": git, "sed": sed}


def start(run: Run) -> Iterable[Found]:
    if not run.name:
        raise Unreadable("a program's name is empty")
    if "/" in run.name:
        return _by_path(run, run.name)
    known = run.name in PROGRAMS or run.name in _IN_PART
    for folder in run.env.get("PATH", os.defpath).split(os.pathsep):
        path = run.disk.trace(written := os.path.join(folder, run.name))
        if run.disk.touched(path) and (known or not os.path.isabs(folder)):
            raise too_soon(path)
        if os.path.isfile(path) and os.access(path, os.X_OK):
            if not os.path.isabs(folder) or (known and not _is_system(run, folder, path)):
                return _by_path(run, written)
            if known and (found := _understood(run)) is not None:
                run.check_no_variables()
                return found
            others = _names(run.disk.path(written), run.name)
            return [Effect("process.run", target(run.name)), *others]
    return [Effect("process.run", target(run.name))]


def _understood(run: Run) -> Iterable[Found] | None:
    if run.words == ["--version"] and run.name != "curl":  # which reads its settings first
        return ()
    return _IN_PART[run.name](run) if run.name in _IN_PART else PROGRAMS[run.name](run)


def _is_system(run: Run, folder: str, path: str) -> bool:
    """A link from elsewhere must keep the name, or `cat` could lead to the system's `rm`."""
    linked = [os.path.dirname(path)] if os.path.basename(path) == run.name else []
    return any(map(_SYSTEM.fullmatch, [run.disk.trace(folder), *linked]))


def _by_path(run: Run, written: str) -> Iterator[Found]:
    reached = run.disk.path(written)
    state = file_state(reached.real, durable=True)
    yield Effect("process.run", target(reached.real), pre_state_digest=state)
    yield from _names(reached, reached.real)


def _names(reached: Reached, called: str) -> Iterator[Entailed]:
    """A `deny` on a program's name or on its path holds however the program is called."""
    for name in sorted({*reached, *map(os.path.basename, reached)} - {called}):
        yield Entailed(Effect("process.run", target(name)))
