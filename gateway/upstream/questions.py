"""A server's own requests and logs, taken to the client whose call caused them.

A connection serves one principal, so nothing can reach another. Within it, a server on one shared
stream does not say which call it means. So clients that can answer start their calls in turn, and a
question that may still be meant for either of two is refused.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.log import log
from gateway.upstream.caller import Caller
from gateway.upstream.channel import Channel, Pending
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import INVALID_REQUEST, Message, RequestId, RpcError, members
from gateway.wire.protocol import QUESTIONS

MAX_OPEN = 100
_HEAD_START = 0.5  # seconds in which a call may ask before another client's is sent
_PATIENCE = 3  # seconds for the other client's calls to end


class Questions:
    def __init__(self, channel: Channel, allowed: tuple[str, ...]) -> None:
        self._channel, self._allowed = channel, allowed
        self._open: dict[RequestId, asyncio.Task[None]] = {}
        self._turns: dict[asyncio.Event, Caller] = {}
        self._elsewhere: dict[str, Caller] = {}  # who was sent to a URL, by the elicitation's id
        #: Whoever came last. Servers ask for roots, and log, outside any call.
        self.standby: Caller | None = None

    @asynccontextmanager
    async def turn(self, caller: Caller) -> AsyncIterator[bool]:
        """Gives whether it had to wait."""
        channel = self._channel
        if (
            channel.stateless
            or channel.transport.has_streams
            or not caller.answerable(self._allowed)
        ):
            yield False
            return
        ahead = [over for over, other in self._turns.items() if other.client is not caller.client]
        self._turns[own := asyncio.Event()] = caller
        try:
            for over in ahead:
                await over.wait()
            asyncio.get_running_loop().call_later(_HEAD_START, self._end_turn, own)
            yield bool(ahead)
        finally:
            self._end_turn(own)

    def _end_turn(self, turn: asyncio.Event) -> None:
        self._turns.pop(turn, None)
        turn.set()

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

    def completed(self, message: Message) -> None:
        """A person finished at a URL. One that was named in an error has no asker here."""
        name = str(members(message.get("params")).get("elicitationId"))
        caller = self._elsewhere.pop(name, self.standby)
        if caller and caller.send and caller.in_session:
            caller.send(message)

    def logged(self, params: Message, via: Pending | None) -> None:
        calls = [via] if via else self._calls()
        callers = {each.caller.client: each.caller for each in calls if each.caller}
        idle = [self.standby] if self.standby and self.standby.in_session else []
        for caller in callers.values() or idle:
            caller.log(params)

    def close(self) -> None:
        for task in self._open.values():
            task.cancel()

    def _calls(self) -> list[Pending]:
        return [each for each in self._channel.in_flight if each.caller]

    async def _relay(self, message: Message, calls: list[Pending]) -> None:
        request, method, params = message["id"], message["method"], members(message.get("params"))
        try:
            call = await self._meant(calls)
            caller = call.caller if call else self.standby if method == "roots/list" else None
            if caller is None:
                raise RpcError.of(INVALID_REQUEST, "No call is in flight, so no one can be asked.")
            if (lack := caller.lack(method, params)) or caller.ask is None:
                unable = f"The client does not support {lack or 'questions'}."
                raise RpcError.of(jsonrpc.METHOD_NOT_FOUND, unable)
            if isinstance(name := params.get("elicitationId"), str):
                self._elsewhere = dict([*self._elsewhere.items(), (name, caller)][-MAX_OPEN:])
            for turn in [turn for turn, holder in self._turns.items() if holder is caller]:
                self._end_turn(turn)
            answer = asyncio.ensure_future(caller.ask(method, params))
            await self._while_wanted(answer, call, calls)
            self._reply(jsonrpc.success(request, answer.result()))
        except RpcError as error:
            self._reply(jsonrpc.failure(request, error))
        except Exception as error:
            log("question failed", server=self._channel.name, exc_info=error)
            failed = RpcError.of(jsonrpc.INTERNAL_ERROR, "The gateway failed.")
            self._reply(jsonrpc.failure(request, failed))

    async def _while_wanted(
        self, answer: asyncio.Future[Message], call: Pending | None, calls: list[Pending]
    ) -> None:
        """A question lasts no longer than the calls that it may belong to."""
        asking = [call] if call else []
        try:
            for each in asking:
                each.asking += 1
            while not answer.done():
                left = [each.answer for each in calls if not each.answer.done()]
                if call and not left:
                    raise RpcError.of(INVALID_REQUEST, "The call that asked has ended.")
                await asyncio.wait([answer, *left], return_when=asyncio.FIRST_COMPLETED)
        finally:
            answer.cancel()
            for each in asking:
                each.asking -= 1

    async def _meant(self, calls: list[Pending]) -> Pending | None:
        """Of the calls that were in flight when a question came, the newest that could ask it."""
        loop = asyncio.get_running_loop()
        now = loop.time()
        while left := [each for each in calls if not each.answer.done()]:
            free = [each for each in left if not each.asking] or left
            likely = [each for each in free if now - each.sent_at < _HEAD_START] or free
            if len({each.caller.client for each in likely if each.caller}) == 1:
                return likely[-1]
            answers, patience = [each.answer for each in likely], now + _PATIENCE - loop.time()
            if not (await asyncio.wait(answers, timeout=patience, return_when="FIRST_COMPLETED"))[
                0
            ]:
                unclear = "Calls of several clients are in flight, and it may be meant for either."
                raise RpcError.of(INVALID_REQUEST, f"{unclear} Call again.")
        return None

    def _reply(self, message: Message) -> None:
        if self._channel.transport.usable:
            self._channel.transport.send(message)
