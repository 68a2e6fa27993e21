"""`closurebound guard`, as a wrapper around a server's command.

The guard that starts is this very installation, which is trusted as the gateway is. So only the
command behind it is bound, and upgrading ClosureBound is no drift.
"""

import os
import sys
from typing import NamedTuple

from adapters.closure.launch.flags import UnknownFlag, names, take
from adapters.closure.launch.spec import ServerSpec

_PATHS = names("--keys --state --signing-key")
_VALUED = _PATHS | names("--audience --deployment")


class Guard(NamedTuple):
    words: tuple[str, ...]  # that go before the server's
    state: str


def read(spec: ServerSpec, words: list[str], cwd: str, depth: int) -> tuple[Guard, list[str]]:
    """The guard, and the command that it wraps."""
    try:
        flags, command = take(words, (), _VALUED)
    except UnknownFlag as unknown:
        raise spec.problem(
            f"`closurebound guard` cannot be launched with {unknown}. Put the command after "
            "`--`. For an HTTP server, start the guard yourself and give its `url`."
        ) from None
    given = {"--state": os.path.join(spec.state("guard"), f"fences-{depth}.db")} | dict(flags)
    if not command or not given.keys() >= {"--audience", "--keys"}:
        raise spec.problem("write `guard --audience NAME --keys FILE|URL -- COMMAND`.")
    for flag in given.keys() & _PATHS:  # a wrapper further in may change the folder
        if "://" not in given[flag]:
            given[flag] = os.path.abspath(os.path.join(cwd, os.path.expanduser(given[flag])))
    options = (f"{flag}={value}" for flag, value in given.items())
    return Guard((*_own_program(), "guard", *options, "--"), given["--state"]), command


def _own_program() -> list[str]:
    """Isolated: the variables and the folder are the server's, and must load nothing here."""
    path = [each for each in sys.path if os.path.isabs(each)]
    code = f"import sys; sys.path[:] = {path!a}; from gateway.cli import main; main()"
    return [sys.executable, "-I", "-c", code]
