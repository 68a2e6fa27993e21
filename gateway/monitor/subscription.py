"""One client's subscription to a resource. It is admitted as a read, and again after a restart."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

from gateway.monitor.call import Call
from gateway.monitor.monitor import Monitor
from gateway.wire.jsonrpc import RpcError
from gateway.wire.protocol import UPDATED

MAX_PER_CLIENT = 1000
_SOONEST, _LATEST = 1, 60  # seconds before a subscription that ended is asked for again


class Subscription:
    def __init__(self, monitor: Monitor, call: Call, on_update: Callable[[], None]) -> None:
        self._monitor, self._call, self._on_update = monitor, call, on_update
        self._changed, self._stack = asyncio.Event(), ExitStack()

    async def start(self) -> None:
        """Raises RpcError if it is refused."""
        with ExitStack() as stack:
            stack.enter_context(self._monitor.news.listen(self._call.principal, self._heard))
            await self._monitor.call(self._call)
            for work in (self._keep(), self._relay()):
                stack.callback(asyncio.create_task(work).cancel)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def _heard(self, method: str, server: str, uri: str) -> None:
        """A part of the resource is told as the whole, since the part's own name may be denied."""
        own = self._call.tool
        within = uri == own or uri.startswith(own.rstrip("/") + "/")
        if method == UPDATED and server == self._call.server and within:
            self._changed.set()

    async def _relay(self) -> None:
        while await self._changed.wait():
            self._changed.clear()
            if await self._monitor.permits(self._call):
                self._on_update()

    async def _keep(self) -> None:
        clock, pause = asyncio.get_running_loop().time, _SOONEST
        while True:
            began = clock()
            if self._call.admitted and self._call.reached:
                await self._call.reached.hold(self._call.tool)
            pause = _SOONEST if clock() - began > _LATEST else pause
            await asyncio.sleep(pause)
            pause, self._call = min(2 * pause, _LATEST), replace(self._call)
            if await self._monitor.permits(self._call):
                with suppress(RpcError):
                    await self._monitor.call(self._call)
                    self._changed.set()  # an update may have been missed meanwhile
