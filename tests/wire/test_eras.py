"""Each era of client, on each transport, with each era of server, on each transport."""

import json

import pytest

from tests.harness import eventually
from tests.wire.peers import (
    ABLE,
    FENCE,
    HANDSHAKE,
    KEY,
    STATELESS,
    HttpPeer,
    StdioPeer,
    open_gateway,
    seen,
    showcase,
)

WATCHED = "test://watched-resource"


@pytest.mark.parametrize(
    ("era", "transport"),
    [
        *[(era, way) for era in ("stateless", "handshake") for way in ("stdio", "http")],
        ("handshake", "sse"),
    ],
)
def test_every_feature_crosses_every_pair(space, era, transport):
    up = showcase(space, era, transport, config={"client_capabilities": list(ABLE)})
    url = open_gateway(space).url
    for revision in (HANDSHAKE, STATELESS):
        for client in (HttpPeer(url, revision), StdioPeer(space, revision)):
            for feature in (lists, reads, side_channels, questions, cancels, subscribes):
                feature(client, up)

    governed = (
        "tools/call",
        "prompts/get",
        "resources/read",
        "resources/list",
        "completion/complete",
    )
    fences = [m["params"]["_meta"][FENCE] for method in governed for m in up.requests(method)]
    assert len(fences) == len(set(fences)) > 40
    for message in up.requests("tools/call") if transport != "stdio" else ():
        assert message["headers"]["closurebound-fence"] == message["params"]["_meta"][FENCE]
    assert all("Traceback" not in log.read_text() for log in space.root.glob("*.log"))


def lists(client, up):
    assert client.hello["instructions"] == "# up\n\nTry everything."
    assert client.hello["capabilities"].keys() == {
        "tools",
        "prompts",
        "resources",
        "completions",
        "logging",
    }
    tools = client.result("tools/list")
    assert ("resultType" in tools, tools.get("cacheScope")) == (
        client.stateless,
        "private" if client.stateless else None,
    )
    assert "up__test_simple_prompt" in [
        each["name"] for each in client.result("prompts/list")["prompts"]
    ]
    assert len(client.result("resources/list")["resources"]) == 3
    (template,) = client.result("resources/templates/list")["resourceTemplates"]
    assert template["uriTemplate"] == "test://template/{id}/data"


def reads(client, up):
    read = client.result("resources/read", {"uri": "test://template/7/data"})
    assert read.admitted and read["contents"][0]["uri"] == "test://template/7/data"
    assert read.get("cacheScope") == ("private" if client.stateless else None)
    missing = client.error("resources/read", {"uri": "test://none"})
    assert missing["code"] == (-32602 if client.stateless else -32002)
    given = {"name": "up__test_prompt_with_arguments", "arguments": {"arg1": "é", "arg2": "b"}}
    (message,) = client.result("prompts/get", given)["messages"]
    assert json.loads(message["content"]["text"]) == given["arguments"]
    for ref in (
        {"type": "ref/prompt", "name": given["name"]},
        {"type": "ref/resource", "uri": "test://template/{id}/data"},
    ):
        asked = {"ref": ref, "argument": {"name": "id", "value": "Par"}}
        assert client.result("completion/complete", asked)["completion"] == {"values": ["Paris"]}
    assert (
        up.requests("completion/complete")[-2]["params"]["ref"]["name"]
        == "test_prompt_with_arguments"
    )
    assert seen(client.call("up__steered", {"region": " zürich"}))["given"] == {"region": " zürich"}


def side_channels(client, up):
    assert client.call("up__test_tool_with_progress", _meta={"progressToken": "t"}).admitted
    assert [(each["progressToken"], each["progress"]) for each in client.told("progress")] == [
        ("t", 0),
        ("t", 50),
        ("t", 100),
    ]
    for level, expected in (("error", []), ("debug", ["prepared", "one", "two", "three"])):
        meta = {f"{KEY}logLevel": level} if client.stateless else {}
        client.stateless or client.result("logging/setLevel", {"level": level})
        client.call("up__test_tool_with_logging", _meta=meta)
        assert [each["data"] for each in client.told("/message")] == expected


def questions(client, up):
    result = client.call("up__steered", {"ask": ["first", "sample", "roots"]})
    assert result.stamp["settlement"] == "COMMITTED"
    assert seen(result)["answers"][0] == {"action": "accept", "content": {"to": "first"}}
    methods = [each["method"] for each in client.questions]
    assert methods == ["elicitation/create", "sampling/createMessage", "roots/list"]
    assert client.result("prompts/get", {"name": "up__test_input_required_result_prompt"})[
        "messages"
    ]


def cancels(client, up):
    arguments = {"until": str(up.folder / "never")}
    params = {"name": "up__steered", "arguments": arguments}
    before = len(up.received)
    request = client.send("tools/call", params)
    (call,) = eventually(
        lambda: [m for m in up.received[before:] if m.get("method") == "tools/call"]
    )
    client.cancel(request)
    eventually(lambda: {"cancelled": call["id"]} in up.received[before:])


def subscribes(client, up):
    request = client.subscribe(WATCHED)
    client.call("up__steered", {"update": "test://static-text"})
    client.call("up__steered", {"update": f"{WATCHED}/hidden-part"})
    (update,) = eventually(lambda: client.told("updated"))
    assert update["uri"] == WATCHED
    if client.stateless:
        assert update["_meta"] == {f"{KEY}subscriptionId": request}
    before = len(up.received)
    client.cancel(request) if client.stateless else client.result(
        "resources/unsubscribe", {"uri": WATCHED}
    )
    eventually(
        lambda: any(
            "cancelled" in m or m.get("method") == "resources/unsubscribe"
            for m in up.received[before:]
        )
    )


def test_the_era_is_found_at_approval_and_kept_until_an_update(space):
    up = showcase(space, "handshake")
    open_gateway(space)
    up.script(era="both")
    probes = len(up.requests("server/discover"))
    space.run("diff")
    assert StdioPeer(space, STATELESS).call("up__test_simple_text").admitted
    assert len(up.requests("server/discover")) == probes
    assert '+ session.protocolVersion: "2026-07-28"' in space.approve("--update").stdout

    up.script(era="handshake")
    calls = up.calls
    assert StdioPeer(space, STATELESS).call("up__test_simple_text").verdict == (
        "REAUTHORIZE",
        "closure_changed",
    )
    assert up.calls == calls
    up.script(era="both")
    space.server("up", revision="2025-06-18")
    assert '+ session.protocolVersion: "2025-06-18"' in space.approve().stdout


@pytest.mark.parametrize("unknown", ["ignore", "die"])
def test_a_server_that_ignores_or_dies_of_an_unknown_method_is_still_approved(space, unknown):
    up = space.scripted(on_unknown=unknown)
    client = space.start()
    starts = len(up.starts)
    assert client.call("up__echo").admitted
    assert len(up.starts) == starts + 1 and len(up.requests("server/discover")) == 1


def test_an_older_client_gets_what_its_revision_can_hold(space):
    listing = {"name": "rows", "inputSchema": {"type": "object"}, "outputSchema": {"type": "array"}}
    showcase(space, "stateless", tools=[listing])
    url = open_gateway(space).url
    link = {"type": "resource_link", "uri": "test://a", "name": "a"}
    result = {
        "content": [link, {"type": "audio", "data": "AA==", "mimeType": "audio/wav"}],
        "structuredContent": [1],
    }
    kinds = {}
    for revision in ("2024-11-05", "2025-03-26", "2025-06-18", STATELESS):
        client = HttpPeer(url, revision)
        answer = client.call("up__rows", {"result": result})
        (rows,) = (t for t in client.result("tools/list")["tools"] if t["name"] == "up__rows")
        assert ("structuredContent" in answer) == ("outputSchema" in rows) == client.stateless
        kinds[revision] = [part["type"] for part in answer["content"]]
    assert list(kinds.values()) == [
        ["text", "text"],
        ["text", "audio"],
        *[["resource_link", "audio"]] * 2,
    ]


def test_a_stateless_request_that_lacks_its_envelope_or_method_goes_nowhere(space):
    up = showcase(space, "stateless")
    open_gateway(space)
    client, before = StdioPeer(space, STATELESS), up.received
    call = {"name": "up__steered"}
    for method, params, code in (
        ("tools/call", call | {"_meta": {f"{KEY}protocolVersion": "2099-01-01"}}, -32022),
        ("tools/call", call | {"_meta": {f"{KEY}clientCapabilities": []}}, -32602),
        ("tools/call", call | {"_meta": {f"{KEY}logLevel": "loud"}}, -32602),
        ("tools/call", call | {"inputResponses": {"q": 1}}, -32602),
        ("subscriptions/listen", {"notifications": {"resourceSubscriptions": "x"}}, -32602),
        ("tasks/get", {"taskId": "1"}, -32601),
        ("ping", {}, -32601),
    ):
        assert client.error(method, params)["code"] == code
    assert up.received == before
    assert client.error("tools/call", {"name": "up__test_missing_capability"})["code"] == -32021
    assert up.calls[-1]["_meta"][f"{KEY}clientCapabilities"] == {"elicitation": {}}
    task = client.call("up__steered", {"result": {"resultType": "task", "taskId": "1"}})
    assert task["isError"] and task.stamp["settlement"] == "INDETERMINATE" and "taskId" not in task


def test_a_listener_hears_of_an_approval_and_gets_a_last_word(space):
    up = showcase(space, "stateless")
    open_gateway(space)
    client = StdioPeer(space, STATELESS)
    request = client.send("subscriptions/listen", {"notifications": {"toolsListChanged": True}})
    eventually(lambda: client.told("acknowledged"))
    up.script(tools=[{"name": "new", "inputSchema": {"type": "object"}}])
    space.approve()
    eventually(lambda: client.told("tools/list_changed"))
    assert client.call("up__new").admitted
    client.close()
    assert client.answer(request)["result"]["_meta"] == {f"{KEY}subscriptionId": request}


def test_outside_a_call_a_server_is_heard_only_as_asked_and_while_it_is_approved(space):
    up = showcase(space, "handshake")
    open_gateway(space)
    client, words = StdioPeer(space, HANDSHAKE), space.root / "words"

    def heard(text):
        words.write_text(text)
        eventually(lambda: up.received.count({"muttered": text}) > 3)
        client.result("ping")
        return text in [each["data"] for each in client.told("/message")]

    words.touch()
    client.call("up__steered", {"mutter": str(words)})
    client.subscribe(WATCHED)
    assert heard("first")
    client.result("logging/setLevel", {"level": "error"})
    assert not heard("below its level")
    client.result("logging/setLevel", {"level": "debug"})
    assert heard("second")
    space.run("revoke", "work")
    assert not heard("revoked")
