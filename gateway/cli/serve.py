"""`serve`."""

import gc
from contextlib import suppress
from functools import partial
from typing import Annotated

import typer
import uvloop

from adapters.closure.disk import Disk
from adapters.errors import Problem, suggest
from gateway.cli.context import Home, OneServer, Principal
from gateway.cli.output import complain, show
from gateway.monitor.monitor import Monitor
from gateway.store import Busy, Unreachable, reservations
from gateway.store.upkeep import with_upkeep
from gateway.wire.stdio import serve_stdio
from gateway.workspace.layout import Layout
from gateway.workspace.policy import LOCAL_PRINCIPAL
from gateway.workspace.store import held_to_store, store_at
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


def serve(
    server: OneServer = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Serve Streamable HTTP at /mcp instead of stdio."),
    ] = None,
    principal: Principal = LOCAL_PRINCIPAL,
    home: Home = None,
) -> None:
    """Run the gateway. On stdio, this is the command for an agent's MCP config.

    Tools and prompts are named `SERVER__NAME`. A server starts at its first admitted call. New
    grants, revocations and policy edits act without a restart. Over HTTP, a caller's token says
    whose tasks apply.
    """
    gc.set_threshold(20_000)  # a call makes hundreds of objects, and next to no cycles
    workspace = Workspace(held_to_store(Layout.find(home)), watch=True)
    monitor, view = open_monitor(workspace, server, watch=True), workspace.view()
    for task in view.tasks.values():
        if task.name not in view.approvals and server in (None, *task.servers):
            missing = f"task '{task.name}' has no grant. Run `closurebound approve {task.name}`."
            complain(view.broken.get(task.name, missing))
    if http is None:
        serving = serve_stdio(monitor, principal)
    else:
        from gateway.http.server import serve_http

        serving = serve_http(workspace, monitor, http, principal, partial(show, err=True))
    uvloop.run(with_upkeep(serving, monitor.clerk.now))
