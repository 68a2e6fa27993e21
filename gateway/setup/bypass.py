"""The servers that a client still reaches without the gateway, in the configs that `init` finds."""

from pathlib import Path

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.workspace.layout import Layout


def bypasses(layout: Layout) -> list[Json]:
    """Each has a `config`, and a `server`, a `hook` or an `error`."""
    if not layout.clients.exists():
        return []
    from adapters.clients.known import CLAUDE_CODE
    from adapters.clients.lending import own_record
    from gateway.setup.configs import discover
    from gateway.setup.hook import Hook
    from gateway.setup.site import Site

    record, found = own_record(layout.home), list[Json]()
    apart = record.configs and layout.home.name != ".closurebound"
    site = Site(layout, Path(record.configs[0].project) if apart else layout.home.parent)
    for path, config in discover(site, record):
        try:
            if isinstance(config, Problem):
                raise config
            direct = [e for e in config.entries() if e.gateway_words is None and not e.disabled]
            found += [{"config": str(path), "server": each.key} for each in direct]
        except Problem as problem:
            found.append({"config": str(path), "error": str(problem)})
    try:
        if record.hook and not (hook := Hook(site, record)).is_installed:
            found.append({"config": record.hook.path, "hook": CLAUDE_CODE.id})
        elif record.hook and (off := hook.disabled_by):
            found.append({"config": str(off), "hook": CLAUDE_CODE.id, "disabled": True})
    except Problem as problem:
        found.append({"config": record.hook and record.hook.path, "error": str(problem)})
    return found
