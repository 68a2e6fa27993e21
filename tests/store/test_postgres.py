"""What only a store behind a connection can suffer."""

import signal
import socket
import sys
import threading
from contextlib import closing, suppress
from urllib.parse import quote

import pytest

from adapters.errors import Problem
from gateway.store import StoreFailure, Unreachable, marks, reservations
from gateway.store import postgres as engine
from gateway.store.postgres import PostgresStore
from gateway.workspace.layout import Layout
from gateway.workspace.store import shared_store
from tests.harness import eventually
from tests.store.calls import admit, complete, recover, settlements, sql

pytestmark = pytest.mark.parametrize("url", ["postgres"], indirect=True)


def test_a_restart_settles_no_call_of_a_replica_that_comes_back(postgres, connect, monkeypatch):
    monkeypatch.setattr(engine, "GRACE", 1000)
    live, dead, other = connect(), connect(), connect()
    for store, call in ((live, "live"), (dead, "dead")):
        with store.transaction() as tx:
            admit(tx, call)
    sql(other, "UPDATE owners SET seen = 0")  # the server is away for longer than the grace
    with postgres.down(signal.SIGQUIT), pytest.raises(Unreachable, match="check the database"):
        complete(live, "refused")
    assert recover(connect()) == {"live": None, "dead": None}
    with other.transaction() as tx:  # meanwhile either may be dead, so neither may be repeated
        assert reservations.repeated(tx, {"key of dead": False}) == "dead"
    recover(live)
    monkeypatch.setattr(engine, "GRACE", 0)
    assert recover(other) == {"live": None, "dead": "INDETERMINATE"}


def test_the_first_replica_back_after_an_outage_gives_the_others_time(connect, monkeypatch):
    first, second, operator = connect(), connect(), connect()
    with second.transaction() as tx:
        admit(tx, "live")
    recover(first)
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    sql(operator, f"SELECT pg_terminate_backend(pid, 10000) {others}")
    sql(operator, "UPDATE owners SET seen = 0")
    uptime = sql(operator, "SELECT date_part('epoch', now() - pg_postmaster_start_time())")
    monkeypatch.setattr(engine, "GRACE", uptime[0][0])  # the server's start is outside it
    assert recover(first) == {"live": None}


def test_a_hung_server_is_given_up_on_and_then_used_again(postgres, connect, monkeypatch):
    recover(connect())
    monkeypatch.setattr(engine, "SILENCE", 1)
    store = connect(patience=0.02)

    def refusal():
        try:
            complete(store, "a")
        except StoreFailure as failure:
            return str(failure)
        return ""

    recover(store)
    with postgres.hung():
        assert "it gave no answer" in refusal()
        assert "not connected yet" in refusal()
        eventually(lambda: "it does not answer" in refusal())
    eventually(lambda: not refusal())
    assert settlements(store) == {"a": "COMMITTED"}


class Wire:
    """Passes bytes to the server. After `lose_next`, it ends a connection in place of an answer."""

    def __init__(self, postgres):
        self._server, self.lose_next = str(postgres.folder / ".s.PGSQL.5432"), False
        self.listener, self.sent = socket.create_server(("127.0.0.1", 0)), 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self.listener.accept()[0], socket.socket(socket.AF_UNIX)
                server.connect(self._server)
                for ends in ((client, server, False), (server, client, True)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, sink, answers):
        with source, suppress(OSError):
            while data := source.recv(1 << 16):
                if answers and self.lose_next:
                    self.lose_next = False
                    break
                self.sent += not answers
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def wired(postgres, url):
    wire = Wire(postgres)
    address = f"{url.partition('?')[0]}?host=127.0.0.1&port={wire.listener.getsockname()[1]}"
    with wire.listener, closing(PostgresStore(address)) as store:
        yield wire, store


@pytest.mark.parametrize(
    ("fields", "outcome", "charged"), [({}, "ABORTED", 0), ({"round_of": "z"}, "INDETERMINATE", 1)]
)
def test_an_admission_whose_commit_went_unconfirmed_is_withdrawn(
    wired, connect, fields, outcome, charged
):
    (wire, store), other = wired, connect()
    with pytest.raises(StoreFailure), store.transaction() as tx:
        admit(tx, "a", **fields)
        wire.lose_next = True
    assert settlements(other) == {"a": None}
    assert recover(store) == {"a": outcome}
    assert sql(other, "SELECT COUNT(*) FROM spending UNION SELECT COUNT(*) FROM claims") == [
        (charged,)
    ]


def test_writes_take_no_round_trip_of_their_own(wired):
    wire, store = wired
    complete(store, "a")
    before = wire.sent
    complete(store, "b")
    assert wire.sent - before == 2


def test_sync_is_synchronous_commit(connect):
    store = connect()
    for sync, setting in ((True, "on"), (False, "off")):
        with store.transaction(sync=sync) as tx:
            assert tx.execute("SELECT current_setting('synchronous_commit')") == [(setting,)]


def test_a_name_is_never_cut_off_at_a_nul(connect):
    with pytest.raises(StoreFailure, match="NUL"), connect().transaction() as tx:
        marks.of(tx, "local\0other")


def test_no_message_holds_the_password(postgres, url, space, monkeypatch):
    layout, host = Layout(space.home), quote(str(postgres.folder), safe="")
    for password in ("hunter2", "x@hunter2", "x/hunter2", "1/hunter2", "hunter2%", "1/x?hunter2"):
        monkeypatch.setenv("SECRET", password)
        written = f"postgresql://nobody:${{SECRET}}@{host}/postgres"
        with pytest.raises(Problem, match=r"does not exist|no valid URL") as caught:
            recover(shared_store(layout, written))
        assert "hunter2" not in str(caught.value)
    with pytest.raises(Problem, match="needs the variable UNSET"):
        shared_store(layout, "${UNSET}")
    with pytest.raises(Problem, match="does not start with postgresql"):
        shared_store(layout, "${UNSET:-}")
    monkeypatch.setitem(sys.modules, "gateway.store.postgres", None)
    with pytest.raises(Problem, match=r"\[postgres\]"):
        shared_store(layout, url)
