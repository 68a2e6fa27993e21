"""Calls that wait for a person. A confirmation covers one exact effect, once."""

import json
from enum import StrEnum

from closurebound.kernel.canonical import Json
from gateway.store import Transaction, audit, clock

#: Seconds that a question stays open, and then that a yes stays usable.
LIFETIME = 600


class Answer(StrEnum):
    WAITING = "waiting"
    CONFIRMED = "confirmed"
    REJECTED = "rejected"


def find(tx: Transaction, key: str) -> tuple[str, Answer] | None:
    """The id and state of the open question about this effect."""
    rows = tx.execute(
        "SELECT id, state FROM confirmations WHERE key = ? AND expires > ?", [key, tx.now]
    )
    return (rows[0][0], Answer(rows[0][1])) if rows else None


def ask(tx: Transaction, call: str, key: str, summary: Json) -> None:
    tx.execute("DELETE FROM confirmations WHERE key = ? OR expires <= ?", [key, tx.now])
    row = [call, key, Answer.WAITING.value, tx.now + LIFETIME, json.dumps(summary)]
    tx.execute("INSERT INTO confirmations VALUES (?, ?, ?, ?, ?)", row)


def answer(tx: Transaction, question: str, state: Answer) -> None:
    """The summary goes now: it shows arguments, which the store must not keep."""
    if state is Answer.CONFIRMED:
        clock.check(tx)
    tx.execute(
        "UPDATE confirmations SET state = ?, expires = ?, summary = '{}' WHERE id = ?",
        [state.value, tx.now + LIFETIME, question],
    )
    audit.append(tx, "answer", question, {"answer": state.value})


def use_up(tx: Transaction, key: str) -> None:
    tx.execute("DELETE FROM confirmations WHERE key = ? AND state = 'confirmed'", [key])


def waiting(tx: Transaction) -> list[dict[str, Json]]:
    tx.execute("DELETE FROM confirmations WHERE expires <= ?", [tx.now])
    rows = tx.execute(
        "SELECT id, expires, summary FROM confirmations WHERE state = 'waiting' ORDER BY expires"
    )
    return [{"id": call, "expires": expires} | json.loads(text) for call, expires, text in rows]
