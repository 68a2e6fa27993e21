"""The Streamable HTTP transport behind, with sessions and without."""

import asyncio
import re
from contextlib import suppress

import httpx2

from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.upstream.http.web import STREAM, Web, events_in, is_stream
from gateway.upstream.transport import (
    Ended,
    Lapsed,
    NotSent,
    Receiver,
    StillRunning,
    UpstreamFailure,
)
from gateway.wire.events import Events, TooLong
from gateway.wire.jsonrpc import Message, RpcError, members
from gateway.wire.lines import MAX_MESSAGE
from gateway.wire.protocol import REVISION_KEY
from gateway.wire.tracing import context_in

_FAREWELL = 2  # seconds for the server to hear that its session is over
_LINGER = 1  # seconds for a stream to end after its answer, so that its connection can be kept
_SOONEST, _LATEST = 0.1, 30  # seconds before a stream is taken up again
#: After these, a stream is worth opening again.
_PASSING = (200, 409, 429, 500, 502, 503, 504)
_PRINTABLE = re.compile(r"[!-~]([ -~]*[!-~])?")


class Streamable:
    has_streams = True

    def __init__(self, web: Web) -> None:
        self._web, self._name = web, web.name
        self._session: dict[str, str] = {}  # the headers that name it
        self._exchanges: dict[int, asyncio.Task[None]] = {}
        self._closing: asyncio.Task[None] | None = None

    @property
    def facts(self) -> Message:
        return {"transport": "http", "identity": self._web.identity}

    @property
    def usable(self) -> bool:
        return self._web.usable

    async def open(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, message: Message, schema: Json = None) -> None:
        request = message.get("id") if "method" in message else None
        headers = self._session | _routing(message, schema, self._name)
        headers |= context_in(members(members(message.get("params")).get("_meta")))
        task = self._web.spawn(self._post(message, headers, request), self._receiver, request)
        if request is not None:
            self._exchanges[request] = task
            task.add_done_callback(lambda _: self._exchanges.pop(request))

    async def conclude(self, revision: str, initialized: Message) -> None:
        self._session["MCP-Protocol-Version"] = revision
        await self._post(initialized, self._session, None)
        tried = asyncio.Event()
        self._web.spawn(self._listen(tried), self._receiver, None)
        # What the server says before this stream is open would be lost.
        with suppress(TimeoutError):
            await asyncio.wait_for(tried.wait(), _LINGER)

    def abandon(self, request: int) -> None:
        if request in self._exchanges:
            self._exchanges[request].cancel()

    async def close(self) -> None:
        self._closing = self._closing or asyncio.create_task(self._close())
        await asyncio.shield(self._closing)

    async def _close(self) -> None:
        known, self._web.usable = self.usable and "Mcp-Session-Id" in self._session, False
        with suppress(UpstreamFailure, TimeoutError):
            if known:
                async with asyncio.timeout(_FAREWELL):
                    async with self._web.exchange("DELETE", self._web.url, self._session):
                        pass
        await self._web.close()
        self._receiver.ended(Ended(f"the session with server '{self._name}' ended."))

    async def _post(self, message: Message, headers: dict[str, str], request: int | None) -> None:
        events, broke = Events(), None
        accepts = {"Accept": f"application/json, {STREAM}"}
        try:
            async with self._web.exchange("POST", self._web.url, headers | accepts, message) as got:
                if message.get("method") == "initialize":
                    self._adopt(got.headers.get("mcp-session-id"))
                if is_stream(got):
                    await self._read_stream(got, events, request)
                else:
                    await self._read_whole(got, request)
        except StillRunning as failure:
            broke = failure
        # Taking a stream up again asks for the answer, and repeats no request.
        while request and self._receiver.awaits(request) and events.last_id and self._session:
            if await self._get(events := await _later(events), request) not in _PASSING:
                break
        if request is not None:
            raise broke or StillRunning(f"server '{self._name}' ended a stream with no answer.")

    def _adopt(self, session: str | None) -> None:
        if session is not None and not _PRINTABLE.fullmatch(session):
            raise UpstreamFailure(f"server '{self._name}' gave a session id that is not ASCII.")
        self._session = {"Mcp-Session-Id": session} if session else {}

    async def _read_whole(self, response: httpx2.Response, request: int | None) -> None:
        body, status = bytearray(), response.status_code
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > MAX_MESSAGE:
                self._receiver.overflowed(b"", request)
                return
        if response.is_success:
            if body.strip() and request is not None:
                self._receiver.received(bytes(body), request)
            return
        try:
            answer = members(parse(bytes(body)))
        except NotStrict:
            answer = {}
        error, in_session = answer.get("error"), "Mcp-Session-Id" in self._session
        answered = request is not None and answer.get("id") == request and isinstance(error, dict)
        # Servers say in both ways that they no longer know a session.
        if in_session and (status == 404 or (status == 400 and not answered)):
            self._web.usable = False
            raise Lapsed(f"server '{self._name}' has forgotten its session.")
        if not answered or request is None:
            raise self._web.refusal(status)
        self._receiver.failed(request, RpcError(error))

    async def _read_stream(
        self, response: httpx2.Response, events: Events, request: int | None
    ) -> None:
        try:
            async with asyncio.timeout(None) as limit:
                async for event in events_in(response, events):
                    if event.name == b"message" and event.data.strip():
                        self._receiver.received(event.data, request)
                    if request and limit.when() is None and not self._receiver.awaits(request):
                        limit.reschedule(asyncio.get_running_loop().time() + _LINGER)
        except TimeoutError:
            pass
        except TooLong:
            self._receiver.overflowed(b"", request)

    async def _listen(self, tried: asyncio.Event) -> None:
        """The session's own stream, for what belongs to no request."""
        events, opened = Events(), False
        while (status := await self._get(events, None, tried)) in _PASSING and self.usable:
            opened |= status == 200
            self._receiver.missed()
            events = await _later(events)
        if opened and status in (400, 404):  # it has forgotten the session
            self._web.usable = False
            self._receiver.ended(Ended(f"server '{self._name}' has forgotten its session."))

    async def _get(
        self, events: Events, request: int | None, tried: asyncio.Event | None = None
    ) -> int:
        """Gives the status once the stream has ended: 200 for a stream, 503 for no answer."""
        headers, status = self._session | {"Accept": STREAM}, 503
        if _PRINTABLE.fullmatch(last := events.last_id.decode("latin-1")):
            headers["Last-Event-ID"] = last
        with suppress(UpstreamFailure):
            async with self._web.exchange("GET", self._web.url, headers) as response:
                status = (
                    406 if response.is_success and not is_stream(response) else response.status_code
                )
                if tried and tried.is_set():
                    self._receiver.missed()
                elif tried:
                    tried.set()
                if status == 200:
                    await self._read_stream(response, events, request)
        if status != 200:
            events.retry = max(1, 2 * events.retry)
        return status


async def _later(last: Events) -> Events:
    await asyncio.sleep(min(max(last.retry, _SOONEST), _LATEST))
    return Events(last_id=last.last_id, retry=min(last.retry, _LATEST))


def _routing(message: Message, schema: Json, name: str) -> dict[str, str]:
    """A stateless request repeats parts of its body as headers."""
    params = members(message.get("params"))
    if not (revision := members(params.get("_meta")).get(REVISION_KEY)):
        return {}
    headers = {"MCP-Protocol-Version": revision, "Mcp-Method": message["method"]}
    if "name" in params or "uri" in params:
        from mcp.shared import inbound

        headers["Mcp-Name"] = inbound.encode_header_value(params.get("uri") or params["name"])
        if inbound.find_invalid_x_mcp_header(schema):
            raise NotSent(f"server '{name}' marks an argument as a header in an invalid way.")
        mirrored = inbound.x_mcp_header_map(schema)
        headers |= inbound.mcp_param_headers(mirrored, params.get("arguments", {}))
    return headers
