"""The store that replicas share. One advisory lock puts all their transactions in a row."""

import secrets
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from typing import Any

import psycopg

from gateway.store import Busy, Head, Reader, StoreFailure, Transaction, Unreachable, schema
from gateway.store.engine import Engine, check_version
from gateway.store.pipeline import Dial, Pipeline, Silent, Statement, options_in

#: Seconds that a replica has to connect again, before others settle its calls.
GRACE = 10.0
SILENCE = 3.0  # seconds without an answer, beyond a wait for the lock, that end a connection
_CONNECTING = 2.0  # seconds that a call waits for a new connection
_BEAT = 1.0  # seconds between the times that an owner notes that it was here
_BATCH = 500  # statements

_SESSION = {
    # A replica that freezes or drops off the network must let go of its locks.
    "idle_in_transaction_session_timeout": "10s",
    "tcp_keepalives_idle": "2",
    "tcp_keepalives_interval": "1",
    "tcp_keepalives_count": "3",
    "tcp_user_timeout": "5s",
    "extra_float_digits": "3",
    # A plan that was made while a table was empty has to serve when it is large.
    "enable_seqscan": "off",
    "jit": "off",
}
#: Each statement after the lock sees all that its earlier holders committed.
_LOCK: list[Statement] = [
    ("BEGIN ISOLATION LEVEL READ COMMITTED", ()),
    ("SELECT pg_advisory_xact_lock(1129075028, 1)", ()),
]
_STATE: Statement = (
    "SELECT date_part('epoch', clock_timestamp()), id, version, seq, hash, latest "
    "FROM identity CROSS JOIN schema_version LEFT JOIN "
    "(SELECT seq, hash, latest FROM audit ORDER BY seq DESC LIMIT 1) AS head ON true",
    (),
)


class PostgresStore(Engine):
    """Writes wait for the next read or the commit, and share its round trip."""

    def __init__(self, url: str, *, patience: float = 10) -> None:
        """`patience` is how long a transaction blocks for the lock before it raises Busy."""
        super().__init__()
        self._options, self._patience = options_in(url), patience
        place = (self._options.get(key) for key in ("host", "dbname"))
        self.name = f"PostgreSQL at {'/'.join(filter(None, place)) or 'its default address'}"
        self._pipeline: Pipeline | None = None
        self._dial: Dial | None = None
        self._queued: list[Statement] = []
        self._owner = ""
        self._dialled = self._migrated = self._present = self._was_cut_off = False
        self._noted = self._noting = 0.0

    @contextmanager
    def transaction(self, *, sync: bool = True) -> Iterator[Transaction]:
        durability = (f"SET LOCAL synchronous_commit = {'on' if sync else 'off'}", ())
        with self._guarded():
            now, head = self._begin([*_LOCK, durability, _STATE])
            self._noting = self._noted
            self._begun(now, head)
            if self._was_cut_off:  # the others may have been too, so their grace starts anew
                self.execute(
                    "UPDATE owners SET seen = ? WHERE name IN (SELECT owner FROM reservations)",
                    [now],
                )
            if self._owner:
                self.owner()
            yield self
            self._run(("COMMIT", ()))
            self._noted, self._was_cut_off = self._noting, False
            self._committed(now)

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._guarded():
            self.now, _ = self._begin(
                [("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", ()), _STATE]
            )
            yield self
            self._run(("COMMIT", ()))

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        if sql.startswith("SELECT") or len(self._queued) >= _BATCH:
            return self._run((sql, parameters))
        self._queued.append((sql, parameters))
        return []

    def owner(self) -> str:
        """The name outlasts a connection. Each new one takes the name's lock again."""
        self._owner = self._owner or secrets.token_hex(7)
        if not self._present:  # shared, as the server may not have seen our last connection end
            self.execute("SELECT pg_advisory_lock_shared(?)", [int(self._owner, 16)])
            self._present, self._noting = True, 0
            self.execute(
                "DELETE FROM owners WHERE seen < ? "
                "AND name NOT IN (SELECT owner FROM reservations)",
                [self.now - 3600],
            )
        if abs(self.now - self._noting) > _BEAT:
            self._noting = self.now
            self.execute(
                "INSERT INTO owners VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET seen = excluded.seen",
                [self._owner, self.now],
            )
        return self._owner

    def alive(self, owner: str) -> bool:
        if owner == self._owner:
            return True
        return not self.execute("SELECT pg_try_advisory_xact_lock(?)", [int(owner, 16)])[0][0]

    def ended(self, owner: str) -> bool:
        """A restart of the server ends every connection, so the grace starts again with it."""
        if self.alive(owner):
            return False
        moments = self.execute(
            "SELECT seen FROM owners WHERE name = ? "
            "UNION SELECT date_part('epoch', pg_postmaster_start_time())",
            [owner],
        )
        return all(abs(self.now - moment) > GRACE for (moment,) in moments)

    def close(self) -> None:
        self._disconnect()
        if self._dial:
            self._dial.add_done_callback(
                lambda dial: None if dial.exception() else dial.result().close()
            )
        self._dial, self._owner = None, ""

    def _run(self, *statements: Statement) -> list[Any]:
        assert self._pipeline is not None
        batch, self._queued = [*self._queued, *statements], []
        return self._pipeline.run(batch)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except psycopg.errors.LockNotAvailable:
            self._roll_back()
            raise Busy(f"{self.name} is locked by another process. Try again.") from None
        except psycopg.Error as error:
            self._disconnect()
            self._unconfirmed()
            raise self._failure(error) from None
        except Exception:
            self._roll_back()
            raise
        except BaseException:  # an interrupt may have come in the middle of a batch
            self._disconnect()
            raise

    def _roll_back(self) -> None:
        self._queued = []
        try:
            if self._pipeline:
                self._run(("ROLLBACK", ()))
        except psycopg.Error:
            self._disconnect()

    def _failure(self, error: psycopg.Error) -> StoreFailure:
        cause = str(error)
        for secret in filter(None, map(self._options.get, ("password", "sslpassword"))):
            cause = cause.replace(secret, "…")
        kind = Unreachable if isinstance(error, psycopg.OperationalError) else StoreFailure
        cause = cause.strip().partition("\n")[0].rstrip(".")
        advice = "The operator can check the database and `store` in gateway.yaml. Then try again."
        return kind(f"{self.name}: {cause}. {advice}")

    def _begin(self, opening: list[Statement]) -> tuple[float, Head]:
        rows = None
        if self._pipeline and self._migrated:
            try:
                rows = self._run(*opening)
            except (Silent, psycopg.errors.LockNotAvailable):
                raise
            except psycopg.OperationalError:  # it ended while idle, as at a restart
                self._disconnect()
        if rows is None:
            self._prepare()
            rows = self._run(*opening)
        if len(rows) != 1:
            raise StoreFailure(f"{self.name} has lost its identity. Restore it from a backup.")
        now, self.identity, version, *last = rows[0]
        check_version(self.name, version)
        return now, Head(*last) if last[0] else Head(0, self.identity, 0)

    def _prepare(self) -> None:
        if self._pipeline is None:
            self._pipeline = self._connect()
            settings = _SESSION | {"lock_timeout": f"{max(round(self._patience * 1000), 1)}ms"}
            self._run(*(("SELECT set_config(?, ?, false)", each) for each in settings.items()))
        if self._version() != len(schema.MIGRATIONS):
            self._queued += _LOCK
            self.execute("SET LOCAL lock_timeout = '2s'")  # others' readers hold the tables
            if not (version := self._version()):
                self.execute("CREATE TABLE schema_version (version INTEGER NOT NULL)")
                self.execute("INSERT INTO schema_version VALUES (0)")
            self._migrate(self.name, version)
            self.execute("UPDATE schema_version SET version = ?", [len(schema.MIGRATIONS)])
            self._run(("COMMIT", ()))
        self._migrated = True

    def _version(self) -> int:
        made = self.execute(
            "SELECT 1 FROM pg_tables "
            "WHERE tablename = 'schema_version' AND schemaname = ANY (current_schemas(false))"
        )
        return int(self.execute("SELECT version FROM schema_version")[0][0]) if made else 0

    def _connect(self) -> Pipeline:
        """After the first time, it blocks no longer than for the lock. The attempt goes on."""
        if self._dial is None or self._dial.outdated:
            self._dial = Dial(self._options, self._patience + SILENCE)
        dial = self._dial
        left = dial.began + max(self._patience, _CONNECTING) - time.monotonic()
        wait([dial], max(min(left, self._patience) if self._dialled else left, 0))
        self._dialled = True
        if dial.done():
            self._dial = None
            return dial.result()
        if time.monotonic() < dial.began + _CONNECTING:
            raise Busy(f"{self.name} is not connected yet. Try again.")
        raise Silent("it does not answer")

    def _disconnect(self) -> None:
        if self._pipeline:
            with suppress(psycopg.Error):
                self._pipeline.close()
        self._pipeline, self._queued = None, []
        self._migrated = self._present = False
        self._was_cut_off = True
