"""Each task's closure as it is now. While nothing changes, asking costs one look at the disk."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from adapters.closure.closure import Closure
from adapters.closure.coverage import contract_ceilings
from adapters.closure.disk import Disk
from adapters.closure.listing import Listing
from adapters.errors import Problem
from closurebound.kernel.diff import diff
from closurebound.kernel.policy import Policy
from closurebound.kernel.profile import flaws
from gateway.closures import Plan, plan_of, task_closure
from gateway.workspace.grants import Approval
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.view import View

T = TypeVar("T")
_MOMENT = 0.005  # seconds


@dataclass(frozen=True, eq=False)
class Survey:
    """One grant, and its task's closure now."""

    approval: Approval
    task: TaskPolicy
    closure: Closure | None
    root: str
    flaws: Mapping[bool, str | None]  # by whether the effect is durable
    contracts: Mapping[str, Policy]

    @cached_property
    def drift(self) -> str:
        """Where the closure changed, in approved names only: new text must not reach the model."""
        if self.closure is None:
            return ""
        graph = self.approval.closure.graph
        delta = diff(graph, self.closure.graph, None)
        parents = (link.parent for link in delta.edges_added + delta.edges_removed)
        nodes = [change.before for change in delta.changed] + delta.removed
        nodes = nodes or [node for name in parents if (node := self.approval.closure.find(name))]
        paths = sorted((graph.path_to(node) for node in nodes[:100]), key=len)
        first = paths[0] if paths else [graph.root]
        more = f", and {len(set(nodes)) - 1} more" if len(set(nodes)) > 1 else ""
        return " → ".join(node.locator for node in first[1:] or first) + more


@dataclass(frozen=True)
class Surveys:
    surveys: list[Survey]
    plans: Mapping[str, Plan | None]
    failures: Mapping[str, Problem]  # why a server has no plan


class Surveyor:
    def __init__(self, disk: Disk) -> None:
        self._disk, self._lock = disk, asyncio.Lock()
        self._refreshed_at = self._refresh_ended = 0.0
        self._valid_for: object = None
        self._known: dict[object, Surveys] = {}
        self._tasks: dict[object, Survey] = {}
        self._plans: dict[str, Plan] = {}

    async def survey(
        self, view: View, approvals: list[Approval], listings: Mapping[str, Listing], again: bool
    ) -> Surveys:
        """Sees every file change that completed before now. A listing left out is as approved.

        A call that asks `again` within moments shares its own last look, which may have been slow.
        """
        key = (*approvals, *listings.items())
        recent = again and time.monotonic() - self._refresh_ended < _MOMENT
        idle = not self._lock.locked() and (self._disk.quiet() or recent)
        if idle and key in self._known and self._valid_for == (view, self._disk.generation):
            return self._known[key]
        asked = time.monotonic()
        async with self._lock:
            if self._refreshed_at < asked and not self._disk.quiet():
                began = time.monotonic()
                await _in_thread(self._disk.refresh)
                self._refreshed_at, self._refresh_ended = began, time.monotonic()
            if self._valid_for != (view, self._disk.generation) or len(self._known) > 256:
                self._valid_for, self._known, self._tasks = (view, self._disk.generation), {}, {}
                self._plans = {}
            if key not in self._known:
                self._known[key] = await _in_thread(lambda: self._all(view, approvals, listings))
            return self._known[key]

    async def close(self) -> None:
        async with self._lock:
            self._disk.close()

    def _all(
        self, view: View, approvals: list[Approval], listings: Mapping[str, Listing]
    ) -> Surveys:
        plans: dict[str, Plan | None] = {}
        failures = {}
        for name in {name for approval in approvals for name in approval.grant.resources}:
            plans[name] = None
            try:
                if name in view.settings.servers:
                    plan = plan_of(view.settings.servers[name], view.pins[name], self._disk)
                    plans[name] = self._plans.setdefault(name, plan)
            except Problem as problem:
                failures[name] = problem
        surveys = []
        for approval in approvals:
            own = approval.listings | {n: listings[n] for n in approval.listings if n in listings}
            key = (approval, *(listing.digest for listing in own.values()))
            if key not in self._tasks:
                self._tasks[key] = self._one(view, approval, own)
            surveys.append(self._tasks[key])
        return Surveys(surveys, plans, failures)

    def _one(self, view: View, approval: Approval, listings: Mapping[str, Listing]) -> Survey:
        task = view.tasks[approval.grant.task]
        try:
            closure = task_closure(
                view.settings, task, view.pins, listings, self._disk, approval.closure
            )
            contracts = contract_ceilings(closure)
        except Problem as problem:
            return Survey(approval, task, None, "", dict.fromkeys((False, True), str(problem)), {})
        found = {d: next(flaws(closure.graph, task.profile, d), None) for d in (False, True)}
        return Survey(approval, task, closure, closure.root, found, contracts)


async def _in_thread(work: Callable[[], T]) -> T:
    """Even a cancellation waits for it, since the disk must never have two users."""
    future = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(future)
    finally:
        await outlasting(future)


async def outlasting(future: asyncio.Future[T]) -> None:
    """Waits for `future` through any cancellation."""
    while not future.done():
        with suppress(asyncio.CancelledError):
            await asyncio.wait([future])
