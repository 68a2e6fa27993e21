"""The monitor's way to the store. Calls that are ready together share a transaction and a sync."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from gateway.log import log
from gateway.store import Busy, Reader, Store, StoreFailure, Transaction

T = TypeVar("T")
#: With the store's own patience, a call waits about five seconds for a locked store.
TRIES, PAUSE = 200, 0.005
_SOON = 0.005  # seconds that a record waits for a transaction to join
_RETRY = 0.2  # the same, after the store failed


class _Waiting(NamedTuple):
    work: Callable[[Transaction], Any]
    sync: bool
    outcome: asyncio.Future[Any]


class Clerk:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: list[_Waiting] = []
        self._postponed: list[Callable[[Transaction], None]] = []
        self._timer: asyncio.TimerHandle | None = None

    def now(self, work: Callable[[Transaction], T], *, sync: bool = False) -> T:
        """Raises Busy instead of waiting. It sees all that was postponed."""
        with self._store.transaction(sync=sync) as tx:
            for each in self._postponed:
                try:
                    each(tx)
                except (ValueError, TypeError, LookupError):  # it would stop every later one too
                    self._postponed.remove(each)
                    raise
            outcome = work(tx)
        self._postponed.clear()
        return outcome

    async def patiently(self, work: Callable[[Transaction], T], tries: int = TRIES) -> T:
        """For what admits nothing, and so may wait for the store and need not be synced."""
        for _ in range(tries):
            with suppress(Busy):
                return self.now(work)
            await asyncio.sleep(PAUSE)
        return self.now(work)

    async def read(self, work: Callable[[Reader], T]) -> T:
        """Takes no lock, and does not see what was postponed."""
        with suppress(Busy), self._store.reading() as view:
            return work(view)
        return await self.patiently(work)

    async def together(self, work: Callable[[Transaction], T], *, sync: bool) -> T:
        """As `now`, at the end of this turn of the loop. If one fails, none is recorded."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._run_waiting)
        outcome: asyncio.Future[T] = loop.create_future()
        self._waiting.append(_Waiting(work, sync, outcome))
        try:
            return await outcome
        except asyncio.CancelledError:
            if outcome.cancelled() or outcome.exception() or not (task := asyncio.current_task()):
                raise
            task.cancel()  # too late for this: it is cancelled at its next wait
            return outcome.result()

    def _run_waiting(self) -> None:
        batch, self._waiting = [each for each in self._waiting if not each.outcome.done()], []
        try:
            sync = any(each.sync for each in batch)
            results = self.now(lambda tx: [each.work(tx) for each in batch], sync=sync)
        except Exception as error:
            for each in batch:
                each.outcome.set_exception(error)
        else:
            for each, result in zip(batch, results, strict=True):
                each.outcome.set_result(result)

    def postpone(self, work: Callable[[Transaction], None]) -> None:
        """It joins the next transaction, and is tried until it is recorded."""
        self._postponed.append(work)
        self._timer = self._timer or asyncio.get_running_loop().call_later(_SOON, self._catch_up)

    def _catch_up(self) -> None:
        self._timer = None
        try:
            if self._postponed:
                self.now(lambda _: None)
        except StoreFailure:
            self._timer = asyncio.get_running_loop().call_later(_RETRY, self._catch_up)

    async def close(self) -> None:
        try:
            if self._postponed:
                await self.patiently(lambda _: None)
        except StoreFailure as failure:
            log("settlements not recorded", calls=len(self._postponed), cause=str(failure))
        if self._timer:
            self._timer.cancel()
        self._store.close()
