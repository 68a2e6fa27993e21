"""The audit trail. Each record's hash covers the one before it, back to the store's identity."""

import hashlib
import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.store import Head, Reader, Store, Transaction

PAGE = 1000  # records that are read at once
Entry = dict[str, Json]

_CALLS = (
    "SELECT seq, subject, record, (SELECT record FROM audit AS later "
    "WHERE later.subject = audit.subject AND later.kind = 'settlement' AND later.seq <= ? "
    "ORDER BY later.seq + 0 DESC LIMIT 1) "  # the sum keeps planners to the subject's index
    "FROM audit WHERE kind = 'decision' AND "
)
_END = 1 << 62
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Cut(NamedTuple):
    """What the latest pruning left: the records after `seq`, and the `kept` ones before it."""

    seq: int = 0
    kept: dict[int, str] = {}  # the digest of each
    seal: Json = None


def head(tx: Transaction) -> Head:
    if tx.head is None:
        last = tx.execute("SELECT seq, hash, latest FROM audit ORDER BY seq DESC LIMIT 1")
        tx.head = Head(*last[0]) if last else Head(0, tx.identity, 0)
    return tx.head


def append(tx: Transaction, kind: str, subject: str, fields: dict[str, Json]) -> None:
    seq, previous, latest = head(tx)
    record = _encode({"version": 1, "at": tx.now} | fields)
    row = (seq + 1, kind, subject, record)
    tx.head = new = Head(seq + 1, link(previous, *row), max(latest, tx.now))
    tx.execute("INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?)", [*row, new.hash, new.latest])


def link(previous: str, seq: int, kind: str, subject: str, record: str) -> str:
    # No part can hold a NUL: the record is JSON, and the others are names of ours.
    text = f"CB:audit:v1\0{previous}\0{seq}\0{kind}\0{subject}\0{record}"
    return hashlib.sha256(text.encode()).hexdigest()


def last_seq(tx: Reader) -> int:
    return int(tx.execute("SELECT MAX(seq) FROM audit")[0][0] or 0)


def cut(tx: Reader) -> Cut:
    """As the trail tells it. Only `chain.verify` checks the seal."""
    rows = tx.execute("SELECT seq, record FROM audit WHERE subject = 'trail' AND kind = 'pruning'")
    try:
        fields = json.loads(max(rows)[1])
        kept = {int(seq): str(digest) for seq, digest in fields["kept"]}
        return Cut(min(max(int(fields["through"]), 0), _END), kept, fields["seal"])
    except (ValueError, LookupError, TypeError, OverflowError):
        return Cut()


def call(tx: Reader, call_id: str) -> Entry | None:
    """A call's decision, with its latest settlement."""
    rows = tx.execute(_CALLS + "subject = ?", [_END, call_id])
    return _entry(*min(rows)) if rows else None


def settled(tx: Reader, call_id: str, how: dict[str, str]) -> bool:
    rows = tx.execute(
        "SELECT record FROM audit WHERE subject = ? AND kind = 'settlement'", [call_id]
    )
    return any(how.items() <= json.loads(record).items() for (record,) in rows)


def _entry(seq: int, call_id: str, decision: str, settlement: str | None) -> Entry:
    try:
        entry: Entry = {"id": call_id, "settlement": None} | json.loads(decision)
        # A commit that went unconfirmed leaves two decisions. The refusal has no settlement.
        if entry["decision"] == "ALLOW_COMMIT" and settlement:
            fields = json.loads(settlement)
            entry |= {"settlement": fields["settlement"], "settled_by": fields["by"]}
            entry |= {"receipt": fields["receipt"]} if "receipt" in fields else {}
    except (ValueError, LookupError, TypeError):
        advice = "Run `closurebound log --verify`."
        raise Problem(f"audit record {seq} or its settlement is damaged. {advice}") from None
    return entry


def calls(
    store: Store,
    last: int | None = None,
    wanted: Callable[[Entry], bool] = lambda _: True,
    *,
    call_id: str | None = None,
    until: int | None = None,
) -> Iterator[Entry]:
    """The wanted calls, or the `last` few, oldest first, as of record `until`."""
    every = numbered(store, backwards=last is not None, call_id=call_id, until=until)
    found = (entry for _, entry in every if wanted(entry))
    return found if last is None else reversed(list(islice(found, min(last, _END))))


def numbered(
    store: Store,
    *,
    backwards: bool,
    call_id: str | None = None,
    until: int | None = None,
    before: int = _END,
) -> Iterator[tuple[int, Entry]]:
    """Each call that was decided `before` a record, with the number of its own."""
    with store.reading() as tx:
        end, (start, kept, _) = last_seq(tx) if until is None else until, cut(tx)
        if call_id is None:
            rows = [row for seq in kept for row in tx.execute(_CALLS + "seq = ?", [end, seq])]
        else:
            rows = tx.execute(_CALLS + "subject = ? AND seq <= ?", [end, call_id, end])
            rows, start = [row for row in rows if row[0] > start or row[0] in kept], end

    def entries() -> Iterator[tuple[int, Entry]]:
        early = [(r[0], _entry(*r)) for r in sorted(rows, reverse=backwards) if r[0] < before]
        yield from () if backwards else early
        page = f"seq > ? AND seq <= ? ORDER BY seq {'DESC' * backwards} LIMIT {PAGE}"
        low, high = start, min(end, before - 1)
        while low < high:
            with store.reading() as tx:
                found = tx.execute(_CALLS + page, [end, low, high])
            if not found:
                break
            yield from ((row[0], _entry(*row)) for row in found)
            low, high = (low, found[-1][0] - 1) if backwards else (found[-1][0], high)
        yield from early if backwards else ()

    return entries()


def news(store: Store, after: int) -> tuple[int, list[Entry]]:
    """The number of the last record read, and the calls decided or settled since `after`."""
    found = []
    with store.reading() as tx:
        page = "SELECT seq, kind, subject, record FROM audit WHERE seq > ? ORDER BY seq LIMIT ?"
        rows = tx.execute(page, [after, PAGE])
        for seq, kind, subject, record in rows:
            if kind == "settlement" and (
                decided := tx.execute(_CALLS + "subject = ?", [0, subject])
            ):
                found.append(_entry(seq, subject, min(decided)[2], record))
            elif kind == "decision":
                (row,) = tx.execute(_CALLS + "seq = ?", [_END, seq])
                if (entry := _entry(*row))["settlement"] is None:  # or its settlement tells of it
                    found.append(entry)
    return rows[-1][0] if rows else after, found
