"""HTTP exchanges with one server, and what each way of failing says about a request's fate."""

import asyncio
import re
from collections.abc import AsyncIterator, Coroutine, Mapping
from contextlib import asynccontextmanager

import httpx2

from adapters.closure.endpoint import Address
from closurebound import __version__
from closurebound.kernel.fence import FENCE_HEADER, FENCE_KEY
from closurebound.strict import serialize
from gateway.log import log
from gateway.upstream.http.client import client_for, tls_fault
from gateway.upstream.http.credentials import credentials_for
from gateway.upstream.transport import (
    Lapsed,
    NotSent,
    NotUnderstood,
    Receiver,
    StillRunning,
    UpstreamFailure,
)
from gateway.wire.events import Event, Events
from gateway.wire.jsonrpc import Message, members

STREAM = "text/event-stream"
_FIXED = {"User-Agent": f"closurebound/{__version__}", "Accept-Encoding": "identity"}
_UNCONNECTED = (httpx2.ConnectError, httpx2.ConnectTimeout, httpx2.ProxyError)
_NO_SCOPE = "insufficient_scope"
_SCOPE = re.compile(r'(?<![\w-])scope="?([\w:./ -]{1,120})(?:[",]|$)', re.ASCII)


class Web:
    def __init__(self, name: str, address: Address, home: str) -> None:
        self.name, self.url, self._address = name, address.url, address
        self._client, self._credentials = client_for(address), credentials_for(name, address, home)
        self._tasks: set[asyncio.Task[None]] = set()
        self._turned_down: Mapping[str, str] | None = None  # what the last fenced request showed
        self.usable = True
        #: Who the server took us for. A connection keeps one identity, as its listing binds it.
        self.identity: Message | None = None

    def spawn(
        self, work: Coroutine[None, None, None], receiver: Receiver, request: int | None
    ) -> asyncio.Task[None]:
        """Runs an exchange in the background. Its failure becomes that of `request`."""

        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            error = None if task.cancelled() else task.exception()
            if error and not isinstance(error, UpstreamFailure):
                log("exchange failed", server=self.name, exc_info=error)
                error = StillRunning(f"the gateway failed while it spoke to server '{self.name}'.")
            if isinstance(error, UpstreamFailure) and request is not None:
                receiver.failed(request, error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(done)
        return task

    @asynccontextmanager
    async def exchange(
        self, method: str, url: str, headers: Mapping[str, str], message: Message | None = None
    ) -> AsyncIterator[httpx2.Response]:
        try:
            response = await self._respond(method, url, headers, message)
            try:
                yield response
            finally:
                await response.aclose()
        except _UNCONNECTED as error:
            raise await self._unreachable(error) from None
        except (httpx2.HTTPError, OSError) as error:
            broke = f"the connection to server '{self.name}' broke."
            raise StillRunning(broke, str(error)) from None

    async def _respond(
        self, method: str, url: str, headers: Mapping[str, str], message: Message | None
    ) -> httpx2.Response:
        fence = members(members(message and message.get("params")).get("_meta")).get(FENCE_KEY)
        own = {"Content-Type": "application/json"} if message else {}
        own |= {FENCE_HEADER: fence} if fence else {}
        # Only what has no effect is tried again: after a stale connection, or a renewed token.
        spare = 0 if fence or (message and "method" not in message) else 2
        renewed = False
        while True:
            shown, identity = await self._credentials.current()
            if self.identity not in (None, identity):
                self.usable = False
                raise Lapsed(f"the gateway's identity at server '{self.name}' has changed.")
            self.identity = identity
            every = httpx2.Headers(_FIXED)
            for each in (self._address.headers, shown, headers, own):
                every.update(each)
            body = serialize(message) if message else None
            request = self._client.build_request(method, url, headers=every, content=body)
            try:
                response = await self._client.send(request, stream=True)
            except (httpx2.RemoteProtocolError, httpx2.ReadError, httpx2.WriteError):
                if not spare:
                    raise
            else:
                challenge = response.headers.get("www-authenticate", "")
                lacks_scope = response.status_code in (401, 403) and _NO_SCOPE in challenge
                if response.status_code != 401 and not lacks_scope:
                    self._turned_down = None if fence else self._turned_down
                    return response
                await response.aclose()
                if lacks_scope:
                    raise self._lacking(challenge, quotable=bool(fence))
                if fence:  # a second token in a row that fails a call has not merely run out
                    renewed = self._turned_down not in (None, shown)
                    self._turned_down = None if renewed else shown
                if renewed or not await self._credentials.rejected(response):
                    refused = f"server '{self.name}' refused the gateway's credentials (HTTP 401)."
                    raise NotSent(f"{refused} {self._credentials.remedy}")
                if fence:
                    raise Lapsed(f"the token for server '{self.name}' had run out, and is renewed.")
                renewed = True  # the server acted on nothing, so this needs no spare try
                continue
            spare -= 1

    def _lacking(self, challenge: str, *, quotable: bool) -> NotSent:
        """Only a server that has just been found as approved is quoted to the agent."""
        found = _SCOPE.search(challenge)
        wanted = f"the scope `{found[1]}`" if found else "a scope"
        said = f"server '{self.name}' needs {wanted if quotable else 'a scope'}"
        lacks = f"that the gateway's token lacks ({_NO_SCOPE}). {self._credentials.remedy}"
        return NotSent(f"{said} {lacks}", f"It asks for {wanted}.")

    async def _unreachable(self, error: Exception) -> NotSent:
        if fault := await tls_fault(error, self._address):
            advice = "The operator can compare its certificate with its `tls`."
            return NotSent(f"server '{self.name}' failed the TLS check. {advice}", fault)
        return NotSent(f"server '{self.name}' cannot be reached.", str(error))

    def refusal(self, status: int) -> UpstreamFailure:
        """For a status that came with no JSON-RPC answer."""
        said = f"server '{self.name}' answered HTTP {status}"
        if 300 <= status < 400:
            advice = "The operator can put the new address in gateway.yaml."
            return UpstreamFailure(f"{said}, and a redirect is never followed. {advice}")
        if status in (403, 413, 429):
            return NotSent(f"{said}.")
        return (NotUnderstood if 400 <= status < 500 else StillRunning)(f"{said}.")

    async def close(self) -> None:
        self.usable = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._credentials.close()
        await self._client.aclose()


def is_stream(response: httpx2.Response) -> bool:
    kind = response.headers.get("content-type", "").partition(";")[0]
    return response.status_code == 200 and kind.strip().lower() == STREAM


async def events_in(response: httpx2.Response, events: Events) -> AsyncIterator[Event]:
    """Raises TooLong."""
    async for chunk in response.aiter_bytes():
        for event in events.feed(chunk):
            yield event
