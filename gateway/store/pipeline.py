"""A connection to PostgreSQL that sends statements in batches and never waits without a limit.

It uses psycopg's libpq layer, since psycopg's cursors would wait for a hung server for good.
"""

import math
import select
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from itertools import count
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict

from adapters.errors import Problem

Statement = tuple[str, Sequence[object]]
Options = dict[str, Any]

_DEFAULTS = {
    "connect_timeout": 5,
    "fallback_application_name": "closurebound",
    "tcp_user_timeout": 10_000,
}
#: By type id: boolean, the three integers and double precision. Any other is text.
_READERS: dict[int, Callable[[bytes], object]] = {16: b"t".__eq__, 701: float}
_READERS |= dict.fromkeys((20, 21, 23), int)


class Silent(psycopg.OperationalError):
    """The server did not answer in time."""


def options_in(url: str) -> Options:
    """libpq's complaints quote the URL, and it reads a stray password as a host or a name."""
    try:
        options: Options = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        options = {"port": "?"}
    stray = "@" in options.get("host", "")[1:] + options.get("dbname", "")
    if stray or options.get("port", "").strip("0123456789,"):
        raise Problem(
            "`store` in gateway.yaml is no valid URL. Write it as in "
            "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with each of @ / : ? % and space in "
            "the password percent-encoded."
        )
    return _DEFAULTS | options | {"client_encoding": "UTF8"}


class Dial(Future["Pipeline"]):
    """Connects on a thread, as looking up a name can block for long."""

    def __init__(self, options: Options, silence: float) -> None:
        super().__init__()
        self.began, self._failed = time.monotonic(), math.inf
        threading.Thread(target=self._connect, args=(options, silence), daemon=True).start()

    @property
    def outdated(self) -> bool:
        """Whether it failed too long ago to say anything of the server now."""
        return time.monotonic() > self._failed + 0.3

    def _connect(self, options: Options, silence: float) -> None:
        try:
            self.set_result(Pipeline(psycopg.connect(autocommit=True, **options), silence))
        except Exception as error:  # not only psycopg's: a host name may fail to encode
            self._failed = time.monotonic()
            self.set_exception(psycopg.OperationalError(str(error)))


class Pipeline:
    def __init__(self, connection: psycopg.Connection[Any], silence: float) -> None:
        self._connection, self._pq, self._silence = connection, connection.pgconn, silence
        self._prepared: dict[str, bytes] = {}
        self._names = count()
        self._pq.enter_pipeline_mode()

    def run(self, statements: Sequence[Statement]) -> list[Any]:
        """One round trip. Gives the rows of the last statement, or raises the first error."""
        new: dict[str, bytes] = {}
        expected: list[str | None] = []  # per result: the statement that it prepares, if any
        for sql, parameters in statements:
            if not (name := self._prepared.get(sql) or new.get(sql)):
                name = new[sql] = b"s%d" % next(self._names)
                self._pq.send_prepare(name, _numbered(sql))
                expected.append(sql)
            self._pq.send_query_prepared(name, list(map(_written, parameters)))
            expected.append(None)
        self._pq.pipeline_sync()
        while self._pq.flush():
            self._wait(select.POLLIN | select.POLLOUT)
        error = None
        for prepares in expected:
            result = self._result()
            if result.status == pq.ExecStatus.FATAL_ERROR:
                error = error or psycopg.errors.error_from_result(result)
                if not (error.sqlstate and error.diag.severity_nonlocalized == "ERROR"):
                    raise error  # the connection has ended
            elif prepares and not error:
                self._prepared[prepares] = new[prepares]
        self._result()  # the end of the batch
        if error:
            raise error
        return _rows(result)

    def close(self) -> None:
        self._connection.close()

    def _result(self) -> pq.abc.PGresult:
        for _ in range(2):  # nothing stands between the results of two statements
            while self._pq.is_busy():
                self._wait(select.POLLIN)
            if result := self._pq.get_result():
                return result
        raise psycopg.OperationalError("the connection was lost")

    def _wait(self, events: int) -> None:
        poll = select.poll()
        poll.register(self._pq.socket, events)
        if not poll.poll(self._silence * 1000):
            raise Silent(f"it gave no answer in {self._silence:.0f} seconds")
        self._pq.consume_input()


def _numbered(sql: str) -> bytes:
    first, *rest = sql.split("?")
    return (first + "".join(f"${n}{part}" for n, part in enumerate(rest, 1))).encode()


def _written(value: object) -> bytes | None:
    if isinstance(value, str) and "\0" in value:  # libpq would cut the text off there
        raise psycopg.DataError("a name holds a NUL character, which it cannot store")
    return None if value is None else str(value).encode()


def _rows(result: pq.abc.PGresult) -> list[Any]:
    readers = [_READERS.get(result.ftype(n), bytes.decode) for n in range(result.nfields)]
    return [
        tuple(
            None if (value := result.get_value(row, column)) is None else read(value)
            for column, read in enumerate(readers)
        )
        for row in range(result.ntuples)
    ]
