"""Where a `${VAR}` gets its value: the environment, or the client's entry that `init` read."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.closure.launch.spec import ServerSpec

if TYPE_CHECKING:
    from adapters.clients.variables import Missing

RECORD = "clients.json"  # in the workspace


class _Order:
    entries_first = False


def as_the_client_would() -> None:
    """For an operator's command, whose shell may use the same names for other things."""
    _Order.entries_first = True
    _lent.cache_clear()


def value_of(spec: ServerSpec, name: str) -> str | None:
    own = os.environ.get(name)
    if own is not None and not _Order.entries_first:
        return own
    found = _lent(spec.home, spec.name).get(name)
    if isinstance(found, str):
        return found
    # The entry may take it from a variable of another name, and then the shell's is not meant.
    return own if found is None or found.source in (None, name) else None


def advice(spec: ServerSpec, name: str) -> str:
    """For a variable that has no value."""
    missing = _lent(spec.home, spec.name).get(name, "")
    if not isinstance(missing, str):
        return missing.advice(name)
    return f"Set it where the gateway starts, or give a default as ${{{name}:-value}}."


@cache  # like the environment, it stays as it is while a gateway runs
def _lent(home: str, server: str) -> "Mapping[str, str | Missing]":
    if not os.path.exists(os.path.join(home, RECORD)):
        return {}
    from adapters.clients.lending import lent

    return lent(Path(home), server)
