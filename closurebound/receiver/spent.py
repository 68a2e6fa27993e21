"""Single use: the fences that have come, in SQL that SQLite and PostgreSQL both take.

Drivers disagree on placeholders, so values are written out. Each is a hex digest or an integer.
"""

import hashlib
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

Connection: TypeAlias = Any  # of DB-API 2

ARRIVED = "closurebound_arrived_v1"
CONSUMED = "closurebound_consumed_v1"
KEPT = 3600  # seconds past its expiry for which a fence is remembered
_PATIENCE = 20  # seconds to wait for another process's write
#: The row that holds the latest expiry that was forgotten.
_HORIZON = "'horizon'"


@contextmanager
def transaction(db: Connection) -> Iterator[Any]:
    """Gives a cursor. In SQLite it holds the write lock from the start."""
    status = getattr(getattr(db, "info", None), "transaction_status", 0)  # psycopg's
    if status or getattr(db, "in_transaction", False) is True:
        raise ValueError(
            "the connection is in a transaction already. Commit that one first, and open SQLite "
            "without `autocommit=False`."
        )
    with closing(db.cursor()) as cursor:
        explicit = isinstance(db, sqlite3.Connection) or getattr(db, "autocommit", False) is True
        if explicit:
            cursor.execute("BEGIN IMMEDIATE" if isinstance(db, sqlite3.Connection) else "BEGIN")
        try:
            yield cursor
            if explicit and getattr(db, "in_transaction", True):
                cursor.execute("COMMIT")
            db.commit()
        except BaseException:
            if explicit and getattr(db, "in_transaction", True):
                cursor.execute("ROLLBACK")
            db.rollback()
            raise


def spend(cursor: Any, table: str, jti: str, expires: int, now: float) -> bool:
    """False if the fence was spent before, or may have been."""
    _create(cursor, table)
    # The horizon comes from `expires` alone: a time of ours may be from a clock that ran ahead.
    cursor.execute(
        f"INSERT INTO {table} VALUES ('{_id(jti)}', {expires:d}, {max(expires, int(now)):d}) "
        "ON CONFLICT DO NOTHING"
    )
    if cursor.rowcount != 1:
        return False
    old = f"FROM {table} WHERE idle_since < {int(now) - KEPT:d} AND id <> {_HORIZON}"
    if _any(cursor, old):
        cursor.execute(
            f"INSERT INTO {table} SELECT {_HORIZON}, COALESCE(MAX(expires), 0), 0 {old} "
            "ON CONFLICT (id) DO UPDATE SET expires = excluded.expires "
            f"WHERE excluded.expires > {table}.expires"
        )
        cursor.execute(f"DELETE {old}")
    # What was forgotten stays spent, even if the clock is set back.
    return not _any(cursor, f"FROM {table} WHERE id = {_HORIZON} AND expires >= {expires:d}")


def _create(cursor: Any, table: str) -> None:
    if hasattr(cursor, "statusmessage"):  # PostgreSQL, where IF NOT EXISTS needs rights, and races
        if not _any(cursor, f"WHERE to_regclass('{table}') IS NULL"):
            return
        cursor.execute(f"SELECT pg_advisory_xact_lock(hashtext('{table}'))")
    times = "expires BIGINT NOT NULL, idle_since BIGINT NOT NULL"
    columns = f"id TEXT PRIMARY KEY, {times}, UNIQUE (idle_since, id)"
    cursor.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")


def _any(cursor: Any, rows: str) -> bool:
    cursor.execute(f"SELECT 1 {rows} LIMIT 1")
    return bool(cursor.fetchall())


def _id(jti: str) -> str:
    return hashlib.sha256(jti.encode(errors="surrogatepass")).hexdigest()


class Arrivals:
    """A connection lasts for one fence, so threads and forked workers share only the data."""

    def __init__(self, state: str | os.PathLike[str] | Callable[[], Connection]) -> None:
        self._turn = threading.Lock()  # SQLite's own waiting polls, and is unfair
        if callable(state):
            self._connect = state
        elif os.fspath(state) in ("", ":memory:"):
            raise ValueError("used fences must outlast the process. Name a file for them.")
        else:
            path = Path(state).expanduser().absolute()
            self._connect = lambda: _open(path)
        try:
            with self._cursor() as cursor:
                _create(cursor, ARRIVED)
        except (OSError, sqlite3.Error) as error:
            advice = "Name a SQLite file in a folder that can be written."
            raise ValueError(f"used fences cannot be kept in {state}: {error}. {advice}") from None

    def first(self, jti: str, expires: int, now: float) -> bool:
        """True once per fence, and then it is on disk."""
        with self._cursor() as cursor:
            return spend(cursor, ARRIVED, jti, expires, now)

    def has(self, jti: str) -> bool:
        with closing(self._connect()) as db, closing(db.cursor()) as cursor:
            return _any(cursor, f"FROM {ARRIVED} WHERE id = '{_id(jti)}'")

    @contextmanager
    def _cursor(self) -> Iterator[Any]:
        with self._turn, closing(self._connect()) as db, transaction(db) as cursor:
            yield cursor


def _open(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    db = sqlite3.connect(path, timeout=_PATIENCE)
    db.execute("PRAGMA synchronous = EXTRA")
    return db
