"""Calls that a server answered with questions. Each may be taken up once, by its next round."""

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
    tx.execute("INSERT INTO rounds VALUES (?, ?, ?, ?)", row)


def find(tx: Transaction, key: str) -> Round | None:
    rows = tx.execute("SELECT record FROM rounds WHERE key = ? AND expires > ?", [key, tx.now])
    return Round(*json.loads(rows[0][0])) if rows else None


def close(tx: Transaction, call: str) -> None:
    tx.execute("DELETE FROM rounds WHERE call = ?", [call])
