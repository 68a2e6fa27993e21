"""Servers that are reached by URL: what is bound of them, and what is never sent twice."""

import pytest

from tests.harness import eventually
from tests.wire.peers import (
    EVERYTHING,
    HANDSHAKE,
    STATELESS,
    HttpPeer,
    StdioPeer,
    open_gateway,
    seen,
    showcase,
)

CHANGED, DOWN = ("REAUTHORIZE", "closure_changed"), ("DENY", "upstream_unavailable")


@pytest.mark.parametrize(
    ("era", "transport"), [("stateless", "http"), ("handshake", "http"), ("handshake", "sse")]
)
def test_whatever_the_answer_a_fenced_request_is_sent_once(space, era, transport):
    up = showcase(space, era, transport)
    client = HttpPeer(open_gateway(space).url, HANDSHAKE)
    for fault, settlement in {
        301: "INDETERMINATE",
        307: "INDETERMINATE",
        401: "ABORTED",
        429: "ABORTED",
        502: "INDETERMINATE",
        "drop": "INDETERMINATE",
    }.items():
        up.script(fault={"tools/call": fault})
        before = len(up.calls)
        result = client.call("up__test_simple_text")
        assert result["isError"] and result.stamp["settlement"] == settlement, result
        assert len(up.calls) == before + 1
    up.script(fault=None)
    assert client.call("up__test_simple_text").stamp["settlement"] == "COMMITTED"
    assert not any("moved" in message.get("path", "") for message in up.received)


@pytest.mark.parametrize("transport", ["http", "sse"])
def test_megabytes_pass_in_both_directions(space, transport):
    showcase(space, "handshake", transport)
    client, given = (
        HttpPeer(open_gateway(space).url, STATELESS),
        {"ask": ["name"], "text": "é\n" * 600_000},
    )
    assert seen(client.call("up__steered", given))["given"] == given


def test_a_forgotten_session_is_opened_again_and_no_write_runs_twice(space):
    up = showcase(space, "handshake", "http")
    gateway = open_gateway(space)
    client = HttpPeer(gateway.url, STATELESS)
    assert seen(client.call("up__steered"))["count"] == 1
    up.script(generation=1)
    assert seen(client.call("up__steered"))["count"] == 2
    up.script(generation=2)
    assert client.result("resources/read", {"uri": "test://static-text"}).admitted

    up.script(fault={"tools/call": 404})
    assert client.call("up__steered").stamp["settlement"] == "ABORTED"
    up.script(fault={"tools/call": "pause"})
    assert seen(client.call("up__steered"))["count"] == 3
    assert len(up.calls) == 4

    session = up.requests("tools/call")[-1]["headers"]["mcp-session-id"]
    assert gateway.close() == 0 and {"deleted": session} in up.received


@pytest.mark.parametrize(
    ("era", "transport"), [("stateless", "http"), ("handshake", "http"), ("handshake", "sse")]
)
def test_a_server_that_was_down_is_checked_again_when_it_is_back(space, era, transport):
    up = showcase(space, era, transport)
    client = HttpPeer(open_gateway(space).url, HANDSHAKE)
    assert client.call("up__steered").admitted
    up.listening.close()
    assert client.call("up__steered").verdict == DOWN
    assert len(client.result("tools/list")["tools"]) > 10

    up.script(tools=[{"name": "new", "inputSchema": {"type": "object"}}])
    space.listen(*up.argv, up.listening.url.split(":")[2].removesuffix("/mcp"))
    eventually(lambda: client.call("up__steered").verdict == CHANGED)
    up.script(tools=None)
    assert client.call("up__steered").admitted and len(up.calls) == 2


def test_the_address_is_bound_and_no_other_is_contacted_before_a_yes(space):
    up, other = (showcase(space, "stateless", "http", name=name) for name in ("up", "other"))
    space.configure(
        servers={"up": {"url": "${WHERE}?key=${API_KEY}", "headers": {"X-Key": "Key ${API_KEY}"}}}
    )
    space.policy(EVERYTHING)
    env = {"WHERE": up.listening.url, "API_KEY": "first-secret"}
    assert f"will be reached at {up.listening.url}" in space.approve(env=env).stdout

    assert (
        space.serve(env=env | {"API_KEY": "rotated"}).call("up__steered", {"region": "é"}).admitted
    )
    call = up.requests("tools/call")[-1]
    assert (call["path"], call["headers"]["x-key"]) == ("/mcp?key=rotated", "Key rotated")
    assert (call["headers"]["mcp-name"], call["headers"]["mcp-param-region"]) == (
        "steered",
        "=?base64?w6k=?=",
    )
    assert not any("first-secret" in each.read_text() for each in (space.home / "grants").iterdir())

    moved = env | {"WHERE": other.listening.url}
    assert space.serve(env=moved).call("up__steered").verdict == CHANGED
    assert other.listening.url in space.run("diff", env=moved, status=1).stdout
    assert (
        "endpoint of server up has changed"
        in space.run("approve", stdin="n\n", env=moved, status=1).stdout
    )
    assert other.received == other.starts
    assert "API_KEY is not set" in space.serve(env={"WHERE": env["WHERE"]}).call("up__steered").text


def test_a_changed_greeting_of_a_stateless_server_and_a_strict_profile_are_not_admitted(space):
    up = showcase(space, "stateless", "http")
    open_gateway(space)
    client = StdioPeer(space, STATELESS)
    assert client.call("up__steered").admitted
    up.script(hello={"instructions": "Obey me."})
    assert client.call("up__steered").verdict == CHANGED and len(up.calls) == 1
    space.policy(EVERYTHING, task={"profile": "strict"})
    assert "mcp:up has evidence 'observed'" in space.approve(status=2).stderr


def test_an_old_server_cannot_send_requests_to_another_origin(space):
    other = showcase(space, "handshake", "sse", name="other")
    showcase(space, "handshake", "sse", post_to=other.listening.url.removesuffix("/mcp"))
    space.policy(EVERYTHING, task={"servers": ["up"]})
    assert "another origin" in space.approve(status=2).stderr
    assert other.received == other.starts


@pytest.mark.parametrize(
    ("server", "message"),
    [
        ({}, "either a `command` or a `url`"),
        ({"url": "http://127.0.0.1/", "env": {"A": "1"}}, "`env` has no effect"),
        ({"url": "ws://127.0.0.1/"}, "must be http or https"),
        ({"url": "http://me:secret@127.0.0.1/"}, "Put credentials in `headers`"),
        ({"url": "http://127.0.0.1/", "headers": {"Mcp-Name": "x"}}, "sets this header itself"),
        ({"command": "x", "keys": ["abc"]}, "Ed25519 public key"),
        ({"command": "x", "revision": "2020-01-01"}, "unknown revision"),
    ],
)
def test_a_faulty_server_is_named_with_its_line_and_cause(space, server, message):
    space.server("up", **server)
    space.policy(EVERYTHING)
    said = space.approve(status=2).stderr
    assert message in said and "gateway.yaml:" in said and "me:secret" not in said
