"""Breadth-first search of the lifecycle in states.py, with the real kernel deciding each step."""

from collections import deque
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel import admission
from closurebound.kernel.witness import Reservation, Standing, Status, Witness
from gateway.store.sqlite import SqliteStore
from tests.evaluation import world
from tests.evaluation.states import State, steps, violated

_FORGER = Ed25519PrivateKey.generate()


class Gate:
    """Turns a state into real grants and snapshots. The store's facts come from the state."""

    def __init__(self, store):
        self._store = store
        for name in ("_closure", "_approval", "_seen", "commits"):  # each is a pure function
            setattr(self, name, cache(getattr(self, name)))

    def prepares(self, state):
        signed = self._approval(state.resolved, state.forged).signed
        seen = self._seen(state.resolved, state.forged, state.world, state.request)
        return admission.eligible(signed, seen, _standing(signed.grant, state.revoked)) is None

    def commits(self, state):
        held = state.resolved, state.forged
        signed = self._approval(*held).signed
        grant = signed.grant
        witness = Witness.of(grant, self._seen(*held, *state.prepared), _standing(grant), "r")
        seen = self._seen(*held, state.world, state.request, waited=True)
        record = Reservation(witness.binding, witness.nonce, not state.consumed)
        outcome = admission.admit(signed, witness, seen, _standing(grant, state.revoked), record)
        return isinstance(outcome, admission.Admission)

    def _closure(self, package, epoch):
        edits = {"package": {"version": package}, "service": {"epoch": epoch}}
        return world.Nodes().change(edits).closure()

    def _approval(self, resolved, forged):
        closure = self._closure(resolved.package, resolved.epoch)
        key = _FORGER if forged else world.ISSUER
        return world.approve(self._store, _task(resolved), closure, key)

    def _seen(self, resolved, forged, now, request, waited=False):
        closure = self._closure(now.package, now.epoch)
        survey = world.survey(self._approval(resolved, forged), _task(now), closure)
        call, answer = world.request(**request._asdict())
        call.prepared = waited or None  # all that a snapshot could ask is whether there is one
        return world.scene(call, answer, survey).snapshot(survey, frozenset())


def _task(now):
    return replace(world.view().tasks[now.ceiling], name=world.TASK)


def _standing(grant, revoked=False):
    return Standing(grant.not_before, Status.REVOKED if revoked else Status.CURRENT, grant.epochs)


@dataclass
class Search:
    #: Each state that was reached, with the state and the step before it on a shortest path.
    before: dict = field(default_factory=lambda: {State(): None})
    transitions: int = 0
    commits: int = 0
    false_refusals: int = 0  # commits that were refused, though I1 to I5 would have held
    frontier: deque = field(default_factory=lambda: deque([State()]))
    broken: list = field(default_factory=list)
    witness: list = field(default_factory=list)

    def path_to(self, state):
        path = []
        while link := self.before[state]:
            state, step = link
            path.append(step)
        return path[::-1]

    @property
    def depth(self):
        return len(self.path_to(next(reversed(self.before))))


def explore(scratch):
    """Runs until no state is new, or to the first violation, which no other is nearer than."""
    search = Search()
    with closing(SqliteStore(scratch)) as store:
        gate = Gate(store)
        while search.frontier:
            state = search.frontier.popleft()
            for step, after, admitted in steps(state, gate):
                search.transitions += 1
                search.commits += admitted
                if admitted and (broken := violated(state, gate)):
                    search.broken, search.witness = broken, [*search.path_to(state), step]
                    return search
                if step == "commit" and not admitted and not violated(state, gate):
                    search.false_refusals += 1
                if after not in search.before:
                    search.before[after] = state, step
                    search.frontier.append(after)
    return search
