"""Verifying the audit trail, and the two signed statements about it: checkpoints and prunings.

Anyone who can write the store can recompute its hashes, and a gateway's host holds the fence keys.
So both are signed with an issuer's key, which no gateway reads.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters.errors import Problem
from closurebound.kernel import jwk, jws
from closurebound.kernel.canonical import Json, digest
from gateway.store import Reader, Store, audit

CHECKPOINT, _PRUNING = "closurebound-checkpoint+jwt", "closurebound-pruning+jwt"
_REST = 0.03  # seconds between pages of deletions, in which gateways get the lock
#: Raises ValueError unless this public key may sign.
Trust = Callable[[str], None]
_Row = tuple[int, str, str, str, str]
_ROWS = "SELECT seq, kind, subject, record, hash FROM audit WHERE "


class Point(NamedTuple):
    """The chain of one store, up to one record."""

    store: str
    seq: int
    hash: str


class Verdict(NamedTuple):
    holds: Point  # as far as it does
    pruned: int = 0  # the last record that pruning covers
    broken_at: int | None = None
    cause: str = ""


class _Broken(Exception):
    def __init__(self, seq: int, cause: str = "") -> None:
        cause = cause or f"Record {seq} was edited, removed or moved. Trust none from there on."
        super().__init__(seq, cause)


def seal(key: Ed25519PrivateKey, kind: str, point: Point, **more: Json) -> dict[str, Json]:
    claims = {"version": 1, **point._asdict(), **more}
    return {"issuer": jwk.public_key(key), "token": jws.Signer(key, kind).sign(claims)}


def unseal(sealed: Json, kind: str, trust: Trust) -> tuple[Point, dict[str, Json]]:
    """Raises ValueError with the cause."""
    if not isinstance(sealed, dict) or not isinstance(issuer := sealed.get("issuer"), str):
        raise ValueError("it is not signed")
    claims = jws.verified(sealed.get("token"), {jwk.public_jwk(issuer)["kid"]: issuer}, kind)
    trust(issuer)
    if claims.get("version") != 1:
        raise ValueError("it is not in format version 1, which this release reads")
    return Point(*(claims[field] for field in Point._fields)), claims


def verify(store: Store, trust: Trust, against: Point | None = None) -> Verdict:
    while True:
        with store.reading() as tx:
            cut, holds = audit.cut(tx), Point(tx.identity, 0, tx.identity)
        try:
            for row in _walk(store, cut, trust, against):
                holds = Point(holds.store, row[0], row[4])
            return Verdict(holds, cut.seq)
        except _Broken as broken:
            with store.reading() as tx:
                if audit.cut(tx) == cut:  # or else it was pruned under us
                    return Verdict(holds, cut.seq, *broken.args)


def _walk(store: Store, cut: audit.Cut, trust: Trust, against: Point | None) -> Iterator[_Row]:
    """Each record that holds, up to the end as it is now. Raises _Broken."""
    with store.reading() as tx:
        identity, end = tx.identity, audit.last_seq(tx)
        kept = {seq: tx.execute(_ROWS + "seq = ?", [seq]) for seq in sorted(cut.kept)}
        stray = _stray(tx, cut)
    if against and against.store != identity:
        raise _Broken(1, "The checkpoint is of another store, or this one was replaced whole.")
    seq, previous = cut.seq, _start(identity, cut, trust)
    if stray is not None:
        raise _Broken(max(stray, 1), f"Record {stray} was inserted before the chain's start.")
    for number, rows in kept.items():
        if not rows or _digest(rows[0]) != cut.kept[number]:
            raise _Broken(number)
        yield rows[0]

    def compare() -> None:
        if against and against.seq == seq and against.hash != previous:
            cause = (
                f"The trail was rewritten at or before record {seq}, which the checkpoint signs."
            )
            raise _Broken(cut.seq + 1, cause)

    if against and against.seq < cut.seq:
        raise Problem(
            f"the checkpoint ends at record {against.seq}, and the trail was pruned through "
            f"{cut.seq}. Use a later checkpoint."
        )
    compare()
    while seq < end:
        with store.reading() as tx:
            rows = tx.execute(_ROWS + "seq > ? ORDER BY seq LIMIT ?", [seq, audit.PAGE])
        if not rows:
            raise _Broken(seq + 1)
        for row in rows:
            if row[0] != seq + 1 or row[4] != audit.link(previous, *row[:4]):
                raise _Broken(seq + 1)
            seq, previous = row[0], row[4]
            compare()
            yield row
    if against and seq < against.seq:
        cause = f"The trail was cut off after record {seq}: the checkpoint signs {against.seq}."
        raise _Broken(seq + 1, cause)


def _stray(tx: Reader, cut: audit.Cut) -> int | None:
    """An unchained record about a call that is shown. An interrupted pruning leaves only others."""
    pairs = tx.execute(
        "SELECT early.seq, decided.seq FROM audit AS early JOIN audit AS decided "
        "ON decided.subject = early.subject AND decided.kind = 'decision' WHERE early.seq <= ?",
        [cut.seq],
    )
    shown = (seq for seq, decision in pairs if decision > cut.seq or decision in cut.kept)
    return min(set(shown) - cut.kept.keys(), default=None)


def flush(store: Store) -> None:
    """Puts every record so far on disk. Only a transaction that writes does that."""
    with store.transaction() as tx:
        for identity in ("", tx.identity):
            tx.execute("UPDATE identity SET id = ?", [identity])


def _start(identity: str, cut: audit.Cut, trust: Trust) -> str:
    """The hash that the first record after the cut builds on."""
    if cut == audit.Cut():
        return identity
    try:
        point, claims = unseal(cut.seal, _PRUNING, trust)
        if (point.store, point.seq, claims["kept"]) != (identity, cut.seq, _of_kept(cut.kept)):
            raise ValueError("its signature is for another pruning")
    except ValueError as error:
        raise _Broken(1, f"Records 1 to {cut.seq} are said to be pruned, but {error}.") from None
    return point.hash


def _digest(row: _Row) -> str:
    return audit.link(row[4], *row[:4])


def _of_kept(kept: dict[int, str]) -> str:
    return digest("CB:audit-kept:v1", sorted(kept.items()))


def prune(
    store: Store, before: float, key: Ed25519PrivateKey, trust: Trust, against: Point | None = None
) -> audit.Cut:
    """Removes the records up to the first that is not older, except those of unsettled calls.

    It verifies first, so that its signature never covers up a break.
    """
    with store.reading() as tx:
        cut, identity, end = audit.cut(tx), tx.identity, audit.last_seq(tx)
        unsettled = {call for (call,) in tx.execute("SELECT id FROM reservations")}
    point, kept, old = None, {}, True
    try:
        for row in _walk(store, cut, trust, against):
            old = old and (row[0] <= cut.seq or (row[0] <= end and _at(row) < before))
            if old and row[2] in unsettled:
                kept[row[0]] = _digest(row)
            if old and row[0] > cut.seq:
                point = Point(identity, row[0], row[4])
    except _Broken as broken:
        raise Problem(f"nothing was pruned, as the trail does not hold. {broken.args[1]}") from None
    if point:
        sealed = seal(key, _PRUNING, point, kept=_of_kept(kept))
        with store.transaction() as tx:
            if audit.cut(tx) != cut:
                raise Problem("the trail was pruned by another command meanwhile. Try again.")
            fields = {"through": point.seq, "kept": sorted(kept.items()), "seal": sealed}
            audit.append(tx, "pruning", "trail", fields)
        cut = audit.Cut(point.seq, kept, sealed)
    _delete(store, cut)  # also what an interrupted pruning left
    return cut


def _at(row: _Row) -> float:
    with suppress(ValueError, LookupError, TypeError):
        return float(json.loads(row[3])["at"])
    raise _Broken(row[0])


def _delete(store: Store, cut: audit.Cut) -> None:
    after = 0
    while after < cut.seq:
        with store.transaction(sync=False) as tx:
            ((first,),) = tx.execute("SELECT MIN(seq) FROM audit WHERE seq > ?", [after])
            after = min(first + audit.PAGE, cut.seq)
            for spared in (*(seq for seq in sorted(cut.kept) if first <= seq <= after), after + 1):
                tx.execute("DELETE FROM audit WHERE seq >= ? AND seq < ?", [first, spared])
                first = spared + 1
        time.sleep(_REST)
