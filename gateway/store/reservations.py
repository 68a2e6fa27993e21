"""A call's reservation: fresh at prepare, consumed at commit, and gone once its outcome is known.

With it go what the call holds meanwhile: its share of a budget, and its claim against repeats.
"""

import json
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial

from closurebound.kernel.admission import Settlement
from closurebound.kernel.budget import Spending
from closurebound.kernel.effect import Effect
from closurebound.kernel.witness import Reservation, Witness
from gateway.store import Reader, Transaction, audit, clock


def reserve(tx: Transaction, witness: Witness, *, consumed: bool = False) -> Reservation:
    """The key refuses a second one of an id. With `consumed`, this is also its `consume`."""
    clock.check(tx)
    tx.if_unconfirmed(partial(_withdraw, witness.reservation))
    fresh = Reservation(witness.binding, witness.nonce, True)
    row = [witness.reservation, *fresh[:2], tx.owner(), "consumed" if consumed else "fresh"]
    tx.execute("INSERT INTO reservations VALUES (?, ?, ?, ?, ?)", row)
    return fresh


def consume(tx: Transaction, call: str) -> Reservation | None:
    """Gives the record as it was until now."""
    clock.check(tx)
    tx.if_unconfirmed(partial(_withdraw, call))
    found = record_of(tx, call)
    tx.execute("UPDATE reservations SET state = 'consumed' WHERE id = ?", [call])
    return found


def _withdraw(call: str, tx: Transaction) -> bool:
    """Its gateway never learnt that the call was admitted, and so did not send it."""
    found = record_of(tx, call)
    if found and found.fresh:
        release(tx, call)
    elif found:
        later_round = "round_of" in (audit.call(tx, call) or {})  # an earlier one was sent
        outcome = Settlement.INDETERMINATE if later_round else Settlement.ABORTED
        settle(tx, call, outcome, "not sent")
    return found is not None


def record_of(tx: Transaction, call: str) -> Reservation | None:
    rows = tx.execute("SELECT binding, nonce, state FROM reservations WHERE id = ?", [call])
    return Reservation(rows[0][0], rows[0][1], rows[0][2] == "fresh") if rows else None


def drop(tx: Transaction, call: str) -> None:
    tx.execute("DELETE FROM reservations WHERE id = ?", [call])


def release(tx: Transaction, call: str) -> None:
    tx.execute("DELETE FROM reservations WHERE id = ? AND state = 'fresh'", [call])


def spend(tx: Transaction, call: str, task: str, effects: Iterable[Effect]) -> None:
    for effect in effects:
        row = [call, task, tx.now, json.dumps(effect.record())]
        tx.execute("INSERT INTO spending VALUES (?, ?, ?, ?)", row)


def history(tx: Reader, task: str, since: float) -> list[Spending]:
    rows = tx.execute(
        "SELECT call, at, effect FROM spending WHERE task = ? AND at > ?", [task, since]
    )
    return [Spending(call, at, _effect(effect)) for call, at, effect in rows]


@lru_cache(maxsize=16_384)
def _effect(text: str) -> Effect:
    return Effect.from_record(json.loads(text))


def claim(tx: Transaction, call: str, keys: Mapping[str, bool]) -> None:
    """A lasting key bars a repeat unless the call aborts; any other, while it is indeterminate."""
    for key, lasting in keys.items():
        tx.execute("INSERT INTO claims VALUES (?, ?, ?)", [key, call, int(lasting)])


def repeated(tx: Transaction, keys: Mapping[str, bool], but: str = "") -> str | None:
    """The earlier call, if any but this one, that holds one of these keys against a repeat."""
    for key in keys:
        holders = tx.execute(
            "SELECT call, lasting, state, owner FROM claims "
            "LEFT JOIN reservations ON id = call WHERE key = ? AND call <> ?",
            [key, but],
        )
        for call, lasting, state, owner in holders:
            if lasting or state != "consumed" or not tx.alive(owner):
                return str(call)
    return None


def hand_over(tx: Transaction, call: str) -> None:
    """Lets go of all that a call holds, in the transaction in which its next round takes it up."""
    for table, column in (("spending", "call"), ("claims", "call"), ("reservations", "id")):
        tx.execute(f"DELETE FROM {table} WHERE {column} = ?", [call])


def settle(
    tx: Transaction, call: str, outcome: Settlement, by: str, receipt: str | None = None
) -> None:
    how = {"settlement": outcome.value, "by": by}
    if tx.may_repeat and audit.settled(tx, call, how):
        return
    audit.append(tx, "settlement", call, how | ({"receipt": receipt} if receipt else {}))
    if outcome is Settlement.INDETERMINATE:
        # It is kept for an operator to settle only if something hangs on the answer.
        held = "SELECT 1 FROM claims WHERE call = ? UNION SELECT 1 FROM spending WHERE call = ?"
        if tx.execute(held, [call, call]):
            tx.execute("UPDATE reservations SET state = 'indeterminate' WHERE id = ?", [call])
            return
    elif outcome is Settlement.ABORTED:
        tx.execute("DELETE FROM spending WHERE call = ?", [call])
        tx.execute("DELETE FROM claims WHERE call = ?", [call])
    else:
        tx.execute("DELETE FROM claims WHERE call = ? AND lasting = 0", [call])
    drop(tx, call)


def recover(tx: Transaction) -> None:
    """Settles what gateways left behind when they died, and touches no live one's calls."""
    rows = tx.execute("SELECT id, owner, state FROM reservations WHERE state <> 'indeterminate'")
    dead = {owner for owner in {row[1] for row in rows} if tx.ended(owner)}
    for call, owner, state in rows:
        if owner in dead and state == "fresh":
            release(tx, call)
        elif owner in dead:
            settle(tx, call, Settlement.INDETERMINATE, "gateway ended")


def indeterminate(tx: Transaction) -> list[str]:
    rows = tx.execute("SELECT id FROM reservations WHERE state = 'indeterminate' ORDER BY id")
    return [call for (call,) in rows]
