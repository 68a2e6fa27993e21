"""A client of the revisions that open with `initialize`: what it declared, and what it is told."""

import asyncio
import json
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial

from closurebound.kernel.canonical import Json
from gateway.monitor.subscription import MAX_PER_CLIENT, Subscription
from gateway.upstream.caller import Ask, Caller, Logs
from gateway.wire import protocol
from gateway.wire.jsonrpc import INVALID_PARAMS, Message, RpcError, members, notification
from gateway.wire.protocol import HANDSHAKE, LEVELS, LIST_CHANGED
from gateway.wire.service import SERVER_INFO, Service

_PAUSE = 0.1  # seconds before a round that was asked for with no question
#: The revision that brought each later kind of content.
_SINCE = {"audio": "2025-03-26", "resource_link": "2025-06-18"}


class Handshake:
    def __init__(self, service: Service, principal: str, send: Callable[[Message], None]) -> None:
        """`send` takes what belongs to no request."""
        self._service, self._principal, self._send = service, principal, send
        self._capabilities: Mapping[str, Json] = {}
        self._logs = Logs("")
        self._subscriptions: dict[str, Subscription] = {}
        self._listening, self._left = ExitStack(), False
        self.revision: str | None = None

    def leave(self) -> None:
        self._left = True
        self._listening.close()
        while self._subscriptions:
            self._subscriptions.popitem()[1].close()

    async def answer(self, method: str, params: Message, caller: Caller, ask: Ask) -> Json:
        match method:
            case "initialize":
                return self._initialize(params)
            case "ping":
                return {}
            case "logging/setLevel":
                if params.get("level") not in LEVELS:
                    raise RpcError.of(INVALID_PARAMS, f"A level is one of: {', '.join(LEVELS)}.")
                self._logs.level = params["level"]
                return {}
            case "resources/subscribe" | "resources/unsubscribe":
                return await self._subscribe(params.get("uri"), method == "resources/subscribe")
        caller.capabilities, caller.logs = self._capabilities, self._logs
        caller.ask, caller.in_session = ask, True
        first = protocol.first_round(params)
        try:
            return self._adapted(method, await self._rounds(method, first, caller, ask))
        except RpcError as refusal:
            missing = "uri" in members(refusal.error.get("data")) and method == "resources/read"
            if missing and refusal.error.get("code") == INVALID_PARAMS:
                raise RpcError(refusal.error | {"code": protocol.RESOURCE_NOT_FOUND}) from None
            raise

    def _initialize(self, params: Message) -> Json:
        if self.revision is None and not self._left:
            news = self._service.monitor.news
            self._listening.enter_context(news.listen(self._principal, self._heard))
        asked = params.get("protocolVersion")
        self.revision = asked if asked in HANDSHAKE else HANDSHAKE[-1]
        self._capabilities = members(params.get("capabilities"))
        offer = self._service.offer(self._principal)
        return {
            "protocolVersion": self.revision,
            "capabilities": offer.capabilities,
            "serverInfo": SERVER_INFO,
        } | ({"instructions": offer.instructions} if offer.instructions else {})

    def _heard(self, method: str, *_: str) -> None:
        if method in LIST_CHANGED.values():
            self._send(notification(method))

    async def _subscribe(self, uri: Json, wanted: bool) -> Json:
        if not isinstance(uri, str):
            raise RpcError.of(INVALID_PARAMS, "A resource is named by a `uri`.")
        if wanted and uri not in self._subscriptions:
            if len(self._subscriptions) >= MAX_PER_CLIENT:
                full = f"A client may have {MAX_PER_CLIENT} subscriptions. End one first."
                raise RpcError.of(INVALID_PARAMS, full)
            updated = partial(self._send, notification(protocol.UPDATED, {"uri": uri}))
            new = await self._service.subscribe(self._principal, uri, updated)
            if self._left or self._subscriptions.setdefault(uri, new) is not new:
                new.close()
        elif not wanted and uri in self._subscriptions:
            self._subscriptions.pop(uri).close()
        return {}

    async def _rounds(self, method: str, first: Message, caller: Caller, ask: Ask) -> Json:
        """A stateless server's questions become requests, and each round is a call of its own."""
        params = first
        while True:  # until the monitor refuses a further round
            result = await self._service.answer(self._principal, method, params, caller)
            if "resultType" not in result:
                return result
            params = first | {"requestState": result["requestState"]}
            if questions := result.get("inputRequests"):
                params["inputResponses"] = {
                    key: await ask(each["method"], _question(members(each.get("params"))))
                    for key, each in questions.items()
                }
            else:
                await asyncio.sleep(_PAUSE)

    def _adapted(self, method: str, result: Message) -> Message:
        """Less what this client's revision cannot hold."""
        if method == "tools/list":
            return {"tools": list(map(_with_object_output, result["tools"]))}
        if method == "resources/read":
            result = {k: v for k, v in result.items() if k not in ("ttlMs", "cacheScope")}
        members(result.get("_meta")).pop(protocol.SERVER_KEY, None)
        if method == "tools/call" and not isinstance(result.get("structuredContent", {}), dict):
            value = result.pop("structuredContent")
            if value is not None and not result.get("content"):
                result["content"] = [_as_text(value)]
        if (revision := self.revision or HANDSHAKE[-1]) < max(_SINCE.values()):
            if isinstance(result.get("content"), list):
                result["content"] = [_known_in(revision, part) for part in result["content"]]
            for each in result["messages"] if isinstance(result.get("messages"), list) else ():
                if "content" in members(each):
                    each["content"] = _known_in(revision, each["content"])
        return result


def _question(params: Message) -> Message:
    return (
        {"elicitationId": secrets.token_hex(8)} | params if params.get("mode") == "url" else params
    )


def _with_object_output(tool: Message) -> Message:
    if members(tool.get("outputSchema")).get("type") == "object" or "outputSchema" not in tool:
        return tool
    return {key: value for key, value in tool.items() if key != "outputSchema"}


def _known_in(revision: str, part: Json) -> Json:
    """A client rejects a whole result for one part of a kind that it does not know."""
    if _SINCE.get(str(members(part).get("type")), revision) <= revision:
        return part
    return _as_text({key: value for key, value in part.items() if key != "data"})


def _as_text(value: Json) -> Message:
    return {"type": "text", "text": json.dumps(value, ensure_ascii=False)}
