"""A clock that was set back would revive what has expired, so nothing is admitted meanwhile.

Each audit record carries the latest time that the store has seen. An admission reads the last
record anyway, to extend the chain.
"""

import math

from gateway.store import Busy, StoreFailure, Transaction, audit

_WAITED_OUT = 0.5  # seconds: a smaller step back only delays a call


def behind(tx: Transaction) -> float:
    return max(audit.head(tx).latest - tx.now, 0)


def check(tx: Transaction) -> None:
    if gap := behind(tx):
        raise (Busy if gap < _WAITED_OUT else StoreFailure)(
            f"the store's clock was set back: it is {math.ceil(gap):,} s behind a time that it "
            "showed before. Calls resume once it has caught up. The operator can correct it, or "
            "if it is right now, run `closurebound store accept-clock`."
        )


def note(tx: Transaction, seen: float) -> None:
    """Tells every other process of a time that only this one saw."""
    if (last := audit.head(tx)).latest < seen:
        tx.head = last._replace(latest=seen)
        audit.append(tx, "clock", "set back", {"from": seen})


def accept(tx: Transaction) -> None:
    """The clock was ahead and is right now. What was dated by it counts as of this moment."""
    last, now = audit.head(tx), tx.now
    tx.head = last._replace(latest=now)
    audit.append(tx, "clock", "accepted", {"from": last.latest})
    tx.execute("DELETE FROM confirmations")
    tx.execute("DELETE FROM rounds")
    for table, column in (("spending", "at"), ("sightings", "at"), ("owners", "seen")):
        tx.execute(f"UPDATE {table} SET {column} = ? WHERE {column} > ?", [now, now])
    tx.execute(
        "UPDATE tokens SET expires = expires - issued + ?, issued = ? WHERE issued > ?", [now] * 3
    )
