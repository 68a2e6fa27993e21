"""The stdio transport behind: a child process, ended together with all that it started."""

import asyncio
import os
import signal
import subprocess
from collections import deque
from contextlib import suppress
from typing import cast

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


class Process(asyncio.SubprocessProtocol):
    has_streams = False
    facts: Message = {"transport": "stdio", "identity": None}

    def __init__(self, name: str, launch: Launch, *, relay_stderr: bool) -> None:
        self._name, self._launch = name, launch
        self._relay = Relay(name, "stderr") if relay_stderr else None
        self._last_words: deque[bytes] = deque(maxlen=8)
        self._exited, self._drained = asyncio.Event(), asyncio.Event()
        self._closing = asyncio.Event()
        self._unsent: list[bytes] = []
        self._keeper: asyncio.Task[None] | None = None

    async def open(self, receiver: Receiver) -> None:
        self._streams = {
            1: Lines(receiver.received, receiver.overflowed),
            2: Lines(self._said, self._said, limit=4096),
        }
        launch = self._launch
        try:
            self._child, _ = await asyncio.get_running_loop().subprocess_exec(
                lambda: self, *launch.argv, env=launch.env, cwd=launch.cwd, start_new_session=True
            )
        except OSError as error:
            message = f"server '{self._name}' cannot start: {launch.argv[0]}: {error.strerror}."
            raise UpstreamFailure(message) from None
        self._stdin = cast(asyncio.WriteTransport, self._child.get_pipe_transport(0))
        self._keeper = asyncio.create_task(self._keep(receiver))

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
        group = self._child.get_pid()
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
            await self._closing.wait()
            self._stdin.close()
            await _within(self._exited)
            _signal(group, signal.SIGTERM)
            await _within(self._drained)
        finally:
            _signal(group, signal.SIGKILL)
            if watchdog:
                watchdog.kill()
                watchdog.communicate()
            await _within(self._exited)
            status = self._child.get_returncode()
            self._child.close()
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

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        self._streams[fd].feed(data)

    def pipe_connection_lost(self, fd: int, exc: Exception | None) -> None:
        if fd in self._streams:
            self._streams[fd].feed(b"\n")
        if fd != 2:
            self._closing.set()

    def process_exited(self) -> None:
        self._exited.set()
        self._closing.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._drained.set()


async def _within(event: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), _PATIENCE)


def _signal(group: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
