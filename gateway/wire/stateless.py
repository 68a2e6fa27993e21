"""A client of 2026-07-28: each request carries all that there is to know about it."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import request_digest
from gateway.monitor.subscription import MAX_PER_CLIENT
from gateway.upstream.caller import Caller
from gateway.wire import parking, protocol
from gateway.wire.jsonrpc import INVALID_PARAMS, Message, RequestId, RpcError, members, notification
from gateway.wire.protocol import CAPABILITIES_KEY, LIST_CHANGED, REVISION_KEY, STATELESS
from gateway.wire.service import LISTS, SERVER_INFO, Service

#: What is offered depends on who asks, and a revocation acts at once.
_UNCACHED = {"ttlMs": 0, "cacheScope": "private"}


def is_stateless(method: str, params: Message) -> bool:
    return method == "server/discover" or REVISION_KEY in members(params.get("_meta"))


class Stateless:
    def __init__(self, service: Service, principal: str) -> None:
        self._service, self._principal = service, principal
        self._leaving = asyncio.Event()

    def leave(self) -> None:
        """Ends its subscriptions, each with its final result."""
        self._leaving.set()

    async def answer(
        self, request: RequestId, method: str, params: Message, caller: Caller
    ) -> Json:
        meta = _envelope(params)
        caller.capabilities, caller.logs.level = (
            meta[CAPABILITIES_KEY],
            meta.get(protocol.LEVEL_KEY),
        )
        if method == "server/discover":
            return self._discover()
        if method == protocol.LISTEN and caller.send:
            return await self._listen(request, params.get("notifications"), caller.send)
        try:
            result = await self._forward(method, params, caller)
        except RpcError as refusal:
            if refusal.error.get("code") == protocol.RESOURCE_NOT_FOUND:
                raise RpcError(refusal.error | {"code": INVALID_PARAMS}) from None
            raise
        if "resultType" in result:
            return result
        if method in LISTS or method == "resources/read":
            result = _UNCACHED | result | {"cacheScope": "private"}
        return result | {"resultType": "complete"}

    def _discover(self) -> Json:
        offer = self._service.offer(self._principal)
        return {
            "resultType": "complete",
            "supportedVersions": list(reversed(protocol.REVISIONS)),
            "capabilities": offer.capabilities,
            "_meta": {protocol.SERVER_KEY: SERVER_INFO},
            **_UNCACHED,
        } | ({"instructions": offer.instructions} if offer.instructions else {})

    async def _forward(self, method: str, params: Message, caller: Caller) -> Json:
        work = partial(self._service.answer, self._principal, method, params, caller)
        if method not in protocol.MULTI_ROUND:
            return await work()
        answers, state = params.get("inputResponses", {}), params.get("requestState", "")
        objects = isinstance(answers, dict) and all(isinstance(a, dict) for a in answers.values())
        if not objects or not isinstance(state, str):
            fault = (
                "`inputResponses` holds an object for each question, and `requestState` is text."
            )
            raise RpcError.of(INVALID_PARAMS, fault)
        parked = state.startswith(parking.MARK)
        if not parked and not caller.answerable(protocol.QUESTIONS.values()):
            return await work()
        request = self._principal, method, request_digest(protocol.first_round(params))
        if parked:
            return await self._service.parking.resume(request, caller, state, answers)
        return await self._service.parking.run(request, caller, work)

    async def _listen(
        self, request: RequestId, asked: Json, send: Callable[[Message], None]
    ) -> Json:
        uris = members(asked).get("resourceSubscriptions") or []
        texts = isinstance(uris, list) and all(isinstance(uri, str) for uri in uris)
        if not isinstance(asked, dict) or not texts or len(uris) > MAX_PER_CLIENT:
            fault = f"`notifications` is an object, with at most {MAX_PER_CLIENT} URIs."
            raise RpcError.of(INVALID_PARAMS, fault)
        tag = {"_meta": {protocol.SUBSCRIPTION_KEY: request}}
        early: list[Message] | None = []  # the acknowledgement must come first

        def tell(method: str, params: Message) -> None:
            (send if early is None else early.append)(notification(method, params | tag))

        offered = self._service.offer(self._principal).capabilities
        lists = [
            what for what in LIST_CHANGED if what in offered and asked.get(f"{what}ListChanged")
        ]
        granted: Message = {f"{what}ListChanged": True for what in lists}
        methods = {LIST_CHANGED[what] for what in lists}
        with ExitStack() as stack:
            stack.enter_context(
                self._service.monitor.news.listen(
                    self._principal, lambda heard, *_: tell(heard, {}) if heard in methods else None
                )
            )
            for uri in dict.fromkeys(uris):
                with suppress(RpcError):  # it is left out of what is granted
                    updated = partial(tell, protocol.UPDATED, {"uri": uri})
                    stack.callback(
                        (await self._service.subscribe(self._principal, uri, updated)).close
                    )
                    granted.setdefault("resourceSubscriptions", []).append(uri)
            held, early = early or [], None
            tell(protocol.ACKNOWLEDGED, {"notifications": granted})
            for message in held:
                send(message)
            await self._leaving.wait()
        return {"resultType": "complete"} | tag


def _envelope(params: Message) -> Message:
    meta = members(params.get("_meta"))
    revision = meta.get(REVISION_KEY)
    if not isinstance(revision, str) or not isinstance(meta.get(CAPABILITIES_KEY), dict):
        lacks = f"`_meta` must hold {REVISION_KEY} and {CAPABILITIES_KEY}."
        raise RpcError.of(INVALID_PARAMS, lacks)
    if revision != STATELESS:
        data = {"supported": [STATELESS], "requested": revision}
        raise RpcError.of(protocol.UNSUPPORTED_REVISION, "Unsupported protocol version", data)
    if meta.get(protocol.LEVEL_KEY) not in (None, *protocol.LEVELS):
        raise RpcError.of(INVALID_PARAMS, f"A log level is one of: {', '.join(protocol.LEVELS)}.")
    return meta
