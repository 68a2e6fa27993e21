"""Keeps at most one process per server, and only ever one that runs the code just checked."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.closure.listing import Listing
from adapters.effects.reader import Site
from gateway.closures import Plan
from gateway.upstream.connection import Connection
from gateway.upstream.process import Process
from gateway.upstream.transport import UpstreamFailure

_RETRY_AFTER = 1.0  # seconds before a server that failed to start is tried again


@dataclass(eq=False)
class Upstream:
    plan: Plan
    site: Site
    connection: Connection
    #: The grants that existed when it started.
    grants: frozenset[str]
    opening: asyncio.Task[None]
    began: float = field(default_factory=time.monotonic)
    closing: asyncio.Task[None] | None = None

    @property
    def failed(self) -> bool:
        return self.opening.done() and self.opening.exception() is not None

    @property
    def serving(self) -> bool:
        ready = self.opening.done() and not self.failed
        return ready and self.closing is None and self.connection.usable

    def retire(self) -> asyncio.Task[None]:
        """It takes no new call, and ends once those in flight have."""
        self.closing = self.closing or asyncio.create_task(self._close())
        return self.closing

    async def _close(self) -> None:
        await asyncio.wait([self.opening])
        await self.connection.close(gently=True)


class Supervisor:
    def __init__(self) -> None:
        self._upstreams: dict[str, Upstream] = {}

    def serving(self, name: str) -> Upstream | None:
        upstream = self._upstreams.get(name)
        return upstream if upstream and upstream.serving else None

    def retire_outdated(self, plans: Mapping[str, Plan | None]) -> None:
        """A process may load code at any time, so it is not trusted again once its code changed."""
        for name, upstream in self._upstreams.items():
            if name in plans and upstream.plan != plans[name]:
                upstream.retire()

    async def reach(self, name: str, plan: Plan, grants: frozenset[str]) -> Upstream | None:
        """The running server, started if need be. The caller has just checked `plan`.

        None means that an old process had to end first, and the check is to be made again.
        """
        upstream = self._upstreams.get(name)
        if upstream is None:
            connection = Connection(name, Process(name, plan.launch, relay_stderr=True))
            opening = asyncio.create_task(connection.open())
            upstream = Upstream(plan, plan.site(name), connection, grants, opening)
            self._upstreams[name] = upstream
        elif upstream.closing or (upstream.opening.done() and not upstream.serving):
            recent = time.monotonic() - upstream.began < _RETRY_AFTER
            if upstream.closing or not (upstream.failed and recent):
                await asyncio.shield(upstream.retire())
                if self._upstreams.get(name) is upstream:
                    del self._upstreams[name]
                return None
        if not upstream.serving:
            await asyncio.shield(upstream.opening)
        return upstream

    async def close(self) -> None:
        upstreams = list(self._upstreams.values())
        await asyncio.gather(*(each.connection.close() for each in upstreams))
        for upstream in upstreams:
            upstream.opening.cancel()
        await asyncio.gather(*(each.opening for each in upstreams), return_exceptions=True)


async def list_once(name: str, plan: Plan, origin: str) -> Listing:
    """Starts a server, lists it and ends it. For the operator, so a failure quotes the server."""
    connection = Connection(name, Process(name, plan.launch, relay_stderr=False))
    try:
        await connection.open()
        return await connection.list_since(time.monotonic())
    except UpstreamFailure as failure:
        told = UpstreamFailure(f"{origin}: {failure} Check its command, arguments and environment.")
        for line in failure.detail.splitlines():
            told.add_note(line)
        raise told from None
    finally:
        await connection.close()
