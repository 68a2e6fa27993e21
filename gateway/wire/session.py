"""One client's MCP session, whatever carries it. A method that is not named here goes nowhere."""

import asyncio
from collections.abc import Callable, Coroutine

from adapters.strict import NotStrict, parse
from closurebound import __version__
from closurebound.kernel.canonical import Json
from gateway.log import log
from gateway.monitor.call import Call
from gateway.monitor.monitor import Monitor
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import INVALID_PARAMS, INVALID_REQUEST, Message, RequestId, RpcError
from gateway.wire.lines import MAX_MESSAGE

MAX_IN_FLIGHT = 1024
_POLL = 0.5  # seconds between looks at whether the tool list changed


class Session:
    def __init__(self, monitor: Monitor, principal: str, send: Callable[[Json], None]) -> None:
        self._monitor, self._principal, self._send = monitor, principal, send
        self._revision: str | None = None
        self._requests: dict[RequestId, asyncio.Task[Message | None]] = {}
        self._batches: set[asyncio.Task[None]] = set()
        self._announcer: asyncio.Task[None] | None = None

    def receive(self, line: bytes) -> None:
        try:
            message = parse(line)
        except NotStrict as error:
            self._reject(line, jsonrpc.PARSE_ERROR, f"Not forwarded: {error}. Send strict JSON.")
            return
        if isinstance(message, list) and message and self._revision == "2025-03-26":
            batch = asyncio.create_task(self._batch(message))
            self._batches.add(batch)
            batch.add_done_callback(self._batches.discard)
        else:
            self._take(message, self._send)

    def overflow(self, ends: bytes) -> None:
        limit = f"Not forwarded: a message may be at most {MAX_MESSAGE >> 20} MiB. Send less."
        self._reject(ends, INVALID_REQUEST, limit)

    async def close(self, grace: float) -> None:
        """Lets calls in flight finish for up to `grace` seconds, then cancels them."""
        if self._announcer:
            self._announcer.cancel()
        await asyncio.sleep(0)  # a batch that just arrived starts its requests
        if tasks := {*self._requests.values(), *self._batches}:
            _, late = await asyncio.wait(tasks, timeout=grace)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

    def _reject(self, line: bytes, code: int, why: str) -> None:
        self._send(jsonrpc.failure(jsonrpc.salvage_id(line), RpcError.of(code, why)))

    async def _batch(self, messages: list[Json]) -> None:
        answers: list[Message] = []
        tasks = [task for message in messages if (task := self._take(message, answers.append))]
        await asyncio.gather(*tasks, return_exceptions=True)
        if answers:
            self._send(answers)

    def _take(self, message: Json, reply: Callable[[Message], None]) -> asyncio.Task[Json] | None:
        fields = message if isinstance(message, dict) else {}
        request, method, params = fields.get("id"), fields.get("method"), fields.get("params")
        if "method" not in fields and fields.keys() & {"result", "error"}:
            return None  # an answer, though we asked nothing
        if fields.get("jsonrpc") != "2.0" or not isinstance(method, str):
            fault = "This is not a JSON-RPC 2.0 request."
        elif "id" not in fields:
            self._notified(method, params if isinstance(params, dict) else {})
            return None
        elif request is None or not jsonrpc.is_id(request):
            fault = "A request's id is a string or an integer."
        elif request in self._requests:
            fault, request = "That id belongs to a request in flight. Use another.", None
        elif len(self._requests) >= MAX_IN_FLIGHT:
            fault = f"{MAX_IN_FLIGHT} requests are in flight. Try again when some have finished."
        else:
            task = asyncio.create_task(self._answer(request, method, params, reply))
            self._requests[request] = task
            task.add_done_callback(lambda _: self._requests.pop(fields["id"]))
            return task
        known = request if jsonrpc.is_id(request) else None
        reply(jsonrpc.failure(known, RpcError.of(INVALID_REQUEST, fault)))
        return None

    def _notified(self, method: str, params: Message) -> None:
        request = params.get("requestId", "")
        cancels = method == "notifications/cancelled" and jsonrpc.is_id(request)
        if cancels and request in self._requests:
            self._requests[request].cancel()

    async def _answer(
        self, request: RequestId, method: str, params: Json, reply: Callable[[Message], None]
    ) -> None:
        try:
            if not isinstance(params, dict | None):
                raise RpcError.of(INVALID_PARAMS, "`params` must be an object.")
            reply(jsonrpc.success(request, await self._result(method, params or {})))
        except RpcError as error:
            reply(jsonrpc.failure(request, error))
        except Exception as error:
            log("request failed", method=method, exc_info=error)
            why = "The gateway failed. The operator can find the cause in its stderr."
            reply(jsonrpc.failure(request, RpcError.of(jsonrpc.INTERNAL_ERROR, why)))

    async def _result(self, method: str, params: Message) -> Json:
        match method:
            case "tools/call":
                return await self._call(params)
            case "tools/list":
                if params.get("cursor") is not None:
                    raise RpcError.of(INVALID_PARAMS, "The list has one page. Send no cursor.")
                return {"tools": self._monitor.catalog.offer(self._principal).tools}
            case "initialize":
                return self._initialize(params)
            case "ping":
                return {}
        raise RpcError.of(jsonrpc.METHOD_NOT_FOUND, "Method not found")

    def _initialize(self, params: Message) -> Json:
        asked = params.get("protocolVersion")
        self._revision = asked if asked in jsonrpc.REVISIONS else jsonrpc.REVISIONS[-1]
        offer = self._monitor.catalog.offer(self._principal)
        self._announcer = self._announcer or asyncio.create_task(self._announce(offer.tools))
        return {
            "protocolVersion": self._revision,
            "capabilities": {"tools": {"listChanged": True}},
            "serverInfo": {"name": "closurebound", "version": __version__},
        } | ({"instructions": offer.instructions} if offer.instructions else {})

    async def _announce(self, known: list[Json]) -> None:
        while True:
            await asyncio.sleep(_POLL)
            if (tools := self._monitor.catalog.offer(self._principal).tools) != known:
                known = tools
                self._send(jsonrpc.notification("notifications/tools/list_changed"))

    def _call(self, params: Message) -> Coroutine[None, None, Json]:
        name, arguments, meta = params.get("name"), params.get("arguments"), params.get("_meta")
        objects = isinstance(arguments, dict | None) and isinstance(meta, dict | None)
        if not isinstance(name, str) or not objects:
            raise RpcError.of(INVALID_PARAMS, "A call has a `name`, and `arguments` as an object.")
        call = Call(self._principal, name, arguments or {}, meta or {})
        if jsonrpc.is_id(token := call.meta.get("progressToken")):
            call.on_progress = lambda progress: self._send(
                jsonrpc.notification("notifications/progress", progress | {"progressToken": token})
            )
        return self._monitor.call(call)
