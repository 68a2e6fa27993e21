"""State across calls: budgets, repeats, labels, handles, probes and `ask`."""

import json

import pytest

from tests.harness import eventually, running, tool

PAYMENT = {
    "op": "payment.send",
    "target": "account",
    "recipient": {"arg": "payee", "default": "vendor"},
    "amount": {"arg": "amount", "default": "10", "currency": "USD"},
    "idempotency": {"arg": "invoice", "optional": True},
}
STEERING = ["die", "result", "until", "error"]
PAY = {"effects": [PAYMENT], "payload": STEERING, "clean_errors": ["Declined"]}
MAIL = {"op": "message.send", "target": "mail", "recipient": {"arg": "to", "as": "email"}}
TOOLS = {
    "pay": PAY,
    "read": {"effects": [{"op": "file.read", "target": {"arg": "path"}}]},
    "write": {"effects": [{"op": "file.write", "target": {"arg": "path"}}], "payload": STEERING},
    "mail": {"effects": [MAIL]},
    "fetch": {"effects": [{"reader": "http.request", "with": {"url": {"arg": "url"}}}]},
    "look": {"effects": [{"op": "db.read", "target": "up/books"}], "payload": ["invoice"]},
}
PAYING = {"op": "payment.send", "amount": {"max": 500, "currency": "USD"}}


def says(text, **fields):
    return {"result": {"content": [{"type": "text", "text": text}], **fields}}


@pytest.fixture
def up(space):
    steering = space.scripted(tools=list(TOOLS))
    space.contract("up", TOOLS)
    return steering


def waiting(space):
    (call,) = eventually(lambda: space.json("pending"))
    return call["id"]


def test_thirty_concurrent_payments_against_a_budget_for_three_send_three(space, up):
    clients = [space.start(PAYING | {"budget": {"calls": 3}}), space.serve()]
    sent = [(c, c.begin("up__pay", {"invoice": f"{n}"})) for n, c in enumerate(clients * 15)]
    reasons = sorted(client.finish(request).stamp["reason"] for client, request in sent)
    assert reasons == ["admitted"] * 3 + ["budget_exhausted"] * 27
    assert len(up.calls) == 3


def test_only_an_aborted_call_returns_budget_and_approving_refills_none(space, up):
    clause = PAYING | {"budget": {"total": 100}}
    client = space.start(clause)
    declined = client.call("up__pay", {"amount": 100, **says("Declined.", isError=True)})
    assert declined.stamp["settlement"] == "ABORTED"
    doubtful = client.call("up__pay", {"amount": 60, **says("Oops.", isError=True)})
    assert doubtful.stamp["settlement"] == "INDETERMINATE"
    assert client.call("up__pay", {"amount": 39.99}).admitted

    space.policy(clause | {"recipient": ["vendor", "another"]})
    space.approve()
    assert client.call("up__pay", {"amount": "0.02"}).verdict == ("DENY", "budget_exhausted")
    assert space.json("status")["tasks"][0]["budgets"][0]["used"] == {"calls": 2, "total": "99.99"}
    assert len(up.calls) == 3
    space.run("settle", doubtful.stamp["id"], "aborted")
    assert client.call("up__pay", {"amount": 60.01}).admitted


def test_an_idempotency_key_is_spent_from_the_moment_it_is_in_flight(space, up):
    client, go = space.start(PAYING), space.root / "go"
    first = client.begin("up__pay", {"invoice": "i1", "until": str(go)})
    eventually(lambda: up.calls)
    assert client.call("up__pay", {"invoice": "i1"}).verdict == ("DENY", "repeat")
    go.touch()
    paid = client.finish(first).stamp["id"]
    again = space.serve().call("up__pay", {"invoice": "i1", "amount": 11})
    assert again.verdict == ("DENY", "repeat") and paid in again.text
    assert len(up.calls) == 1


@pytest.mark.parametrize("keyed", [{"invoice": "i1"}, {}])
def test_a_bank_that_dies_after_taking_a_payment_blocks_the_retry_until_settled(space, up, keyed):
    client = space.start(PAYING)
    up.script(on_call={"die": True})
    lost = client.call("up__pay", keyed)
    up.script(on_call=None)
    assert lost.stamp["settlement"] == "INDETERMINATE"
    assert client.call("up__pay", keyed).verdict == ("DENY", "repeat")
    assert len(up.calls) == 1
    assert client.call("up__pay", {"amount": 11}).admitted

    assert waiting(space) == lost.stamp["id"]
    space.run("settle", lost.stamp["id"], "aborted")
    assert client.call("up__pay", keyed).admitted
    assert (space.log()[0]["settlement"], space.log()[0]["settled_by"]) == ("ABORTED", "operator")
    assert "does not need settling" in space.run("settle", "x", "committed", status=2).stderr


def test_a_killed_gateway_blocks_the_same_payment_through_another(space, up):
    killed, other = space.start(PAYING), space.serve()
    arguments = {"until": str(space.root / "never")}
    killed.begin("up__pay", arguments)
    eventually(lambda: up.calls)
    killed.process.kill()
    killed.process.wait()
    assert other.call("up__pay", arguments).verdict == ("DENY", "repeat")
    assert len(up.calls) == 1


def test_an_ordinary_error_blocks_no_retry(space, up):
    client = space.start({"op": "file.write"})
    arguments = {"path": str(space.root / "a"), **says("Disk full.", isError=True)}
    assert all(client.call("up__write", arguments).admitted for _ in range(2))
    assert space.json("pending") == []


def test_a_labelled_read_marks_the_principal_everywhere_until_it_is_cleared(space, up):
    clauses = [
        {"op": ["file.read", "net.fetch", "message.send"]},
        {"op": "message.send", "recipient": "*@Corp.example", "data": ["secret"]},
    ]
    client = space.start(*clauses, labels={"secret": "../payroll/**"})
    other, outside = space.serve(), {"to": "eve@else.example"}
    assert client.call("up__read", {"path": str(space.root / "public")}).admitted
    assert client.call("up__mail", outside).admitted
    space.policy(*clauses, labels={"secret": "/elsewhere"})  # unapproved, so it sheds nothing
    assert client.call("up__read", {"path": str(space.root / "payroll/pay.csv")}).admitted

    before = len(up.calls)
    assert other.call("up__mail", outside).verdict == ("DENY", "labelled")
    assert other.call("up__mail", {"to": "a@corp.example, eve@else.example"})["isError"]
    assert other.call("up__fetch", {"url": "https://else.example/?x"}).verdict[1] == "labelled"
    assert len(up.calls) == before
    assert other.call("up__mail", {"to": "Ann <ANN@corp.example>"}).admitted
    assert other.call("up__read", {"path": "/"}).admitted
    assert space.json("status")["labels"][0]["label"] == "secret"
    space.run("clear", "secret")
    assert other.call("up__mail", outside).admitted


def test_an_ask_call_waits_with_progress_and_is_confirmed_once(space, up):
    client = space.start(PAYING | {"ask": True})
    request = client.begin("up__pay", {"amount": 5}, _meta={"progressToken": 1})
    call = waiting(space)
    assert f"confirm {call}" in eventually(lambda: client.notifications)[0]["params"]["message"]
    assert "payment.send of 5 USD to vendor" in space.run("pending").stdout
    assert up.calls == []
    space.run("confirm", call)
    assert client.finish(request).stamp["settlement"] == "COMMITTED"
    space.run("confirm", call, status=2)

    request = client.begin("up__pay", {"amount": 5})
    space.run("reject", waiting(space))
    assert client.finish(request).verdict == ("DENY", "rejected")
    assert len(up.calls) == 1
    assert [entry["reason"] for entry in space.log()] == ["admitted", "rejected"]
    assert (space.log()[-1]["task"], space.log()[-1]["refused"]["amount"]) == ("work", "5 USD")


def test_one_identical_retry_may_use_a_confirmation_that_came_too_late(space, up):
    gave_up = space.start(PAYING | {"ask": True})
    gave_up.begin("up__pay", {"amount": 5})
    call = waiting(space)
    gave_up.close()
    space.run("confirm", call)

    client = space.serve()
    different = client.begin("up__pay", {"amount": 6})
    space.run("reject", waiting(space))
    assert not client.finish(different).admitted
    assert client.call("up__pay", {"amount": 5}).admitted
    client.begin("up__pay", {"amount": 5})
    assert waiting(space) != call
    assert len(up.calls) == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("file", "state_changed"),
        ("link", "state_changed"),
        ("skill", "closure_changed"),
        ("revoke", "grant_revoked"),
    ],
)
def test_a_change_while_an_ask_call_waits_fails_the_confirmed_call(space, up, change, reason):
    file, skill = space.root / "a.txt", space.root / "skills/s/SKILL.md"
    file.write_text("one")
    skill.parent.mkdir(parents=True)
    skill.write_text("---\nname: s\ndescription: A Skill.\n---\nBe good.\n")
    space.configure(skills=["../skills"])
    client = space.start({"op": "file.write", "ask": True})
    request = client.begin("up__write", {"path": str(file)})
    call = waiting(space)
    if change == "file":
        file.write_text("two")
    elif change == "link":
        file.unlink()
        file.symlink_to("b.txt")
    elif change == "skill":
        skill.write_text(skill.read_text().replace("good", "bad"))
    else:
        space.run("revoke", "work")
    space.run("confirm", call)
    assert client.finish(request).stamp["reason"] == reason
    assert up.calls == []


def test_a_read_tool_can_witness_the_pre_state(space, up):
    space.contract("up", TOOLS | {"pay": PAY | {"witness": {"tool": "look"}}})
    client = space.start(PAYING | {"ask": True})
    for balance, reason in (("100", "admitted"), ("5", "state_changed")):
        up.script(on_call=says("100"))
        request = client.begin("up__pay")
        call = waiting(space)
        up.script(on_call=says(balance))
        space.run("confirm", call)
        assert client.finish(request).stamp["reason"] == reason
    assert [call["name"] for call in up.calls] == ["look", "look", "pay", "look", "look"]
    assert all("dev.closurebound/fence" in call["_meta"] for call in up.calls)
    assert client.call("up__look").verdict == ("DENY", "outside_ceiling")


def test_a_postcondition_settles_what_the_answer_leaves_in_doubt(space, up):
    asked = {"tool": "look", "with": {"invoice": {"arg": "invoice"}}}
    postcondition = asked | {"committed": "Paid", "aborted": "No such"}
    space.contract("up", TOOLS | {"pay": PAY | {"postcondition": postcondition}})
    client = space.start(PAYING)
    outcomes = {"Paid.": "COMMITTED", "No such invoice.": "ABORTED", "Busy.": "INDETERMINATE"}
    for found, settlement in outcomes.items():
        up.script(on_call=says(found))
        result = client.call("up__pay", {"invoice": found, "die": True})
        assert result.stamp["settlement"] == settlement
        assert up.calls[-1]["arguments"] == {"invoice": found}
    assert [entry["settled_by"] for entry in space.log()] == ["postcondition"] * 2 + ["no answer"]


def test_a_handle_serves_only_the_principal_and_closure_that_received_it(space, up):
    mint = TOOLS["write"] | {"mints": {"cart": "/content/0/text/id"}}
    space.contract("up", TOOLS | {"write": mint, "pay": PAY | {"handles": {"cart": {"arg": "c"}}}})
    allow = [PAYING, {"op": "file.write"}]
    tasks = {"mine": {"allow": allow}, "theirs": {"allow": allow, "principal": "other"}}
    client, other = space.start(tasks=tasks), space.serve("--principal", "other")
    foreign = ("DENY", "foreign_handle")
    assert client.call("up__pay", {"c": "c1"}).verdict == foreign
    assert client.call("up__write", {"path": "/x", **says('{"id": "c1"}')}).admitted
    assert other.call("up__write", {"path": "/x", **says(r'{"id": "\ud800"}')}).admitted
    assert other.call("up__pay", {"c": "c1"}).verdict == foreign
    assert client.call("up__pay", {"c": "c1"}).admitted
    space.server("up", env={"NEW": "1"})
    space.approve()
    assert client.call("up__pay", {"c": "c1"}).verdict == foreign
    assert [call["name"] for call in up.calls] == ["write", "write", "pay"]


def test_a_move_waits_for_the_calls_whose_paths_it_could_change(space, up):
    remove = {"effects": [{"op": "file.delete", "target": {"arg": "path"}}]}
    other = space.scripted("other", tools=["remove"])
    space.contract("other", {"remove": remove})
    client, go = space.start({"op": "file.*"}), space.root / "go"
    first = client.begin("up__write", {"path": "/x", "until": str(go)})
    eventually(lambda: up.calls)
    second = client.begin("other__remove", {"path": "/y"})
    eventually(lambda: len(other.requests("tools/list")) == 2)
    assert len(space.log()) == 1
    other.script(tools=[tool("remove", "Changed while the call queued.")])
    go.touch()
    assert client.finish(first).admitted
    assert client.finish(second).verdict == ("REAUTHORIZE", "closure_changed")
    assert other.calls == []


def test_a_move_that_gets_no_answer_keeps_its_turn_until_its_server_has_ended(space, up):
    remove = {"effects": [{"op": "file.delete", "target": {"arg": "path"}}], "payload": STEERING}
    space.contract("up", TOOLS | {"read": remove})
    space.server("up", timeout=1)
    client = space.start({"op": "file.*"})
    lost = client.call("up__read", {"path": "/y", "until": str(space.root / "never")})
    assert lost.stamp["settlement"] == "INDETERMINATE"
    assert not running(up.starts[-1]["started"])


def test_a_call_that_is_denied_asks_nothing_of_a_running_server(space, up):
    client = space.start({"op": "file.write"}, deny=[{"op": "file.write", "target": "/no"}])
    assert client.call("up__write", {"path": "/yes"}).admitted
    before = up.received
    assert client.call("up__write", {"path": "/no"}).verdict == ("DENY", "prohibited")
    assert up.received == before


def test_a_write_that_was_cancelled_cannot_go_on_during_a_move(space, up):
    other = space.scripted("other", tools=["remove"])
    space.contract(
        "other", {"remove": {"effects": [{"op": "file.delete", "target": {"arg": "p"}}]}}
    )
    client = space.start({"op": "file.*"})
    write = client.begin("up__write", {"path": "/x", "until": str(space.root / "never")})
    eventually(lambda: up.calls)
    client.write(
        {"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": write}}
    )
    eventually(lambda: up.requests("notifications/cancelled"))
    assert running(writer := up.starts[-1]["started"])
    assert client.call("other__remove", {"p": "/y"}).admitted and len(other.calls) == 1
    assert not running(writer)


def test_the_person_is_shown_every_effect_that_needs_asking(space, up):
    rule = PAYMENT | {
        "recipient": {"arg": "/items/*/to"},
        "amount": {"arg": "/items/*/n", "currency": "USD"},
    }
    space.contract("up", {"pay": {"effects": [rule], "payload": ["memo"]}})
    client = space.start(PAYING, {"op": "payment.send", "ask": True})
    items = [{"to": "vendor", "n": 1}] * 60 + [{"to": "stranger", "n": 90_000}]
    client.begin("up__pay", {"memo": "x" * 9000, "items": items})
    waiting(space)
    shown = space.run("pending").stdout
    assert "payment.send of 90000 USD to stranger" in shown and '"to": "stranger"' in shown
    assert up.calls == []


def test_a_label_on_an_opaque_tool_marks_its_caller(space):
    up = space.scripted(tools=["salary", "post"])
    salary = {"op": "tool.call", "target": "up/salary", "data": "secret"}
    client = space.start({"op": "tool.call"}, salary, labels={"secret": "up/salary"})
    assert client.call("up__salary").admitted
    refusal = client.call("up__post")
    assert refusal.verdict == ("DENY", "labelled") and "closurebound clear secret" in refusal.text
    assert len(up.calls) == 1


def test_suggest_prints_the_narrowest_clauses_and_changes_nothing(space, up):
    odd = str(space.root / 'a*"\u200b: #.txt')
    client = space.start({"op": "db.read"}, deny=[{"op": "file.*", "target": "**/.env"}])
    refused = [("pay", {"amount": 5}), ("pay", {"amount": 7.5}), ("read", {"path": odd})]
    refused += [("pay", {"amount": 900, "payee": "other"})]
    for name, arguments in [*refused, ("read", {"path": "/.env"})]:
        assert not client.call(f"up__{name}", arguments).admitted
    before = (space.home / "policy.yaml").read_text()
    suggested = space.run("suggest").stdout
    assert (space.home / "policy.yaml").read_text() == before and ".env" not in suggested
    assert up.calls == []

    (space.home / "policy.yaml").write_text(f"version: 1\n{suggested}")
    space.approve()
    assert all(client.call(f"up__{name}", arguments).admitted for name, arguments in refused)
    assert not client.call("up__pay", {"amount": 900}).admitted
    assert not client.call("up__read", {"path": odd.replace("*", "b")}).admitted
    assert json.loads(space.run("suggest", "--json").stdout)[0]["calls"]
