"""Serving MCP over HTTP, until a signal says to stop."""

import asyncio
import ssl
from collections.abc import Callable

from adapters.errors import Problem
from gateway.http.app import App
from gateway.http.callers import PATH, Callers
from gateway.http.listening import Listener, host_and_port
from gateway.http.origins import is_local
from gateway.monitor.monitor import Monitor
from gateway.wire.service import Service
from gateway.workspace.view import Workspace


async def serve_http(
    workspace: Workspace,
    monitor: Monitor,
    place: str,
    principal: str,
    announce: Callable[[str], None],
) -> None:
    host, port = host_and_port(place)
    http, settings = workspace.view().settings.http, workspace.layout.settings
    if http.auth == "none" and not is_local(host):
        raise Problem(f"{settings}: `auth: none` is for loopback only. Use `token` or `oidc`.")
    service = Service(monitor)
    callers = Callers(workspace.layout, monitor, principal if is_local(host) else None)
    app = App(workspace, service, callers, host)
    tls, listener = _tls(workspace), Listener(app, host, port)
    listener.config.ssl = tls
    listener.begin()
    scheme = "https" if http.tls else "http"
    announce(f"Listening on {scheme}://{host}:{listener.port}{PATH}")
    if not (http.tls or is_local(host)):
        announce("Without `http.tls` or a proxy that adds TLS, the network can read every token.")
    await listener.signalled.wait()
    await service.drain(app.close)
    await asyncio.gather(listener.end(), monitor.close(), callers.close())


def _tls(workspace: Workspace) -> ssl.SSLContext | None:
    if not (tls := workspace.view().settings.http.tls):
        return None
    cert, key = (workspace.layout.absolute(each) for each in (tls.cert, tls.key))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password=lambda: b"")
    except OSError as error:
        raise Problem(
            f"{cert} and {key} cannot be used: {error.strerror}. `http.tls` needs a PEM "
            "certificate, and its key with no passphrase."
        ) from None
    return context
