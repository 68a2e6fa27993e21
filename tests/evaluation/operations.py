"""Crashes, races, memory and a long audit trail, on each engine, through gateway processes."""

import itertools
import json
import random
import statistics
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

import jwt

from benchmarks.clients import Stdio, mebibytes
from closurebound import FENCE_KEY
from gateway.monitor.call import new_id
from gateway.store import audit
from gateway.store.postgres import GRACE
from gateway.workspace.layout import Layout
from gateway.workspace.store import store_at
from tests.evaluation.table import Table
from tests.harness import ANY_TOOL, BARE_PYTHON, COMMAND, ROOT, Result, Space, eventually
from tests.postgres import Postgres

PAGE = ROOT / "docs/deployment.md"
KILLS, CALLS, RECORDS = 200, 100_000, 1_000_000
_IN_FLIGHT = 6  # payments at the gateway that is to be killed
_PAYMENT = {
    "op": "payment.send",
    "target": "account",
    "recipient": {"arg": "payee"},
    "amount": {"arg": "amount", "currency": "USD"},
    "idempotency": {"arg": "invoice"},
}


class _Deployed(Table):
    """Its place is on the deployment page, so the evaluation's own stays as it is."""

    def placed_in(self, page):
        PAGE.write_text(super().placed_in(PAGE.read_text("utf-8")), "utf-8")
        return page


def _payment(invoice, payee="open", **steering):
    return {"payee": payee, "amount": 1, "invoice": invoice, **steering}


def _bank(space, budget):
    """It books all that arrives, a second payment of one invoice included."""
    bank = space.scripted("bank", ["pay"], {"timeout": 86400})
    bank.script(on_call={"result": {"content": []}})
    space.contract("bank", {"pay": {"effects": [_PAYMENT], "payload": ["until"]}})
    clause = {"op": "payment.send", "amount": {"max": 1, "currency": "USD"}}
    capped = clause | {"recipient": "capped", "budget": {"total": budget}}
    space.policy(clause | {"recipient": "open"}, capped)
    space.approve()
    return bank


def _store(space):
    return closing(store_at(Layout(space.home), space.settings.get("store", "")))


def race(space, budget=100):
    """The payments that three gateways sent, and the reasons that they gave for all of them."""
    bank = _bank(space, budget)
    clients = [space.serve() for _ in range(3)]
    for number, client in enumerate(clients):  # so that none is still starting its server
        assert client.call("bank__pay", _payment(f"warm-{number}")).admitted
    sent = [
        (client, client.begin("bank__pay", _payment(f"{number}", "capped")))
        for number, client in enumerate(clients * budget)
    ]
    reasons = Counter(client.finish(request).stamp["reason"] for client, request in sent)
    return sum(call["arguments"]["payee"] == "capped" for call in bank.calls), reasons


class Crashes(NamedTuple):
    kills: int
    payments: int
    budget: int
    spent: int
    interrupted: int  # admitted, and INDETERMINATE since
    live_calls: int
    #: Each of these is a fault.
    doubled: int
    unrecorded: int
    disturbed: int

    @property
    def hold(self):
        faults = self.doubled + self.unrecorded + self.disturbed
        return not faults and self.spent <= self.budget and self.interrupted >= self.kills


def crashes(space, kills):
    """Every payment that got no answer is then tried again, through the live replica."""
    chance, budget = random.Random(kills), kills * 2
    bank, release = _bank(space, budget), space.root / "release"
    live, done, own, lock = space.serve(), threading.Event(), [], threading.Lock()

    def begin_live(payment):
        with lock:
            return live.begin("bank__pay", payment)

    def keep_paying():
        for number in itertools.count():
            own.append(live.finish(begin_live(_payment(f"live-{number}"))))
            if done.wait(0.05):
                return

    held = begin_live(_payment("held", until=str(release)))  # in flight at every kill
    with ThreadPoolExecutor(1) as pool:
        paying = pool.submit(keep_paying)
        try:
            retried = [
                live.finish(begin_live(payment))
                for kill in range(kills)
                for payment in _kill_one(space, kill, chance)
            ]
            _await_recovery(space)
        finally:
            done.set()
            release.touch()
        paying.result()
    own.append(live.finish(held))
    assert {each.stamp["reason"] for each in retried} <= {"admitted", "repeat", "budget_exhausted"}
    own += [each for each in retried if each.admitted]
    live.close()

    space.run("log", "--verify")
    with _store(space) as store:
        recorded = {entry["id"]: entry for entry in audit.calls(store)}
        with store.reading() as tx:
            ended = "SELECT subject FROM audit WHERE kind = 'settlement' AND record LIKE ?"
            interrupted = {call for (call,) in tx.execute(ended, ["%gateway ended%"])}
    admitted = {id: each for id, each in recorded.items() if each["decision"] == "ALLOW_COMMIT"}
    assert all(
        each["settlement"] == ("INDETERMINATE" if id in interrupted else "COMMITTED")
        for id, each in admitted.items()
    )
    booked = bank.calls
    fences = (call["_meta"][FENCE_KEY] for call in booked)
    calls = [jwt.decode(fence, options={"verify_signature": False})["jti"] for fence in fences]
    return Crashes(
        kills,
        len(booked),
        budget,
        sum(call["arguments"]["payee"] == "capped" for call in booked),
        len(interrupted),
        len(own),
        doubled=len(booked) - len({call["arguments"]["invoice"] for call in booked}),
        unrecorded=sum(call not in admitted for call in calls),
        disturbed=sum(
            each.stamp.get("settlement") != "COMMITTED" or each.stamp["id"] in interrupted
            for each in own
        ),
    )


def _kill_one(space, kill, chance):
    """Gives the payments that it never answered. One of them waits at the bank for good."""
    victim = Stdio([COMMAND, "serve", "--home", space.home], None, governed=True)
    numbers, waiting = itertools.count(), {}

    def pay(payee, **steering):
        payment = _payment(f"{kill}-{next(numbers)}", payee, **steering)
        waiting[victim.send("tools/call", {"name": "bank__pay", "arguments": payment})] = payment

    def answered():
        answer = victim.read()
        assert Result(answer["result"]).stamp["reason"] in ("admitted", "budget_exhausted"), answer
        del waiting[answer["id"]]

    killer = threading.Timer(chance.uniform(0, 0.08), victim.process.kill)
    payees = random.Random(chance.random())
    try:
        pay("open")
        answered()
        pay("open", until=str(space.root / "never"))
        for _ in range(2):
            pay("open")
            answered()
        killer.start()
        with suppress(BrokenPipeError, json.JSONDecodeError):
            while True:
                while len(waiting) <= _IN_FLIGHT:
                    pay(payees.choice(["open", "open", "capped"]))
                answered()
        assert victim.process.wait() == -9
    finally:
        victim.process.kill()
        victim.process.stdout.close()
        with suppress(BrokenPipeError):
            victim.process.stdin.close()
    return waiting.values()


def _await_recovery(space):
    """By the live replica: reading settles nothing."""

    def owners():
        with store.reading() as tx:
            return tx.execute("SELECT DISTINCT owner FROM reservations WHERE state = 'consumed'")

    time.sleep(GRACE * ("store" in space.settings))
    with _store(space) as store:
        eventually(lambda: len(owners()) == 1)


@contextmanager
def _echoing(space):
    space.server("echo", command=BARE_PYTHON, args=[str(ROOT / "benchmarks/programs/echo.py")])
    space.policy(ANY_TOOL)
    space.approve()
    argv = [COMMAND, "serve", "--home", space.home, "--server", "echo"]
    with closing(Stdio(argv, None, governed=True)) as client:
        yield client


def memory(space, calls):
    """The gateway's resident MiB after each tenth of the calls."""
    sizes = []
    with _echoing(space) as client:
        for _ in range(10):
            client.rate(calls // 10, 16)
            sizes.append(mebibytes(client.process))
    return sizes


def long_trail(short, long, records, calls=2000):
    """The median milliseconds of a call in each workspace. They take turns, to share any noise."""
    with _echoing(short) as first, _echoing(long) as second, _store(long) as store:
        first.echoes(2)
        second.echoes(2)
        with store.reading() as tx:
            pair = tx.execute("SELECT kind, record FROM audit WHERE seq IN (2, 3) ORDER BY seq")
        pair = [(kind, json.loads(record)) for kind, record in pair]
        for _ in range(records // 1000):
            with store.transaction(sync=False) as tx:
                for call, (kind, fields) in itertools.product((new_id() for _ in range(500)), pair):
                    audit.append(tx, kind, call, fields)
        times = [], []
        for _ in range(calls // 20):
            for client, taken in zip((first, second), times, strict=True):
                taken.extend(client.echoes(20))
        with store.reading() as tx:
            assert audit.last_seq(tx) > records
    return [statistics.median(taken) * 1000 for taken in times]


def tables(scratch):
    folders = itertools.count()

    @contextmanager
    def workspace(engine):
        (root := scratch / str(next(folders))).mkdir()
        with closing(Space(root)) as space:
            space.configure(**{"store": server.database()} if engine == "PostgreSQL" else {})
            yield space

    def table(name, header, measure):
        """`measure` gives a row, and whether it is as it must be."""
        found = {}
        for engine in ("SQLite", "PostgreSQL"):
            with workspace(engine) as space:
                found[engine] = measure(space, engine)
        rows = [[engine, *row] for engine, (row, _) in found.items()]
        misses = [engine for engine, (_, holds) in found.items() if not holds]
        return _Deployed(name, ["Engine", *header], rows, misses)

    def raced(space, _):
        sent, reasons = race(space)
        return [reasons.total(), sent, reasons["budget_exhausted"]], sent == 100

    def crashed(space, _):
        found = crashes(space, KILLS)
        spent = f"{found.spent} of {found.budget}"
        return [
            KILLS,
            found.payments,
            found.doubled,
            found.unrecorded,
            spent,
            *found[4:6],
            found.disturbed,
        ], found.hold

    def grown(space, _):
        sizes = memory(space, CALLS)
        return [f"{sizes[n]:.1f} MiB" for n in (0, 4, 9)], sizes[-1] < sizes[0] * 1.05

    def slowed(space, engine):
        with workspace(engine) as other:
            short, long = long_trail(space, other, RECORDS)
        return [f"{short:.2f} ms", f"{long:.2f} ms", f"{long / short:.2f}"], long < short * 1.15

    with Postgres(fsync=True) as server:
        yield table("race", ["Payments asked for", "Sent", "Refused for the budget"], raced)
        header = ["Kills", "Payments", "Doubled", "Unrecorded", "Budget spent", "`INDETERMINATE`"]
        yield table("crashes", [*header, "Live replica's calls", "Disturbed"], crashed)
        yield table("memory", [f"After {CALLS * n // 10:,} calls" for n in (1, 5, 10)], grown)
        yield table("trail", ["New trail", f"{RECORDS:,} records", "Ratio"], slowed)
