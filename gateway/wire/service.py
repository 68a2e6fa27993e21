"""What a client can ask in either era. A method that is not named here goes nowhere."""

from collections.abc import Awaitable, Callable

from closurebound import __version__
from closurebound.kernel.canonical import Json
from gateway.monitor.call import Call, Subject
from gateway.monitor.catalog import Offer
from gateway.monitor.monitor import Monitor
from gateway.monitor.resources import Resources
from gateway.monitor.subscription import Subscription
from gateway.upstream.caller import Caller
from gateway.wire.jsonrpc import INVALID_PARAMS, Message, RpcError, members, unknown_method
from gateway.wire.load import Load
from gateway.wire.parking import Parking

GRACE = 10  # seconds that calls in flight get once a front stops
SERVER_INFO = {"name": "closurebound", "version": __version__}
#: The methods that list, each with its result's member.
LISTS = {
    "tools/list": "tools",
    "prompts/list": "prompts",
    "resources/templates/list": "resourceTemplates",
    "resources/list": "resources",
}
_APPROVED = {
    "tools": Subject.TOOL,
    "prompts": Subject.PROMPT,
    "resourceTemplates": Subject.TEMPLATE,
}
_NAMED = {"tools/call": Subject.TOOL, "prompts/get": Subject.PROMPT}


class Service:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.parking, self.load = monitor, Parking(), Load()
        self._resources = Resources(monitor)

    def offer(self, principal: str) -> Offer:
        return self.monitor.catalog.offer(principal)

    async def answer(self, principal: str, method: str, params: Message, caller: Caller) -> Json:
        """A result as the server's era has it, less `resultType` unless it asks for input."""
        if method in LISTS:
            return {LISTS[method]: await self._list(principal, method, params)}
        call = await self._call(principal, method, params, caller)
        result = await self.monitor.call(call)
        if call.subject is Subject.TEMPLATE:
            return self._resources.completed(call, result)
        self._resources.note_links(call, result)
        return result

    async def subscribe(
        self, principal: str, uri: Json, on_update: Callable[[], None]
    ) -> Subscription:
        call = await self._on_resource(principal, "resources/subscribe", uri)
        subscription = Subscription(self.monitor, call, on_update)
        await subscription.start()
        return subscription

    async def drain(self, close_sessions: Callable[[float], Awaitable[None]]) -> None:
        """Ends every call, before the monitor is closed. `close_sessions` is given the grace."""
        self.monitor.stop_waiting()
        await close_sessions(GRACE)
        await self.parking.close()

    async def _list(self, principal: str, method: str, params: Message) -> list[Json]:
        offer, what = self.offer(principal), LISTS[method]
        if method.partition("/")[0] not in offer.capabilities:
            raise unknown_method()
        if params.get("cursor") is not None:
            raise RpcError.of(INVALID_PARAMS, "The list has one page. Send no cursor.")
        if what in _APPROVED:
            return list(offer.lists[_APPROVED[what]].values())
        return await self._resources.listed(principal)

    async def _call(self, principal: str, method: str, params: Message, caller: Caller) -> Call:
        if method in _NAMED:
            name, arguments = params.get("name"), params.get("arguments")
            if not isinstance(name, str) or not isinstance(arguments, dict | None):
                fault = "A call has a `name`, and `arguments` as an object."
                raise RpcError.of(INVALID_PARAMS, fault)
            call = Call(principal, name, arguments or {}, method=method, subject=_NAMED[method])
        elif method == "resources/read":
            call = await self._on_resource(principal, method, params.get("uri"))
        elif method == "completion/complete":
            call = _completion(principal, params, self.offer(principal))
        else:
            raise unknown_method()
        call.meta, call.caller = params.get("_meta") or {}, caller
        if method != "completion/complete":
            call.answers, call.state = params.get("inputResponses"), params.get("requestState")
        if call.state is None:
            call.since = caller.arrived  # so that calls which came together share a listing
        return call

    async def _on_resource(self, principal: str, method: str, uri: Json) -> Call:
        if not isinstance(uri, str):
            raise RpcError.of(INVALID_PARAMS, "A resource is named by a `uri`.")
        server, own = await self._resources.route(principal, uri)
        return Call(
            principal, uri, {}, method=method, subject=Subject.RESOURCE, server=server, tool=own
        )


def _completion(principal: str, params: Message, offer: Offer) -> Call:
    """Like a list, it is open for all that is offered, and spends no budget."""
    ref = members(params.get("ref"))
    of_prompt = ref.get("type") == "ref/prompt"
    name = ref.get("name" if of_prompt else "uri")
    if not isinstance(name, str) or not isinstance(params.get("argument"), dict):
        raise RpcError.of(INVALID_PARAMS, "A completion has a `ref` and an `argument`.")
    given: Message = {key: params[key] for key in ("argument", "context") if key in params}
    subject = Subject.PROMPT if of_prompt else Subject.TEMPLATE
    if name not in offer.lists[subject]:
        raise RpcError.of(
            INVALID_PARAMS, f"No {subject} of this name is offered. Use a listed one."
        )
    method = "completion/complete"
    return Call(principal, name, given, method=method, subject=subject, probe_for=method)
