"""Calls as the store sees them."""

from types import SimpleNamespace

from closurebound.kernel.admission import Settlement
from closurebound.kernel.effect import Effect
from gateway.store import audit, reservations


def admit(tx, call, **fields):
    """It holds a share of a budget, and a claim against identical calls."""
    witness = SimpleNamespace(reservation=call, binding="binding", nonce="nonce")
    reservations.reserve(tx, witness, consumed=True)
    reservations.claim(tx, call, {f"key of {call}": False})
    reservations.spend(tx, call, "work", [Effect("payment.send", "account")])
    about = {"principal": "local", "tool": "up__pay", "server": "up", "task": "work"}
    verdict = {"decision": "ALLOW_COMMIT", "reason": "admitted"}
    audit.append(tx, "decision", call, about | verdict | fields)


def complete(store, *calls, **fields):
    with store.transaction(sync=False) as tx:
        for call in calls:
            admit(tx, call, **fields)
            reservations.settle(tx, call, Settlement.COMMITTED, "receiver")


def settlements(store):
    return {entry["id"]: entry["settlement"] for entry in audit.calls(store)}


def sql(store, statement, *parameters):
    with store.transaction(sync=False) as tx:
        return tx.execute(statement, parameters)


def recover(store):
    with store.transaction() as tx:
        reservations.recover(tx)
    return settlements(store)
