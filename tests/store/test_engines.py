"""What `Store` promises, on both engines."""

import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from closurebound.kernel.admission import Settlement
from gateway.store import (
    Busy,
    StoreFailure,
    audit,
    chain,
    clock,
    confirmations,
    engine,
    handles,
    marks,
    postgres,
    reservations,
    rounds,
    schema,
    tokens,
)
from gateway.store.confirmations import Answer
from tests.harness import eventually
from tests.postgres import Postgres
from tests.store.calls import admit, complete, recover, settlements, sql

VERSION_1 = Path(__file__).with_name("version-1.sql")


def at_once(work, count=4):
    start = threading.Barrier(count)

    def run(number):
        start.wait()
        return work(number)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


def test_processes_that_start_together_make_one_store_and_lose_no_update(connect):
    def count(number):
        with closing(connect()) as store:
            for _ in range(25):
                with store.transaction(sync=bool(number % 2)) as tx:
                    label = str(len(marks.of(tx, "local")))
                    marks.add(tx, "local", [label], "call")
                    audit.append(tx, "clearance", label, {})
            return tx.identity

    assert len(set(at_once(count))) == 1
    store = connect()
    assert sql(store, "SELECT COUNT(*) FROM marks") == [(100,)]
    verdict = chain.verify(store, print)
    assert (verdict.holds.seq, verdict.broken_at) == (100, None)


def test_a_transaction_that_fails_leaves_nothing(connect):
    store = connect()
    with pytest.raises(KeyError), store.transaction() as tx:
        admit(tx, "a")
        assert reservations.record_of(tx, "a")
        raise KeyError
    with pytest.raises(StoreFailure), store.transaction() as tx:
        admit(tx, "b")
        admit(tx, "b")
    complete(store, "c")
    assert settlements(store) == {"c": "COMMITTED"}
    assert chain.verify(store, print).broken_at is None


def test_a_lock_makes_writers_busy_and_readers_neither_wait_nor_hold_up(connect):
    holder, other = connect(), connect(patience=0.01)
    complete(other, "a")
    with holder.transaction() as tx:
        admit(tx, "b")
        with pytest.raises(Busy, match="locked by another process"):
            complete(other, "c")
        assert settlements(other) == {"a": "COMMITTED"}
    with holder.reading() as reader:
        before = audit.last_seq(reader)
        complete(other, "c")
        assert audit.last_seq(reader) == before


def test_values_come_back_as_they_went_in(connect):
    store, text = connect(), "it's ? $1 %s \\ \n é 🙂" + "long" * 100_000
    holder = handles.Holder("local", "root", "up")
    with store.transaction() as tx:
        token, secret = tokens.issue(tx, text, 2**40)
        handles.give(tx, holder, [("kind", "h")] * 2)
    with store.transaction() as tx:
        assert tokens.find(tx, secret) == token
        assert handles.held(tx, holder, [("kind", "h")])
        assert not handles.held(tx, holder, [("kind", "other")])


def test_only_the_calls_of_an_owner_that_has_ended_are_settled(connect, monkeypatch):
    monkeypatch.setattr(postgres, "GRACE", 0)
    live, dead, other = connect(), connect(), connect()
    for store, call in ((live, "live"), (dead, "dead")):
        with store.transaction() as tx:
            admit(tx, call)
    dead.close()
    eventually(lambda: recover(other) == {"live": None, "dead": "INDETERMINATE"})
    with other.transaction() as tx:
        assert reservations.indeterminate(tx) == ["dead"]
        assert reservations.repeated(tx, {"key of dead": False}) == "dead"
        assert reservations.repeated(tx, {"key of live": False}) is None


def test_after_a_failure_a_settlement_that_is_written_again_changes_nothing(connect):
    store, other = connect(), connect()

    def write(tx):
        reservations.settle(tx, "a", Settlement.INDETERMINATE, "input required")
        rounds.leave_open(tx, "state", rounds.Round(["a"], "work", "sinks", ""))

    with store.transaction() as tx:
        admit(tx, "a")
        write(tx)
    with pytest.raises(StoreFailure):
        sql(store, "SELECT * FROM nowhere")
    with other.transaction() as tx:
        assert rounds.find(tx, "state")
        reservations.settle(tx, "a", Settlement.ABORTED, "operator")
        rounds.close(tx, "a")
    with store.transaction() as tx:
        write(tx)
        assert rounds.find(tx, "state") is None
    assert settlements(store) == {"a": "ABORTED"}


@pytest.fixture
def ahead(monkeypatch):
    """Sets how many seconds the store's clock is ahead."""
    begun = engine.Engine._begun

    def by(seconds):
        monkeypatch.setattr(
            engine.Engine, "_begun", lambda self, now, *head: begun(self, now + seconds, *head)
        )
        monkeypatch.setattr(engine.Engine, "_committed", lambda self, _: committed(self, self.now))

    committed = engine.Engine._committed
    return by


def test_a_clock_set_back_admits_and_confirms_nothing_until_it_has_caught_up(connect, ahead):
    store = connect()
    with store.transaction() as tx:
        confirmations.ask(tx, "question", "key", {})
    ahead(1000)
    with store.transaction() as tx:  # it writes nothing, so only this process knows of the time
        assert confirmations.find(tx, "key") is None
    ahead(0)
    recover(store)
    for each in (store, connect()):
        with pytest.raises(StoreFailure, match=r"set back: it is [\d,]+ s behind"):
            complete(each, "a")
        with pytest.raises(StoreFailure, match="set back"), each.transaction() as tx:
            confirmations.answer(tx, "question", Answer.CONFIRMED)
        with pytest.raises(StoreFailure, match="set back"), each.transaction() as tx:
            reservations.consume(tx, "question")
    ahead(1000)
    complete(store, "b")
    assert settlements(store) == {"b": "COMMITTED"}


def test_accepting_the_clock_keeps_budgets_spent_and_shortens_what_was_dated_ahead(connect, ahead):
    store = connect()
    ahead(10**8)
    complete(store, "a")
    with store.transaction() as tx:
        _, secret = tokens.issue(tx, "local", 60)
        confirmations.ask(tx, "question", "key", {})
    ahead(0)
    recover(store)
    with connect().transaction() as tx:
        clock.accept(tx)
    with store.transaction() as tx:
        assert [each.call for each in reservations.history(tx, "work", tx.now - 60)] == ["a"]
        assert reservations.history(tx, "work", tx.now) == []
        assert tokens.find(tx, secret).expires == pytest.approx(time.time() + 60, abs=30)
        assert confirmations.find(tx, "key") is None
    complete(store, "b")


@pytest.fixture
def version_1(connect, url, space):
    if url:
        marker = "CREATE TABLE schema_version (version INTEGER NOT NULL);"
        Postgres.sql(url, f"{VERSION_1.read_text()}{marker} INSERT INTO schema_version VALUES (1)")
    else:
        statements = map(connect()._in_dialect, VERSION_1.read_text().split(";\n"))
        with closing(sqlite3.connect(space.home / "state/store.db")) as db:
            db.executescript(";".join([*statements, "PRAGMA user_version = 1"]))


@pytest.mark.usefixtures("version_1")
def test_a_store_of_version_1_is_read_and_goes_on(connect):
    store = connect()
    assert recover(store) == {"paid": "COMMITTED", "doubtful": "INDETERMINATE"}
    complete(store, "new")
    with store.transaction() as tx:
        assert marks.of(tx, "local") == {"secret"}
        assert len(reservations.history(tx, "work", 0)) == 3
        assert reservations.repeated(tx, {"key of doubtful": False}) == "doubtful"
        assert [token.principal for token in tokens.every(tx)] == ["local"]
    assert chain.verify(store, print).broken_at is None


@pytest.mark.usefixtures("version_1")
def test_a_further_step_runs_once_and_whole_however_many_start(connect, monkeypatch):
    released = schema.MIGRATIONS
    step = ("ALTER TABLE marks ADD COLUMN n BIGINT DEFAULT 0", "UPDATE marks SET n = n + 1")
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, (*step, "DROP TABLE nowhere")))
    with pytest.raises(StoreFailure, match="nowhere"):
        recover(connect())
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, step))

    def start(_):
        with closing(connect()) as store:
            return sql(store, "SELECT label, n FROM marks")

    assert at_once(start) == [[("secret", 1)]] * 4
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(StoreFailure, match="from a newer release"):
        recover(connect())
