"""A monitor over a workspace's own store."""

from contextlib import suppress

from adapters.closure.disk import Disk
from adapters.errors import Problem, suggest
from gateway.monitor.monitor import Monitor
from gateway.store import Busy, Unreachable, reservations
from gateway.workspace.store import store_at
from gateway.workspace.view import Workspace

_BLOCKING = 0.02  # seconds that a wait for the store may hold up other calls


def open_monitor(workspace: Workspace, server: str | None, *, watch: bool) -> Monitor:
    servers, layout = workspace.view().settings.servers, workspace.layout
    if server is not None and server not in servers:
        raise Problem(f"{layout.settings} has no server '{server}'. {suggest(server, servers)}")
    store = store_at(layout, workspace.view().settings.store, patience=_BLOCKING)
    with suppress(Busy, Unreachable), store.transaction(sync=False) as tx:
        reservations.recover(tx)
    return Monitor(workspace, store, Disk(layout.digests, notify=watch), server)
