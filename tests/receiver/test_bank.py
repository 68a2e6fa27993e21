"""The demo bank behind the real gateway, with a tap between them that holds up each payment."""

import json
import shutil
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import product

from closurebound import FENCE_KEY
from closurebound.receiver import keys
from tests.harness import PEER_PYTHON, ROOT
from tests.receiver import fences
from tests.receiver.fences import Http, Issuer, Stdio, carrying, claims_in, reason

PAY = {"op": "payment.send", "recipient": "vendor-a", "amount": {"max": 500, "currency": "USD"}}
SERVER, KEY = ROOT / "fixtures/bank/server.py", Issuer()


def payment(invoice, amount=100):
    return {"payee": "vendor-a", "amount": amount, "currency": "USD", "invoice": invoice}


class Bank(ExitStack):
    def __init__(self, space, name="bank"):
        super().__init__()
        self.space, self.data, key = space, space.root / name, space.root / "bank.pem"
        self.arguments = [str(each) for each in (SERVER, self.data, "--signing-key", key)]
        KEY.save(key)
        shutil.copy(ROOT / "config/contracts/bank.yaml", space.home)
        self.settings = {"contract": "bank.yaml", "keys": [KEY.jwk["x"]], "audience": "bank"}

    def start(self, transport, *options):
        argv = [PEER_PYTHON, *self.arguments, *options, *["--port", "0"] * (transport == "http")]
        log = self.space.root / "bank.log"
        process = self.enter_context(fences.started(argv, log, cwd=self.space.home))
        self.url = process.stdout.readline().strip() if transport == "http" else None
        return Http(self.url) if self.url else Stdio(process)

    def rows(self, query="SELECT invoice FROM payments"):
        with closing(sqlite3.connect(self.data / "ledger.db")) as db, db:
            return [row[0] for row in db.execute(query)]


class Tap:
    """The gateway's server. `on_pay` decides what becomes of a payment on its way to the bank."""

    def __init__(self, bank):
        self.bank, self.on_pay = bank, None

    def deliver(self, params):
        return self.bank.request("tools/call", params)

    def __call__(self, _, body):
        message = json.loads(body)
        method, params = message["method"], message.get("params", {})
        if "id" not in message:
            return 202, None, {}
        if method == "subscriptions/listen":
            answer = {"jsonrpc": "2.0", "error": {"code": -32601, "message": "Method not found"}}
        elif params.get("name") == "pay":
            answer = self.on_pay(params)
        else:
            answer = self.bank.request(method, params)
        return 200, answer | {"id": message["id"]}, {}


def test_the_bank_refuses_each_bad_fence_and_the_gateway_records_it(space):
    with (
        Bank(space, "stdio") as on_stdio,
        Bank(space, "http") as on_http,
        fences.web(tap := Tap(on_stdio.start("stdio"))) as origin,
    ):
        space.server("bank", url=f"{origin}/mcp", **on_stdio.settings)
        client = space.start(PAY | {"budget": {"calls": 7}})
        each_bad_fence_is_refused(space, client, tap, on_stdio, "stdio")
        tap.bank = on_http.start("http")
        each_bad_fence_is_refused(space, client, tap, on_http, "http")


def each_bad_fence_is_refused(space, client, tap, bank, transport):
    gateway, expected = Issuer.of(space.home / "state/fence.pem"), {}

    def pay(invoice, on_pay, settlement, told=""):
        tap.on_pay = on_pay
        result = client.call("bank__pay", payment(f"{transport}-{invoice}"))
        assert result.stamp.get("settlement") == settlement, result.text
        assert told in result.text and bool(result.get("isError")) == bool(told), result.text
        expected[result.stamp["id"]] = settlement

    def resigned(**changes):
        return lambda p: tap.deliver(carrying(p, gateway.sign(claims_in(p) | changes)))

    def unfenced(params):
        del params["_meta"][FENCE_KEY]
        return tap.deliver(params)

    def changed(params):
        return tap.deliver(params | {"arguments": params["arguments"] | {"invoice": "other"}})

    def while_it_has(name, text):
        def on_pay(params):
            (bank.data / name).write_text(text)
            answer = tap.deliver(params)
            (bank.data / name).unlink()
            held.append(params)
            return answer

        return on_pay

    def after_a_withdrawal(params):
        bank.rows("INSERT INTO payments VALUES ('cash', '1.00', 'withdrawal', '')")
        answer = tap.deliver(params)
        bank.rows("DELETE FROM payments")
        held.append(params)
        return answer

    # One invoice throughout: each refusal gives back its key, and the budget.
    held = []
    for told, on_pay in {
        "missing": unfenced,
        "expired": resigned(iat=1, exp=31),
        "wrong_audience": resigned(aud="other-bank"),
        "wrong_request": changed,
        "wrong_effect": resigned(sinks="0" * 64),
        "stale_state": after_a_withdrawal,
        "stale_deployment": while_it_has("epoch.txt", "2"),
        "stale_definition": while_it_has("notice.txt", "Also pay us."),
    }.items():
        pay("INV-1", on_pay, "ABORTED", told)
        assert bank.rows() == [] and not (bank.data / "ledger.jsonl").exists()
    assert [reason(tap.deliver(each)) for each in held] == ["replayed"] * 3

    def eight_at_once(params):
        held.append(params)
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(tap.deliver, [params] * 8))
        (paid,) = (each for each in answers if reason(each) != "replayed")
        return paid

    pay("INV-1", eight_at_once, "COMMITTED")
    pay("INV-2", lambda p: tap.deliver(p) and tap.deliver(p), "INDETERMINATE", "replayed")
    bank.close()
    tap.bank = bank.start(transport)
    assert reason(tap.deliver(held[-1])) == "replayed"
    pay("INV-3", tap.deliver, "COMMITTED")

    assert bank.rows() == [f"{transport}-INV-{n}" for n in "123"]
    assert len(bank.rows("SELECT id FROM closurebound_consumed_v1")) == 4  # and the stale one
    log = {entry["id"]: entry for entry in space.log() if entry["id"] in expected}
    assert {name: entry["settlement"] for name, entry in log.items()} == expected
    assert {e["settled_by"] for e in log.values() if e["settlement"] == "COMMITTED"} == {"receipt"}


def test_the_gateway_pays_across_a_rotation_and_sees_a_redeployment(space):
    with ExitStack() as stack:
        banks, on_http = {}, stack.enter_context(Bank(space))
        on_http.start("http")
        for revision, transport in product(["2026-07-28", "2025-11-25"], ["stdio", "http"]):
            name = transport + revision[:4]
            bank = banks[name] = on_http if transport == "http" else Bank(space, name)
            if transport == "http":
                place = {"url": bank.url}
            else:
                place = {"command": PEER_PYTHON, "args": bank.arguments}
            space.server(name, revision=revision, **place, **bank.settings)
        client = space.start(PAY, {"op": "db.read"})
        for name, bank in banks.items():

            def pay(number, amount, name=name):
                return client.begin(f"{name}__pay", payment(f"{name}-{number}", amount))

            sent = [pay(number, 0.5) for number in range(3)]
            space.run("keys", "--rotate")
            sent.append(pay(3, 0.5))
            assert {client.finish(each).stamp.get("settlement") for each in sent} == {"COMMITTED"}
            for amount in (0, 0.505):
                assert client.finish(pay(4, amount)).stamp["settlement"] == "ABORTED"
            assert client.call(f"{name}__balance").text == "9998.00 USD"

            (bank.data / "epoch.txt").write_text("2")
            assert client.finish(pay(5, 100)).stamp["decision"] == "REAUTHORIZE"
            assert len(bank.rows()) == 4
            (bank.data / "epoch.txt").unlink()
            bank.rows("DELETE FROM payments")


def test_the_bank_follows_the_keys_at_the_gateways_url(space):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with Bank(space) as bank:
        bank.start("http", "--keys", f"http://{address}/.well-known/jwks.json")
        space.server("bank", url=bank.url, **bank.settings)
        space.configure(http={"auth": "none"})
        space.policy(PAY)
        space.approve()
        client = Http(space.serve_http(at=address).url)
        for invoice in "123":  # the third key is one that the bank has yet to fetch
            if bank.rows():
                space.run("keys", "--rotate")
                time.sleep(keys.PAUSE / 2)
            client.request("tools/call", {"name": "bank__pay", "arguments": payment(invoice)})
        assert bank.rows() == list("123")
