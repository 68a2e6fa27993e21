"""The servers that a client still reaches without the gateway, in the configs that `init` read."""

import os

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.workspace.layout import Layout


def bypasses(layout: Layout) -> list[Json]:
    """Each has a `config`, and a `server`, a `hook` or an `error`."""
    if not layout.clients.exists():
        return []
    from adapters.clients.known import CLAUDE_CODE
    from adapters.clients.lending import config_of
    from adapters.clients.record import Record
    from gateway.setup.hook import Hook
    from gateway.setup.site import Site

    record, found = Record.read(layout.home), list[Json]()
    for seen in record.configs:
        try:
            entries = list(config_of(seen).entries()) if os.path.exists(seen.path) else []
        except Problem as problem:
            found.append({"config": seen.path, "error": str(problem)})
            continue
        direct = (each for each in entries if each.gateway_words is None and not each.disabled)
        found += [{"config": seen.path, "server": each.key} for each in direct]
    try:
        if record.hook and not Hook(Site(layout, layout.home.parent), record).runs:
            found.append({"config": record.hook.path, "hook": CLAUDE_CODE.id})
    except Problem as problem:
        found.append({"config": record.hook and record.hook.path, "error": str(problem)})
    return found
