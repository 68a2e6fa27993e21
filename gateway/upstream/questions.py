"""A server's own requests and logs, taken to the client whose call caused them.

A connection serves one principal, so nothing can reach another. Within it, a server on one shared
stream does not say which call it means. So clients that can answer start their calls in turn, and a
question that may be meant for either of two waits until that is known, or is refused.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial

from closurebound.kernel.canonical import Json
from gateway.log import log
from gateway.upstream.caller import Caller
from gateway.upstream.channel import Channel, Pending
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import INVALID_REQUEST, Message, RequestId, RpcError, members
from gateway.wire.protocol import QUESTIONS

MAX_OPEN = 100
_HEAD_START = 0.5  # seconds in which a call may ask before another client's is sent
_PATIENCE = 30  # seconds for the other clients' calls to end


class Questions:
    def __init__(self, channel: Channel, allowed: tuple[str, ...]) -> None:
        self._channel, self._allowed = channel, allowed
        self._open: dict[RequestId, asyncio.Task[None]] = {}
        self._turns: dict[Caller, asyncio.Event] = {}
        self._quiet: dict[str, bool] = {}  # per tool: whether all its calls ended without asking
        self._elsewhere: dict[str, Caller] = {}  # who was sent to a URL, by the elicitation's id
        self._asides: deque[tuple[Caller, Callable[[], None]]] = deque(maxlen=MAX_OPEN)
        self._teller: asyncio.Task[None] | None = None
        #: Whoever came last. Servers ask for roots, and log, outside any call.
        self.standby: Caller | None = None

    async def take_turn(self, caller: Caller, tool: str) -> bool:
        """Gives whether it had to wait. Call `end_turn` whatever becomes of it."""
        blind = not (self._channel.stateless or self._channel.transport.has_streams)
        if not blind or self._quiet.get(tool) or not caller.answerable(self._allowed):
            return False
        others = (over for each, over in self._turns.items() if each.client is not caller.client)
        ahead = [over for over in others if not over.is_set()]
        self._turns[caller] = own = asyncio.Event()
        for over in ahead:
            await over.wait()
        if self._quiet.get(tool):
            own.set()
        asyncio.get_running_loop().call_later(_HEAD_START, own.set)
        return bool(ahead)

    def end_turn(self, caller: Caller, completed: str | None = None) -> None:
        """`completed` is the tool, if the server got to the end of the call."""
        over = self._turns.pop(caller, None)
        if completed and (over or caller.asked):
            self._quiet[completed] = self._quiet.get(completed, True) and not caller.asked
        if over:
            over.set()

    def asked(self, message: Message, via: Pending | None) -> None:
        request, method = message["id"], message["method"]
        if self._channel.stateless or QUESTIONS.get(method) not in self._allowed:
            self._reply(jsonrpc.failure(request, jsonrpc.unknown_method()))
        elif request in self._open or len(self._open) >= MAX_OPEN:
            busy = RpcError.of(INVALID_REQUEST, "Too many questions are open, or one has this id.")
            self._reply(jsonrpc.failure(request, busy))
        else:
            calls = [via] if via and via.caller else self._calls()
            task = asyncio.create_task(self._relay(message, calls))
            self._open[request] = task
            task.add_done_callback(lambda _: self._open.pop(request))

    def withdrawn(self, request: object) -> None:
        if isinstance(request, str | int) and request in self._open:
            self._open[request].cancel()

    def completed(self, params: Message) -> None:
        """A person finished at a URL. One that was named in an error has no asker here."""
        name = str(params.get("elicitationId"))
        if (caller := self._elsewhere.pop(name, self.standby)) and caller.send:
            told = jsonrpc.notification("notifications/elicitation/complete", params)
            self._aside(caller, partial(caller.send, told))

    def logged(self, params: Message, via: Pending | None) -> None:
        calls = [via] if via else self._calls()
        callers = {each.caller.client: each.caller for each in calls if each.caller}
        for caller in callers.values():
            caller.log(params)
        if self.standby and not callers:
            self._aside(self.standby, partial(self.standby.log, params))

    def close(self) -> None:
        self._asides.clear()
        for task in self._open.values():
            task.cancel()

    def _aside(self, caller: Caller, tell: Callable[[], None]) -> None:
        """Outside a call, a server is heard only while a grant covers it as it is."""
        if caller.in_session:
            self._asides.append((caller, tell))
            if self._teller is None or self._teller.done():
                self._teller = asyncio.create_task(self._tell_asides())

    async def _tell_asides(self) -> None:
        while self._asides:
            caller, tell = self._asides.popleft()
            if await caller.covered():
                tell()

    def _calls(self) -> list[Pending]:
        return [each for each in self._channel.in_flight if each.caller]

    async def _relay(self, message: Message, calls: list[Pending]) -> None:
        request, method, params = message["id"], message["method"], members(message.get("params"))
        try:
            try:
                answer = jsonrpc.success(request, await self._answer(method, params, calls))
            except RpcError as error:
                answer = jsonrpc.failure(request, error)
            # A person takes time, and any answer tells the server something. Whichever of the
            # calls it was for, that one's grant must still hold.
            for caller in (each.caller for each in _unfinished(calls)):
                if not (caller and await caller.covered()):
                    gone = "The call's grant no longer holds. Do not carry it out."
                    answer = jsonrpc.failure(request, RpcError.of(jsonrpc.REFUSED, gone))
        except Exception as error:
            log("question failed", server=self._channel.name, exc_info=error)
            failed = RpcError.of(jsonrpc.INTERNAL_ERROR, "The gateway failed.")
            answer = jsonrpc.failure(request, failed)
        self._reply(answer)

    async def _answer(self, method: str, params: Message, calls: list[Pending]) -> Json:
        call = await _meant(calls)
        caller = call.caller if call else self.standby if method == "roots/list" else None
        if caller is None:
            raise RpcError.of(INVALID_REQUEST, "No call is in flight, so no one can be asked.")
        if (lack := caller.lack(method, params)) or caller.ask is None:
            unable = f"The client does not support {lack or 'questions'}."
            raise RpcError.of(jsonrpc.METHOD_NOT_FOUND, unable)
        if isinstance(name := params.get("elicitationId"), str):
            self._elsewhere = dict([*self._elsewhere.items(), (name, caller)][-MAX_OPEN:])
        if call is None:
            if not await caller.covered():
                raise RpcError.of(jsonrpc.REFUSED, "No grant covers this server now.")
            return await caller.ask(method, {})  # with no text of the server's
        caller.asked = True
        self.end_turn(caller)
        asking = asyncio.ensure_future(caller.ask(method, params))
        call.asking += 1
        try:
            while not asking.done():  # it lasts no longer than the calls that it may belong to
                if not (left := [each.answer for each in _unfinished(calls)]):
                    raise RpcError.of(INVALID_REQUEST, "The call that asked has ended.")
                await asyncio.wait([asking, *left], return_when=asyncio.FIRST_COMPLETED)
        finally:
            asking.cancel()
            call.asking -= 1
        return asking.result()

    def _reply(self, message: Message) -> None:
        if self._channel.transport.usable:
            self._channel.transport.send(message)


def _unfinished(calls: list[Pending]) -> list[Pending]:
    return [each for each in calls if not each.answer.done()]


async def _meant(calls: list[Pending]) -> Pending | None:
    """Of the calls that were in flight when a question came, the newest that could have asked.

    The one that did cannot end, so the others can be waited out.
    """
    clock = asyncio.get_running_loop().time
    deadline = clock() + _PATIENCE
    while left := _unfinished(calls):
        free = [each for each in left if not each.asking] or left
        callers = [each.caller for each in free if each.caller]
        if len({each.client for each in callers}) == 1:
            return free[-1]
        answers, patience = [each.answer for each in free], deadline - clock()
        if not (await asyncio.wait(answers, timeout=patience, return_when="FIRST_COMPLETED"))[0]:
            for each in callers:
                each.asked = True
            unclear = "Calls of several clients are in flight, and it may be meant for either."
            raise RpcError.of(INVALID_REQUEST, f"{unclear} Call again.")
    return None
