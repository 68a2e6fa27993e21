"""Running gateways, while their store fails, moves, or is shared from another folder."""

import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest

from adapters.errors import Problem
from gateway.store import StoreFailure, audit, marks, move, tokens
from gateway.store.postgres import PostgresStore
from gateway.store.sqlite import SqliteStore
from gateway.workspace.layout import Layout
from gateway.workspace.store import store_at, written_store
from tests.harness import ANY_TOOL, COMMAND, Client, eventually
from tests.store.calls import admit, complete, recover, settlements, sql


def test_a_failing_store_refuses_forwards_nothing_and_recovers(space, connect, url, request):
    up = space.scripted()
    client, store, file = space.start(), connect(), space.home / "state/store.db"

    def survives(cause, failure):
        assert client.call("up__echo").admitted
        eventually(lambda: not sql(store, "SELECT 1 FROM reservations"))
        sent = len(up.calls)
        with failure:
            refused = client.call("up__echo")
        assert refused.verdict == ("DENY", "store_unavailable") and cause in refused.text
        assert len(up.calls) == sent
        assert client.call("up__echo").admitted

    @contextmanager
    def clock_set_back():
        sql(store, "UPDATE audit SET latest = latest + 86400")
        yield
        assert "and no longer" in space.run("store", "accept-clock").stdout

    @contextmanager
    def disk_full():
        limits = resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        yield
        resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE, limits)

    @contextmanager
    def corrupt():
        store.close()
        with closing(sqlite3.connect(file)) as db:
            assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
        whole = file.read_bytes()
        file.write_bytes(whole[:4096] + b"\xff" * (len(whole) - 4096))
        yield
        file.write_bytes(whole)

    survives("clock was set back", clock_set_back())
    if url:
        survives("locked by another process", store.transaction())
        survives("check the database", request.getfixturevalue("postgres").down())
    else:  # tests/gateway/test_records.py locks this one
        survives("disk's space", disk_full())
        survives("malformed", corrupt())
    client.close()
    assert list(settlements(store).values()).count("COMMITTED") == len(up.calls)
    space.run("log", "--verify")


def test_a_grant_that_expired_before_the_clock_was_set_back_can_still_be_revoked(space):
    up = space.scripted()
    client = space.start(task={"valid_for": "1h"})
    with closing(SqliteStore(space.home / "state")) as store, store.transaction() as tx:
        tx.now += 7200
        audit.append(tx, "clearance", "label", {})
    assert "clock was set back" in client.call("up__echo").text
    space.run("revoke", "work")
    assert client.call("up__echo").verdict == ("DENY", "grant_revoked")
    assert up.calls == []


def test_a_move_keeps_everything_and_the_old_file_admits_nothing(space, database):
    up, state = space.scripted(), space.home / "state"
    client = space.start(ANY_TOOL | {"budget": {"calls": 2}})
    assert client.call("up__echo").admitted
    with closing(SqliteStore(state)) as old, closing(PostgresStore(database)) as new:
        with old.transaction() as tx:
            token, secret = tokens.issue(tx, "local", 600)
            marks.add(tx, "other", ["secret"], "call")
        (checkpoint := space.root / "checkpoint").write_text(
            space.run("log", "--checkpoint").stdout
        )
        space.configure(store=database)
        assert "`store` changed while this gateway ran" in client.call("up__echo").text
        assert "store move" in space.run("revoke", "work", status=2).stderr
        space.run("store", "move")

        with pytest.raises(StoreFailure, match="moved to PostgreSQL"):
            complete(old, "late")
        with new.transaction() as tx:
            assert (tokens.find(tx, secret), marks.of(tx, "other")) == (token, {"secret"})
    replica = space.serve()
    assert replica.call("up__echo").admitted
    assert replica.call("up__echo").verdict == ("DENY", "budget_exhausted")
    space.run("log", "--verify", "--against", checkpoint)
    del space.settings["store"]
    space.configure()
    assert "moved to PostgreSQL" in client.call("up__echo").text
    assert len(up.calls) == 2


def test_a_move_waits_for_calls_spares_a_used_database_and_can_be_run_again(
    tmp_path, postgres, database
):
    class CutOff(PostgresStore):
        @contextmanager
        def transaction(self):
            with super().transaction() as tx:
                yield tx
                raise StoreFailure("cut off before its commit")

    with (
        closing(SqliteStore(tmp_path)) as gateway,
        closing(SqliteStore(tmp_path, moving=True)) as old,
        closing(PostgresStore(postgres.database())) as used,
        closing(CutOff(database)) as failing,
        closing(PostgresStore(database)) as new,
    ):
        complete(gateway, *map(str, range(1200)))
        with gateway.transaction() as tx:
            admit(tx, "running")
        complete(used, "other")
        for target, cause in ((used, "in use as a store"), (new, "calls in flight")):
            with pytest.raises(Problem, match=cause):
                move.move(old, target)
        gateway.close()
        with pytest.raises(StoreFailure, match="cut off"):
            move.move(old, failing)
        assert move.awaits(old) and settlements(new) == {}
        assert move.move(old, new) == 2403 and not move.awaits(old)
        with pytest.raises(Problem, match="was moved before"):
            move.move(old, new)
        assert recover(new) == settlements(old) and recover(new)["running"] == "INDETERMINATE"


def test_a_replica_elsewhere_follows_grant_files_and_revocations(space, database):
    up, there = space.scripted(config={"cwd": "/"}), space.root / "there"
    space.configure(store="${STORE}")
    space.policy(ANY_TOOL)
    env = {"STORE": database}
    space.approve(env=env)
    shutil.copytree(space.home, there, ignore=lambda *_: ["state"])
    argv = [COMMAND, "serve", "--home", there]
    replica = space.end_later(Client(argv, space.root / "log", env=env | {"HOME": str(there)}))
    assert replica.call("up__echo").admitted, replica.call("up__echo").text
    space.policy(ANY_TOOL | {"budget": {"calls": 5}})
    space.approve(env=env)
    assert replica.call("up__echo").verdict == ("DENY", "grant_superseded")
    shutil.copytree(space.home / "grants", there / "grants", dirs_exist_ok=True)
    assert replica.call("up__echo").admitted
    (space.home / "gateway.yaml").write_text('store: "${STORE}"\nservers: [')
    space.run("revoke", "work", env=env)
    assert replica.call("up__echo").verdict == ("DENY", "grant_revoked")
    assert len(up.calls) == 2 and not list(space.root.glob("*/state/store.db"))


URL = "postgresql://db.invalid/one"


@pytest.mark.parametrize(
    ("before", "text", "meant"),
    [
        ("", "servers: [  # store: none", ""),
        ("", "version: 1\nserver: {}", ""),
        ("", f"store: {URL}\nservers: [", None),
        ("", "version: 1\nstore:", None),
        ("", "version: 1\nstore: mysql://me:hunter2@db", None),
        ("", f"store: {URL}\nserver: {{}}", URL),
        (URL, f"store: {URL}\nservers: [", URL),
        (URL, f"store: {URL}-more\nservers: [", None),
        (URL, f"# store: {URL}\nservers: [", None),
        (URL, "", None),
        (None, f"version: 1\nstor: {URL}", None),
    ],
)
def test_a_file_that_does_not_load_never_leads_to_another_store(space, before, text, meant):
    layout = Layout(space.home)
    if before is not None:
        with closing(store_at(layout, "")) as store:
            recover(store)
        store_at(layout, before).close()
    layout.settings.write_text(text)
    if meant is None:
        with pytest.raises(Problem, match="not known which store") as caught:
            written_store(layout)
        assert "hunter2" not in str(caught.value)
    else:
        assert written_store(layout) == meant
