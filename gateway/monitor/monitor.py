"""Prepare-Then-Commit: the path of one call, from arrival to settlement."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from adapters.closure.disk import Disk
from adapters.closure.listing import Listing
from adapters.effects.engine import probe_of
from adapters.effects.reader import Probe
from adapters.errors import Problem
from closurebound.kernel.admission import Decision, Settlement
from closurebound.kernel.canonical import Json
from gateway.log import log
from gateway.monitor import answers, handover, refusals, ruling, settlement
from gateway.monitor.call import Call, Mode, Refused, Subject
from gateway.monitor.catalog import Catalog
from gateway.monitor.clerk import PAUSE, TRIES, Clerk
from gateway.monitor.dispatch import dispatch
from gateway.monitor.gate import Gates, path_mode
from gateway.monitor.listings import current_listings
from gateway.monitor.news import News
from gateway.monitor.ruling import Ruling
from gateway.monitor.scene import Scene, approvals_for, observe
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
from gateway.upstream.transport import Lapsed, StillRunning, UpstreamFailure
from gateway.wire.jsonrpc import RpcError, members
from gateway.workspace.keys import FenceKeys
from gateway.workspace.view import Workspace

Outcome = tuple[Json | BaseException, Settlement]
_MAX_TRIES = 8  # times that a call starts over because the world moved under it


class _StartOver(Exception):
    """What the call was about to be judged on is already out of date."""


class Monitor:
    def __init__(self, workspace: Workspace, store: Store, disk: Disk, only: str | None) -> None:
        self._workspace, self._home = workspace, workspace.layout.home
        self.clerk, self.in_flight = Clerk(store), 0
        self.catalog = Catalog(workspace, store, only)
        self.news = News(self.catalog)
        self._surveyor, self.supervisor = Surveyor(disk), Supervisor(self.news.tell)
        self._gates = Gates()
        self.on_end: Callable[[Call], None] | None = None
        self._leaving = asyncio.Event()
        self._standing: set[str] = set()  # the grants whose last commit was an admission
        self._sighted: set[str] = set()
        self._keys = FenceKeys(workspace.layout)

    async def call(self, call: Call) -> Json:
        """The upstream's result, or a refusal: a result for a tool, and otherwise an RpcError."""
        self.in_flight += 1
        try:
            outcome = await self._govern(call)
            if (
                isinstance(outcome[0], Lapsed)
                and call.reads
                and not (call.earlier or call.prepared)
            ):
                # Not the same request again: a new read, admitted and fenced as such.
                outcome = await self._govern(call := replace(call))
            return answers.admitted(call, *outcome)
        except asyncio.CancelledError:
            if not call.admitted:
                await self._refuse(call, Refused("cancelled", "the client gave up."))
            raise
        except Exception as error:
            if call.admitted:
                raise
            return await self._refuse(call, answers.as_refusal(error, self._home))
        finally:
            self.in_flight -= 1
            if self.on_end:
                self.on_end(call)

    async def explain(self, call: Call) -> Ruling:
        """What `call` would be told, with listings as approved. Starts and reserves nothing."""
        scene = await self._observe(call, {}, True)
        return await self.clerk.patiently(partial(ruling.rule, scene=scene))

    async def permits(self, call: Call) -> bool:
        """Whether a grant still covers a call that goes on: one that was asked, or subscribed."""
        with suppress(Refused, Problem):
            listing = call.reached.lister.listing if call.reached else None
            scene = await self._observe(call, {call.server: listing} if listing else {}, False)
            return (await self.clerk.patiently(partial(ruling.rule, scene=scene))).may_proceed
        return False

    async def ready(self) -> None:
        """Raises Problem unless the workspace loads and the store answers."""
        self._workspace.view()
        await self.clerk.patiently(lambda _: None)

    def stop_waiting(self) -> None:
        """The client has gone, so calls that wait for a person end now."""
        self._leaving.set()

    async def close(self) -> None:
        await self.supervisor.close()
        await self._surveyor.close()
        await self.clerk.close()

    async def _govern(self, call: Call) -> Outcome:
        tries = locked = 0
        while tries < _MAX_TRIES:
            try:
                if outcome := await (self._hand_over if call.hooked else self._attempt)(call):
                    return outcome
                await wait_for_person(call, self.clerk.patiently, self._leaving, self._home)
                call.since, tries = time.monotonic(), 0
            except (_StartOver, Lapsed):
                tries += 1
            except Busy:
                # Waiting for the store is a wait like any other: commit needs a new snapshot.
                if call.admitted or (locked := locked + 1) > TRIES:
                    raise
                await asyncio.sleep(PAUSE)
        raise Refused("unsettled", "its server or its files keep changing. Call again shortly.")

    async def _attempt(self, call: Call) -> Outcome | None:
        """None if the call is prepared, and must now wait for a person."""
        screened, upstream = await self._screen(call)
        # Listed before the gates too, so that a server which hangs here holds none of them.
        listings = await current_listings(screened, upstream, self.supervisor)
        paths, asked = call.paths or path_mode(screened), call.prepared is not None
        turn, connection = self._gates.turn(screened, paths), upstream.connection
        answer: Json = None
        try:
            waited = await turn.take() | await connection.questions.take_turn(
                call.caller, call.tool
            )
            if not upstream.serving:
                raise _StartOver
            probe = screened.normalized.probe
            witness = await self._witness(screened, probe) if probe else None
            if waited or probe:
                call.since = time.monotonic()
                listings = await current_listings(screened, upstream, self.supervisor)

            # The commit snapshot. From its end to the dispatch, only the store is waited for.
            scene = await self._observe(call, listings, True, witness, screened)
            moved = scene.view is not screened.view or scene.view is not self._workspace.view()
            if moved or not upstream.serving or connection.lister.announced_change:
                raise _StartOver
            if scene.normalized.effects and path_mode(scene) is not paths:
                call.paths = path_mode(scene)  # the screen did not see all its effects
                raise _StartOver
            decided = await self._commit(scene, listings)
            if decided.admission:
                answer = await dispatch(decided, decided.admission, connection, self._keys)
                if isinstance(answer, StillRunning | asyncio.CancelledError):
                    await turn.abandon(upstream, scene.view.settings.servers[call.server].timeout)
                return answer, await self._settle(decided, answer)
        finally:
            turn.end()
            connection.questions.end_turn(call.caller, call.tool if type(answer) is dict else None)
        if asked or not decided.asks:
            raise self._refused(decided)
        return None

    async def _hand_over(self, call: Call) -> Outcome:
        """For a client's own tool. There is no server to wait for, and none to give a fence."""
        screened = await self._observe(call, {}, False)
        decided = self.clerk.now(partial(ruling.rule, scene=screened))
        if decided.may_proceed:
            scene = await self._observe(call, {}, True, None, screened)
            if scene.view is not self._workspace.view():
                raise _StartOver
            decided = await self._commit(scene, {})
        if decided.waits_as:
            raise await self.clerk.patiently(partial(handover.question, call, self._home))
        if not decided.admission:
            raise self._refused(decided)
        self.clerk.postpone(handover.record_of(decided))
        with suppress(StoreFailure):  # its report may come to another process
            await self.clerk.patiently(lambda _: None)
        return handover.result(decided), Settlement.INDETERMINATE

    async def _screen(self, call: Call) -> tuple[Scene, Upstream]:
        """Refuses what no grant could admit, so that no server is started or probed for it.

        This is also what checks a server's code before it is launched.
        """
        scene = await self._observe(call, {}, False)
        upstream = self.supervisor.serving(call.principal, call.server)
        # With nothing to start, probe or hold up, a likely call is spared being judged twice.
        harmless = upstream and call.state is None and path_mode(scene) is not Mode.ALONE
        if not (harmless and scene.looks_admissible(self._standing)):
            screened = self.clerk.now(partial(ruling.screen, scene=scene))
            if scene.plan is None or not screened.may_proceed:
                raise self._refused(screened)
            upstream = await self.supervisor.reach(
                call.principal, call.server, scene.plan, scene.view
            )
        if upstream is None:
            raise _StartOver
        if call.answers:
            refusals.check_answers(call, scene.view.settings.servers[call.server].terms)
        call.reached, call.caller.permitted = upstream.connection, partial(self.permits, call)
        await upstream.connection.prepare_for(call.caller)
        return scene, upstream

    async def _commit(self, scene: Scene, listings: Mapping[str, Listing]) -> Ruling:
        def work(tx: Transaction) -> Ruling:
            self._note_listings(tx, scene, listings)
            return ruling.commit(tx, scene)

        sync = scene.durable or any(map(scene.labels_read, scene.surveys))
        if self.in_flight > 1:
            decided = await self.clerk.together(work, sync=sync)
        else:
            decided = self.clerk.now(work, sync=sync)
        call = scene.call
        grant = decided.survey.approval.grant.hash
        (self._standing.add if decided.admission else self._standing.discard)(grant)
        if decided.admission:
            call.admitted_at, call.reads = time.monotonic(), not scene.durable
        if decided.waits_as:
            (call.prepared, call.question), call.asked_about = decided.waits_as, decided.facts()
        return decided

    async def _settle(self, decided: Ruling, answer: Json | BaseException) -> Settlement:
        scene, call = decided.scene, decided.scene.call
        settled = settlement.by_answer(scene, answer)
        rule = scene.tool and scene.tool.rules.postcondition
        doubt = settled.outcome is Settlement.INDETERMINATE and settled.by != settlement.ASKED
        try:
            if doubt and rule and scene.site and not isinstance(answer, asyncio.CancelledError):
                with suppress(Refused, Problem):
                    found = await self._probe(call, probe_of(rule, scene.site, call.arguments))
                    settled = settlement.by_postcondition(rule, answer, found) or settled
        finally:
            call.verdict = Decision.ALLOW_COMMIT, "admitted", settled.outcome
            self.clerk.postpone(settlement.record_of(decided, settled, answer))
            # Other gateways must see a refund, a handle or a round before the agent hears of it.
            if settled.outcome is not Settlement.COMMITTED or (
                scene.tool and scene.tool.rules.mints
            ):
                with suppress(StoreFailure):  # the answer is not withheld for this
                    await self.clerk.patiently(lambda _: None)
        return settled.outcome

    async def _witness(self, screened: Scene, probe: Probe) -> Json:
        try:
            return await self._probe(screened.call, probe)
        except Refused as refusal:  # its record is to show the call's effects, not the probe's
            refusal.facts |= ruling.effect_facts(screened.normalized.effects)
            raise

    async def _probe(self, call: Call, probe: Probe) -> Json:
        """A probe is admitted, fenced and recorded like any call. The agent sees none of it."""
        answer, _ = await self._govern(call.probe(*probe))
        if isinstance(answer, RpcError) or "resultType" in members(answer):
            raise UpstreamFailure(f"server '{call.server}' refused a read of its state.")
        if isinstance(answer, BaseException):
            raise answer
        return {key: value for key, value in answer.items() if key != "_meta"}

    async def _observe(
        self,
        call: Call,
        listings: Mapping[str, Listing],
        whole: bool,
        witness: Json = None,
        earlier: Scene | None = None,
    ) -> Scene:
        view = self._workspace.view()
        if not call.tool and call.subject is not Subject.RESOURCE:
            route = self.catalog.route(view, call.principal, call.subject, call.name)
            if route is None:
                raise refusals.unrouted(call, view, self.catalog.only, self._home)
            call.server, call.tool = route
        approvals = approvals_for(call, view)
        if not approvals:
            raise refusals.unrouted(call, view, self.catalog.only, self._home)
        call.routed_to, unwaited = call.server, earlier is not None and call.since < earlier.at
        found = await self._surveyor.survey(view, approvals, listings, unwaited)
        self.supervisor.retire_outdated(found.plans)
        running = self.supervisor.serving(call.principal, call.server)
        site = call.hooked.site if call.hooked else running.site if running else None
        return await observe(call, view, found, site, whole, witness, earlier)

    def _note_listings(self, tx: Transaction, scene: Scene, seen: Mapping[str, Listing]) -> None:
        """Another gateway's process may list otherwise, so we withdraw only our own sightings."""
        for name, listing in seen.items():
            approved = (survey.approval.listings.get(name) for survey in scene.surveys)
            if not any(each and each.digest == listing.digest for each in approved):
                sightings.keep(tx, name, listing)
                self._sighted.add(name)
            elif name in self._sighted:
                sightings.forget(tx, name)
                self._sighted.remove(name)

    def _refused(self, decided: Ruling) -> Exception:
        if decided.scene.view is not self._workspace.view():
            return _StartOver()  # an approval may have landed between our two reads
        assert decided.refusal is not None
        return refusals.refused(decided, decided.refusal, self._home)

    async def _refuse(self, call: Call, refusal: Refused) -> Json:
        def record(tx: Transaction) -> None:
            reservations.release(tx, call.id)
            if call.question and refusal.reason != "cancelled":
                confirmations.use_up(tx, call.question)
            no_yes = refusal.reason in ("rejected", "unconfirmed", "cancelled")
            facts = refusal.facts or (call.asked_about if no_yes else {})
            ruling.record(tx, call, refusal.decision, refusal.reason, facts)

        call.verdict = refusal.decision, refusal.reason, ""
        try:
            await self.clerk.patiently(
                record, 0 if refusal.reason == "store_unavailable" else TRIES
            )
        except StoreFailure as failure:
            log("refusal not recorded", call=call.id, reason=refusal.reason, cause=str(failure))
        return answers.refused(call, refusal)
