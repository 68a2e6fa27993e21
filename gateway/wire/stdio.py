"""The stdio transport in front: one client, for as long as it keeps our stdin open."""

import asyncio
import os
import signal
import stat
from collections.abc import Callable

from closurebound.kernel.canonical import Json
from closurebound.strict import serialize
from gateway.monitor.monitor import Monitor
from gateway.wire.jsonrpc import members
from gateway.wire.lines import Lines
from gateway.wire.service import GRACE, Service
from gateway.wire.session import Session, too_long

#: Bytes that may wait for a client that does not read. Past them, logs and progress are dropped.
_BACKLOG = 1 << 20
_DISPENSABLE = ("notifications/message", "notifications/progress")
_CHUNK = 1 << 18


async def serve_stdio(monitor: Monitor, principal: str) -> None:
    loop, done = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, done.set)
    output = _Output(done.set)
    service = Service(monitor)
    session = Session(service, principal, output.send)
    lines = Lines(session.receive, lambda ends: output.send(too_long(ends)))

    def read() -> None:
        try:
            data = os.read(0, _CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        lines.feed(data or b"\n")
        if not data:
            loop.remove_reader(0)
            done.set()

    blocking = os.get_blocking(0)
    try:
        loop.add_reader(0, read)
    except PermissionError:  # a plain file or /dev/null: always ready, and never pollable
        while not done.is_set():
            read()
            await asyncio.sleep(0)
    await done.wait()
    loop.remove_reader(0)
    os.set_blocking(0, blocking)  # it may be a terminal's, and the loop has changed it
    await service.drain(session.close)
    await asyncio.gather(monitor.close(), output.flush(GRACE))


class _Output:
    """Stdout, written without blocking the loop on a client that reads slowly."""

    def __init__(self, on_closed: Callable[[], None]) -> None:
        # Whatever else prints from now on lands in stderr, and cannot corrupt the stream.
        self._handle = os.dup(1)
        os.dup2(2, 1)
        mode = os.fstat(self._handle).st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode):
            os.set_blocking(self._handle, False)
        self._loop, self._on_closed = asyncio.get_running_loop(), on_closed
        self._unsent = bytearray()

    def send(self, message: Json) -> None:
        if len(self._unsent) > _BACKLOG and members(message).get("method") in _DISPENSABLE:
            return
        if not self._unsent:  # one write for all of a turn of the loop
            self._loop.call_soon(self._begin)
        self._unsent += serialize(message)
        self._unsent += b"\n"

    def _begin(self) -> None:
        if not self._write():
            self._loop.add_writer(self._handle, self._resume)

    def _resume(self) -> None:
        if self._write():
            self._loop.remove_writer(self._handle)

    def _write(self) -> bool:
        """True when nothing is left to send."""
        try:
            while self._unsent:
                del self._unsent[: os.write(self._handle, self._unsent)]
        except BlockingIOError:
            return False
        except OSError:
            self._unsent.clear()
            self._on_closed()
        return True

    async def flush(self, patience: float) -> None:
        deadline = self._loop.time() + patience
        while self._unsent and self._loop.time() < deadline:
            await asyncio.sleep(0.01)
