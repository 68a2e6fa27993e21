"""Calls left open. Each is taken up once: by its next round, or by a client's report on it."""

import json
from typing import NamedTuple

from gateway.store import Transaction

LIFETIME = 3600  # seconds


class Round(NamedTuple):
    calls: list[str]  # every round so far, oldest first
    task: str
    sinks: str
    confirmed: str  # the question that a person said yes to, if one did


def leave_open(tx: Transaction, key: str, last: Round) -> None:
    tx.execute("DELETE FROM rounds WHERE expires <= ?", [tx.now])
    row = [key, last.calls[-1], tx.now + LIFETIME, json.dumps(last)]
    tx.execute(
        "INSERT INTO rounds VALUES (?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET "
        "call = excluded.call, expires = excluded.expires, record = excluded.record "
        "WHERE rounds.call <> excluded.call",
        row,
    )


def find(tx: Transaction, key: str) -> Round | None:
    rows = tx.execute("SELECT record FROM rounds WHERE key = ? AND expires > ?", [key, tx.now])
    return Round(*json.loads(rows[0][0])) if rows and rows[0][0] else None


def close(tx: Transaction, call: str) -> None:
    """The row stays until it expires, so that a settlement written twice cannot reopen it."""
    tx.execute("UPDATE rounds SET record = '' WHERE call = ?", [call])
