"""Keeps at most one connection per server and principal, and only ever to the code just checked.

Principals share no process and no session, so none sees another's state, questions or logs.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from adapters.closure.launch import Launch
from adapters.closure.listing import Listing
from adapters.effects.reader import Site
from closurebound.kernel.canonical import Json
from gateway.closures import Plan
from gateway.upstream.connection import Connection
from gateway.upstream.transport import UpstreamFailure
from gateway.wire.jsonrpc import Message
from gateway.workspace.view import View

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
    def __init__(self, on_news: Callable[[str, str, str, Message], None]) -> None:
        """`on_news` is given the principal and the server, then the notification."""
        self._upstreams: dict[tuple[str, str], Upstream] = {}
        self._on_news = on_news

    def serving(self, principal: str, name: str) -> Upstream | None:
        upstream = self._upstreams.get((principal, name))
        return upstream if upstream and upstream.serving else None

    def health(self) -> dict[str, bool]:
        """Per server that was ever needed: whether its newest connection still serves."""
        oldest_first = sorted(self._upstreams.items(), key=lambda each: each[1].began)
        return {name: upstream.serving for (_, name), upstream in oldest_first}

    def roots_changed(self, principal: str) -> None:
        for (owner, _), upstream in self._upstreams.items():
            if owner == principal and upstream.serving:
                upstream.connection.roots_changed()

    def retire_outdated(self, plans: Mapping[str, Plan | None]) -> None:
        """A process may load code at any time, so it is not trusted again once its code changed."""
        for (_, name), upstream in self._upstreams.items():
            plan = plans.get(name, upstream.plan)
            if plan is not upstream.plan and plan != upstream.plan:
                upstream.retire()

    async def reach(self, principal: str, name: str, plan: Plan, view: View) -> Upstream | None:
        """The running server, started if need be. The caller has just checked `plan`.

        None means that an old process had to end first, and the check is to be made again.
        """
        upstream = self._upstreams.get(key := (principal, name))
        if upstream is None:
            connection = Connection(name, plan, partial(self._on_news, *key))
            opening = asyncio.create_task(connection.open(view.sessions.get(name)))
            grants = frozenset(approval.grant.hash for approval in view.approvals.values())
            site = plan.site(name)._replace(routes=view.settings.servers[name].routes)
            upstream = Upstream(plan, site, connection, grants, opening)
            self._upstreams[key] = upstream
        elif upstream.closing or (upstream.opening.done() and not upstream.serving):
            recent = time.monotonic() - upstream.began < _RETRY_AFTER
            if upstream.closing or not (upstream.failed and recent):
                await asyncio.shield(upstream.retire())
                if self._upstreams.get(key) is upstream:
                    del self._upstreams[key]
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


async def list_once(
    name: str, plan: Plan, known: Mapping[str, Json] | None, origin: str
) -> Listing:
    """Reaches a server, lists it and leaves. For the operator, so a failure quotes the server."""
    connection = Connection(name, plan, None)
    try:
        await connection.open(known)
        return await connection.lister.since(time.monotonic())
    except UpstreamFailure as failure:
        local = isinstance(plan.way, Launch)
        parts = "command, arguments and environment" if local else "URL and credentials"
        advice = "" if ". " in str(failure) else f" Check its {parts}."  # unless it has its own
        told = UpstreamFailure(f"{origin}: {failure}{advice}")
        for line in failure.detail.splitlines():
            told.add_note(line)
        raise told from None
    finally:
        await connection.close()
