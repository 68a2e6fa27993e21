"""What goes back on one HTTP response: one JSON value if that is all, and otherwise events."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from closurebound.kernel.canonical import Json
from closurebound.strict import serialize
from gateway.http.exchange import Exchange

EVENTS = "text/event-stream"
_KEEP_ALIVE = 15  # seconds
_UNWATCHED = 0.02
_BACKLOG = 1000  # notifications that wait for a slow client; more are dropped


def is_answer(message: Json) -> bool:
    return isinstance(message, list) or "method" not in message


class Stream:
    def __init__(self, otherwise: Callable[[Json], None] | None = None) -> None:
        """`otherwise` takes what this response cannot carry, such as a question after its end."""
        self._otherwise = otherwise
        self._waiting: deque[Json] = deque()
        self._stirred = asyncio.Event()
        self._ended = self._gone = False
        self._watcher: asyncio.Task[None] | None = None
        self.carries_events = True

    def send(self, message: Json) -> None:
        answer = is_answer(message)
        if self._gone or not (answer or self.carries_events):
            if self._otherwise and not answer:
                self._otherwise(message)
        elif answer or "id" in message or len(self._waiting) < _BACKLOG:
            self._waiting.append(message)
            self._stirred.set()

    def end(self, _: object = None) -> None:
        self._ended = True
        self._stirred.set()

    async def deliver(
        self,
        exchange: Exchange,
        status_of: Callable[[Json], int] | None,
        still_allowed: Callable[[], Awaitable[object]] | None = None,
    ) -> None:
        """Returns at the end, or once the client has gone. Without `status_of`, always events."""
        # Most answers come sooner than it is worth watching for a disconnect.
        watch = asyncio.get_running_loop().call_later(_UNWATCHED, self._watch, exchange)
        try:
            if status_of:
                await self._wait(_KEEP_ALIVE if self.carries_events else None)
                if self._waiting and is_answer(self._waiting[0]):
                    answer = self._waiting.popleft()
                    return await exchange.respond(status_of(answer), answer)
                if self._ended and not self._waiting and not self.carries_events:
                    return await exchange.respond(202)
            await exchange.start(200, {"content-type": EVENTS, "x-accel-buffering": "no"})
            while not self._gone:
                ended, chunk = self._ended, bytearray()
                while self._waiting:
                    chunk += b"event: message\ndata: %b\n\n" % serialize(self._waiting.popleft())
                await exchange.write(bytes(chunk) or b":\n\n", last=ended)
                if ended:
                    return None
                await self._wait(_KEEP_ALIVE)
                if still_allowed:
                    await still_allowed()
        finally:
            self._gone = True
            watch.cancel()
            if self._watcher:
                self._watcher.cancel()

    def _watch(self, exchange: Exchange) -> None:
        def disconnected(_: object) -> None:
            self._gone = True
            self.end()

        self._watcher = asyncio.create_task(exchange.disconnected())
        self._watcher.add_done_callback(disconnected)

    async def _wait(self, patience: float | None) -> None:
        if not (self._waiting or self._ended):
            self._stirred.clear()
            loop = asyncio.get_running_loop()
            timer = None if patience is None else loop.call_later(patience, self._stirred.set)
            try:
                await self._stirred.wait()
            finally:
                if timer:
                    timer.cancel()
