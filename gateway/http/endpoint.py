"""`/mcp`: a caller's POST, GET or DELETE, in either era."""

import asyncio
from collections.abc import Awaitable, Callable

from mcp.shared import inbound

from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.http.exchange import Exchange, Rejection
from gateway.http.sessions import Sessions
from gateway.http.stream import EVENTS, Stream
from gateway.monitor.call import Subject
from gateway.wire import jsonrpc, protocol
from gateway.wire.jsonrpc import Message, RpcError, members
from gateway.wire.service import Service
from gateway.wire.session import Session, unparsed
from gateway.wire.stateless import is_stateless
from gateway.wire.tracing import context_in

_SESSION, _REVISION = "mcp-session-id", "mcp-protocol-version"
#: The errors that have a status of their own in the stateless revision.
_STATUS = {
    jsonrpc.METHOD_NOT_FOUND: 404,
    protocol.MISSING_CAPABILITY: 400,
    protocol.UNSUPPORTED_REVISION: 400,
    jsonrpc.INVALID_REQUEST: 400,
    jsonrpc.BUSY: 429,
}
#: Raises Rejection once the caller's credentials no longer hold.
Recheck = Callable[[], Awaitable[object]]


class Endpoint:
    def __init__(self, service: Service) -> None:
        self._service, self._sessions = service, Sessions(service)
        self._passing: set[Session] = set()  # one for each stateless request

    async def handle(self, exchange: Exchange, principal: str, recheck: Recheck) -> None:
        name = exchange.headers.get(_SESSION)
        if exchange.method == "POST":
            await self._post(exchange, principal, recheck)
        elif exchange.method not in ("GET", "DELETE") or name is None:
            raise Rejection(405, "Send JSON-RPC with POST.", {"allow": "POST"})
        elif exchange.method == "DELETE":
            held = self._sessions.find(principal, name)
            self._sessions.end(held)
            await held.session.close(0)
            await exchange.respond(200)
        else:
            held = self._sessions.find(principal, name)
            if not exchange.accepts(EVENTS):
                raise Rejection(406, f"Accept {EVENTS}.")
            stream = held.open_stream()
            try:
                await stream.deliver(exchange, None, recheck)
            finally:
                held.stream_ended(stream)

    async def close(self, grace: float) -> None:
        passing = (each.close(grace) for each in self._passing)
        await asyncio.gather(self._sessions.close(grace), *passing)

    async def _post(self, exchange: Exchange, principal: str, recheck: Recheck) -> None:
        # A page can send other types across origins without the browser asking first.
        kind = exchange.headers.get("content-type", "").partition(";")[0]
        if kind.strip().lower() != "application/json":
            raise Rejection(415, "Send Content-Type: application/json.")
        message = await self._message(exchange, principal)
        fields, revision = members(message), exchange.headers.get(_REVISION)
        marked = is_stateless(fields.get("method", ""), members(fields.get("params")))
        in_session = _SESSION in exchange.headers
        if revision in (None, *protocol.HANDSHAKE) and (in_session or not marked):
            await self._in_session(exchange, principal, message)
        elif in_session and not marked:
            raise Rejection(400, f"With a session, send one of {', '.join(protocol.HANDSHAKE)}.")
        else:
            await self._stateless(exchange, principal, message, recheck)

    async def _message(self, exchange: Exchange, principal: str) -> Json:
        load, held = self._service.load, list[int]()

        def charge(size: int) -> None:
            load.add(principal, 0, size)
            held.append(size)

        try:
            message = parse(body := await exchange.body(charge))
        except RpcError as busy:
            raise Rejection(429, jsonrpc.failure(None, busy), {"connection": "close"}) from None
        except NotStrict as error:
            raise Rejection(400, unparsed(body, error)) from None
        finally:
            load.remove(principal, 0, sum(held))
        params = members(message).get("params")
        if (trace := context_in(exchange.headers)) and isinstance(params, dict):
            meta = params.setdefault("_meta", {})
            if isinstance(meta, dict) and "traceparent" not in meta:
                meta |= trace
        return message

    async def _in_session(self, exchange: Exchange, principal: str, message: Json) -> None:
        """A disconnect cancels nothing here: only `notifications/cancelled` does."""
        if members(message).get("method") == "initialize" and "id" in message:
            held = self._sessions.open(principal)
            exchange.extra[_SESSION] = held.id
        else:
            held = self._sessions.find(principal, exchange.headers.get(_SESSION))
        stream = Stream(held.send)
        await _answer(exchange, stream, held.session, message, _session_status, None)

    async def _stateless(
        self, exchange: Exchange, principal: str, message: Json, recheck: Recheck
    ) -> None:
        if "id" in members(message):
            self._check_headers(exchange, principal, message)
        own, stream = self._passing, Stream()
        listens = members(message).get("method") == protocol.LISTEN
        if listens and not exchange.accepts(EVENTS):
            raise Rejection(406, f"Accept {EVENTS}.")
        own.add(session := Session(self._service, principal, stream.send))
        try:
            lasting = recheck if listens else None
            await _answer(exchange, stream, session, message, _stateless_status, lasting)
        finally:
            await session.close(0)  # closing its stream is how a client cancels
            own.remove(session)

    def _check_headers(self, exchange: Exchange, principal: str, message: Message) -> None:
        """Only the body is judged. Whoever routed by the headers must have seen the same."""
        params = members(message.get("params"))
        found: object = None
        if isinstance(message.get("method"), str):
            found = inbound.classify_inbound_request(
                message, headers=exchange.headers, supported_modern_versions=[protocol.STATELESS]
            )
        calls = message.get("method") == "tools/call" and isinstance(params.get("name"), str)
        if calls and isinstance(found, inbound.InboundModernRoute):
            tool = self._service.offer(principal).lists[Subject.TOOL].get(params["name"], {})
            schema, arguments = tool.get("inputSchema"), members(params.get("arguments"))
            found = inbound.validate_mcp_param_headers(schema, arguments, exchange.headers)
        if isinstance(found, inbound.InboundLadderRejection):
            request = message["id"] if jsonrpc.is_id(message["id"]) else None
            error = RpcError.of(found.code, found.message, found.data)
            raise Rejection(400, jsonrpc.failure(request, error))


async def _answer(
    exchange: Exchange,
    stream: Stream,
    session: Session,
    message: Json,
    status_of: Callable[[Json], int],
    recheck: Recheck | None,
) -> None:
    stream.carries_events = exchange.accepts(EVENTS)
    if task := session.take(message, stream.send, exchange.size):
        task.add_done_callback(stream.end)
    if not task or not _has_request(message):
        stream.carries_events = False
    if not task:
        stream.end()
    await stream.deliver(exchange, status_of, recheck)


def _has_request(message: Json) -> bool:
    every = message if isinstance(message, list) else [message]
    return any({"id", "method"} <= members(each).keys() for each in every)


def _code(answer: Json) -> object:
    code = members(members(answer).get("error")).get("code")
    return code if type(code) is int else None


def _session_status(answer: Json) -> int:
    return 400 if _code(answer) and answer["id"] is None else 200


def _stateless_status(answer: Json) -> int:
    return next((status for code, status in _STATUS.items() if code == _code(answer)), 200)
