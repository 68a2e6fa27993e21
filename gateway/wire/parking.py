"""For a stateless client of a server that asks during a call: the call waits here between rounds.

It stays one request under one fence, and it lives in this process alone.
"""

import asyncio
import itertools
import secrets
from collections.abc import Callable, Coroutine

from closurebound.kernel.canonical import Json
from gateway.monitor.survey import outlasting
from gateway.upstream.caller import Caller
from gateway.wire.jsonrpc import INVALID_PARAMS, INVALID_REQUEST, Message, RpcError

MARK = "parked-"
MAX_PARKED = 1024  # per principal
_LIFETIME = 600  # seconds that the client has to come back
#: The principal, the method, and the digest of the first round's params.
Request = tuple[str, str, str]


class _Live:
    def __init__(
        self, request: Request, caller: Caller, work: Callable[[], Coroutine[None, None, Json]]
    ) -> None:
        self.request, self.caller = request, caller
        self.questions: dict[str, tuple[Message, asyncio.Future[Json]]] = {}
        self.stirred, self._keys = asyncio.Event(), itertools.count(1)
        caller.ask = self._ask
        self.task = asyncio.create_task(work())
        self.task.add_done_callback(self._ended)

    async def _ask(self, method: str, params: Message) -> Json:
        if self.task.done():
            raise RpcError.of(INVALID_REQUEST, "No call is in flight, so no one can be asked.")
        key, answer = f"question-{next(self._keys)}", asyncio.get_running_loop().create_future()
        self.questions[key] = {"method": method, "params": params}, answer
        self.stirred.set()
        try:
            return await answer
        finally:
            self.questions.pop(key, None)

    def _ended(self, task: asyncio.Task[Json]) -> None:
        self.stirred.set()
        if not task.cancelled():
            task.exception()  # no one may come back for it

    def drop(self) -> None:
        self.task.cancel()
        for _, answer in self.questions.values():
            if not answer.done():
                answer.set_exception(RpcError.of(INVALID_REQUEST, "The client did not answer."))


class Parking:
    def __init__(self) -> None:
        self._parked: dict[str, tuple[_Live, asyncio.TimerHandle]] = {}

    async def run(
        self, request: Request, caller: Caller, work: Callable[[], Coroutine[None, None, Json]]
    ) -> Json:
        """The result of `work`, or its questions. `request` is what a next round must equal."""
        return await self._next(_Live(request, caller, work))

    async def resume(self, request: Request, caller: Caller, state: str, answers: Message) -> Json:
        if state not in self._parked or self._parked[state][0].request != request:
            raise RpcError.of(
                INVALID_PARAMS,
                "This `requestState` was edited, was used before, has run out, or belongs to "
                "another request or gateway process. Start the call again without it.",
            )
        live, expiry = self._parked.pop(state)
        expiry.cancel()
        own = live.caller
        own.send, own.progress_token = caller.send, caller.progress_token
        own.logs = caller.logs
        for key in answers.keys() & live.questions.keys():
            if not (answer := live.questions.pop(key)[1]).done():
                answer.set_result(answers[key])
        return await self._next(live)

    async def close(self) -> None:
        tasks = [live.task for live, _ in self._parked.values()]
        for state in list(self._parked):
            self._expire(state)
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _next(self, live: _Live) -> Json:
        try:
            while not (live.questions or live.task.done()):
                live.stirred.clear()
                await live.stirred.wait()
            own = (each for each, _ in self._parked.values() if each.request[0] == live.request[0])
            if live.questions and len(list(own)) >= MAX_PARKED:
                full = f"{MAX_PARKED} calls wait for answers. This one was cancelled: try later."
                raise RpcError.of(INVALID_REQUEST, full)
        except BaseException:
            live.drop()
            await outlasting(live.task)
            raise
        finally:
            live.caller.send = None  # this round's stream is over
        if not live.questions:
            return live.task.result()
        state = MARK + secrets.token_hex(16)
        expiry = asyncio.get_running_loop().call_later(_LIFETIME, self._expire, state)
        self._parked[state] = live, expiry
        asked = {key: question for key, (question, _) in live.questions.items()}
        return {"resultType": "input_required", "inputRequests": asked, "requestState": state}

    def _expire(self, state: str) -> None:
        live, expiry = self._parked.pop(state)
        expiry.cancel()
        live.drop()
