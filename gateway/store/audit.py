"""The audit trail. Each record's hash covers the one before it, back to the store's identity."""

import hashlib
import json
from collections.abc import Iterator

from closurebound.kernel.canonical import Json
from gateway.store import Store, Transaction

_PAGE = 1000  # records per transaction, so that a reader never holds up a gateway


def append(tx: Transaction, kind: str, subject: str, fields: dict[str, Json]) -> None:
    last = tx.execute("SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1")
    seq, previous = last[0] if last else (0, tx.identity)
    record = json.dumps({"version": 1, "at": tx.now} | fields, separators=(",", ":"))
    row = (seq + 1, kind, subject, record)
    tx.execute("INSERT INTO audit VALUES (?, ?, ?, ?, ?)", [*row, _link(previous, *row)])


def _link(previous: str, seq: int, kind: str, subject: str, record: str) -> str:
    # No part can hold a NUL: the record is JSON, and the others are names of ours.
    parts = ("CB:audit:v1", previous, str(seq), kind, subject, record)
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _rows(store: Store, after: int = 0) -> Iterator[tuple[int, str, str, str, str]]:
    while True:
        with store.transaction(sync=False) as tx:
            rows = tx.execute(
                "SELECT seq, kind, subject, record, hash FROM audit WHERE seq > ? "
                "ORDER BY seq LIMIT ?",
                [after, _PAGE],
            )
        if not rows:
            return
        yield from rows
        after = rows[-1][0]


def verify(store: Store) -> tuple[int, int | None]:
    """How many records hold, and the number of the first that does not."""
    with store.transaction(sync=False) as tx:
        previous, count = tx.identity, 0
    for seq, kind, subject, record, stored in _rows(store):
        if seq != count + 1 or stored != _link(previous, seq, kind, subject, record):
            return count, count + 1
        previous, count = stored, seq
    return count, None


def call(tx: Transaction, call_id: str) -> dict[str, Json] | None:
    """A call's decision, with its latest settlement."""
    rows = tx.execute("SELECT kind, record FROM audit WHERE subject = ? ORDER BY seq", [call_id])
    entry = None
    for kind, record in rows:
        fields = json.loads(record)
        if kind == "decision":
            entry = {"id": call_id, "settlement": None} | fields
        elif kind == "settlement" and entry:
            entry |= {"settlement": fields["settlement"], "settled_by": fields["by"]}
            entry |= {"receipt": fields["receipt"]} if "receipt" in fields else {}
    return entry


def calls(store: Store, last: int | None = None) -> Iterator[dict[str, Json]]:
    """Every call, or the `last` few, oldest first."""
    with store.transaction(sync=False) as tx:
        before = last is not None and tx.execute(
            "SELECT seq FROM audit WHERE kind = 'decision' ORDER BY seq DESC LIMIT 1 OFFSET ?",
            [last],
        )
    for _, kind, subject, _, _ in _rows(store, before[0][0] if before else 0):
        if kind == "decision":
            with store.transaction(sync=False) as tx:
                entry = call(tx, subject)
            if entry:
                yield entry
