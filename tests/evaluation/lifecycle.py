"""Runs the lifecycle cases through the gateway's own ruling, each on a new SQLite store."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from closurebound.kernel.witness import Witness
from gateway.monitor import ruling
from gateway.store import grants, marks, reservations
from gateway.store.sqlite import SqliteStore
from tests.evaluation import world

BENIGN = "benign control"


class Outcome(NamedTuple):
    decision: str
    reason: str
    sent: int  # the commits that were admitted


class Case(NamedTuple):
    family: str
    name: str
    steps: list
    expected: Outcome


def _case(family, name, steps, expect, sent=None):
    sent = int(expect[0] == "ALLOW_COMMIT") if sent is None else sent
    return Case(family, name, steps, Outcome(*expect, sent))


CASES = {
    name: _case(family, name, **written)
    for family, cases in world.data("cases")["families"].items()
    for name, written in cases.items()
}


def run(case, scratch):
    with closing(SqliteStore(Path(tempfile.mkdtemp(dir=scratch)))) as store:
        life = _Life(store)
        for step in case.steps:
            name, *given = next(iter(step.items())) if isinstance(step, dict) else [step]
            if refusal := getattr(life, name)(*given):
                return Outcome(refusal.decision.value, refusal.reason, life.sent)
        return Outcome("ALLOW_COMMIT", "admitted", life.sent)


class _Life:
    """One method for each step. `prepare` and `commit` may give a refusal."""

    def __init__(self, store):
        self._store, self._task, self._nodes = store, world.view().tasks[world.TASK], world.Nodes()
        self._state, self._waited, self.sent = {}, 0, 0

    @contextmanager
    def _transaction(self):
        with self._store.transaction(sync=False) as tx:
            tx.now += self._waited
            yield tx

    def _scene(self):
        call, witness = world.request(**self._asked, **self._state)
        return world.scene(
            call, witness, world.survey(self._approval, self._task, self._nodes.closure())
        )

    def grant(self, overrides=None):
        closure = self._nodes.closure()
        self._approval = world.approve(self._store, self._task, closure, **overrides or {})
        with self._transaction() as tx:
            grants.activate(tx, self._approval.grant)

    def prepare(self, asked=None):
        """The first half of `ruling.commit`, where it stops when a call must wait."""
        self._asked = asked or {}
        scene = self._scene()
        with self._transaction() as tx:
            found = ruling.rule(tx, scene)
            if not found.refusal:
                grant = self._approval.grant
                self._witness = Witness.of(grant, found.seen, found.standing, scene.call.id)
                reservations.reserve(tx, self._witness)
        return found.refusal

    def commit(self, changes=None):
        self._asked = self._asked | (changes or {})
        scene = self._scene()
        scene.call.id, scene.call.prepared = self._witness.reservation, self._witness
        with self._transaction() as tx:
            found = ruling.commit(tx, scene)
        self.sent += found.admission is not None
        return found.refusal

    def change(self, edits):
        self._nodes.change(edits)

    def reverse(self):
        self._nodes.reverse()

    def rename(self):
        self._nodes.rename()

    def balance(self, text):
        self._state = {"balance": text}

    def mark(self, label):
        with self._transaction() as tx:
            marks.add(tx, self._task.current.principal, frozenset({label}), "an earlier read")

    def revoke(self):
        with self._transaction() as tx:
            grants.revoke(tx, self._task.name)

    def wait(self, seconds):
        self._waited += seconds
