"""The default store: one SQLite file in WAL mode, shared by every process of a workspace."""

import fcntl
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gateway.store import Busy, Reader, StoreFailure, Transaction, schema
from gateway.store.engine import Engine

_MOVED = "was moved to PostgreSQL. Name that as `store` in gateway.yaml, and restart the gateway."


class SqliteStore(Engine):
    def __init__(self, folder: Path, *, patience: float = 10, moving: bool = False) -> None:
        """`patience` is how long a transaction blocks for the lock before it raises Busy.

        Only with `moving` does it open a file that was moved to PostgreSQL.
        """
        super().__init__()
        self._folder, self._patience, self._moving = folder, patience, moving
        self._path = str(folder / "store.db")
        self._db: sqlite3.Connection | None = None
        self._file: os.stat_result | None = None
        self._sync: bool | None = None
        self._owner: tuple[str, int] | None = None

    @contextmanager
    def transaction(self, *, sync: bool = True) -> Iterator[Transaction]:
        try:
            db = self._connection()
            if sync != self._sync:
                db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._sync = sync
            db.execute("BEGIN IMMEDIATE")
            with db:
                self._begun(now := time.time())
                yield self
            self._committed(now)
        except sqlite3.Error as error:
            raise self._failure(error) from None

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        try:
            db = self._connection()
            db.execute("BEGIN")
            with db:
                self.now = time.time()
                yield self
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def _failure(self, error: sqlite3.Error) -> StoreFailure:
        if _is_busy(error):
            return Busy(f"{self._path} is locked by another process. Try again.")
        self._disconnect()
        self._unconfirmed()
        if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_CONSTRAINT_TRIGGER:
            return StoreFailure(f"{self._path} {_MOVED}")
        advice = "Check the disk's space and the file's permissions, or restore the file."
        return StoreFailure(f"{self._path}: {error}. {advice}")

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        assert self._db is not None and self._db.in_transaction
        return self._db.execute(sql, parameters).fetchall()

    def owner(self) -> str:
        if self._owner is None:
            name = secrets.token_hex(8)
            try:
                (self._folder / "owners").mkdir(exist_ok=True)
                handle = os.open(self._folder / "owners" / name, os.O_CREAT | os.O_RDWR, 0o600)
            except OSError as error:
                advice = "Check the disk's space and the folder's permissions."
                raise StoreFailure(f"{self._folder}: {error.strerror}. {advice}") from None
            fcntl.flock(handle, fcntl.LOCK_EX)  # the kernel lets go of it when we die
            self._owner = name, handle
        return self._owner[0]

    def alive(self, owner: str) -> bool:
        path = self._folder / "owners" / owner
        try:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def close(self) -> None:
        self._disconnect()
        if self._owner is not None:
            (self._folder / "owners" / self._owner[0]).unlink(missing_ok=True)
            os.close(self._owner[1])
            self._owner = None

    def _disconnect(self) -> None:
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db = self._file = self._sync = None

    def _connection(self) -> sqlite3.Connection:
        """A deleted or replaced file is left at once: nobody else would see what we wrote to it."""
        with suppress(FileNotFoundError):
            if self._db and self._file and os.path.samestat(self._file, os.stat(self._path)):
                return self._db
        self._disconnect()
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise StoreFailure(f"{self._folder}: {error.strerror}. Make it writable.") from None
        self._db = db = sqlite3.connect(self._path, self._patience, isolation_level=None)
        os.chmod(self._path, 0o600)
        self._use_wal(db)
        db.execute("PRAGMA fullfsync = ON")
        if db.execute("PRAGMA user_version").fetchone() != (len(schema.MIGRATIONS),):
            db.execute("BEGIN IMMEDIATE")
            with db:
                self._migrate(self._path, *db.execute("PRAGMA user_version").fetchone())
                db.execute(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")
        if not (found := db.execute("SELECT id, moved FROM identity").fetchone()):
            raise sqlite3.DatabaseError("it has lost its identity")
        self.identity, moved = found
        if moved and not self._moving:
            raise StoreFailure(f"{self._path} {_MOVED}")
        self._file = os.stat(self._path)
        return db

    def _use_wal(self, db: sqlite3.Connection) -> None:
        """When two processes make the file at once, SQLite fails one without waiting."""
        deadline = time.monotonic() + self._patience
        while True:
            try:
                db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.Error as error:
                if not _is_busy(error) or time.monotonic() > deadline:
                    raise
            time.sleep(0.005)

    def _in_dialect(self, statement: str) -> str:
        """Rows are stored under their keys, which spares each write a second index."""
        statement = statement.replace("BIGINT PRIMARY KEY", "INTEGER PRIMARY KEY")
        return statement + " WITHOUT ROWID" * ("TEXT PRIMARY KEY" in statement)


def _is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
