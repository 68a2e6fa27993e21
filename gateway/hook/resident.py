"""The process that answers relays. It ends by itself when it is idle, or its socket is removed."""

import asyncio
import json
import os
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from gateway.hook.messages import MAX_EVENT, Answer, Request, line

IDLE = 300  # seconds
_LOOK = 0.25  # seconds between looks at the socket, and then for those who had just found it


class Resident:
    def __init__(self, answer: Callable[[Request, bytes], Awaitable[Answer]]) -> None:
        self._answer, self._last = answer, time.monotonic()
        self._busy: set[asyncio.Task[None]] = set()

    async def run(self, first: socket.socket, name: str | None) -> None:
        """Without a `name`, or where no socket can be made, it answers `first` alone."""
        self._accept(*await asyncio.open_unix_connection(sock=first, limit=MAX_EVENT))
        if name is not None:
            with suppress(OSError):
                await self._listen(name)
        while self._busy:
            await asyncio.wait(self._busy)

    async def _listen(self, name: str) -> None:
        """Of several that start together, the last to take the name stays."""
        listener, own = socket.socket(socket.AF_UNIX), f"{name}.{os.getpid()}"
        with listener:
            listener.bind(own)
            os.chmod(own, 0o600)
            listener.listen(socket.SOMAXCONN)
            made, path = os.stat(own), os.path.abspath(name)
            os.replace(own, name)
            server = await asyncio.start_unix_server(self._accept, sock=listener, limit=MAX_EVENT)
            with suppress(FileNotFoundError):
                while os.path.samestat(made, os.stat(path)):
                    if not self._busy and time.monotonic() - self._last > IDLE:
                        os.unlink(path)
                    await asyncio.sleep(_LOOK)
            await asyncio.sleep(_LOOK)
            server.close()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._busy.add(task := asyncio.create_task(self._serve(reader, writer)))
        task.add_done_callback(self._busy.remove)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, ValueError):  # its relay then refuses
            request = Request(*json.loads(await reader.readline()))
            event = await reader.readexactly(request.size)
            answering = asyncio.ensure_future(self._answer(request, event))
            # A relay that gave up has refused the call, which must then not be charged.
            gone = asyncio.create_task(reader.read(1))
            gone.add_done_callback(lambda _: answering.cancel())
            await asyncio.wait([answering])
            gone.cancel()
            if not answering.cancelled():
                writer.write(line(answering.result()))
                await writer.drain()
        writer.close()
        self._last = time.monotonic()
