"""The stdio transport behind: a child process, ended together with all that it started."""

import asyncio
import os
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from adapters.closure.launch import Launch
from closurebound.kernel.canonical import Json
from closurebound.strict import serialize
from gateway.log import Relay
from gateway.upstream.transport import Ended, Receiver, UpstreamFailure
from gateway.wire.jsonrpc import Message
from gateway.wire.lines import Lines

_PATIENCE = 0.8  # seconds between closing stdin, SIGTERM and SIGKILL
# Ends the server's group if the gateway is killed outright: its stdin closes only then.
_WATCHDOG = 'read _; kill -s TERM -- "-$0" && sleep 1 && kill -s KILL -- "-$0"'


class _Pipe(asyncio.Protocol):
    def __init__(self, lines: Lines | None, on_lost: Callable[[], None]) -> None:
        self._lines, self._on_lost, self.lost = lines, on_lost, asyncio.Event()

    def data_received(self, data: bytes) -> None:
        if self._lines:
            self._lines.feed(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.data_received(b"\n")
        self.lost.set()
        self._on_lost()


class Process:
    """Not started by the loop: uvloop would hand it sockets, and every descriptor that we have."""

    has_streams = False
    facts: Message = {"transport": "stdio", "identity": None}

    def __init__(self, name: str, launch: Launch, *, relay_stderr: bool) -> None:
        self._name, self._launch = name, launch
        self._relay = Relay(name, "stderr") if relay_stderr else None
        self._last_words: deque[bytes] = deque(maxlen=8)
        self._exited, self._closing = asyncio.Event(), asyncio.Event()
        self._reading: list[asyncio.BaseTransport] = []
        self._unsent: list[bytes] = []
        self._keeper: asyncio.Task[None] | None = None

    async def open(self, receiver: Receiver) -> None:
        launch, loop, pipe = self._launch, asyncio.get_running_loop(), subprocess.PIPE
        try:
            self._child = subprocess.Popen(
                launch.argv,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                env=launch.env,
                cwd=launch.cwd,
                start_new_session=True,
            )
        except OSError as error:
            message = f"server '{self._name}' cannot start: {launch.argv[0]}: {error.strerror}."
            raise UpstreamFailure(message) from None
        threading.Thread(target=self._await_exit, args=(loop,), daemon=True).start()
        self._stdout = _Pipe(Lines(receiver.received, receiver.overflowed), self._closing.set)
        self._stderr = _Pipe(Lines(self._said, self._said, limit=4096), lambda: None)
        self._connected = asyncio.create_task(self._connect(loop))
        self._keeper = asyncio.create_task(self._keep(receiver))
        await asyncio.shield(self._connected)

    async def _connect(self, loop: asyncio.AbstractEventLoop) -> None:
        child, writing = self._child, partial(_Pipe, None, self._closing.set)
        self._stdin, _ = await loop.connect_write_pipe(writing, child.stdin)
        out, _ = await loop.connect_read_pipe(lambda: self._stdout, child.stdout)
        err, _ = await loop.connect_read_pipe(lambda: self._stderr, child.stderr)
        self._reading = [out, err]

    def _await_exit(self, loop: asyncio.AbstractEventLoop) -> None:
        self._child.wait()
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._exited.set)
            loop.call_soon_threadsafe(self._closing.set)

    def send(self, message: Message, schema: Json = None) -> None:
        if not self._unsent:  # one write, and one wake-up, for all of a turn of the loop
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent += serialize(message), b"\n"

    def _flush(self) -> None:
        data, self._unsent = b"".join(self._unsent), []
        if not self._stdin.is_closing():
            self._stdin.write(data)

    async def conclude(self, revision: str, initialized: Message) -> None:
        self.send(initialized)

    def abandon(self, request: int) -> None:
        """A request has no stream of its own to close."""

    async def close(self) -> None:
        self._closing.set()
        if self._keeper:
            await asyncio.shield(self._keeper)

    async def _keep(self, receiver: Receiver) -> None:
        """Waits for a reason to end the process, then leaves nothing of its group."""
        group = self._child.pid
        watchdog = None
        try:
            with suppress(OSError):
                watchdog = subprocess.Popen(
                    ["/bin/sh", "-c", _WATCHDOG, str(group)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env={"PATH": os.defpath},
                    start_new_session=True,
                )
            await self._connected
            await self._closing.wait()
            self._stdin.close()
            await _within(self._exited)
            _signal(group, signal.SIGTERM)
            await _within(self._exited, self._stdout.lost, self._stderr.lost)
        finally:
            _signal(group, signal.SIGKILL)
            if watchdog:
                watchdog.kill()
                watchdog.communicate()
            await _within(self._exited)
            status = self._child.returncode
            for transport in self._reading:
                transport.close()
            how = f"by signal {-status}" if status and status < 0 else f"with status {status}"
            message = f"server '{self._name}' ended {how}."
            said = b"\n".join(self._last_words).decode(errors="replace")
            receiver.ended(Ended(message, said))

    @property
    def usable(self) -> bool:
        return not self._closing.is_set()

    def _said(self, line: bytes) -> None:
        self._last_words.append(line)
        if self._relay:
            self._relay(line)


async def _within(*events: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            for event in events:
                await event.wait()


def _signal(group: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
