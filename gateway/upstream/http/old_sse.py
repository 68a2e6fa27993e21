"""The HTTP transport of 2024-11-05: one stream for all that a server says, and a URL to post to."""

import asyncio
from contextlib import suppress
from urllib.parse import urljoin

from adapters.effects.url import read_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from gateway.upstream.http.web import STREAM, Web, events_in, is_stream
from gateway.upstream.opening import SETUP_TIMEOUT
from gateway.upstream.transport import Ended, Lapsed, NotUnderstood, Receiver, UpstreamFailure
from gateway.wire.events import Events, TooLong
from gateway.wire.jsonrpc import Message


class OldSse:
    has_streams = False

    def __init__(self, web: Web) -> None:
        self._web, self._name = web, web.name

    @property
    def facts(self) -> Message:
        return {"transport": "sse", "identity": self._web.identity}

    @property
    def usable(self) -> bool:
        return self._web.usable

    async def open(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._address: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        stream = self._web.spawn(self._read(), receiver, None)
        waited: list[asyncio.Future[Json]] = [stream, self._address]
        await asyncio.wait(waited, timeout=SETUP_TIMEOUT, return_when=asyncio.FIRST_COMPLETED)
        if stream.done():
            stream.result()
        if not self._address.done():
            raise NotUnderstood(f"server '{self._name}' names no address to post to.")

    def send(self, message: Message, schema: Json = None) -> None:
        request = message.get("id") if "method" in message else None
        self._web.spawn(self._post(message), self._receiver, request)

    async def conclude(self, revision: str, initialized: Message) -> None:
        await self._post(initialized)

    def abandon(self, request: int) -> None:
        """A request has no stream of its own to close."""

    async def close(self) -> None:
        await self._web.close()

    async def _read(self) -> None:
        try:
            async with self._web.exchange("GET", self._web.url, {"Accept": STREAM}) as response:
                if not is_stream(response):
                    raise NotUnderstood(f"server '{self._name}' opens no event stream.")
                with suppress(TooLong):
                    async for event in events_in(response, Events()):
                        if event.name == b"message":
                            self._receiver.received(event.data)
                        elif event.name == b"endpoint" and not self._address.done():
                            self._address.set_result(self._beside(event.data))
        finally:
            self._web.usable = False
            self._receiver.ended(Ended(f"the stream of server '{self._name}' ended."))

    def _beside(self, written: bytes) -> str:
        """Credentials and fences go to the approved origin, whatever the server would like."""
        with suppress(Unreadable, ValueError):
            url = read_url(urljoin(self._web.url, written.decode().strip()))
            if url.origin == read_url(self._web.url).origin:
                return url.target + f"?{url.query}" * bool(url.query)
        raise UpstreamFailure(f"server '{self._name}' wants its requests at another origin.")

    async def _post(self, message: Message) -> None:
        async with self._web.exchange("POST", self._address.result(), {}, message) as response:
            if response.status_code == 404:
                self._web.usable = False
                raise Lapsed(f"server '{self._name}' has forgotten its session.")
            if not response.is_success:
                raise self._web.refusal(response.status_code)
            # Read to its end if it is short, so that the connection can be used again.
            if int(response.headers.get("content-length", 1 << 20)) < 1 << 10:
                await response.aread()
