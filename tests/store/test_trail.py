"""`log`, on both engines."""

import json
import subprocess

import pytest
from typer import Typer
from typer.testing import CliRunner

from adapters.errors import Problem
from closurebound.kernel.admission import Settlement
from gateway.cli.log import log as command
from gateway.store import audit, chain, reservations
from gateway.workspace.keys import key_id, own_issuer, save_issuers
from gateway.workspace.layout import Layout
from tests.harness import COMMAND
from tests.store.calls import admit, complete, settlements, sql


@pytest.fixture
def store(connect, monkeypatch):
    """Calls a to d, as records 1 to 8."""
    monkeypatch.setattr(audit, "PAGE", 3)
    store = connect()
    complete(store, "a", "b", at=1000)
    complete(store, "c", "d")
    return store


@pytest.fixture
def log(space):
    """Runs the command in this process."""
    app = Typer()
    app.command()(command)

    def run(*words, status=0):
        words = [*map(str, words), "--json", "--home", str(space.home)]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stdout

    return run


@pytest.fixture
def checkpoint(store, log, tmp_path):
    (tmp_path / "checkpoint").write_text(log("--checkpoint"))
    return tmp_path / "checkpoint"


def fault(log, *words):
    return json.loads(log("--verify", *words, status=1))


def rehash(store):
    """What anyone can do who can write the store."""
    with store.transaction() as tx:
        previous = tx.identity
        for row in tx.execute("SELECT seq, kind, subject, record FROM audit ORDER BY seq"):
            previous = audit.link(previous, *row)
            tx.execute("UPDATE audit SET hash = ? WHERE seq = ?", [previous, row[0]])


@pytest.mark.parametrize(
    ("edits", "first"),
    [
        (["UPDATE audit SET record = replace(record, 'up__pay', 'other') WHERE seq = 5"], 5),
        (["DELETE FROM audit WHERE seq = 4"], 4),
        (["DELETE FROM audit WHERE seq <= 4"], 1),
        ([f"UPDATE audit SET seq = {a} WHERE seq = {b}" for a, b in ((0, 3), (3, 5), (5, 0))], 3),
    ],
    ids=["edited", "removed", "start removed", "reordered"],
)
def test_a_changed_record_is_found_and_never_signed_for(store, log, edits, first):
    for edit in edits:
        sql(store, edit)
    found = fault(log)
    assert (found["broken_at"], found["intact"]) == (first, first - 1)
    assert log("--checkpoint", status=1) == ""
    with pytest.raises(Problem, match="nothing was pruned"):
        log("--prune", "2999-01-01")


def test_a_checkpoint_shows_a_cut_off_end_and_a_rewrite(store, log, checkpoint):
    complete(store, "e")
    assert json.loads(log("--verify", "--against", checkpoint)) == {"intact": 10, "broken_at": None}
    sql(store, "DELETE FROM audit WHERE seq > 6")
    log("--verify")
    assert "cut off after record 6" in fault(log, "--against", checkpoint)["cause"]
    complete(store, "f")
    assert "rewritten" in fault(log, "--against", checkpoint)["cause"]
    sql(store, "UPDATE identity SET id = 'other'")
    rehash(store)
    assert "another store" in fault(log, "--against", checkpoint)["cause"]


def test_a_checkpoint_counts_only_whole_and_from_a_key_that_the_checker_trusts(
    log, checkpoint, space, monkeypatch
):
    signer = own_issuer()
    save_issuers(Layout(space.home), [signer])
    monkeypatch.setenv("HOME", str(space.root / "auditor"))
    with pytest.raises(Problem, match=f"its signer {key_id(signer)} is not you"):
        log("--verify", "--against", checkpoint)
    trusting = ("--verify", "--against", checkpoint, "--trust", key_id(signer))
    checkpoint.write_text(text := checkpoint.read_text(), "utf-16", newline="\r\n")
    log(*trusting)
    for damaged in (text.replace(".ey", ".eyJhIjox"), "{}", '{"version": 1, "issuer": "é"}', ""):
        checkpoint.write_text(damaged)
        with pytest.raises(Problem, match="cannot serve as a checkpoint"):
            log(*trusting)


def test_pruning_keeps_the_rest_verifiable_and_what_unsettled_calls_need(store, log, checkpoint):
    assert json.loads(log("--prune", "1970-01-01")) == {"pruned": 0, "kept": 0}
    with store.transaction() as tx:
        admit(tx, "doubtful")
        reservations.settle(tx, "doubtful", Settlement.INDETERMINATE, "no answer")
    complete(store, "e")
    complete(store, "late", at=5e9)
    assert json.loads(log("--prune", "2100-01-01", "--against", checkpoint))["kept"] == 2
    assert [seq for (seq,) in sql(store, "SELECT seq FROM audit ORDER BY seq")] == [
        9,
        10,
        13,
        14,
        15,
    ]
    assert settlements(store) == {"doubtful": "INDETERMINATE", "late": "COMMITTED"}
    assert json.loads(log("--verify")) == {"intact": 3, "broken_at": None, "pruned": 12}
    with pytest.raises(Problem, match="Use a later checkpoint"):
        log("--verify", "--against", checkpoint)
    checkpoint.write_text(log("--checkpoint"))

    sql(store, "UPDATE audit SET subject = 'other' WHERE seq = 9")
    assert fault(log)["broken_at"] == 9
    sql(store, "UPDATE audit SET subject = 'doubtful' WHERE seq = 9")
    with store.transaction() as tx:
        reservations.settle(tx, "doubtful", Settlement.ABORTED, "operator")
    assert json.loads(log("--prune", "2999-01-01")) == {"pruned": 16, "kept": 0}
    assert sql(store, "SELECT seq, kind FROM audit") == [(17, "pruning")]
    complete(store, "f")
    assert json.loads(log("--verify"))["intact"] == 3


@pytest.mark.parametrize("seq", [0, 3])
def test_a_record_slipped_in_before_the_start_is_found(store, log, seq):
    log("--prune", "2100-01-01")
    complete(store, "e")
    log("--verify")
    forged = json.dumps({"version": 1, "at": 1, "settlement": "ABORTED", "by": "operator"})
    sql(store, f"INSERT INTO audit VALUES ({seq}, 'settlement', 'e', '{forged}', 'x', 0)")
    assert f"Record {seq} was inserted" in fault(log)["cause"]


def test_no_deletion_passes_for_pruning(store, log, checkpoint, monkeypatch):
    monkeypatch.setattr(chain, "_delete", lambda *_: None)  # as if it was interrupted
    assert json.loads(log("--prune", "1971-01-01"))["pruned"] == 1
    assert list(settlements(store)) == ["b", "c", "d"]
    log("--verify", "--against", checkpoint)
    with store.reading() as tx:
        genuine = audit.cut(tx).seal
    sql(store, "DELETE FROM audit WHERE seq <= 4")
    assert fault(log)["broken_at"] == 2
    for seal, cause in ((None, "not signed"), (genuine, "for another pruning")):
        with store.transaction() as tx:
            audit.append(tx, "pruning", "trail", {"through": 4, "kept": [], "seal": seal})
        assert cause in fault(log)["cause"]


def test_filters_combine_and_come_before_last(store, log):
    def ids(*words):
        return "".join(json.loads(line)["id"] for line in log(*words).splitlines())

    complete(store, "e", principal="other", task="more", server="two", tool="two__x")
    complete(store, "f", "g", decision="DENY")
    for words in ("--principal other", "--task more", "--server two", "--tool two__x", "--id e"):
        assert ids(*words.split()) == "e"
    assert ids("--decision", "deny") == "fg"
    assert ids("--decision", "ALLOW_COMMIT", "--server", "up", "-n", 3) == "bcd"
    assert (ids("--since", "1h"), ids("--until", "1970-01-01T00:16:41")) == ("cdefg", "ab")
    assert (ids("-n", 0), ids("-n", 99), ids("--id", "none")) == ("", "abcdefg", "")
    for words in ("--decision ALOW", "--since soon", "--verify -n 1", "--against x", "--prune 1"):
        with pytest.raises(Problem, match=words.split()[0]):
            log(*words.split())


def test_follow_shows_a_call_as_it_is_decided_and_as_it_is_settled(store, space):
    argv = [COMMAND, "log", "--json", "-f", "-n", "1", "--server", "up", "--home", space.home]
    with subprocess.Popen(argv, stdout=subprocess.PIPE) as process:
        shown = ((each["id"], each["settlement"]) for each in map(json.loads, process.stdout))
        try:
            assert next(shown) == ("d", "COMMITTED")
            complete(store, "filtered out", server="two")
            complete(store, "e")
            with store.transaction() as tx:
                admit(tx, "f")
            assert [next(shown), next(shown)] == [("e", "COMMITTED"), ("f", None)]
            with store.transaction() as tx:
                reservations.settle(tx, "f", Settlement.ABORTED, "not sent")
            assert next(shown) == ("f", "ABORTED")
        finally:
            process.kill()
