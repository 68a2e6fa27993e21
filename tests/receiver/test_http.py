"""One SDK server on HTTP, behind each middleware and behind the guard."""

import http.client
import json
import sqlite3
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlsplit

import mcp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcp import types
from mcp.server import Server
from mcp.server.mcpserver import MCPServer

from closurebound import FENCE_KEY
from closurebound.kernel.fence import prestate_digest
from closurebound.receiver import FenceMiddleware, Verifier, current_fence, require_fences
from closurebound.receiver.bodies import Body
from tests.harness import COMMAND, PATIENCE, eventually, tool
from tests.receiver import fences
from tests.receiver.fences import Http, Issuer, claims_in, exchange, listed, reason, request

GATEWAY, SERVER, DEPLOYMENT = Issuer(), Issuer(), {"id": "notes", "epoch": "1"}
NOTE = {"name": "note", "arguments": {"text": "Grüße"}}


class Notes:
    def __init__(self, folder, mode, stack):
        self.folder, self.mode = folder, mode
        (folder / "done").touch()
        keys, pem = GATEWAY.publish(folder / "jwks.json"), SERVER.save(folder / "server.pem")
        inner = "plain" if mode == "guard" else mode
        argv = [sys.executable, Path(__file__).with_name("notes.py"), folder, inner]
        self.url = (
            stack.enter_context(fences.started(argv, folder / "log")).stdout.readline().strip()
        )
        if mode == "guard":
            argv = [COMMAND, "guard", "--audience=up", "--keys", keys, "--signing-key", pem]
            argv += ["--deployment=notes:1", "--state", folder / "fences.db"]
            argv += ["--upstream", self.url, "--http", "127.0.0.1:0"]
            stack.enter_context(fences.started(argv, folder / "guard.log"))
            self.url = fences.announced(folder / "guard.log")

    def done(self):
        """What it has done since the last look."""
        lines = (self.folder / "done").read_text().splitlines()
        (self.folder / "done").write_text("")
        return lines


def fenced(params, definition=None, **claims):
    return GATEWAY.fenced(params, definition, deployment=DEPLOYMENT, **claims)


@pytest.mark.parametrize("mode", ["asgi", "sdk", "guard"])
def test_a_server_does_only_what_is_fenced(tmp_path, mode):
    with ExitStack() as stack:
        notes = Notes(tmp_path, mode, stack)
        for revision in ("2026-07-28", "2025-11-25", "2025-03-26"):
            client = Http(notes.url, revision)
            each_kind_of_request_needs_its_fence(notes, client)
            it_attests_and_signs_receipts(notes, client)
            if mode != "guard":
                the_handler_has_the_fence_and_can_refuse_it(notes, client)
        odd_messages_reach_nothing(notes, client)
        a_second_round_passes_with_the_sealed_state(Http(notes.url))
        events_stream_and_hanging_up_cancels(notes)
        if mode != "sdk":
            only_plain_mcp_passes(notes, client)
        assert "Traceback" not in "".join(each.read_text() for each in tmp_path.glob("*log"))
        a_broken_store_is_no_refusal_and_lets_nothing_pass(notes, client)


def each_kind_of_request_needs_its_fence(notes, client):
    for method, params, definition, done in (
        ("tools/call", NOTE, listed(client, "note"), ["Grüße"]),
        ("prompts/get", {"name": "greet"}, listed(client, "greet", "prompts"), ["greeted"]),
        ("resources/read", {"uri": "note://first"}, None, ["read"]),
        ("resources/list", {}, None, []),
    ):
        good = fenced(params, definition, method=method)
        assert reason(client.request(method, params)) == "missing"
        assert (
            reason(client.request(method, good, {"ClosureBound-Fence": "x"})) == "header_mismatch"
        )
        if definition:
            stale = fenced(params, definition | {"description": "Earlier."}, method=method)
            assert reason(client.request(method, stale)) == "stale_definition"
        assert notes.done() == []
        header = {"ClosureBound-Fence": good["_meta"][FENCE_KEY]}
        assert [reason(client.request(method, good, header)) for _ in "12"] == [None, "replayed"]
        assert notes.done() == done


def it_attests_and_signs_receipts(notes, client):
    listing = client.request("tools/list", {"_meta": {fences.CHALLENGE: "n"}})["result"]
    attested = SERVER.read(listing["_meta"][fences.ATTESTATION])
    assert attested == {"iss": "up", "deployment": DEPLOYMENT, "nonce": "n"}
    params = fenced(NOTE, listed(client, "note"))
    result = client.request("tools/call", params)["result"]
    assert SERVER.read(result["_meta"][fences.RECEIPT])["jti"] == claims_in(params)["jti"]
    assert [result["content"][0]["text"]] == notes.done()
    failed = client.request("tools/call", fenced({"name": "note"}, listed(client, "note")))
    assert failed["result"]["isError"] and fences.RECEIPT not in failed["result"].get("_meta", {})


def the_handler_has_the_fence_and_can_refuse_it(notes, client):
    for state, expected, done in (("shut", "stale_state", []), ("open", None, ["booked"])):
        params = fenced({"name": "book"}, listed(client, "book"), prestate=prestate_digest(state))
        assert (reason(client.request("tools/call", params)), notes.done()) == (expected, done)


def odd_messages_reach_nothing(notes, client):
    call, good = request("tools/call", NOTE), fenced(NOTE, listed(client, "note"))
    for body in (
        [request("ping", {}), call],
        {"jsonrpc": "2.0", "method": "tools/call", "params": NOTE},
        {"jsonrpc": "2.0", "id": None, "method": "tools/call", "params": good},
        json.dumps(call).replace("{", '{"method": "ping", ', 1).encode(),
        json.dumps(request("tools/call", good)).replace('"}', '", "text": "other"}', 1).encode(),
    ):
        _, answers = exchange(notes.url, body, client.headers)
        assert not [each for each in answers if "result" in each] and notes.done() == []


def a_second_round_passes_with_the_sealed_state(client):
    twice = listed(client, "twice")
    first = client.request("tools/call", fenced({"name": "twice"}, twice))["result"]
    assert fences.RECEIPT not in first["_meta"]
    again = fenced({"name": "twice", "requestState": first["requestState"]}, twice)
    assert client.request("tools/call", again)["result"]["content"][0]["text"] == "second round"


def events_stream_and_hanging_up_cancels(notes):
    client = Http(notes.url)
    params = {"name": "wait", "_meta": fences.MODERN | {"progressToken": 1}}
    headers = client.headers | {"Mcp-Method": "tools/call", "Mcp-Name": "wait"}
    headers |= {"Content-Type": "application/json", "Accept": "application/json, text/event-stream"}
    body = json.dumps(request("tools/call", fenced(params, listed(client, "wait"))))
    with closing(http.client.HTTPConnection(urlsplit(notes.url).netloc, timeout=PATIENCE)) as to:
        to.request("POST", "/mcp", body, headers)
        with to.getresponse() as events:
            assert b"notifications/progress" in next(e for e in events if e.startswith(b"data"))
    assert eventually((notes.folder / "done").read_text) and notes.done() == ["stopped"]


def only_plain_mcp_passes(notes, client):
    def status(body, headers=None, path="/mcp", method="POST"):
        url = notes.url.replace("/mcp", path)
        return exchange(url, body, client.headers | (headers or {}), method)[0].status

    ping, call = request("ping", {}), request("tools/call", fenced(NOTE, listed(client, "note")))
    assert status(ping) == 200
    assert status(ping | {"Method": "tools/call"}) == 400
    assert status(ping, {"Mcp-Method": "tools/call"}) == 400
    assert status(ping, {"Content-Type": "application/x-www-form-urlencoded"}) == 400
    assert status(ping, {"Origin": "https://site.example"}) == 403
    assert status(b"a=1", path="/token") == 404  # from the guard, or else from the application
    assert status(b"a=1", path="/other") == (404 if notes.mode == "guard" else 400)
    assert status(call, {"Mcp-Session-Id": "ended"}) == 404
    assert status(b" " * ((64 << 20) + 1)) == 413
    assert notes.done() == []


def a_broken_store_is_no_refusal_and_lets_nothing_pass(notes, client):
    (notes.folder / "fences.db").write_text("no database" * 100)
    answer = client.request("tools/call", fenced(NOTE, listed(client, "note")))
    assert (answer["error"]["code"], notes.done()) == (-32603, [])


async def test_a_refusal_that_leaves_any_application_becomes_the_answer(tmp_path):
    async def app(scope, receive, send):
        with current_fence().transaction(sqlite3.connect(":memory:"), prestate=str):
            pytest.fail("it began")

    async def receive():
        body = json.dumps(request("x", GATEWAY.fenced({}, method="x"))).encode()
        return {"type": "http.request", "body": body}

    async def send(event):
        sent.append(event)

    sent, checked = (
        [],
        FenceMiddleware(app, Verifier("up", keys=GATEWAY.jwks, state=tmp_path / "s")),
    )
    scope = {"path": "/", "method": "POST", "headers": [(b"content-type", b"application/json")]}
    await checked(scope | {"type": "http"}, receive, send)
    assert reason(json.loads(sent[-1]["body"])) == "no_prestate"
    await checked(scope | {"type": "websocket"}, receive, send)
    assert sent[-1]["type"] == "websocket.close"


@given(st.sampled_from(["\n", "\r\n", "\r"]), st.lists(st.integers(0, 120), max_size=8))
def test_the_answer_is_found_in_a_stream_however_that_is_cut(end, cuts):
    before = ': hello\n\ndata: {"id":1,"method":"ask"}\n\n'.replace("\n", end).encode()
    stream = before + 'id: 7\ndata: {"id":1,\ndata:"result":0}\n\n'.replace("\n", end).encode()
    body, edges = Body("text/event-stream", 1, lambda a: a | {"result": 5}), sorted(cuts)
    pieces = (stream[a:b] for a, b in zip([0, *edges], [*edges, None], strict=True))
    out = b"".join(body.feed(piece, last=False) for piece in pieces)
    assert out.rstrip(b"\n") == before + b'id: 7\ndata: {"id":1,"result":5}'


async def test_a_refusal_that_a_tool_got_elsewhere_does_not_pass_for_its_own(tmp_path):
    verifier, done = Verifier("up", keys=GATEWAY.jwks, state=tmp_path / "db"), []
    server, other = MCPServer("shop"), MCPServer("bank")
    for each in (server, other):
        require_fences(each, verifier)

    @server.tool()
    async def sell() -> str:
        done.append("sold")
        return (await bank.call_tool("pay", {})).content[0].text

    async with mcp.Client(other) as bank, mcp.Client(server) as client:
        (listed,) = (await client.list_tools()).tools
        definition = listed.model_dump(by_alias=True, exclude_none=True)
        good = GATEWAY.fenced({"name": "sell", "arguments": {}}, definition)
        with pytest.raises(mcp.MCPError, match="missing") as raised:
            await client.call_tool("sell", {}, meta=good["_meta"])
    assert (done, raised.value.code) == (["sold"], -32603)


async def test_a_low_level_server_is_held_to_a_definition_on_a_later_page(tmp_path):
    async def list_tools(_, params):
        if params and params.cursor:
            return types.ListToolsResult(tools=[types.Tool(**tool("late"))])
        return types.ListToolsResult(tools=[], next_cursor="more")

    async def call_tool(_, params):
        done.append(current_fence().claims["jti"])
        return types.CallToolResult(content=[])

    done, server = [], Server("low", on_list_tools=list_tools, on_call_tool=call_tool)
    require_fences(server, Verifier("up", keys=GATEWAY.jwks, state=tmp_path / "db"))
    good = GATEWAY.fenced({"name": "late", "arguments": {}}, tool("late"))
    async with mcp.Client(server) as client:
        with pytest.raises(mcp.MCPError, match="missing"):
            await client.call_tool("late", {})
        await client.call_tool("late", {}, meta=good["_meta"])
    assert done == [claims_in(good)["jti"]]
