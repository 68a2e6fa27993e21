"""Listening, until a signal says to stop."""

import asyncio
import signal
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from adapters.effects.url import read_host
from adapters.errors import Problem, Unreadable
from gateway.http.app import App
from gateway.http.callers import PATH, Callers
from gateway.http.connections import IDLE, bounded_protocol
from gateway.http.origins import is_local
from gateway.monitor.monitor import Monitor
from gateway.wire.service import Service
from gateway.workspace.view import Workspace

_GRACE = 10  # seconds that calls in flight get


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ours end the streams first, which would otherwise hold the server open."""
        yield


async def serve_http(
    workspace: Workspace,
    monitor: Monitor,
    place: str,
    principal: str,
    announce: Callable[[str], None],
) -> None:
    host, port = _host_and_port(place)
    http, settings = workspace.view().settings.http, workspace.layout.settings
    if http.auth == "none" and not is_local(host):
        raise Problem(f"{settings}: `auth: none` is for loopback only. Use `token` or `oidc`.")
    service = Service(monitor)
    callers = Callers(workspace.layout, monitor, principal if is_local(host) else None)
    app = App(workspace, service, callers, host)
    config = _configuration(workspace, app)
    listener, stop = _listener(host, port), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    serving.add_done_callback(lambda _: stop.set())
    scheme = "https" if http.tls else "http"
    announce(f"Listening on {scheme}://{host}:{listener.getsockname()[1]}{PATH}")
    if not (http.tls or is_local(host)):
        announce("Without `http.tls` or a proxy that adds TLS, the network can read every token.")
    await stop.wait()
    monitor.stop_waiting()
    await app.close(_GRACE)
    await service.parking.close()
    server.should_exit = True
    await asyncio.gather(serving, monitor.close(), callers.close())


def _host_and_port(place: str) -> tuple[str, int]:
    host, _, port = place.rpartition(":")
    try:
        if port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536:
            return read_host(host or "127.0.0.1"), int(port)
    except Unreadable:
        pass
    raise Problem(f"--http takes HOST:PORT, as in 127.0.0.1:8080, not '{place}'.")


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise Problem(f"cannot listen on {host}:{port}: {cause}. Choose another.") from None
    # asyncio sets this only on sockets that it made. Connections inherit it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _configuration(workspace: Workspace, app: App) -> uvicorn.Config:
    tls = workspace.view().settings.http.tls
    files = [workspace.layout.absolute(each) for each in (tls.cert, tls.key)] if tls else []
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        http=bounded_protocol(),
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=IDLE,
        timeout_graceful_shutdown=2,
    )
    config.load()
    if files:
        config.ssl = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            config.ssl.load_cert_chain(files[0], files[1], password=lambda: b"")
        except OSError as error:
            raise Problem(
                f"{' and '.join(files)} cannot be used: {error.strerror}. `http.tls` needs a PEM "
                "certificate, and its key with no passphrase."
            ) from None
    return config
