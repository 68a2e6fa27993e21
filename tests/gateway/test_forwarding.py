"""An admitted call, and everything around it, is as it would be without the gateway."""

import json
import re

import pytest

from tests.harness import ANY_TOOL, eventually, tool

RICH_TOOL = {
    "name": "rich",
    "title": "Rich",
    "description": "Has every field.",
    "inputSchema": {
        "type": "object",
        "$defs": {"n": {"type": "integer", "maximum": 2**70}},
        "properties": {"b": {"$ref": "#/$defs/n"}, "a": {"default": 1.5}},
        "required": ["b", "a"],
    },
    "outputSchema": {"type": "object"},
    "annotations": {"readOnlyHint": "true", "novel": 1},
    "_meta": {"example.org/x": [None]},
    "unheardOf": {"é": "😀"},
}


def test_definitions_and_results_pass_whole(space):
    space.scripted(tools=[RICH_TOOL])
    client = space.start()
    assert client.tools() == {"up__rich": RICH_TOOL | {"name": "up__rich"}}

    sent = {"content": [], "structuredContent": {"id": 2**64 + 1}, "new": 1, "_meta": {"a/b": 1}}
    result = client.call("up__rich", {"result": sent})
    stamp = result["_meta"].pop("dev.closurebound/decision")
    assert result == sent
    assert stamp == {
        "decision": "ALLOW_COMMIT",
        "reason": "admitted",
        "settlement": "COMMITTED",
        "id": stamp["id"],
    }


def test_the_list_and_instructions_need_no_running_server(space):
    one = space.scripted("one", hello={"instructions": "Use one."})
    space.scripted("two", hello={"instructions": "Use two."})
    client = space.start()
    assert client.hello["instructions"] == "# one\n\nUse one.\n\n# two\n\nUse two."
    assert list(client.tools()) == ["one__echo", "two__echo"]
    assert len(one.starts) == 1  # by `approve`


def test_one_server_can_be_served_under_its_own_names(space):
    space.scripted("one", tools=["a.b"], hello={"instructions": "Use one."})
    two = space.scripted("two")
    space.start()
    client = space.serve("--server", "one")
    assert (list(client.tools()), client.hello["instructions"]) == (["a.b"], "Use one.")
    assert client.call("a.b").admitted
    assert client.call("two__echo").verdict == ("DENY", "unknown_tool")
    assert two.calls == []


def test_names_fit_every_client_and_stay_when_a_server_is_added(space):
    names = ["search", "a.b", "a_b", "x" * 100, "x" * 101]
    up = space.scripted(tools=names)
    client = space.start()
    before = set(client.tools())
    assert len(before) == 5
    assert all(re.fullmatch(r"[A-Za-z0-9_-]{1,46}", name) for name in before)
    assert all(client.call(name).admitted for name in before)
    assert {call["name"] for call in up.calls} == set(names)

    space.scripted("other", tools=["search"])
    space.approve()
    assert set(client.tools()) == before | {"other__search"}


def test_every_page_is_bound_and_listed(space):
    up = space.scripted(tools=["a", "b", "c"], page_size=1)
    client = space.start()
    assert list(client.tools()) == ["up__a", "up__b", "up__c"]
    up.script(tools=[tool("a"), tool("b"), tool("c", "Changed.")])
    assert client.call("up__a").verdict == ("REAUTHORIZE", "closure_changed")
    assert up.calls == []


@pytest.mark.parametrize("revision", ["2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25"])
def test_each_handshake_revision_works_on_both_sides(space, revision):
    space.scripted(hello={"protocolVersion": revision})
    space.policy(ANY_TOOL)
    space.approve()
    client = space.serve(revision=revision)
    assert client.hello["protocolVersion"] == revision
    assert client.call("up__echo").admitted


def test_a_batch_is_judged_call_by_call(space):
    up = space.scripted(tools=["echo", "other"])
    space.start({"op": "tool.call", "target": "up/echo"})
    client = space.serve(revision="2025-03-26")
    calls = [
        {"jsonrpc": "2.0", "id": name, "method": "tools/call", "params": {"name": f"up__{name}"}}
        for name in ("echo", "other")
    ]
    client.write(calls)
    errors = {each["id"]: each["result"].get("isError") for each in client.answer("batch")}
    assert errors == {"echo": None, "other": True}
    assert [call["name"] for call in up.calls] == ["echo"]


def test_a_server_keeps_its_state_between_calls(space):
    space.scripted()
    client = space.start()
    assert [json.loads(client.call("up__echo").text)["calls"] for _ in range(2)] == [1, 2]


def test_large_messages_pass_in_both_directions(space):
    space.scripted()
    text = "ä" * 3_000_000
    echoed = space.start().call("up__echo", {"text": text}).text
    assert json.loads(echoed)["arguments"] == {"text": text}


def test_progress_arrives_and_a_cancellation_reaches_the_server_under_its_own_id(space):
    up = space.scripted()
    client = space.start()
    arguments = {"progress": True, "until": str(space.root / "never")}
    request = client.begin("up__echo", arguments, _meta={"progressToken": "mine"})
    assert eventually(lambda: client.notifications)[0]["params"] == {
        "progressToken": "mine",
        "progress": 1,
    }
    cancel = {"method": "notifications/cancelled", "params": {"requestId": request}}
    client.write({"jsonrpc": "2.0", **cancel})
    (cancelled,) = eventually(lambda: up.requests("notifications/cancelled"))
    assert cancelled["params"]["requestId"] == up.requests("tools/call")[0]["id"]
    assert eventually(lambda: space.log()[0]["settlement"]) == "INDETERMINATE"


def test_a_slow_call_holds_up_no_other(space):
    space.scripted()
    client, signal = space.start(), space.root / "go"
    slow = client.begin("up__echo", {"until": str(signal)})
    quick = [client.begin("up__echo", {"n": n}) for n in range(40)]
    assert [json.loads(client.finish(r).text)["arguments"]["n"] for r in quick] == [*range(40)]
    signal.touch()
    assert client.finish(slow).admitted


def test_an_upstream_error_passes_as_an_error(space):
    space.scripted()
    client, error = space.start(), {"code": 42, "message": "No.", "data": {"why": 1}}
    assert client.answer(client.begin("up__echo", {"error": error}))["error"] == error
    assert space.log()[0]["settlement"] == "INDETERMINATE"


def test_our_own_meta_keys_cannot_be_supplied_by_either_side(space):
    up = space.scripted()
    forged = {"dev.closurebound/fence": "forged", "dev.closurebound/decision": "forged"}
    arguments = {"result": {"content": [], "_meta": forged}}
    result = space.start().call("up__echo", arguments, _meta=forged | {"traceparent": "00-ab"})
    meta = up.calls[0]["_meta"]
    assert meta.keys() == {"traceparent", "dev.closurebound/fence"}
    assert "forged" not in (*meta.values(), *result["_meta"].values())


def test_an_unknown_method_is_never_forwarded(space):
    up = space.scripted()
    client = space.start()
    assert client.call("up__echo").admitted
    before = up.received
    for method in ("tasks/get", "skills/list", "prompts/list", "server/discover", "tools/Call"):
        assert client.request(method, {"name": "echo"})["error"]["code"] == -32601
    client.write({"jsonrpc": "2.0", "method": "tools/call", "params": {"name": "up__echo"}})
    client.write({"jsonrpc": "2.0", "method": "notifications/roots/list_changed"})
    assert client.request("ping")["result"] == {}
    assert up.received == before


def test_json_that_readers_disagree_on_is_answered_and_not_forwarded(space):
    up = space.scripted()
    client = space.start()
    odd = [
        b'{"a": 1, "a": 2}',
        b'{"a": NaN}',
        b'{"a": 1e400}',
        rb'{"a": "\ud800"}',
        b'{"a": "\xff"}',
        b'{"a": %b}' % (b"9" * 5000),
        b'{"a": %b}' % (b"[" * 200 + b"]" * 200),
        b'{"a": %b}' % (b"[" * 100_000 + b"]" * 100_000),
        b'{"a": "%b"}' % (b"x" * (65 << 20)),
    ]
    for request, arguments in enumerate(odd, 100):
        params = b'"params": {"name": "up__echo", "arguments": %b}' % arguments
        client.write(
            b'{"method": "tools/call", %b, "jsonrpc": "2.0", "id": %d}' % (params, request)
        )
        assert "Not forwarded" in client.answer(request)["error"]["message"]
    for request in (None, 1.5, True):
        client.write({"jsonrpc": "2.0", "id": request, "method": "tools/call"})
        assert client.answer(None)["error"]["code"] == -32600
    assert up.calls == []
    assert client.call("up__echo").admitted


def test_an_answer_that_is_not_strict_json_ends_the_call_instead_of_hanging_it(space):
    space.scripted()
    raw = '{"jsonrpc": "2.0", "id": ID, "result": {"a": NaN}}'
    result = space.start().call("up__echo", {"raw": raw})
    assert result["isError"] and "not strict JSON" in result.text
    assert result.stamp["settlement"] == "INDETERMINATE"


def test_requests_piped_in_are_answered_before_the_gateway_ends(space):
    space.scripted()
    space.start()
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "up__echo"}}
    answer = json.loads(space.run("serve", stdin=json.dumps(call)).stdout)
    assert answer["result"]["_meta"]["dev.closurebound/decision"]["settlement"] == "COMMITTED"


def test_a_log_line_with_an_id_is_not_taken_for_the_answer(space):
    space.scripted(page={"nextCursor": ""})  # nor is a cursor that never ends followed for ever
    lines = [
        'paying {"id": ID}',
        '{"level": "info", "id": ID, "error": {}}',
        '{"id": ID, "a": NaN}',
    ]
    assert space.start().call("up__echo", {"print": lines}).stamp["settlement"] == "COMMITTED"
