"""Prepare-Then-Commit: the path of one call, from arrival to settlement."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

from adapters.closure.disk import Disk
from adapters.closure.listing import Listing
from adapters.errors import Problem
from closurebound.kernel.admission import Admission, Decision
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FenceSigner
from gateway.log import log
from gateway.monitor import refusals, ruling
from gateway.monitor.call import DECISION_KEY, Call, Refused
from gateway.monitor.catalog import Catalog
from gateway.monitor.gate import Gate
from gateway.monitor.listings import current_listings
from gateway.monitor.ruling import Ruling
from gateway.monitor.scene import Scene, observe
from gateway.monitor.settlement import settlement
from gateway.monitor.survey import Surveyor
from gateway.monitor.waiting import wait_for_person
from gateway.store import (
    Busy,
    Store,
    StoreFailure,
    Transaction,
    confirmations,
    reservations,
    sightings,
)
from gateway.upstream.supervisor import Supervisor, Upstream
from gateway.upstream.transport import UpstreamFailure
from gateway.wire.jsonrpc import RpcError
from gateway.workspace.keys import fence_key
from gateway.workspace.view import Workspace

T = TypeVar("T")
_STORE_PATIENCE = 5  # seconds that a call waits for a locked store
_MAX_ROUNDS = 8  # times that a call starts over because the world moved under it
_RESERVED = ("dev.closurebound/", "io.modelcontextprotocol/", "progressToken")


class _StartOver(Exception):
    """What the call was about to be judged on is already out of date."""


class Monitor:
    def __init__(self, workspace: Workspace, store: Store, disk: Disk, only: str | None) -> None:
        self._workspace, self._store, self._home = workspace, store, workspace.layout.home
        self._surveyor, self._supervisor = Surveyor(disk), Supervisor()
        self._gates: dict[str, Gate] = defaultdict(Gate)
        self._leaving = asyncio.Event()
        self._sighted: dict[str, str | None] = {}
        self._signer = FenceSigner(fence_key(workspace.layout))
        self.catalog = Catalog(workspace, store, only)

    async def call(self, call: Call) -> Json:
        """The upstream's result, or a refusal. Raises RpcError only for the upstream's own."""
        try:
            return await self._govern(call)
        except RpcError:
            raise
        except asyncio.CancelledError:
            if not call.admitted:
                await self._refuse(call, Refused("cancelled", "the client gave up."))
            raise
        except Exception as error:
            if call.admitted:
                raise
            return await self._refuse(call, self._as_refusal(error))

    async def explain(self, call: Call) -> Ruling:
        """What `call` would be told, with listings as approved. Starts and reserves nothing."""
        scene = await self._observe(call, {}, whole=True)
        return await self._transact(partial(ruling.rule, scene=scene))

    def stop_waiting(self) -> None:
        """The client has gone, so calls that wait for a person end now."""
        self._leaving.set()

    async def close(self) -> None:
        await self._supervisor.close()
        await self._surveyor.close()
        self._store.close()

    async def _govern(self, call: Call) -> Json:
        since, rounds, busy_until = call.arrived, 0, 0.0
        while rounds < _MAX_ROUNDS:
            try:
                screened, upstream = await self._screen(call)
                listings = await current_listings(screened, upstream, self._supervisor, since)
                async with self._gates[call.server].hold(screened.normalized.effects):
                    asked = call.prepared is not None
                    decided = await self._decide(call, upstream, listings)
                    if decided.admission:
                        return await self._dispatch(decided, decided.admission, upstream)
                if asked or not decided.asks:
                    raise self._refused(decided)
                await wait_for_person(call, self._transact, self._leaving, self._home)
                since, rounds = time.monotonic(), 0
            except _StartOver:
                rounds += 1
            except Busy:
                # Waiting for the store is a wait like any other: commit needs a new snapshot.
                busy_until = busy_until or time.monotonic() + _STORE_PATIENCE
                if call.admitted or time.monotonic() > busy_until:
                    raise
                await asyncio.sleep(0.005)
        raise Refused("unsettled", "its server or its files keep changing. Call again shortly.")

    async def _screen(self, call: Call) -> tuple[Scene, Upstream]:
        """Refuses what no grant could admit, so that no server is started or asked for it.

        This is also what checks a server's code before it is launched.
        """
        scene = await self._observe(call, {}, whole=False)
        with self._store.transaction(sync=False) as tx:
            screened = ruling.rule(tx, scene)
        if scene.plan is None or (screened.refusal and not screened.asks):
            raise self._refused(screened)
        known = frozenset(approval.grant.hash for approval in scene.view.approvals.values())
        upstream = await self._supervisor.reach(call.server, scene.plan, known)
        if upstream is None:
            raise _StartOver
        return scene, upstream

    async def _decide(
        self, call: Call, upstream: Upstream, listings: Mapping[str, Listing]
    ) -> Ruling:
        """Takes the commit snapshot. Nothing is awaited from its end to the dispatch."""
        scene = await self._observe(call, listings, whole=True)
        if not upstream.serving or scene.view is not self._workspace.view():
            raise _StartOver
        lasting = scene.durable or any(map(scene.labels_read, scene.surveys))
        with self._store.transaction(sync=lasting) as tx:
            decided = ruling.commit(tx, scene)
            self._note_listings(tx, scene, listings)
        call.admitted = decided.admission is not None
        return decided

    async def _dispatch(self, decided: Ruling, admission: Admission, upstream: Upstream) -> Json:
        scene, call = decided.scene, decided.scene.call
        server = scene.view.settings.servers[call.server]
        tool = decided.survey.approval.listings[call.server].tool_digests[call.tool]
        meta = {key: value for key, value in call.meta.items() if not key.startswith(_RESERVED)}
        fence = self._signer.sign(
            admission, call.params, server.audience, tool, decided.standing.now
        )
        outcome: Json
        try:
            outcome = await upstream.connection.dispatch(
                fence, meta, server.timeout, call.relay_progress if call.on_progress else None
            )
        except BaseException as error:
            outcome = error
        settled, by = settlement(scene, outcome)
        try:
            await self._transact(lambda tx: reservations.settle(tx, call.id, settled, by))
        except StoreFailure as failure:
            # The answer is not withheld for this. The call stays open, and ends INDETERMINATE.
            log("settlement not recorded", call=call.id, cause=str(failure))
        if isinstance(outcome, UpstreamFailure):
            outcome = _error_result(refusals.unanswered(call, outcome, settled))
        elif isinstance(outcome, BaseException):
            raise outcome
        return _stamped(outcome, call, Decision.ALLOW_COMMIT, "admitted", settlement=settled.value)

    async def _observe(self, call: Call, listings: Mapping[str, Listing], whole: bool) -> Scene:
        view = self._workspace.view()
        route = self.catalog.route(view, call.principal, call.name)
        if route is None:
            raise refusals.unrouted(call, view, self.catalog.only, self._home)
        call.server, call.tool = route
        return await observe(call, view, self._surveyor, self._supervisor, listings, whole=whole)

    def _note_listings(self, tx: Transaction, scene: Scene, seen: Mapping[str, Listing]) -> None:
        for name, listing in seen.items():
            approved = (survey.approval.listings.get(name) for survey in scene.surveys)
            same = any(each and each.digest == listing.digest for each in approved)
            changed = None if same else listing.digest
            if self._sighted.get(name, "") != changed:
                self._sighted[name] = changed
                sightings.keep(tx, name, listing) if changed else sightings.forget(tx, name)

    def _refused(self, decided: Ruling) -> Exception:
        if decided.scene.view is not self._workspace.view():
            return _StartOver()  # an approval may have landed between our two reads
        assert decided.refusal is not None
        return refusals.refused(decided, decided.refusal, self._home)

    def _as_refusal(self, error: Exception) -> Refused:
        if isinstance(error, Refused):
            return error
        if isinstance(error, UpstreamFailure):
            advice = (
                f"Call again; the operator can see why with {refusals.command('diff', self._home)}."
            )
            return Refused("upstream_unavailable", f"{error} {advice}")
        if isinstance(error, StoreFailure):
            return Refused("store_unavailable", str(error))
        if isinstance(error, Problem):
            return Refused("workspace_invalid", str(error))
        log("call failed", exc_info=error)
        advice = "The operator can find the cause in the gateway's stderr, and report it."
        return Refused("internal_error", f"the gateway itself failed. {advice}")

    async def _refuse(self, call: Call, refusal: Refused) -> Json:
        def record(tx: Transaction) -> None:
            reservations.release(tx, call.id)
            if call.question and refusal.reason != "cancelled":
                confirmations.use_up(tx, call.question)
            ruling.record(tx, call, refusal.decision, refusal.reason, refusal.facts)

        try:
            await self._transact(record, 0 if refusal.reason == "store_unavailable" else None)
        except StoreFailure as failure:
            log("refusal not recorded", call=call.id, reason=refusal.reason, cause=str(failure))
        result = _error_result(refusals.sentence(call, refusal))
        return _stamped(result, call, refusal.decision, refusal.reason)

    async def _transact(self, work: Callable[[Transaction], T], patience: float | None = None) -> T:
        """For what admits nothing, and so may wait for the store and need not be synced."""
        deadline = time.monotonic() + (_STORE_PATIENCE if patience is None else patience)
        while time.monotonic() < deadline:
            with suppress(Busy), self._store.transaction(sync=False) as tx:
                return work(tx)
            await asyncio.sleep(0.005)
        with self._store.transaction(sync=False) as tx:
            return work(tx)


def _error_result(text: str) -> Json:
    return {"content": [{"type": "text", "text": text}], "isError": True}


def _stamped(result: Json, call: Call, decision: Decision, reason: str, **more: str) -> Json:
    meta = result.get("_meta")
    theirs = meta.items() if isinstance(meta, dict) else ()
    result["_meta"] = {key: value for key, value in theirs if not key.startswith(_RESERVED[0])}
    result["_meta"][DECISION_KEY] = {"decision": decision.value, "reason": reason, "id": call.id}
    result["_meta"][DECISION_KEY] |= more
    return result
