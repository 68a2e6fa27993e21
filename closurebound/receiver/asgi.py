"""Middleware for any ASGI application that serves MCP over Streamable HTTP."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, MutableMapping
from functools import partial
from typing import Any

from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FENCE_HEADER
from closurebound.receiver import gate, messages
from closurebound.receiver.bodies import Body
from closurebound.receiver.fence import Fence, handling
from closurebound.receiver.log import log
from closurebound.receiver.messages import Malformed, failure
from closurebound.receiver.refusal import Refused
from closurebound.receiver.verifier import Verifier
from closurebound.strict import serialize

Event = MutableMapping[str, Any]  # a scope too
Receive = Callable[[], Awaitable[Event]]
Send = Callable[[Event], Awaitable[None]]
App = Callable[[Event, Receive, Send], Awaitable[None]]
Headers = list[tuple[bytes, bytes]]

_CARRY_NO_MESSAGE = ("GET", "HEAD", "OPTIONS", "DELETE")
_FENCE = FENCE_HEADER.lower().encode()
_OF_THE_BODY = (b"content-length", b"content-type", b"content-encoding", b"transfer-encoding")
_OF_THE_CALL = (_FENCE, b"mcp-method", b"mcp-name", b"mcp-param-")


class _TurnedAway(Exception):
    """The application wants a token or a new session, which is for the client to hear."""

    def __init__(self, start: Event) -> None:
        super().__init__(f"HTTP {start['status']}")
        self.start = start


class FenceMiddleware:
    """Takes every request with a body for MCP, except at the `exempt` paths."""

    def __init__(self, app: App, verifier: Verifier, *, exempt: Collection[str] = ()) -> None:
        self._app, self._verifier = app, verifier
        self._exempt = frozenset([exempt] if isinstance(exempt, str) else exempt)

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in self._exempt:
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return await send({"type": "websocket.close", "code": 1008})
        body = await _whole(receive)
        if body is None:
            return None
        if len(body) > messages.MAX_MESSAGE:
            return await reply(send, 413, messages.too_long())
        if scope["method"] in _CARRY_NO_MESSAGE and not body:
            return await self._app(scope, _replaying(b"", receive), send)
        try:
            message = _message(scope, body)
        except Malformed as malformed:
            return await reply(send, 400, malformed.answer)
        fence = None
        if messages.is_fenced(message) and not (fence := await self._admit(scope, message, send)):
            return None
        return await self._forward(scope, message, fence, receive, send)

    async def _admit(self, scope: Event, message: Json, send: Send) -> Fence | None:
        """None once it has answered."""
        method, params = message["method"], message.get("params")
        header, ask = _header(scope, _FENCE), partial(self._ask, scope)
        try:
            return await gate.admit(self._verifier, method, params, header, ask)
        except Refused as refused:
            status, headers = 200, []
            if isinstance(cause := refused.__cause__, _TurnedAway):
                status, given = cause.start["status"], cause.start.get("headers", ())
                headers = [each for each in given if each[0].lower() == b"www-authenticate"]
            await reply(send, status, failure(message, refused.rpc_error), headers)
        except Exception:
            log.exception("A fence could not be checked.")
            await reply(send, 500, failure(message, messages.CHECK_FAILED))
        return None

    async def _forward(
        self, scope: Event, message: Json, fence: Fence | None, receive: Receive, send: Send
    ) -> None:
        started, out = False, send
        if gate.is_signed(self._verifier, message, fence):
            change = partial(gate.signed, self._verifier, message, fence=fence)
            out = _changing(send, message["id"], change)

        async def noting(event: Event) -> None:
            nonlocal started
            started = True
            await out(event)

        body = serialize(message)
        try:
            with handling(fence):
                await self._app(_carrying(scope, body), _replaying(body, receive), noting)
        except Refused as refused:
            if started:
                raise
            await reply(send, 200, failure(message, refused.rpc_error))

    async def _ask(self, scope: Event, request: dict[str, Json]) -> Json:
        """With the call's own credentials and session."""
        answers, done = [], asyncio.Event()
        start: Event = {}

        def keep(answer: Json) -> Json:
            answers.append(answer)
            done.set()

        async def note(event: Event) -> None:
            if event["type"] == "http.response.start":
                start.update(event)

        async def hang_up() -> Event:
            await done.wait()
            return {"type": "http.disconnect"}

        headers = _without(scope["headers"], _OF_THE_CALL)
        if _header(scope, b"mcp-method"):
            headers.append((b"mcp-method", request["method"].encode()))
        body = serialize(request)
        asking = _carrying({**scope, "headers": headers}, body)
        await self._app(asking, _replaying(body, hang_up), _changing(note, request["id"], keep))
        if start.get("status") in (401, 403, 404):
            raise _TurnedAway(start)
        return gate.result_of(answers[0] if answers else None)


def _message(scope: Event, body: bytes) -> Json:
    message = messages.read(body)
    kind = (_header(scope, b"content-type") or "").partition(";")[0].strip().lower()
    if kind != "application/json":  # the application might read the same bytes as a form
        raise Malformed("its Content-Type is not application/json. Set that", message)
    named = _header(scope, b"mcp-method")
    if named is not None and not (isinstance(message, dict) and message.get("method") == named):
        raise Malformed("Mcp-Method differs from the body. Make them agree", message, -32020)
    return message


async def _whole(receive: Receive) -> bytes | None:
    """None if the client has gone. It stops reading past the limit."""
    body = bytearray()
    while (event := await receive())["type"] == "http.request":
        body += event.get("body", b"")
        if not event.get("more_body") or len(body) > messages.MAX_MESSAGE:
            return bytes(body)
    return None


def _replaying(body: bytes, then: Receive) -> Receive:
    first: list[Event] = [{"type": "http.request", "body": body, "more_body": False}]

    async def receive() -> Event:
        return first.pop() if first else await then()

    return receive


def _changing(send: Send, request_id: Json, change: Callable[[Json], Json]) -> Send:
    body = Body("", request_id, change)

    async def changed(event: Event) -> None:
        nonlocal body
        if event["type"] == "http.response.start":
            body = Body(_header(event, b"content-type") or "", request_id, change)
            event = {**event, "headers": _without(event.get("headers", ()), (b"content-length",))}
        elif event["type"] == "http.response.body":
            data = body.feed(event.get("body", b""), last=not event.get("more_body"))
            event = {**event, "body": data}
        await send(event)

    return changed


def _carrying(scope: Event, body: bytes) -> Event:
    """An answer must come uncompressed, to be read."""
    kept = _without(scope["headers"], (*_OF_THE_BODY, b"accept-encoding"))
    return {**scope, "headers": kept + _describing(body)}


def _describing(body: bytes) -> Headers:
    return [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]


def _without(headers: Iterable[tuple[bytes, bytes]], prefixes: tuple[bytes, ...]) -> Headers:
    return [(name, value) for name, value in headers if not name.lower().startswith(prefixes)]


def _header(event: Event, name: bytes) -> str | None:
    values = [value for key, value in event.get("headers", ()) if key.lower() == name]
    return b",".join(values).decode("latin-1") if values else None


async def reply(send: Send, status: int, answer: Json, headers: Headers | None = None) -> None:
    body = serialize(answer)
    start = {"status": status, "headers": _describing(body) + (headers or [])}
    await send({"type": "http.response.start", **start})
    await send({"type": "http.response.body", "body": body})
