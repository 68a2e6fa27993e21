"""`login`."""

import asyncio
from contextlib import suppress
from typing import Annotated

import typer

from adapters.closure.disk import Disk
from adapters.errors import CannotLaunch, Problem, suggest
from gateway.cli.context import Home, open_workspace
from gateway.cli.output import complain, show
from gateway.upstream.transport import UpstreamFailure
from gateway.workspace.settings import Server
from gateway.workspace.view import View


def login(
    name: Annotated[str, typer.Argument(metavar="SERVER", help="One with `oauth`.")],
    port: Annotated[
        int,
        typer.Option(
            "--port",
            metavar="PORT",
            min=0,
            max=65535,
            show_default=False,
            help="Where on 127.0.0.1 the browser comes back. Default: a free port.",
        ),
    ] = 0,
    logout: Annotated[bool, typer.Option("--logout", help="Remove and revoke its tokens.")] = False,
    home: Home = None,
) -> None:
    """Log in to a server with a browser. Running gateways use the login at once.

    The page is printed, and opened with `BROWSER` or else your default browser.
    """
    with open_workspace(home) as opened:
        servers = opened.view.settings.servers
        if name not in servers:
            missing = f"{opened.layout.settings} has no server '{name}'."
            raise Problem(f"{missing} {suggest(name, servers)}")
        try:
            if logout:
                _log_out(servers[name], opened.disk)
            else:
                _log_in(servers[name], opened.view, opened.disk, port)
        except UpstreamFailure as failure:
            for line in failure.detail.splitlines():
                failure.add_note(line)
            raise


def _log_in(server: Server, view: View, disk: Disk, port: int) -> None:
    if not (server.endpoint and server.endpoint.oauth):
        raise server.spec.problem("it has no login. Give it a `url` and `oauth: {login: true}`.")
    if not server.endpoint.oauth.login:
        raise server.spec.problem(
            "its client secret is its login. To act as a person, add `login: true` to its `oauth`."
        )
    from gateway.upstream.http.browser import log_in

    def announce(page: str) -> None:
        show([f"Open this page to log in to {server.name}:", page], err=True)

    address = server.endpoint.address(disk)
    identity = asyncio.run(log_in(server.name, address, server.spec.home, port, announce)).identity
    person = f" as {identity['subject']}" if identity["subject"] else ""
    show(f"Logged in to {server.name}{person}, at {identity['issuer']}.")
    if not person:
        complain("the issuer does not say who you are, so a login by someone else is not drift.")
    if view.sessions.get(server.name, {}).get("identity") != identity:
        show("No grant binds this identity yet. Run `closurebound approve`.")


def _log_out(server: Server, disk: Disk) -> None:
    from gateway.upstream.http.browser import log_out

    address = None
    with suppress(CannotLaunch):  # a variable that is not set must not keep tokens on the disk
        address = server.endpoint.address(disk) if server.endpoint else None
    revoked = asyncio.run(log_out(server.name, address, server.spec.home))
    show(
        f"No login to {server.name} is kept."
        if revoked is None
        else f"Logged out of {server.name}."
    )
    if revoked is False:
        complain("its tokens are removed, but were not revoked. End them at the issuer.")
