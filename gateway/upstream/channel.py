"""JSON-RPC with one server: our requests and their answers, and whatever else it sends."""

import asyncio
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.log import Relay
from gateway.upstream.caller import Caller
from gateway.upstream.transport import NotSent, StillRunning, Transport, Unanswered, UpstreamFailure
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import Message, RpcError, members
from gateway.wire.lines import MAX_MESSAGE
from gateway.wire.protocol import ACKNOWLEDGED, CANCELLED, LISTEN, SUBSCRIPTION_KEY


@dataclass(eq=False)
class Pending:
    id: int
    method: str
    caller: Caller | None  # None for a request of the gateway's own
    answer: asyncio.Future[Json]
    #: For a `subscriptions/listen`, which is answered only when it ends: what was granted.
    granted: asyncio.Future[Json] | None = None
    asking: int = 0  # its questions that have no answer yet


class Channel:
    def __init__(self, name: str, transport: Transport) -> None:
        self.name, self.transport = name, transport
        self._noise = Relay(name, "stdout")
        self._ids = itertools.count(1)
        self._pending: dict[int, Pending] = {}
        #: Per method of our own: its last answer's bytes around the id, and the result.
        self._last_answers: dict[str, tuple[bytes, bytes, Message]] = {}
        self.stateless = False
        #: Whether it has been silent since we gave up on a call.
        self.suspect = False
        #: Takes the server's requests and notifications, with the request that they came under.
        self.on_message: Callable[[Message, Pending | None], None] | None = None
        self.missed_at = -math.inf
        self.closed = asyncio.Event()

    @property
    def in_flight(self) -> list[Pending]:
        return [p for p in self._pending.values() if p.granted is None and not p.answer.done()]

    async def request(
        self,
        method: str,
        params: Message,
        timeout: float,
        caller: Caller | None = None,
        schema: Json = None,
    ) -> Json:
        pending = self._send(method, params, caller, schema)
        return await self._within(pending, pending.answer, timeout)

    async def listen(self, params: Message, timeout: float) -> tuple[Message, Pending]:
        """The notifications that were granted, and the stream, which lasts until `give_up`."""
        stream = self._send(LISTEN, params, None, None)
        stream.granted = asyncio.get_running_loop().create_future()
        return await self._within(stream, stream.granted, timeout), stream

    def give_up(self, pending: Pending, why: str = "cancelled") -> None:
        if pending.id not in self._pending:
            return
        self.suspect |= pending.caller is not None
        # Without sessions, HTTP cancels by closing the request's stream.
        closes = self.stateless and self.transport.has_streams
        opening = pending.method in ("initialize", "server/discover")
        if self.transport.usable and not closes and not opening:
            self.transport.send(jsonrpc.notification(CANCELLED, {"requestId": pending.id}))
        self.transport.abandon(pending.id)
        self.failed(pending.id, Unanswered(why))

    def _send(self, method: str, params: Message, caller: Caller | None, schema: Json) -> Pending:
        if not self.transport.usable:
            raise NotSent(f"server '{self.name}' ended before the request was sent.")
        loop, request = asyncio.get_running_loop(), next(self._ids)
        if caller and caller.progress_token is not None:
            params["_meta"]["progressToken"] = request
        self.transport.send(jsonrpc.notification(method, params) | {"id": request}, schema)
        self._pending[request] = Pending(request, method, caller, loop.create_future())
        return self._pending[request]

    async def _within(self, pending: Pending, awaited: asyncio.Future[Json], limit: float) -> Json:
        late = f"server '{self.name}' gave no answer within {limit:g} s."
        timer = asyncio.get_running_loop().call_later(limit, self.give_up, pending, late)
        try:
            return await awaited
        except asyncio.CancelledError:
            self.give_up(pending)
            raise
        finally:
            timer.cancel()

    def _known(self, request: Json) -> Pending | None:
        return self._pending.get(request) if type(request) is int else None

    def _finish(self, request: Json, outcome: Json) -> None:
        if (pending := self._known(request)) is None:
            return
        del self._pending[request]
        if pending.granted:
            pending.answer.cancel()  # all that matters of a stream's end is that it came
            if not isinstance(outcome, Exception):
                outcome = UpstreamFailure(f"server '{self.name}' ended a subscription at once.")
        if not (awaited := pending.granted or pending.answer).done():
            failed = isinstance(outcome, Exception)
            (awaited.set_exception if failed else awaited.set_result)(outcome)

    def received(self, line: bytes, via: int | None = None) -> None:
        for method, (before, after, result) in self._last_answers.items():
            if line.endswith(after) and line.startswith(before):
                for pending in self._pending.values():
                    if pending.method == method and line == b"%b%d%b" % (before, pending.id, after):
                        self.suspect = False
                        self._finish(pending.id, result)
                        return
        try:
            message = parse(line)
        except NotStrict as error:
            self._noise(line[:500])
            self._unusable_answer(line, f"that is not strict JSON: {error}")
            return
        for each in message if isinstance(message, list) else [message]:
            if not isinstance(each, dict) or each.get("jsonrpc") != "2.0":
                self._noise(line[:500])  # such as a log record, which may well have an "id"
                return
            self.suspect = False
            if isinstance(each.get("method"), str):
                self._told(each, self._known(via))
            elif isinstance(each.get("error"), dict):
                self._finish(each.get("id"), RpcError(each["error"]))
            elif isinstance(each.get("result"), dict):
                self._keep_if_listing(each, line)
                self._finish(each.get("id"), each["result"])
            else:
                self._unusable_answer(line, "with neither a result nor an error")

    def _keep_if_listing(self, answer: Message, line: bytes) -> None:
        """A listing is asked for again and again. The same bytes are not parsed twice."""
        pending = self._known(answer.get("id"))
        if pending and pending.caller is None and (span := jsonrpc.id_span(line)):
            before, written, after = line[: span[0]], line[slice(*span)], line[span[1] :]
            if written == b"%d" % pending.id:
                self._last_answers[pending.method] = before, after, answer["result"]

    def overflowed(self, ends: bytes, via: int | None = None) -> None:
        self._unusable_answer(ends, f"of more than {MAX_MESSAGE >> 20} MiB", via)

    def awaits(self, request: int) -> bool:
        return request in self._pending

    def missed(self) -> None:
        self.missed_at = time.monotonic()

    def failed(self, request: int, failure: Exception) -> None:
        self._finish(request, failure)

    def ended(self, failure: UpstreamFailure) -> None:
        self.closed.set()
        for request in list(self._pending):
            self._finish(request, failure)

    def _unusable_answer(self, line: bytes, how: str, via: int | None = None) -> None:
        """As it could not be read, it may not be the answer at all."""
        if via is not None or (line.lstrip().startswith(b"{") and b'"jsonrpc"' in line):
            failure = StillRunning(f"server '{self.name}' sent an answer {how}.")
            self._finish(via or jsonrpc.salvage_id(line), failure)

    def _told(self, message: Message, via: Pending | None) -> None:
        method, params = message["method"], members(message.get("params"))
        asks = jsonrpc.is_id(message.get("id"))
        if asks and method == "ping":
            self.transport.send(jsonrpc.success(message["id"], {}))
        elif method == "notifications/progress":
            if (pending := self._known(params.get("progressToken"))) and pending.caller:
                pending.caller.relay_progress(params)
        elif method == ACKNOWLEDGED:
            stream = self._known(members(params.get("_meta")).get(SUBSCRIPTION_KEY))
            if stream and stream.granted and not stream.granted.done():
                stream.granted.set_result(members(params.get("notifications")))
        elif method == CANCELLED and self.stateless:
            if (stream := self._known(params.get("requestId"))) and stream.granted:
                self._finish(stream.id, {})
        elif self.on_message:
            self.on_message(message, via)
        elif asks:
            self.transport.send(jsonrpc.failure(message["id"], jsonrpc.unknown_method()))
