"""The labels that each principal has read. Only an operator takes one away."""

from collections.abc import Iterable

from gateway.store import Reader, Transaction, audit


def of(tx: Transaction, principal: str) -> frozenset[str]:
    rows = tx.execute("SELECT label FROM marks WHERE principal = ?", [principal])
    return frozenset(label for (label,) in rows)


def add(tx: Transaction, principal: str, labels: Iterable[str], call: str) -> None:
    for label in labels:
        row = [principal, label, call]
        tx.execute("INSERT INTO marks VALUES (?, ?, ?) ON CONFLICT DO NOTHING", row)


def everyone(tx: Reader) -> list[dict[str, str]]:
    rows = tx.execute("SELECT principal, label, call FROM marks ORDER BY principal, label")
    return [dict(zip(("principal", "label", "call"), row, strict=True)) for row in rows]


def clear(tx: Transaction, principal: str, label: str) -> None:
    tx.execute("DELETE FROM marks WHERE principal = ? AND label = ?", [principal, label])
    audit.append(tx, "clearance", label, {"principal": principal})
