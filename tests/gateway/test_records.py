"""The fence that goes upstream, and the audit trail that stays."""

import hashlib
import json
import sqlite3
from contextlib import closing

import jwt
import pytest
import rfc8785

from tests.harness import eventually, tool


def sha256(value):
    return hashlib.sha256(rfc8785.dumps(value)).hexdigest()


def store(space):
    return closing(sqlite3.connect(space.home / "state/store.db", isolation_level=None))


def test_a_stock_jose_library_verifies_the_fence_with_the_published_keys(space):
    up = space.scripted(config={"audience": "https://up.example"})
    client = space.start()
    results = [client.call("up__echo", {"é": 1.0, "a": [n]}) for n in range(2)]
    keys = jwt.PyJWKSet.from_json(space.run("keys", "--json").stdout)
    grant = json.loads((space.home / "grants/work.json").read_text())["grant"]

    for call, result, record in zip(up.calls, results, space.log(), strict=True):
        token = call.pop("_meta")["dev.closurebound/fence"]
        key = keys[jwt.get_unverified_header(token)["kid"]]
        options = {"algorithms": ["EdDSA"], "issuer": "closurebound", "leeway": 600}
        claims = jwt.decode(token, key, audience="https://up.example", **options)
        assert claims["exp"] - claims["iat"] == 30
        assert claims["jti"] == result.stamp["id"] == record["id"]
        assert (claims["request"], claims["tool"]) == (sha256(call), sha256(tool("echo")))
        assert all(claims[name] == grant[name] for name in ("root", "epochs", "nonce"))
        assert all(claims[name] == record[name] for name in ("grant", "effect", "state"))
        with pytest.raises(jwt.InvalidAudienceError):
            jwt.decode(token, key, audience="other", **options)
    assert results[0].stamp["id"] != results[1].stamp["id"]


def test_every_decision_is_recorded_without_its_payload(space):
    space.scripted(tools=["a", "b"])
    client = space.start({"op": "tool.call", "target": "up/a"})
    for name in ("up__a", "up__b", "nothing\n\x1b[2J"):
        client.call(name, {"password": "hunter2"})
    assert [(e["tool"], e["decision"], e["settlement"]) for e in space.log()] == [
        ("up__a", "ALLOW_COMMIT", "COMMITTED"),
        ("up__b", "DENY", None),
        ("nothing\n\x1b[2J", "DENY", None),
    ]
    (line,) = space.run("log", "-n", 1).stdout.splitlines()
    assert line.endswith("nothing<U+000A><U+001B>[2J")
    assert not any(b"hunter2" in path.read_bytes() for path in space.home.glob("state/store.db*"))


def test_the_chain_shows_an_edited_or_removed_record(space):
    space.scripted()
    client = space.start()
    assert all(client.call("up__echo").admitted for _ in range(2))
    eventually(lambda: space.json("log", "--verify") == {"intact": 5, "broken_at": None})
    with store(space) as db:
        db.execute("UPDATE audit SET record = replace(record, 'up__echo', 'other') WHERE seq = 4")
        assert space.json("log", "--verify", status=1)["broken_at"] == 4
        db.execute("DELETE FROM audit WHERE seq = 2")
        assert space.json("log", "--verify", status=1)["broken_at"] == 2


def test_the_record_is_in_the_store_before_the_server_has_the_call(space):
    up = space.scripted()
    client = space.start()
    client.begin("up__echo", {"until": str(space.root / "never")})
    eventually(lambda: up.calls)
    assert [(e["decision"], e["settlement"]) for e in space.log()] == [("ALLOW_COMMIT", None)]
    client.process.kill()
    client.process.wait()
    assert [e["settlement"] for e in space.log()] == ["INDETERMINATE"]


def test_gateways_share_one_workspace_and_one_chain(space):
    space.scripted()
    clients = [space.start(), space.serve(), space.serve()]
    requests = [(client, client.begin("up__echo")) for _ in range(20) for client in clients]
    assert all(client.finish(request).admitted for client, request in requests)
    # A settlement that met a locked store is recorded a moment after its answer.
    eventually(lambda: space.json("log", "--verify") == {"intact": 121, "broken_at": None})


def test_a_store_that_cannot_record_forwards_nothing_and_recovers(space):
    up = space.scripted()
    client = space.start()
    with store(space) as db:
        db.execute("BEGIN IMMEDIATE")
        assert client.call("up__echo").verdict == ("DENY", "store_unavailable")
        db.execute("ROLLBACK")
        db.execute("ALTER TABLE audit RENAME TO away")
        assert client.call("up__echo").verdict == ("DENY", "store_unavailable")
        db.execute("ALTER TABLE away RENAME TO audit")
        assert up.calls == []
        assert client.call("up__echo").admitted
        db.execute("PRAGMA user_version = 99")
    assert "from a newer release" in space.run("log", status=2).stderr


def test_explain_decides_without_reserving_or_starting_anything(space):
    up = space.scripted(tools=["a", "b"])
    space.policy({"op": "tool.call", "target": "up/a", "budget": {"calls": 1}})
    space.approve()
    for _ in range(2):
        report = space.json("explain", "up__a", '{"x": 1}')
        assert (report["decision"], report["effects"][0]["target"]) == ("ALLOW_COMMIT", "up/a")
    assert space.run("explain", "up__b", "{}", status=1).stdout.startswith("DENY (outside_ceiling)")
    assert "ARGS_JSON" in space.run("explain", "up__a", "{x", status=2).stderr
    assert (space.log(), len(up.starts)) == ([], 1)
