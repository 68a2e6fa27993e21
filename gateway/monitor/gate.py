"""Keeps a server's calls from changing what one another were judged on.

A path is resolved when the call is judged, and again by the server: a move or a checkout in between
could put a symlink in its way. Likewise a form could be refilled after its probe. So a call that
rearranges files or rests on a probe runs alone, and the others share.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.monitor.scene import Scene

_REARRANGES = ("file.delete", "vcs.write")


class Gate:
    def __init__(self) -> None:
        self._queue = asyncio.Lock()  # fair, so that neither kind starves
        self._sharing = 0
        self._empty = asyncio.Event()

    @asynccontextmanager
    async def hold(self, scene: Scene) -> AsyncIterator[None]:
        found = scene.normalized
        if scene.call.probe_for:  # the call that it is for holds the gate
            yield
        elif found.probe or any(effect.op in _REARRANGES for effect in found.effects):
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
