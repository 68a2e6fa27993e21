"""The HTTP transport in front: what it turns away, and what it keeps apart."""

import json
import socket

import pytest

from tests.harness import Result, eventually, running
from tests.wire.peers import (
    EVERYTHING,
    HANDSHAKE,
    KEY,
    STATELESS,
    WEB,
    HttpPeer,
    open_gateway,
    seen,
    showcase,
)

META = {f"{KEY}protocolVersion": STATELESS, f"{KEY}clientCapabilities": {}}
CALL = {
    "jsonrpc": "2.0",
    "id": 1,
    "method": "tools/call",
    "params": {"name": "up__steered", "arguments": {"region": "eu"}, "_meta": META},
}
HEADERS = {
    "Content-Type": "application/json",
    "MCP-Protocol-Version": STATELESS,
    "Mcp-Method": "tools/call",
    "Mcp-Name": "up__steered",
    "Mcp-Param-Region": "eu",
}


def post(url, changes=None, body=CALL, extra=()):
    headers = [(k, v) for k, v in (HEADERS | (changes or {})).items() if v is not None]
    content = body if isinstance(body, bytes) else json.dumps(body)
    return WEB.post(url, content=content, headers=[*headers, *extra])


def test_a_request_that_could_be_read_in_two_ways_or_comes_from_elsewhere_goes_nowhere(space):
    up = showcase(space, "stateless")
    url = open_gateway(space).url
    before = up.received
    for changes, status in (
        ({"Host": "rebound.example"}, 421),
        ({"Host": "192.0.2.1"}, 421),
        ({"Host": "localhost@rebound.example"}, 400),
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Mcp-Name": "up__test_simple_text"}, 400),
        ({"Mcp-Method": "tools/list"}, 400),
        ({"Mcp-Param-Region": "us"}, 400),
        ({"Mcp-Param-Region": None}, 400),
        ({"MCP-Protocol-Version": HANDSHAKE}, 400),
        ({"MCP-Protocol-Version": None}, 400),
    ):
        response = post(url, changes)
        assert response.status_code == status and response.json()["error"]["message"], changes
    assert post(url, extra=[("Mcp-Name", "up__steered")]).status_code == 400
    for body in (
        b"",
        b"[",
        b'{"id": 1, "id": 2}',
        [CALL],
        7,
        CALL | {"id": None},
        CALL | {"method": [1]},
    ):
        assert post(url, body=body).status_code == 400, body
    assert post(url, body={k: v for k, v in CALL.items() if k != "id"}).status_code == 202
    assert (WEB.get(url).status_code, WEB.put(url).status_code) == (405, 405)
    with socket.create_connection(("127.0.0.1", int(url.split(":")[2][:-4]))) as raw:
        head = "POST /mcp HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        raw.sendall(f"{head}Content-Length: {1 << 30}\r\n\r\n".encode())
        assert raw.recv(100).startswith(b"HTTP/1.1 413")
    assert up.received == before

    space.configure(
        http={"auth": "none", "hosts": "Gate.Example", "origins": "https://page.example"}
    )
    response = post(url, {"Host": "gate.example:8443", "Origin": "https://page.example"})
    assert Result(response.json()["result"]).admitted
    assert response.headers["access-control-allow-origin"] == "https://page.example"
    asked = {"Origin": "https://page.example", "Access-Control-Request-Headers": "mcp-name"}
    assert WEB.options(url, headers=asked).headers["access-control-allow-headers"] == "mcp-name"


def test_a_session_is_needed_known_and_ended(space):
    up = showcase(space, "stateless")
    url = open_gateway(space).url
    client = HttpPeer(url, "2025-03-26")
    call = CALL | {"params": {"name": "up__test_tool_with_progress", "_meta": {"progressToken": 1}}}

    def status(body=call, **changes):
        headers = {k: v for k, v in (client.headers | changes).items() if v}
        return WEB.post(url, json=body, headers=headers).status_code

    assert status(**{"Mcp-Session-Id": None}) == status(**{"MCP-Protocol-Version": "1"}) == 400
    assert status(**{"Mcp-Session-Id": "other"}) == 404 and up.calls == []
    batch = WEB.post(
        url, json=[call, call | {"id": 2}], headers=client.headers | {"Accept": "application/json"}
    )
    assert sorted(each["id"] for each in batch.json()) == [1, 2]
    assert status([{"jsonrpc": "2.0", "method": "notifications/initialized"}]) == 202
    assert WEB.delete(url, headers=client.headers).status_code == 200
    assert status() == 404 and len(up.calls) == 2


def test_health_readiness_and_keys_need_no_token(space):
    up = showcase(space, "stateless")
    gateway = open_gateway(space)
    space.configure(http={})
    origin = gateway.url.removesuffix("/mcp")
    assert post(gateway.url).status_code == 401 and up.calls == []
    assert WEB.get(f"{origin}/.well-known/jwks.json").json() == space.json("keys")

    def health():
        return [
            WEB.get(f"{origin}/{what}", headers={"Host": "pod"}).status_code
            for what in ("healthz", "readyz")
        ]

    assert health() == [200, 200]
    (space.home / "policy.yaml").write_text("[")
    assert health() == [200, 503]


@pytest.mark.parametrize(
    ("place", "message"),
    [("8080x", "HOST:PORT"), ("127.0.0.1:99999", "HOST:PORT"), ("0.0.0.0:0", "loopback only")],
)
def test_a_place_that_cannot_be_served_is_named(space, place, message):
    space.configure(http={"auth": "none"})
    space.policy(EVERYTHING)
    assert message in space.run("serve", "--http", place, status=2).stderr


def test_stopping_lets_a_call_finish_ends_streams_and_leaves_no_process(space):
    up = showcase(space, "handshake")
    gateway = open_gateway(space)
    place = gateway.url.split("/")[2]
    assert "already in use" in space.run("serve", "--http", place, status=2).stderr
    client, listener = HttpPeer(gateway.url, HANDSHAKE), HttpPeer(gateway.url, STATELESS)
    stream = listener.subscribe("test://watched-resource")
    request = client.send(
        "tools/call", {"name": "up__steered", "arguments": {"until": str(space.root / "go")}}
    )
    eventually(lambda: up.calls)
    gateway.process.terminate()
    assert listener.answer(stream)["result"]["resultType"] == "complete"
    (space.root / "go").touch()
    assert Result(client.answer(request)["result"]).stamp["settlement"] == "COMMITTED"
    assert gateway.process.wait(30) == 0 and not running(up.starts[-1]["started"])


@pytest.mark.parametrize("era", ["handshake", "stateless"])
def test_principals_share_no_task_session_state_question_or_news(space, era):
    up = showcase(space, era)
    space.scripted("private", hello={"instructions": "Only for ann."})
    tasks = {
        "ann": {"principal": "ann", "allow": [EVERYTHING]},
        "bob": {"principal": "bob", "servers": ["up"], "allow": [EVERYTHING]},
    }
    space.policy(tasks=tasks)
    space.approve()
    url = space.serve_http().url
    tokens = {name: space.run("token", "issue", name).stdout.strip() for name in tasks}
    ann, bob = (HttpPeer(url, HANDSHAKE, token=token) for token in tokens.values())
    assert "Only for ann" in ann.hello["instructions"] and "ann" not in bob.hello["instructions"]
    assert "private" not in json.dumps(bob.result("tools/list"))
    assert bob.call("private__echo").verdict == ("DENY", "unknown_tool")
    assert [seen(each.call("up__steered"))["count"] for each in (ann, ann, bob)] == [1, 2, 1]

    borrowed = ann.headers | {"Authorization": bob.headers["Authorization"]}
    assert WEB.post(url, json=CALL | {"params": {}}, headers=borrowed).status_code == 404
    assert WEB.delete(url, headers=borrowed).status_code == 404

    for client in (ann, bob):
        client.subscribe("test://watched-resource")
    ann.call("up__steered", {"ask": ["name"], "update": "test://watched-resource"})
    ann.call("up__test_tool_with_logging")
    eventually(lambda: ann.told("updated"))
    assert bob.heard == bob.questions == []

    ann, bob = (HttpPeer(url, STATELESS, token=token) for token in tokens.values())
    first = {"name": "up__steered", "arguments": {"ask": ["name"]}}
    state = ann.request("tools/call", first)["result"]["requestState"]
    calls, second = up.calls, first | {"requestState": state, "inputResponses": {"q": {}}}
    assert bob.error("tools/call", second)["code"] == -32602 and up.calls == calls
    assert ann.result("tools/call", second).admitted
