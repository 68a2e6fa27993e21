"""JSON-RPC with one client, whatever carries it: its requests, and our questions to it."""

import asyncio
import itertools
from collections.abc import Callable
from functools import partial

from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.log import log
from gateway.upstream.caller import Caller
from gateway.wire import jsonrpc
from gateway.wire.handshake import Handshake
from gateway.wire.jsonrpc import (
    INVALID_PARAMS,
    INVALID_REQUEST,
    Message,
    RequestId,
    RpcError,
    members,
)
from gateway.wire.lines import MAX_MESSAGE
from gateway.wire.protocol import CANCELLED
from gateway.wire.service import Service
from gateway.wire.stateless import Stateless, is_stateless

Send = Callable[[Json], None]


def unparsed(line: bytes, error: NotStrict) -> Message:
    why = RpcError.of(jsonrpc.PARSE_ERROR, f"Not forwarded: {error}. Send strict JSON.")
    return jsonrpc.failure(jsonrpc.salvage_id(line), why)


def too_long(ends: bytes) -> Message:
    limit = f"Not forwarded: a message may be at most {MAX_MESSAGE >> 20} MiB. Send less."
    return jsonrpc.failure(jsonrpc.salvage_id(ends), RpcError.of(INVALID_REQUEST, limit))


class Session:
    def __init__(self, service: Service, principal: str, send: Send) -> None:
        """`send` takes what belongs to no request."""
        self._service, self.principal, self._send = service, principal, send
        self.handshake = Handshake(service, principal, send)
        self._stateless = Stateless(service, principal)
        self._requests: dict[RequestId, asyncio.Task[None]] = {}
        self._batches: set[asyncio.Task[None]] = set()
        self._questions: dict[RequestId, asyncio.Future[Json]] = {}
        self._question_ids = (f"closurebound-{number}" for number in itertools.count(1))
        self._left = False

    @property
    def busy(self) -> bool:
        return bool(self._requests)

    def receive(self, line: bytes) -> None:
        """For a transport with one stream."""
        try:
            message = parse(line)
        except NotStrict as error:
            self._send(unparsed(line, error))
        else:
            self.take(message, self._send, len(line))

    def take(self, message: Json, send: Send, size: int = 0) -> asyncio.Task[None] | None:
        """`send` takes all that belongs to this message. It has had all once the task is done."""
        if isinstance(message, list) and message and self.handshake.revision == "2025-03-26":
            answers: list[Message] = []
            taken = (
                self._take(each, send, answers.append, size // len(message)) for each in message
            )
            tasks = [task for task in taken if task]
            self._batches.add(batch := asyncio.create_task(_together(tasks, answers, send)))
            batch.add_done_callback(self._batches.discard)
            return batch
        return self._take(message, send, send, size)

    def leave(self) -> None:
        """Ends what would wait for the client or go on for good."""
        self._left = True
        self.handshake.leave()
        self._stateless.leave()
        for answer in self._questions.values():
            if not answer.done():
                answer.set_exception(_gone())

    async def close(self, grace: float) -> None:
        """Lets calls in flight finish for up to `grace` seconds, then cancels them."""
        self.leave()
        if tasks := {*self._requests.values(), *self._batches}:
            _, late = await asyncio.wait(tasks, timeout=grace)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

    def _take(self, message: Json, send: Send, reply: Send, size: int) -> asyncio.Task[None] | None:
        fields = members(message)
        request, method, params = fields.get("id"), fields.get("method"), fields.get("params")
        if "method" not in fields and fields.keys() & {"result", "error"}:
            self._answered(fields)
            return None
        if fields.get("jsonrpc") != "2.0" or not isinstance(method, str):
            fault = "This is not a JSON-RPC 2.0 request."
        elif "id" not in fields:
            self._notified(method, members(params))
            return None
        elif request is None or not jsonrpc.is_id(request):
            fault = "A request's id is a string or an integer."
        elif request in self._requests:
            fault, request = "That id belongs to a request in flight. Use another.", None
        else:
            return self._begin(request, method, params, send, reply, size)
        known = request if jsonrpc.is_id(request) else None
        reply(jsonrpc.failure(known, RpcError.of(INVALID_REQUEST, fault)))
        return None

    def _begin(
        self, request: RequestId, method: str, params: Json, send: Send, reply: Send, size: int
    ) -> asyncio.Task[None] | None:
        def ended(_: object) -> None:
            del self._requests[request]
            self._service.load.remove(self.principal, 1, size)

        try:
            self._service.load.add(self.principal, 1, size)
        except RpcError as busy:
            reply(jsonrpc.failure(request, busy))
            return None
        task = asyncio.create_task(
            self._answer(request, method, params, Caller(self, send=send), reply)
        )
        self._requests[request] = task
        task.add_done_callback(ended)
        return task

    def _notified(self, method: str, params: Message) -> None:
        request = params.get("requestId", "")
        if method == CANCELLED and jsonrpc.is_id(request) and request in self._requests:
            self._requests[request].cancel()
        elif method == "notifications/roots/list_changed":
            self._service.monitor.supervisor.roots_changed(self.principal)

    async def _answer(
        self, request: RequestId, method: str, params: Json, caller: Caller, reply: Send
    ) -> None:
        try:
            meta = members(params).get("_meta")
            if not isinstance(params, dict | None) or not isinstance(meta, dict | None):
                raise RpcError.of(INVALID_PARAMS, "`params` and its `_meta` must be objects.")
            params, token = params or {}, members(meta).get("progressToken")
            caller.progress_token = token if jsonrpc.is_id(token) else None
            if self.handshake.revision is None and is_stateless(method, params):
                result = await self._stateless.answer(request, method, params, caller)
            else:
                result = await self.handshake.answer(
                    method, params, caller, partial(self._ask, caller.send or self._send)
                )
            reply(jsonrpc.success(request, result))
        except RpcError as error:
            reply(jsonrpc.failure(request, error))
        except Exception as error:
            log("request failed", method=method, exc_info=error)
            why = "The gateway failed. The operator can find the cause in its stderr."
            reply(jsonrpc.failure(request, RpcError.of(jsonrpc.INTERNAL_ERROR, why)))

    async def _ask(self, send: Send, method: str, params: Message) -> Json:
        if self._left:
            raise _gone()
        request = next(self._question_ids)
        self._questions[request] = asyncio.get_running_loop().create_future()
        try:
            send(jsonrpc.notification(method, params) | {"id": request})
            return await self._questions[request]
        except asyncio.CancelledError:
            send(jsonrpc.notification(CANCELLED, {"requestId": request}))
            raise
        finally:
            del self._questions[request]

    def _answered(self, message: Message) -> None:
        answer = self._questions.get(message["id"]) if jsonrpc.is_id(message.get("id")) else None
        if answer is None or answer.done():
            return
        if isinstance(message.get("result"), dict):
            answer.set_result(message["result"])
        else:
            unusable = {"code": INVALID_REQUEST, "message": "The client's answer is malformed."}
            answer.set_exception(RpcError(unusable | members(message.get("error"))))


async def _together(tasks: list[asyncio.Task[None]], answers: list[Message], send: Send) -> None:
    await asyncio.gather(*tasks, return_exceptions=True)
    if answers:
        send(answers)


def _gone() -> RpcError:
    return RpcError.of(INVALID_REQUEST, "The client has gone.")
