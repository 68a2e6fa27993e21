"""Each check on a fence, and its single use."""

import json
import multiprocessing
import os
import sqlite3
import subprocess
import sys
import sysconfig
import time
from contextlib import closing
from decimal import Decimal

import jwt
import pytest

from closurebound import FENCE_KEY
from closurebound.kernel import effect, jws, replies
from closurebound.kernel.fence import prestate_digest, sinks_digest
from closurebound.receiver import Effect, Refused, Verifier, current_fence
from closurebound.receiver.refusal import REASONS
from tests.harness import ROOT, tool
from tests.postgres import PEER
from tests.receiver.fences import CHALLENGE, RECEIPT, Issuer, carrying, claims_in

GATEWAY, PAY = Issuer(), tool("pay")
CALL = {"name": "pay", "arguments": {"to": "a", "amount": 12.5}}


@pytest.fixture
def make(tmp_path):
    return lambda **keys: Verifier("up", **{"keys": GATEWAY.jwks, "state": tmp_path / "db"} | keys)


@pytest.fixture
def clock(monkeypatch):
    """Sets the time, in seconds from the start of the test."""
    start = int(time.time())
    return lambda seconds: monkeypatch.setattr(time, "time", lambda: start + seconds)


def why(verifier, params, method="tools/call", definition=PAY, **options):
    try:
        verifier.verify(method, params, definition=definition, **options)
    except Refused as refused:
        assert replies.refusal_in(refused.rpc_error) == refused.reason
        return refused.reason
    return None


def test_what_is_not_this_requests_fence_is_refused_and_spends_nothing(make):
    verifier, good = make(), GATEWAY.fenced(CALL, PAY)
    token, claims, kid = good["_meta"][FENCE_KEY], claims_in(good), {"kid": GATEWAY.jwk["kid"]}
    forged = [
        "",
        7,
        "a.b.c",
        token[:-4] + "AAAA",
        jwt.encode(claims, None, "none", kid),
        jwt.encode(claims, GATEWAY.jwk["x"], "HS256", kid),
        jwt.encode(claims, Issuer().key, "EdDSA", kid),
        jws.Signer(GATEWAY.key, replies.RECEIPT_TYPE).sign(claims),
        *(GATEWAY.sign(claims | bad) for bad in ({"iss": "x"}, {"exp": "9"}, {"exp": 10**30})),
        *(GATEWAY.sign({k: claims[k] for k in claims if k != gone}) for gone in ("jti", "exp")),
    ]
    assert {why(verifier, carrying(CALL, each)) for each in forged} == {"invalid"}
    assert {why(verifier, each) for each in (CALL, None, CALL | {"_meta": 1})} == {"missing"}
    assert why(verifier, carrying(CALL, Issuer().sign(claims))) == "unknown_key"
    assert why(verifier, carrying(CALL, GATEWAY.sign(claims | {"aud": "b"}))) == "wrong_audience"
    assert why(verifier, good, header=token + "x") == "header_mismatch"
    assert why(verifier, good, "prompts/get") == "wrong_request"
    for more in ({"arguments": {"to": "b"}}, {"requestState": "x"}, {"arguments": float("nan")}):
        assert why(verifier, good | more) == "wrong_request"
    assert why(verifier, good, header=token) is None
    assert why(make(), good) == why(make(keys=Issuer().jwks), good) == "replayed"


def test_only_the_listed_methods_go_without_a_fence(make):
    verifier, listen = make(), "subscriptions/listen"
    for method in ("initialize", "ping", "tools/list", "notifications/cancelled"):
        assert verifier.verify(method, {}) is None
    changes = {"toolsListChanged": True, "resourceSubscriptions": []}
    assert verifier.verify(listen, {"notifications": changes}) is None
    for method in ("resources/list", "completion/complete", "tasks/get", "Ping", "x"):
        assert why(verifier, {}, method) == "missing"
        assert why(verifier, GATEWAY.fenced({}, method=method), method, None) is None
    for wanted in ({"resourceSubscriptions": ["a:b"]}, {"ResourceSubscriptions": ["a:b"]}, 1):
        assert why(verifier, {"notifications": wanted}, listen) == "missing"


def test_a_fence_lives_for_its_time_and_five_seconds(make, clock):
    verifier = make()
    for seconds, expected in ((-6, "not_yet_valid"), (-5, None), (34, None), (35, "expired")):
        clock(0)
        params = GATEWAY.fenced(CALL, PAY)
        clock(seconds)
        assert why(verifier, params) == expected
        for later in (0, 100):  # neither accepted after all, nor said to have done nothing
            clock(later)
            assert why(verifier, params) == "replayed"


def test_old_fences_are_forgotten_but_stay_spent_when_the_clock_goes_back(make, clock, tmp_path):
    verifier, old = make(), [GATEWAY.fenced(CALL, PAY) for _ in range(5)]
    assert {why(verifier, each) for each in old} == {None}
    clock(4000)
    assert why(verifier, GATEWAY.fenced(CALL, PAY)) is None
    with closing(sqlite3.connect(tmp_path / "db")) as db:
        assert db.execute("SELECT COUNT(*) FROM closurebound_arrived_v1").fetchone() == (2,)
    assert why(verifier, old[0]) == "replayed"
    clock(0)
    assert why(verifier, old[1]) == "replayed"


def test_a_clock_that_ran_ahead_for_hours_refuses_nothing_once_it_is_right(make, clock):
    verifier = make()
    for hours in (0, 1, 2, 3):  # the receiver's clock is a day ahead of the gateway's
        clock(hours * 3600)
        sent = [GATEWAY.fenced(CALL, PAY) for _ in range(2)]
        clock((hours + 24) * 3600)
        assert [why(verifier, each) for each in sent] == ["expired"] * 2
    clock(3 * 3600)
    assert why(verifier, sent[0]) == "replayed"
    assert why(verifier, GATEWAY.fenced(CALL, PAY)) is None


def _race(verifier, calls, start, results):
    start.wait()
    results.put([why(verifier, each) for each in calls])


def test_of_several_worker_processes_one_gets_each_fence(make):
    fork, calls = multiprocessing.get_context("fork"), [GATEWAY.fenced(CALL, PAY) for _ in range(9)]
    shared = (make(), calls, fork.Barrier(4), fork.Queue())
    workers = [fork.Process(target=_race, args=shared) for _ in range(4)]
    for worker in workers:
        worker.start()
    results = [shared[-1].get(timeout=60) for _ in workers]
    for worker in workers:
        worker.join()
    assert all(sorted(map(str, each)) == ["None"] + ["replayed"] * 3 for each in zip(*results))  # noqa: B905


def test_a_fence_that_was_stale_is_not_accepted_when_things_change_back(make, tmp_path):
    own, named = ["bank", "1"], {"id": "bank", "epoch": "1"}
    verifier = make(signing_key=Issuer().save(tmp_path / "key"), deployment=lambda: own)
    calls = [GATEWAY.fenced(CALL, PAY, deployment=named) for _ in range(5)]
    assert why(verifier, calls[0], definition=tool("pay", "Other.")) == "stale_definition"
    assert why(verifier, calls[1], definition=None) == "stale_definition"
    own[1] = "2"
    assert why(verifier, calls[2]) == "stale_deployment"
    own[1] = "1"
    assert why(make(), calls[3]) == "stale_deployment"
    assert [why(verifier, each) for each in calls] == ["replayed"] * 4 + [None]
    assert why(verifier, GATEWAY.fenced(CALL, PAY)) == "not_attested"


def test_the_servers_own_reading_of_the_effect_must_be_the_admitted_one(make):
    def effects(name, given):
        return [Effect("payment.send", "x", given["to"], given["amount"], "usd")]

    def sinks(amount):
        money = effect.Money(Decimal(amount), "USD")
        return sinks_digest([effect.Effect("payment.send", "x", "a", amount=money)])

    verifier = make(effects=effects)
    assert why(verifier, GATEWAY.fenced(CALL, PAY, sinks=sinks("12.50"))) is None
    assert why(verifier, GATEWAY.fenced(CALL, PAY, sinks=sinks("0.125"))) == "wrong_effect"
    assert why(verifier, GATEWAY.fenced({"name": "pay"}, PAY, sinks=sinks(1))) == "wrong_effect"
    assert why(make(effects=lambda *_: []), GATEWAY.fenced(CALL, PAY)) == "wrong_effect"
    assert why(make(effects=lambda *_: None), GATEWAY.fenced(CALL, PAY)) is None


#: It runs beside each driver. Its verifiers share no state, like those of two hosts.
BOOKING = """
import json, sys, tempfile, time
from closurebound.receiver import Fence, Refused, Verifier
jwks, tool, calls = json.load(sys.stdin)

def book(call, prestate="5", failing=False, shared=False):
    state = connect if shared else tempfile.mktemp(dir=".")
    db = connect()
    try:
        fence = Verifier("up", keys=jwks, state=state).verify("tools/call", call, definition=tool)
        with fence.transaction(db, prestate=lambda: prestate):
            db.cursor().execute("INSERT INTO books VALUES (1)")
            if failing:
                db.cursor().execute("SELECT * FROM nowhere")
    except Refused as refused:
        return refused.reason
    except Exception as error:
        return "nowhere" in str(error) or repr(error)
    finally:
        db.close()

db = connect()
db.execute("DROP TABLE IF EXISTS books"), db.execute("CREATE TABLE books (n INT)"), db.commit()
a, b, c, d, e = calls
said = [book(a), book(a), book(b, "6"), book(b), book(c, failing=True), book(c), book(d)]
said += [book(e, shared=True), book(e, shared=True)]
db.execute("BEGIN")
try:
    Fence({}, None).transaction(db).__enter__()
except ValueError:
    db.rollback()
else:
    sys.exit("It joined a transaction that was open.")
later = time.time() + 4000
time.time = lambda: later
said += [book(a, shared=True), book(e, shared=True)]
print(json.dumps([said, db.execute("SELECT COUNT(*) FROM books").fetchone()[0]]))
"""


@pytest.mark.parametrize("driver", ["sqlite3", "psycopg", "psycopg with autocommit"])
def test_the_servers_transaction_consumes_the_fence_however_it_ends(driver, tmp_path, request):
    ours = os.pathsep.join([str(ROOT), sysconfig.get_path("purelib")])
    python, env = sys.executable, os.environ | {"PYTHONPATH": ours}
    connect = "import sqlite3; connect = lambda: sqlite3.connect('books.db')"
    if driver != "sqlite3":
        python, url = PEER / "bin/python", request.getfixturevalue("database")
        opening = f"psycopg.connect({url!r}, autocommit={driver != 'psycopg'})"
        connect = f"import psycopg; connect = lambda: {opening}"
    seen = [prestate_digest("5")] * 3 + [None, prestate_digest("5")]
    given = [GATEWAY.jwks, PAY, [GATEWAY.fenced(CALL, PAY, prestate=each) for each in seen]]
    if driver != "sqlite3":
        tables = "closurebound_arrived_v1, closurebound_consumed_v1"
        connect += f"\nwith connect() as db: db.execute('DROP TABLE IF EXISTS {tables}')"
    argv, text = [python, "-c", connect + BOOKING], json.dumps(given)
    said, rows = json.loads(
        subprocess.check_output(argv, input=text, text=True, cwd=tmp_path, env=env)
    )
    again = "replayed"
    assert said[:7] == [None, again, "stale_state", again, True, again, "no_prestate"]
    assert (said[7:], rows) == ([None, again, again, again], 2)


WORKERS = """
import json, sys, threading, psycopg
from concurrent.futures import ThreadPoolExecutor
from closurebound.receiver import Verifier

url, jwks, calls = json.load(sys.stdin)
together = threading.Barrier(len(calls) - 1)

def work(call, connect=lambda: psycopg.connect(url), wait=together.wait):
    wait(30)
    fence = Verifier("up", keys=jwks, state=connect).verify("x", call)
    with connect() as db:
        wait(30)
        with fence.transaction(db):
            return db.execute("SELECT current_user").fetchone()[0]

with ThreadPoolExecutor(len(calls)) as pool:
    assert all(pool.map(work, calls[1:]))
with psycopg.connect(url) as db:
    db.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    db.execute("GRANT ALL ON ALL TABLES IN SCHEMA public TO pg_monitor")
print(work(calls[0], lambda: psycopg.connect(url, options="-c role=pg_monitor"), int))
"""


def test_workers_start_at_once_on_postgresql_and_need_no_right_to_create_later(database):
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), sysconfig.get_path("purelib")])}
    given = json.dumps([database, GATEWAY.jwks, [GATEWAY.fenced({}, method="x") for _ in range(7)]])
    argv = [PEER / "bin/python", "-c", WORKERS]
    assert subprocess.check_output(argv, input=given, text=True, env=env) == "pg_monitor\n"


def test_a_fence_that_expires_while_it_waits_for_the_database_is_refused(make, clock):
    fence, db = make().verify("x", GATEWAY.fenced({}, method="x")), sqlite3.connect(":memory:")
    db.execute("BEGIN")
    with pytest.raises(ValueError, match="Commit that one first"), fence.transaction(db):
        pytest.fail("it began")
    db.commit()
    clock(40)
    with pytest.raises(Refused, match="expired"), fence.transaction(db):
        pytest.fail("it began")
    with pytest.raises(LookupError):
        current_fence()


def test_once_a_block_has_run_no_refusal_says_that_nothing_was_done(make, clock):
    fence = make().verify("x", GATEWAY.fenced({}, method="x"))
    with fence.transaction(sqlite3.connect(":memory:")):
        clock(40)
    with pytest.raises(Refused, match="replayed"), fence.transaction(sqlite3.connect(":memory:")):
        pytest.fail("it began")


def test_only_a_finished_call_gets_a_receipt_and_only_a_challenge_an_attestation(make, tmp_path):
    server, named = Issuer(), {"id": "bank", "epoch": "1"}
    verifier = make(signing_key=server.save(tmp_path / "key"), deployment=("bank", "1"))
    params, keys = GATEWAY.fenced(CALL, PAY, deployment=named), {server.jwk["kid"]: server.jwk["x"]}
    fence = verifier.verify("tools/call", params, definition=PAY)
    meta = verifier.sign("tools/call", params, {"_meta": {"a": 1}}, fence)["_meta"]
    expected = replies.receipt_claims("up", fence.claims["jti"], fence.claims["request"])
    assert meta["a"] == 1 and replies.is_receipt(meta[RECEIPT], keys, expected)
    for result in ({"isError": True}, {"resultType": "input_required"}, {"task": {}}):
        assert verifier.sign("tools/call", params, result, fence) == result
    assert verifier.sign("tools/list", None, {}, None) == {}
    (token,) = verifier.sign("tools/list", {"_meta": {CHALLENGE: "n"}}, {}, None)["_meta"].values()
    assert replies.attested(token, keys, "up", "n") == ("bank", "1")


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"keys": {"keys": []}}, "no JWKS"),
        ({"keys": __file__}, "no JWKS"),
        ({"keys": "http://gateway.example/jwks"}, "https"),
        ({"keys": "file:///jwks"}, "https"),
        ({"state": ":memory:"}, "outlast"),
        ({"state": os.path.dirname(__file__)}, "cannot be kept"),
        ({"deployment": ("a", "1")}, "go together"),
        ({"deployment": ("a", "1"), "signing_key": __file__}, "--server-key"),
    ],
)
def test_a_wrong_setting_is_named_at_the_start(make, keys, told):
    with pytest.raises(ValueError, match=told):
        make(**keys)


def test_the_library_imports_nothing_heavy_and_its_reasons_are_specified():
    code = "import sys, closurebound.receiver; print(*{m.partition('.')[0] for m in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded.isdisjoint({"adapters", "gateway", "mcp", "anyio", "httpx2", "jwt", "pydantic"})
    assert all(f"| `{each}` |" in (ROOT / "docs/fences.md").read_text() for each in REASONS)
