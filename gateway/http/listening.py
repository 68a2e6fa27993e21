"""An ASGI application on a socket, until a signal says to stop."""

import asyncio
import signal
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import uvicorn

from adapters.effects.url import read_host
from adapters.errors import Problem, Unreadable
from gateway.http.connections import IDLE, bounded_protocol
from gateway.http.exchange import Event, Receive, Send


class Listener(uvicorn.Server):
    def __init__(
        self, app: Callable[[Event, Receive, Send], Awaitable[None]], host: str, port: int
    ) -> None:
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
        super().__init__(config)
        self._socket = bound(host, port)
        self.port: int = self._socket.getsockname()[1]
        self.signalled = asyncio.Event()

    def begin(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self.signalled.set)
        self._serving = asyncio.create_task(self.serve([self._socket]))
        self._serving.add_done_callback(lambda _: self.signalled.set())

    async def end(self) -> None:
        self.should_exit = True
        await self._serving

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ours end the streams first, which would otherwise hold the server open."""
        yield


def host_and_port(place: str) -> tuple[str, int]:
    host, _, port = place.rpartition(":")
    try:
        if port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536:
            return read_host(host or "127.0.0.1"), int(port)
    except Unreadable:
        pass
    raise Problem(f"--http takes HOST:PORT, as in 127.0.0.1:8080, not '{place}'.")


def bound(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise Problem(f"cannot listen on {host}:{port}: {cause}. Choose another.") from None
    # asyncio sets this only on sockets that it made. Connections inherit it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
