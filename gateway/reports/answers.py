"""What only a person can decide: the calls that wait, and the answers to them."""

from collections.abc import Iterable

from adapters.errors import Problem, suggest
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json
from gateway.store import Store, audit, confirmations, grants, marks, reservations, rounds
from gateway.store.confirmations import Answer

_LISTED = "`closurebound pending` lists those that do."


def pending(store: Store) -> list[Json]:
    with store.transaction() as tx:
        reservations.recover(tx)
        calls = [each | {"needs": "confirm"} for each in confirmations.waiting(tx)]
        unsettled = (audit.call(tx, call) for call in reservations.indeterminate(tx))
        return calls + [each | {"needs": "settle"} for each in unsettled if each]


def answer(store: Store, call: str, given: Answer) -> None:
    with store.transaction() as tx:
        if call not in (each["id"] for each in confirmations.waiting(tx)):
            raise Problem(f"call {call} does not wait for an answer. {_LISTED}")
        confirmations.answer(tx, call, given)


def settle(store: Store, call: str, outcome: Settlement) -> None:
    with store.transaction() as tx:
        reservations.recover(tx)
        if call not in reservations.indeterminate(tx):
            raise Problem(f"call {call} does not need settling. {_LISTED}")
        reservations.settle(tx, call, outcome, "operator")
        rounds.close(tx, call)


def clear(store: Store, principal: str, labels: Iterable[str]) -> None:
    with store.transaction() as tx:
        held = marks.of(tx, principal)
        for label in labels:
            if label not in held:
                known = suggest(label, held) if held else "It carries none."
                raise Problem(f"'{principal}' does not carry the label '{label}'. {known}")
            marks.clear(tx, principal, label)


def revoke(store: Store, task: str) -> bool:
    """False if its grant was revoked before."""
    with store.transaction() as tx:
        if task not in (known := grants.tasks(tx)):
            raise Problem(f"task '{task}' has never had a grant. {suggest(task, known)}")
        return grants.revoke(tx, task)
