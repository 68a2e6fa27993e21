"""The HTTP sessions of the handshake revisions. Each is known to its own principal alone."""

import asyncio
import secrets
import time

from closurebound.kernel.canonical import Json
from gateway.http.exchange import Rejection
from gateway.http.stream import Stream
from gateway.wire.service import Service
from gateway.wire.session import Session

MAX_SESSIONS = 1000  # per principal
_IDLE = 24 * 3600  # seconds


class Held:
    """A session, with the stream on which it hears what belongs to no request."""

    def __init__(self, service: Service, principal: str) -> None:
        self.id, self.used_at = secrets.token_urlsafe(24), time.monotonic()
        self.session = Session(service, principal, self.send)
        self._stream, self.listening = Stream(), 0

    def send(self, message: Json) -> None:
        self._stream.send(message)

    def open_stream(self) -> Stream:
        """It takes the last one's place. Until there is one, messages wait for it."""
        if self.listening:
            self._stream.end()
            self._stream = Stream()
        self.listening += 1
        return self._stream

    def stream_ended(self, stream: Stream) -> None:
        self.listening, self.used_at = self.listening - 1, time.monotonic()
        if stream is self._stream:
            self._stream = Stream()

    def leave(self) -> None:
        self.session.leave()
        self._stream.end()

    @property
    def idle(self) -> bool:
        return not (self.listening or self.session.busy)


class Sessions:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._held: dict[str, dict[str, Held]] = {}  # per principal, the least recently used first

    def open(self, principal: str) -> Held:
        own = self._held.setdefault(principal, {})
        stale = time.monotonic() - _IDLE
        for each in [each for each in own.values() if each.idle]:
            if each.used_at < stale or len(own) >= MAX_SESSIONS:
                self.end(each)
        if len(own) >= MAX_SESSIONS:
            raise Rejection(429, f"{MAX_SESSIONS} sessions are in use. End one with DELETE.")
        held = Held(self._service, principal)
        own[held.id] = held
        return held

    def find(self, principal: str, name: str | None) -> Held:
        if name is None:
            raise Rejection(400, "Send `initialize` first, and then its Mcp-Session-Id.")
        own = self._held.get(principal, {})
        if name not in own:
            raise Rejection(404, "This session is not known. Send `initialize` again.")
        own[name] = held = own.pop(name)
        held.used_at = time.monotonic()
        return held

    def end(self, held: Held) -> None:
        self._held[held.session.principal].pop(held.id, None)
        held.leave()

    async def close(self, grace: float) -> None:
        every = [held for own in self._held.values() for held in own.values()]
        for held in every:
            held.leave()
        await asyncio.gather(*(held.session.close(grace) for held in every))
