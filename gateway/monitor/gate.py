"""Keeps calls from changing what one another were judged on.

A path is resolved when a call is judged, and again by its server. A move, a link or a checkout in
between, through any server, could put a symlink in its way. Likewise a form could be refilled after
its probe. So such calls run alone, and the others share.
"""

import asyncio
import time
from collections import defaultdict

from adapters.effects.ops import PATH_OPS
from gateway.monitor.call import Mode
from gateway.monitor.scene import Scene
from gateway.monitor.survey import outlasting
from gateway.upstream.supervisor import Upstream

_ON_PATHS = PATH_OPS | {"permission.change"}
#: A fair readers-writer lock: each turn waits for the earlier ones that it conflicts with.
_Gate = dict["Turn", Mode]


def path_mode(scene: Scene) -> Mode:
    ops = {each.op for each in scene.normalized.effects if each.target.startswith("/")}
    ops &= _ON_PATHS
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
        self._paths: _Gate = {}
        self._servers: dict[str, _Gate] = defaultdict(dict)
        #: The servers that may still be at work on paths for a call that was given up, until when.
        self.abandoned: dict[Upstream, float] = {}

    def turn(self, scene: Scene, paths: Mode) -> "Turn":
        server = Mode.ALONE if scene.normalized.probe else Mode.SHARED
        if scene.call.probe_for:  # the call that it is for holds the gates
            server = Mode.FREE
        # In this order, a call that queues for its own server holds up no other server's.
        return Turn(self, [(self._servers[scene.call.server], server), (self._paths, paths)])


class Turn:
    """Call `end` whatever becomes of `take`."""

    def __init__(self, owner: Gates, gates: list[tuple[_Gate, Mode]]) -> None:
        self._gates = [(gate, mode) for gate, mode in gates if mode is not Mode.FREE]
        self._abandoned, self._paths = owner.abandoned, gates[-1][1]
        self._over: asyncio.Event | None = None  # made only if another has to wait for it

    async def take(self) -> bool:
        """Gives whether it had to wait."""
        waited = False
        for gate, mode in self._gates:
            ahead = [turn._ending() for turn, other in gate.items() if Mode.ALONE in (mode, other)]
            gate[self] = mode
            for over in ahead:
                waited = await over.wait()
        while self._paths is Mode.ALONE and self._abandoned:
            upstream, until = next(iter(self._abandoned.items()))
            if time.monotonic() < until:
                await asyncio.shield(upstream.retire())
                waited = True
            del self._abandoned[upstream]
        return waited

    async def abandon(self, upstream: Upstream, patience: float) -> None:
        """Its server may still be at work. It is ended before a call could get in its way."""
        if any(mode is Mode.ALONE for _, mode in self._gates):
            await outlasting(upstream.retire())
        elif self._paths is Mode.SHARED:
            for ended in [each for each in self._abandoned if each.closing and each.closing.done()]:
                del self._abandoned[ended]
            self._abandoned[upstream] = time.monotonic() + patience

    def end(self) -> None:
        for gate, _ in self._gates:
            gate.pop(self, None)
        if self._over:
            self._over.set()

    def _ending(self) -> asyncio.Event:
        self._over = self._over or asyncio.Event()
        return self._over
