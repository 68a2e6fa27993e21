"""One MCP session with a server: the handshake, its listing, and fenced calls."""

import asyncio
import itertools
import math
import time
from collections.abc import Callable, Mapping

from adapters.closure.listing import Listing
from adapters.strict import NotStrict, parse, serialize
from closurebound import __version__
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FENCE_KEY, Fence
from gateway.log import Relay
from gateway.upstream.transport import NotSent, StillRunning, Transport, Unanswered, UpstreamFailure
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import Message, RpcError
from gateway.wire.lines import MAX_MESSAGE

MAX_PAGES = 1000
_SETUP_TIMEOUT = 60  # seconds for the handshake or a listing
_STUCK_AFTER = 5  # the same, for a server that has been silent since we gave up on a call
#: We can relay none of a server's questions, so we invite none.
_CLIENT_CAPABILITIES: Json = {}

OnProgress = Callable[[Message], None]


class Connection:
    def __init__(self, name: str, transport: Transport) -> None:
        self.name, self._transport = name, transport
        self._noise = Relay(name, "stdout")
        self._ids = itertools.count(1)
        self._pending: dict[int, tuple[asyncio.Future[Json], OnProgress | None]] = {}
        self._listing_lock = asyncio.Lock()
        self._listed_at, self._ttl, self._listed_bytes = -math.inf, math.inf, b""
        self._changed_at = -math.inf
        self._suspect = False
        #: The last listing seen, however long ago.
        self.listing: Listing | None = None

    @property
    def usable(self) -> bool:
        return self._transport.usable

    @property
    def announced_change(self) -> bool:
        return self._changed_at >= self._listed_at

    async def open(self) -> None:
        await self._transport.open(self)
        try:
            hello = {
                "protocolVersion": jsonrpc.REVISIONS[-1],
                "capabilities": _CLIENT_CAPABILITIES,
                "clientInfo": {"name": "closurebound", "version": __version__},
            }
            self._hello = await self._ask("initialize", hello)
            if self._hello.get("protocolVersion") not in jsonrpc.REVISIONS:
                spoken = ", ".join(jsonrpc.REVISIONS)
                raise UpstreamFailure(f"server '{self.name}' speaks none of MCP {spoken}.")
            self._transport.send(jsonrpc.notification("notifications/initialized"))
        except BaseException:
            await self._transport.close()
            raise

    async def close(self, *, gently: bool = False) -> None:
        """`gently` lets the calls in flight finish first."""
        if gently and self._pending:
            await asyncio.wait([answer for answer, _ in self._pending.values()])
        await self._transport.close()

    async def dispatch(
        self, fence: Fence, meta: Mapping[str, Json], timeout: float, on_progress: OnProgress | None
    ) -> Json:
        """The only way that an effect leaves the gateway. It is sent once, whatever follows."""
        params = {**fence.request.params, "_meta": {**meta, FENCE_KEY: fence.token}}
        return await self._request("tools/call", params, timeout, on_progress)

    async def list_since(self, moment: float, max_age: float = 0) -> Listing:
        """A listing that was asked for after `moment`, or within `max_age` and its TTL of it.

        Calls that arrive together so share one.
        """
        async with self._listing_lock:
            oldest = moment - min(max_age, self._ttl)
            if self.listing is None or self._listed_at < oldest or self.announced_change:
                self._listed_at, self.listing = await self._list_or_end()
            return self.listing

    async def _list_or_end(self) -> tuple[float, Listing]:
        """A server that is silent with no call to work on is stuck. It is ended, to restart."""
        while True:
            try:
                return time.monotonic(), await self._list()
            except Unanswered:
                if not self._pending:
                    await self._transport.close()
                    raise

    async def _list(self) -> Listing:
        capabilities = self._hello.get("capabilities")
        has_prompts = isinstance(capabilities, dict) and "prompts" in capabilities
        tools = await self._pages("tools")
        prompts = await self._pages("prompts") if has_prompts else []
        seen = serialize([tools, prompts])
        if self.listing and seen == self._listed_bytes:
            return self.listing
        ttls = [page["ttlMs"] for page in tools + prompts if "ttlMs" in page]
        session = {
            key: value for key, value in self._hello.items() if key not in ("instructions", "_meta")
        } | {
            "clientCapabilities": _CLIENT_CAPABILITIES,
            "cacheScope": sorted({str(p["cacheScope"]) for p in tools if "cacheScope" in p}),
        }
        instructions = self._hello.get("instructions")
        listing = Listing(
            session,
            instructions if isinstance(instructions, str) and instructions else None,
            self._by_name(tools, "tools"),
            self._by_name(prompts, "prompts"),
        )
        seconds = (min(max(t, 0), 10**12) / 1000 if type(t) in (int, float) else 0 for t in ttls)
        self._listed_bytes, self._ttl = seen, min(seconds, default=math.inf)
        return listing

    async def _pages(self, what: str) -> list[Message]:
        pages: list[Message] = []
        params: Message = {}
        cursors: list[Json] = [None]  # one that comes again leads to nothing new
        while len(pages) < MAX_PAGES:
            pages.append(await self._ask(f"{what}/list", params, absent=not pages and {what: []}))
            if (cursor := pages[-1].get("nextCursor")) in cursors:
                return pages
            cursors.append(cursor)
            params = {"cursor": cursor}
        raise UpstreamFailure(f"server '{self.name}' lists more than {MAX_PAGES} pages of {what}.")

    def _by_name(self, pages: list[Message], what: str) -> dict[str, Json]:
        found: dict[str, Json] = {}
        for page in pages:
            for item in page[what] if isinstance(page.get(what), list) else [None]:
                name = item.get("name") if isinstance(item, dict) else None
                if not isinstance(name, str) or found.setdefault(name, item) != item:
                    fault = "malformed, or gives one name to two of them"
                    raise UpstreamFailure(f"the {what} list of server '{self.name}' is {fault}.")
        return found

    async def _ask(self, method: str, params: Message, absent: Json = None) -> Message:
        """A request of our own. `absent` stands in if the server does not have the method."""
        patience = _STUCK_AFTER if self._suspect else _SETUP_TIMEOUT
        try:
            result: Message = await self._request(method, params, patience)
        except RpcError as refusal:
            if not absent or refusal.error.get("code") != jsonrpc.METHOD_NOT_FOUND:
                said = str(refusal.error.get("message"))
                raise UpstreamFailure(f"server '{self.name}' refused {method}.", said) from None
            result = absent
        return result

    async def _request(
        self, method: str, params: Message, timeout: float, on_progress: OnProgress | None = None
    ) -> Json:
        if not self.usable:
            raise NotSent(f"server '{self.name}' ended before the request was sent.")
        loop, request = asyncio.get_running_loop(), next(self._ids)
        if on_progress:
            params["_meta"]["progressToken"] = request
        answer = loop.create_future()
        self._pending[request] = answer, on_progress
        late = f"server '{self.name}' gave no answer within {timeout:g} s."
        timer = loop.call_later(timeout, self._give_up, request, method, late)
        try:
            self._transport.send(jsonrpc.notification(method, params) | {"id": request})
            return await answer
        except asyncio.CancelledError:
            self._give_up(request, method, "cancelled")
            raise
        finally:
            timer.cancel()
            self._pending.pop(request, None)

    def _give_up(self, request: int, method: str, why: str) -> None:
        self._suspect |= method == "tools/call"
        if self.usable and method != "initialize":
            self._transport.send(
                jsonrpc.notification("notifications/cancelled", {"requestId": request})
            )
        self._finish(request, Unanswered(why))

    def _finish(self, request: Json, outcome: Json) -> None:
        answer, _ = (
            self._pending.get(request, (None, None)) if type(request) is int else (None, None)
        )
        if answer and not answer.done():
            (answer.set_exception if isinstance(outcome, Exception) else answer.set_result)(outcome)

    def received(self, line: bytes) -> None:
        try:
            message = parse(line)
        except NotStrict as error:
            self._noise(line[:500])
            self._unusable_answer(line, f"that is not strict JSON: {error}")
            return
        if not isinstance(message, dict) or message.get("jsonrpc") != "2.0":
            self._noise(line[:500])  # such as a log record, which may well have an "id"
            return
        self._suspect = False
        if "method" in message:
            self._told(message)
        elif isinstance(message.get("error"), dict):
            self._finish(message.get("id"), RpcError(message["error"]))
        elif isinstance(message.get("result"), dict):
            self._finish(message.get("id"), message["result"])
        else:
            self._unusable_answer(line, "with neither a result nor an error")

    def overflowed(self, ends: bytes) -> None:
        self._unusable_answer(ends, f"of more than {MAX_MESSAGE >> 20} MiB")

    def ended(self, failure: UpstreamFailure) -> None:
        for request in self._pending:
            self._finish(request, failure)

    def _unusable_answer(self, line: bytes, how: str) -> None:
        """As it could not be read, it may not be the answer at all."""
        if line.lstrip().startswith(b"{") and b'"jsonrpc"' in line:
            failure = StillRunning(f"server '{self.name}' sent an answer {how}.")
            self._finish(jsonrpc.salvage_id(line), failure)

    def _told(self, message: Message) -> None:
        method, params = message["method"], message.get("params")
        if jsonrpc.is_id(message.get("id")):
            unknown = RpcError.of(jsonrpc.METHOD_NOT_FOUND, "Method not found")
            self._transport.send(
                jsonrpc.success(message["id"], {})
                if method == "ping"
                else jsonrpc.failure(message["id"], unknown)
            )
        elif method in ("notifications/tools/list_changed", "notifications/prompts/list_changed"):
            self._changed_at = time.monotonic()
        elif method == "notifications/progress" and isinstance(params, dict):
            token = params.get("progressToken")
            if type(token) is int and token in self._pending and (tell := self._pending[token][1]):
                tell(params)
