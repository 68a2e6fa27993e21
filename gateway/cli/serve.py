"""`serve`."""

import gc
from functools import partial
from typing import Annotated

import typer
import uvloop

from adapters.errors import Problem
from gateway.cli.context import Home, OneServer, Principal
from gateway.cli.output import complain, show
from gateway.monitor.opening import open_monitor
from gateway.store.upkeep import with_upkeep
from gateway.wire.stdio import serve_stdio
from gateway.workspace.layout import Layout
from gateway.workspace.policy import LOCAL_PRINCIPAL
from gateway.workspace.store import held_to_store
from gateway.workspace.view import Workspace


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
    if server is not None and view.settings.servers[server].hook:
        raise Problem(f"'{server}' is a hook, and no MCP server. `init --hook` installs it.")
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
