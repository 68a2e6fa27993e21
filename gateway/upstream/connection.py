"""One principal's MCP session with a server, in either era: its listing, and fenced requests."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress

from adapters.closure.endpoint import Address
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FENCE_KEY, Fence
from gateway.closures import Plan
from gateway.upstream import opening
from gateway.upstream.caller import Caller
from gateway.upstream.channel import Channel, Pending
from gateway.upstream.lister import Lister
from gateway.upstream.process import Process
from gateway.upstream.questions import Questions
from gateway.upstream.transport import NotSent, NotUnderstood, Transport, UpstreamFailure
from gateway.wire import jsonrpc, protocol
from gateway.wire.jsonrpc import Message, RpcError, members
from gateway.wire.protocol import LEVELS, LIST_CHANGED, LISTEN, QUESTIONS

#: Is told of a change to one of the server's lists or resources.
OnNews = Callable[[str, Message], None]
#: How the Python SDK says that a tool called `ctx.elicit()` or the like with no session.
_CANNOT_ASK = "no back-channel for server-initiated requests"


class Connection:
    """`lister` and `questions` exist once `open` has returned."""

    def __init__(self, name: str, plan: Plan, on_news: OnNews | None) -> None:
        """Without `on_news` it is the operator's, and what the server prints is not logged."""
        self.name, self._plan, self._terms, self._on_news = name, plan, plan.terms, on_news
        self._channels: list[Channel] = []
        self._closed = False
        self._level = len(LEVELS)  # the lowest that the server was asked to log
        self._watchers: Counter[str] = Counter()
        self._starting: set[str] = set()  # subscribed to, and not yet held
        self._streams: dict[str, Pending] = {}
        self._farewells: set[asyncio.Task[None]] = set()

    @property
    def _channel(self) -> Channel:
        return self._channels[-1]

    @property
    def usable(self) -> bool:
        return self._channel.transport.usable

    async def open(self, known: Mapping[str, Json] | None) -> None:
        try:
            self._hello = await opening.greet(self._start, self._terms, known)
        except BaseException:
            await self.close()
            raise
        self._channel.stateless = self._hello["protocolVersion"] == protocol.STATELESS
        self.lister = Lister(self._channel, self._terms, self._hello)
        self.questions = Questions(self._channel, self._terms.client_capabilities)
        self._channel.on_message = self._told

    async def _start(self, old: bool) -> Channel:
        if self._channels:
            await self._channel.transport.close()
        if self._closed:
            raise NotSent(f"server '{self.name}' is being ended.")
        self._channels[:] = [Channel(self.name, self._transport(old))]
        await self._channel.transport.open(self._channel)
        return self._channel

    def _transport(self, old: bool) -> Transport:
        if not isinstance(way := self._plan.way, Address):
            return Process(self.name, way, relay_stderr=self._on_news is not None)
        from gateway.upstream.http import OldSse, Streamable, Web

        return (OldSse if old else Streamable)(Web(self.name, way, self._plan.home))

    async def close(self, *, gently: bool = False) -> None:
        """`gently` lets the calls in flight finish first."""
        self._closed = True
        for channel in self._channels:
            if gently and channel.in_flight:
                await asyncio.wait([each.answer for each in channel.in_flight])
            await channel.transport.close()
            if channel.on_message:
                self.questions.close()

    async def prepare_for(self, caller: Caller) -> None:
        """With a session, the log level is the session's. Each client's own is applied here."""
        if caller.client:
            self.questions.standby = caller
        level = LEVELS.index(caller.logs.level) if caller.logs.level else len(LEVELS)
        if level < self._level and not self._channel.stateless:
            with suppress(NotUnderstood):
                await opening.ask(self._channel, "logging/setLevel", {"level": LEVELS[level]})
            self._level = min(level, self._level)

    def wire_form(self, method: str, params: Message) -> tuple[str, Message]:
        """The request as this server's era has it, which is what the fence must sign."""
        if not self._channel.stateless:
            return method, protocol.first_round(params)
        if method == "resources/subscribe":
            return LISTEN, {"notifications": {"resourceSubscriptions": [params["uri"]]}}
        return method, params

    async def dispatch(
        self, fence: Fence, meta: Mapping[str, Json], timeout: float, caller: Caller, schema: Json
    ) -> Json:
        """The only way that an effect leaves the gateway. It is sent once, whatever follows."""
        method, channel = fence.request.method, self._channel
        meta = {**meta, FENCE_KEY: fence.token}
        if channel.stateless:
            meta |= opening.envelope(caller.answerable(self._terms.client_capabilities))
            if caller.logs.level is not None:
                meta[protocol.LEVEL_KEY] = caller.logs.level or LEVELS[0]
        params = {**fence.request.params, "_meta": meta}
        caller.begin_round()
        if method == "resources/subscribe":
            self._starting.add(params["uri"])
        try:
            if method == LISTEN:
                return await self._subscribe(params, timeout)
            result = await channel.request(method, params, timeout, caller, schema)
        except RpcError as refusal:
            ours = (protocol.HEADER_MISMATCH, protocol.UNSUPPORTED_REVISION)
            if channel.stateless and refusal.error.get("code") in ours:
                self.lister.announce_change()
                raise NotSent(f"server '{self.name}' no longer speaks as it did.") from None
            if channel.stateless and _CANNOT_ASK in (said := str(refusal.error.get("message"))):
                advice = (
                    f"Server '{self.name}' asks its questions as revisions before "
                    f"{protocol.STATELESS} do. The operator can give it "
                    f"`revision: {protocol.HANDSHAKE[-1]}` in gateway.yaml, then approve again."
                )
                raise RpcError(refusal.error | {"message": f"{said} {advice}"}) from None
            raise
        return self._checked(method, result, caller)

    def _checked(self, method: str, result: Message, caller: Caller) -> Message:
        """Only a stateless server's `resultType` means anything, and only questions are relayed."""
        kind = result.pop("resultType", "complete")
        if kind == "complete" or not self._channel.stateless:
            return result
        questions, state = result.get("inputRequests", {}), result.get("requestState")
        if (
            kind != "input_required"
            or method not in protocol.MULTI_ROUND
            or not (isinstance(questions, dict) and isinstance(state, str | None))
            or not (questions or state is not None)
        ):
            raise UpstreamFailure(
                f"server '{self.name}' gave a kind of result that is not relayed."
            )
        for each in map(members, questions.values()):
            needed = QUESTIONS.get(asked := str(each.get("method")), "an unknown capability")
            if needed not in self._terms.client_capabilities:
                fault = f"{needed}, which is not in its `client_capabilities`"
            elif lack := caller.lack(asked, members(each.get("params"))):
                fault = f"{lack}, which this client lacks"
            else:
                continue
            raise UpstreamFailure(f"server '{self.name}' asked for {fault}.")
        return result | {"resultType": kind}

    async def _subscribe(self, params: Message, timeout: float) -> Message:
        (uri,) = params["notifications"]["resourceSubscriptions"]
        granted, stream = await self._channel.listen(params, timeout)
        self._starting.add(uri)
        if not granted.get("resourceSubscriptions"):
            self._channel.give_up(stream)
            raise RpcError.of(jsonrpc.INVALID_PARAMS, "The server takes no such subscription.")
        earlier, self._streams[uri] = self._streams.get(uri), stream
        if earlier:
            self._channel.give_up(earlier)
        return {}

    async def hold(self, uri: str) -> None:
        """Returns when an admitted subscription has ended. The last to let go of it ends it."""
        self._watchers[uri] += 1
        self._starting.discard(uri)
        try:
            if not self._channel.stateless:
                await self._channel.closed.wait()
            while (stream := self._streams.get(uri)) and not stream.answer.done():
                await asyncio.wait([stream.answer])
        finally:
            self._watchers -= Counter([uri])
            if self.usable:
                self._farewells.add(task := asyncio.create_task(self._unsubscribe(uri)))
                task.add_done_callback(self._farewells.discard)

    async def _unsubscribe(self, uri: str) -> None:
        if uri in self._watchers or uri in self._starting:
            return
        if uri in self._streams:
            self._channel.give_up(self._streams.pop(uri))
        elif not self._channel.stateless:
            with suppress(UpstreamFailure):
                await opening.ask(self._channel, "resources/unsubscribe", {"uri": uri})

    def roots_changed(self) -> None:
        if "roots" in self._terms.client_capabilities and not self._channel.stateless:
            self._channel.transport.send(jsonrpc.notification("notifications/roots/list_changed"))

    def _told(self, message: Message, via: Pending | None) -> None:
        method, params = message["method"], members(message.get("params"))
        if jsonrpc.is_id(message.get("id")):
            self.questions.asked(message, via)
        elif method == protocol.CANCELLED:
            self.questions.withdrawn(params.get("requestId"))
        elif method == "notifications/elicitation/complete":
            self.questions.completed(params)
        elif method == "notifications/message":
            self.questions.logged(params, via)
        elif method in (*LIST_CHANGED.values(), protocol.UPDATED):
            if method != protocol.UPDATED:
                self.lister.announce_change()
            if self._on_news:
                self._on_news(method, params)
