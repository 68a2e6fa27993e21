"""The servers that a client still reaches without the gateway, in the configs that `init` read."""

import os

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.workspace.layout import Layout


def bypasses(layout: Layout) -> list[Json]:
    """Each has a `config`, and a `server` or an `error`."""
    if not layout.clients.exists():
        return []
    from adapters.clients.lending import config_of
    from adapters.clients.record import Record

    found: list[Json] = []
    for seen in Record.read(layout.home).configs:
        try:
            entries = list(config_of(seen).entries()) if os.path.exists(seen.path) else []
        except Problem as problem:
            found.append({"config": seen.path, "error": str(problem)})
            continue
        direct = (each for each in entries if each.gateway_words is None and not each.disabled)
        found += [{"config": seen.path, "server": each.key} for each in direct]
    return found
