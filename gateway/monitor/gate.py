"""Keeps calls from changing what one another were judged on.

A path is resolved when a call is judged, and again by its server. A move, a link or a checkout in
between, through any server, could put a symlink in its way. Likewise a form could be refilled after
its probe. So such calls run alone, and the others share.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from adapters.effects.ops import PATH_OPS
from gateway.monitor.call import Mode
from gateway.monitor.scene import Scene


class Turn(NamedTuple):
    waited: bool
    alone: bool


def path_mode(scene: Scene) -> Mode:
    ops = {each.op for each in scene.normalized.effects if each.target.startswith("/")}
    ops &= {*PATH_OPS, "permission.change"}
    # No turn-taking could bound an unknown program, and one that runs long would stall every call.
    if not ops or any(each.op == "process.run" for each in scene.normalized.effects):
        return Mode.FREE
    # A slow reader stands for a tool, such as a shell, whose write may be a link or a whole tree.
    rearranges = {
        "file.delete",
        "vcs.write",
        *(["file.write"] * bool(scene.tool and scene.tool.slow)),
    }
    return Mode.ALONE if ops & rearranges else Mode.SHARED


class Gates:
    def __init__(self) -> None:
        self._paths = _Gate()
        self._servers: dict[str, _Gate] = defaultdict(_Gate)

    @asynccontextmanager
    async def hold(self, scene: Scene, paths: Mode) -> AsyncIterator[Turn]:
        server = Mode.ALONE if scene.normalized.probe else Mode.SHARED
        if scene.call.probe_for:  # the call that it is for holds the gates
            server = Mode.FREE
        # In this order, a call that queues for its own server holds up no other server's.
        async with (
            self._servers[scene.call.server].hold(server) as queued,
            self._paths.hold(paths) as queued_again,
        ):
            yield Turn(queued or queued_again, Mode.ALONE in (server, paths))


class _Gate:
    """A fair readers-writer lock: each call waits for the earlier ones that it conflicts with."""

    def __init__(self) -> None:
        self._earlier: dict[asyncio.Event, Mode] = {}

    @asynccontextmanager
    async def hold(self, mode: Mode) -> AsyncIterator[bool]:
        """Gives whether it had to wait."""
        if mode is Mode.FREE:
            yield False
            return
        ahead = [done for done, other in self._earlier.items() if Mode.ALONE in (mode, other)]
        self._earlier[own := asyncio.Event()] = mode
        try:
            for done in ahead:
                await done.wait()
            yield bool(ahead)
        finally:
            del self._earlier[own]
            own.set()
