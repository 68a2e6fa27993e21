"""Keeps a server's calls from changing what one another's paths mean.

A path is resolved when the call is judged, and again by the server. A move or a checkout in
between could put a symlink in its way, so such a call runs alone, and the others share.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from adapters.effects.ops import PATH_OPS
from closurebound.kernel.effect import Effect

_REARRANGES = frozenset({"file.delete", "vcs.write"})


class Gate:
    def __init__(self) -> None:
        self._queue = asyncio.Lock()  # fair, so that neither kind starves
        self._sharing = 0
        self._empty = asyncio.Event()

    @asynccontextmanager
    async def hold(self, effects: Iterable[Effect]) -> AsyncIterator[None]:
        ops = {effect.op for effect in effects}
        if ops.isdisjoint(PATH_OPS):
            yield
        elif ops & _REARRANGES:
            async with self._queue:
                while self._sharing:
                    self._empty.clear()
                    await self._empty.wait()
                yield
        else:
            async with self._queue:
                self._sharing += 1
            try:
                yield
            finally:
                self._sharing -= 1
                self._empty.set()
