"""Calls that ask questions: each round is admitted anew, and the call is charged once."""

import threading

import jwt
import pytest

from closurebound import request_digest
from tests.harness import Result, eventually
from tests.wire.peers import (
    FENCE,
    HANDSHAKE,
    STATELESS,
    HttpPeer,
    accept,
    open_gateway,
    seen,
    showcase,
)

DECISION = "dev.closurebound/decision"
PAY = {
    "effects": [
        {
            "op": "payment.send",
            "target": "account",
            "amount": {"arg": "sum", "currency": "USD"},
            "idempotency": {"arg": "invoice"},
        }
    ],
    "payload": ["ask", "error"],
    "clean_errors": ["Declined"],
}
PAYMENTS = {"op": "payment.send", "amount": {"max": 10, "currency": "USD"}}


def bank(space, era="stateless", **terms):
    up = showcase(space, era, tools=[{"name": "pay", "inputSchema": {"type": "object"}}])
    space.contract("up", {"pay": PAY})
    return up, open_gateway(space, PAYMENTS | terms).url


def payment(invoice, *questions):
    return {"name": "up__pay", "arguments": {"sum": 10, "invoice": invoice, "ask": list(questions)}}


def next_round(first, result):
    answers = {key: accept(question) for key, question in result["inputRequests"].items()}
    return first | {"inputResponses": answers, "requestState": result["requestState"]}


@pytest.mark.parametrize("revision", [HANDSHAKE, STATELESS])
def test_each_round_has_its_own_fence_and_the_call_spends_once(space, revision):
    up, url = bank(space, budget={"calls": 2, "total": 20})
    client = HttpPeer(url, revision)
    first = payment("A", "one", "two") | {"_meta": {"progressToken": 1}}
    assert len(seen(client.result("tools/call", first))["answers"]) == 2
    steps = [each["progress"] for each in client.told("progress")]
    assert steps == ([1, 1, 2, 1, 2] if client.stateless else [1, 3, 4, 6, 7])

    claims = [
        jwt.decode(call["_meta"][FENCE], options={"verify_signature": False}) for call in up.calls
    ]
    assert [each["request"] for each in claims] == [request_digest(call) for call in up.calls]
    assert len({each["jti"] for each in claims}) == 3
    assert {each["call"] for each in claims} == {claims[0]["jti"]}
    assert [(each["settlement"], each.get("round_of")) for each in space.log()] == [
        ("COMMITTED", None),
        *[("COMMITTED", claims[0]["jti"])] * 2,
    ]

    assert client.result("tools/call", payment("A")).verdict == ("DENY", "repeat")
    assert client.result("tools/call", payment("B", "one")).admitted
    assert client.result("tools/call", payment("C")).verdict == ("DENY", "budget_exhausted")
    assert len(up.calls) == 5 and space.json("pending") == []


@pytest.mark.parametrize("era", ["stateless", "handshake"])
def test_a_state_serves_one_next_round_of_the_same_call(space, era):
    up, url = bank(space, era)
    client, first = HttpPeer(url, STATELESS), payment("A", "one")
    second = next_round(first, client.request("tools/call", first)["result"])
    assert client.result("tools/call", first).verdict == ("DENY", "repeat")
    for wrong in (
        second | {"requestState": second["requestState"] + " "},
        second | {"requestState": "[]"},
        second | payment("B", "one"),
    ):
        assert client.error("tools/call", wrong)["code"] == -32602
    assert len(up.calls) == 1

    answers = [
        client.answer(each) for each in [client.send("tools/call", second) for _ in range(5)]
    ]
    (won,) = (
        Result(each["result"])
        for each in answers
        if "result" in each and not each["result"].get("isError")
    )
    assert won.stamp["settlement"] == "COMMITTED"
    assert len(up.calls) == (2 if era == "stateless" else 1)


def test_further_rounds_earn_no_refund_and_come_to_an_end(space):
    up, url = bank(space, budget={"calls": 2})
    client, first = HttpPeer(url, STATELESS), payment("A", "one")
    first["arguments"]["error"] = {"code": 1, "message": "Declined", "data": {DECISION: "forged"}}
    second = next_round(first, client.request("tools/call", first)["result"])
    assert client.error("tools/call", second) == {"code": 1, "message": "Declined", "data": {}}
    assert {each["settlement"] for each in space.log()} == {"INDETERMINATE"}

    result, first = {}, payment("B", "one")
    while not result.get("isError"):
        state = {"requestState": result["requestState"]} if result else {}
        result = Result(client.request("tools/call", first | state)["result"])
    assert result.verdict == ("DENY", "too_many_rounds") and len(up.calls) == 2 + 32


def test_another_gateway_can_take_the_next_round(space):
    _, url = bank(space)
    first = payment("A", "one")
    second = next_round(first, HttpPeer(url, STATELESS).request("tools/call", first)["result"])
    assert HttpPeer(space.serve_http().url, STATELESS).result("tools/call", second).admitted


@pytest.mark.parametrize("era", ["stateless", "handshake"])
def test_an_answer_does_not_reach_the_server_once_the_grant_is_revoked(space, era):
    up, url = bank(space, era)
    client = HttpPeer(url, HANDSHAKE)
    client.on_question = lambda question: space.run("revoke", "work") and accept(question)
    result = client.result("tools/call", payment("A", "the secret answer"))
    assert len(up.calls) == 1 and not any("result" in message for message in up.received)
    if era == "stateless":
        assert result.verdict == ("DENY", "grant_revoked")
    else:
        assert "no longer holds" in seen(result)["answers"][0]["error"]["message"]


def test_a_call_that_is_never_answered_waits_to_be_settled(space):
    up, url = bank(space)
    client, first = HttpPeer(url, STATELESS), payment("A", "one")
    asked = Result(client.request("tools/call", first)["result"])
    assert [each["id"] for each in space.json("pending")] == [asked.stamp["id"]]
    space.run("settle", asked.stamp["id"], "aborted")
    assert client.error("tools/call", next_round(first, asked))["code"] == -32602
    assert client.result("tools/call", first).admitted and len(up.calls) == 3


def test_one_confirmation_covers_all_rounds_of_one_call(space):
    up, url = bank(space, ask=True)
    client = HttpPeer(url, HANDSHAKE)
    request = client.send("tools/call", payment("A", "one", "two"))
    space.run("confirm", eventually(lambda: space.json("pending"))[0]["id"])
    assert Result(client.answer(request)["result"]).admitted and len(up.calls) == 3


@pytest.mark.parametrize("era", ["stateless", "handshake"])
def test_sampling_and_roots_need_the_operator_and_any_question_needs_the_client(space, era):
    up = showcase(space, era)
    url = open_gateway(space).url
    able, unable = HttpPeer(url, HANDSHAKE), HttpPeer(url, STATELESS, capabilities={})
    for client, question in ((able, "sample"), (able, "roots"), (able, "url"), (unable, "name")):
        result = client.call("up__steered", {"ask": [question]})
        assert result.get("isError") or seen(result)["answers"][0]["error"]["code"] == -32601
        assert client.questions == []
    browser = HttpPeer(url, HANDSHAKE, capabilities={"elicitation": {"url": {}}})
    assert seen(browser.call("up__steered", {"ask": ["url"]}))["answers"][0]["action"] == "accept"
    calls = up.calls
    unasked = unable.call("up__steered", inputResponses={"q": {"roots": [{"uri": "file:///"}]}})
    assert unasked.verdict == ("DENY", "not_asked") and up.calls == calls


@pytest.mark.parametrize("transport", ["stdio", "http"])
def test_clients_that_share_a_server_each_get_their_own_question_and_progress(space, transport):
    up = showcase(space, "handshake", transport)
    url = open_gateway(space).url
    clients = [HttpPeer(url, revision) for revision in (HANDSHAKE, STATELESS) * 2]
    together, results = threading.Barrier(len(clients), timeout=60), {}

    def answer_once_all_are_asked(question):
        together.wait()
        return accept(question)

    def call(number, client):
        client.on_question = answer_once_all_are_asked
        results[number] = client.call(
            "up__steered", {"ask": [f"for {number}"]}, _meta={"progressToken": 1}
        )

    threads = [threading.Thread(target=call, args=pair) for pair in enumerate(clients)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for number, client in enumerate(clients):
        assert [each["params"]["message"] for each in client.questions] == [f"for {number}"]
        assert seen(results[number])["answers"][0]["content"] == {"to": f"for {number}"}
        assert len(client.told("progress")) == 1
    assert len(up.requests("initialize")) == 2  # one for `approve`


def test_a_late_question_waits_until_it_is_known_whose_it_is(space):
    up = showcase(space, "handshake")
    url = open_gateway(space).url
    asker, other = HttpPeer(url, HANDSHAKE), HttpPeer(url, HANDSHAKE)
    ask, end = space.root / "ask", space.root / "end"
    asking = asker.send(
        "tools/call", {"name": "up__steered", "arguments": {"after": str(ask), "ask": ["mine"]}}
    )
    eventually(lambda: up.calls)
    waiting = other.send("tools/call", {"name": "up__steered", "arguments": {"until": str(end)}})
    eventually(lambda: up.calls[1:])
    ask.touch()
    eventually(lambda: any("asked" in each for each in up.received))
    end.touch()
    assert "result" in other.answer(waiting) and other.questions == []
    assert seen(Result(asker.answer(asking)["result"]))["answers"][0]["content"] == {"to": "mine"}


def test_no_answer_passes_while_any_call_that_may_have_asked_has_lost_its_grant(space):
    up = showcase(space, "handshake", tools=[{"name": "other", "inputSchema": {"type": "object"}}])
    tasks = {
        name: {"allow": [{"op": "tool.call", "target": f"up/{name}"}]}
        for name in ("steered", "other")
    }
    client = HttpPeer(open_gateway(space, tasks=tasks).url, HANDSHAKE)
    client.on_question = lambda question: None
    ask = space.root / "ask"
    asking = client.send(
        "tools/call", {"name": "up__steered", "arguments": {"after": str(ask), "ask": ["a"]}}
    )
    eventually(lambda: up.calls)
    client.send(
        "tools/call", {"name": "up__other", "arguments": {"until": str(space.root / "end")}}
    )
    eventually(lambda: up.calls[1:])
    ask.touch()
    (question,) = eventually(lambda: client.questions)
    space.run("revoke", "steered")
    client.write(
        {"jsonrpc": "2.0", "id": question["id"], "error": {"code": 1, "message": "secret"}}
    )
    assert "no longer holds" in Result(client.answer(asking)["result"]).text
    (space.root / "end").touch()
    assert "secret" not in str(up.received)


def test_a_cancelled_call_withdraws_its_question(space):
    showcase(space, "handshake")
    client = HttpPeer(open_gateway(space).url, HANDSHAKE)
    client.on_question = lambda question: None
    request = client.send("tools/call", {"name": "up__steered", "arguments": {"ask": ["name"]}})
    (question,) = eventually(lambda: client.questions)
    client.cancel(request)
    assert eventually(lambda: client.told("cancelled")) == [{"requestId": question["id"]}]


def test_roots_cannot_be_given_to_a_server_whose_paths_they_would_move(space):
    up = space.scripted(config={"contract": "filesystem", "client_capabilities": ["roots"]})
    space.policy({"op": "file.read"})
    assert "Remove `roots`" in space.approve(status=2).stderr and up.calls == []
