"""The guard around servers that know nothing of fences."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack

import pytest

from tests.harness import COMMAND, PATIENCE, Client, running, tool
from tests.receiver import fences
from tests.receiver.fences import Issuer, reason, request

GATEWAY, ECHO = Issuer(), {"name": "echo", "arguments": {"n": 2**70}}


@pytest.fixture
def guard(space):
    keys = GATEWAY.publish(space.root / "jwks.json")
    return [COMMAND, "guard", "--audience", "up", "--keys", str(keys)]


def wrapped(space):
    server = space.settings["servers"]["up"]
    return ["--", server["command"], *server["args"]]


def test_a_server_on_stdio_gets_only_what_is_fenced(space, guard):
    up = space.scripted(tools=["a", "b", "echo"], page_size=1)
    client, good = (
        Client(guard + wrapped(space), space.root / "log"),
        GATEWAY.fenced(ECHO, tool("echo")),
    )
    assert reason(client.request("tools/call", ECHO)) == "missing"
    assert reason(client.request("notifications/x", {})) == "missing"
    assert (
        reason(client.request("tools/call", GATEWAY.fenced(ECHO, tool("a")))) == "stale_definition"
    )
    call = request("tools/call", good)
    client.write([call])
    assert client.answer("batch")[0]["error"]["code"] == -32600
    client.write(json.dumps(call).replace("{", '{"method": "ping", ', 1).encode())
    assert client.answer(call["id"])["error"]["code"] == -32700
    for odd in ({"jsonrpc": "2.0", "method": "tools/call", "params": good}, b"\xff", b"[]", 1):
        client.write(odd)
        assert "error" in client.answer(None)
    cancelled = request("tools/call", GATEWAY.fenced(ECHO, tool("echo")))
    stop = {"method": "notifications/cancelled", "params": {"requestId": cancelled["id"]}}
    client.write(f"{json.dumps(cancelled)}\n{json.dumps(stop)}".encode())
    up.script(page={"tools": None})
    assert reason(client.request("tools/call", GATEWAY.fenced(ECHO, tool("echo")))) == "unavailable"
    up.script(page=None)
    assert up.calls == []

    sent = [client.send("tools/call", good) for _ in range(5)]
    assert sorted(str(reason(client.answer(each))) for each in sent) == ["None"] + ["replayed"] * 4
    assert up.calls == [good]

    asks = {"progress": 1, "print": ['{"jsonrpc": "2.0", "id": "q", "method": "roots/list"}']}
    params = {"name": "echo", "arguments": asks, "_meta": {"progressToken": 7}}
    assert reason(client.request("tools/call", GATEWAY.fenced(params, tool("echo")))) is None
    assert client.notifications[0]["params"]["progressToken"] == 7
    client.write(answer := {"jsonrpc": "2.0", "id": client.answer("q")["id"], "result": {}})
    assert client.close() == 0 and answer in up.received

    client = Client(guard + wrapped(space), space.root / "log")
    assert reason(client.request("tools/call", good)) == "replayed" and len(up.calls) == 2
    client.process.terminate()
    assert client.process.wait(PATIENCE) == 143 and not running(up.starts[-1]["started"])
    client.close()


def test_piped_input_is_finished_and_the_servers_status_is_the_guards(space, guard):
    up = space.scripted()
    params = GATEWAY.fenced({"name": "echo", "arguments": {}}, tool("echo"))
    (space.root / "input").write_text(json.dumps(request("tools/call", params)))
    with (space.root / "input").open() as file:
        subprocess.run(guard + wrapped(space), stdin=file, capture_output=True, check=True)
    assert up.calls == [params]
    space.run(*guard[1:], "--", "sh", "-c", "exit 7", status=7)


def test_the_guard_ends_with_a_server_that_leaves_a_worker_behind(space, guard):
    up = space.scripted(worker=True, on_call={"die": 1})
    client = Client(guard + wrapped(space), space.root / "log")
    try:
        client.send("tools/call", GATEWAY.fenced(ECHO, tool("echo")))
        assert client.process.wait(PATIENCE / 4) == 7
    finally:
        os.kill(up.starts[0]["worker"], signal.SIGKILL)
        client.close()
    assert (space.root / "log").read_text() == ""


def test_bad_usage_is_named(space, guard):
    upstream = ["--upstream", "http://127.0.0.1:1/mcp"]
    for words, told in (
        (upstream, "give either"),
        (["--", "./absent"], "cannot start"),
        (["--upstream", "localhost:1", "--http", "127.0.0.1:0"], "whole URL"),
        ([*upstream, "--http", "127.0.0.1"], "HOST:PORT"),
        (["--signing-key", "absent", "--deployment", "a:1", "--", "cat"], "--server-key"),
    ):
        assert told in space.run(*guard[1:], *words, status=2).stderr


def test_the_proxy_passes_credentials_and_never_follows_or_repeats(space, guard):
    seen = []

    def answer(handler, body):
        seen.append(((message := json.loads(body))["method"], handler.headers["Authorization"]))
        if handler.headers["Authorization"] != "Bearer good":
            return 401, None, {"WWW-Authenticate": "Bearer"}
        if message["method"] == "tools/list":
            return 200, {"id": message["id"], "result": {"tools": [tool("echo")]}}, {}
        return 307, None, {"Location": "/mcp"}

    def post(token):
        call = request("tools/call", GATEWAY.fenced(ECHO, tool("echo")))
        return fences.exchange(url, call, {"Authorization": f"Bearer {token}"})

    with ExitStack() as stack:
        behind, log = stack.enter_context(ExitStack()), space.root / "log"
        origin = behind.enter_context(fences.web(answer))
        argv = [*guard, "--upstream", f"{origin}/mcp", "--http", "127.0.0.1:0"]
        stack.enter_context(fences.started(argv, log))
        url = fences.announced(log)
        response, _ = post("old")
        assert (response.status, response.getheader("WWW-Authenticate")) == (401, "Bearer")
        assert post("good")[0].status == 307
        assert [method for method, _ in seen] == ["tools/list", "tools/list", "tools/call"]
        behind.close()
        assert reason(post("good")[1][0]) == "unavailable"
        assert fences.exchange(url, request("ping", {}))[0].status == 502


def test_the_gateway_launches_a_guard_before_a_node_server(space, node_peers):
    (space.root / "a.txt").write_text("hello")
    public = space.run("keys", "--server-key", space.home / "state/files.pem").stdout.strip()
    options = "--audience files --keys state/jwks.json --signing-key state/files.pem"
    server = [str(node_peers / "mcp-server-filesystem"), str(space.root)]
    arguments = ["guard", *options.split(), "--deployment", "files:1", "--", *server]
    space.server("files", command="closurebound", args=arguments, keys=[public])
    client = space.start({"op": "file.*", "target": "../*.txt"})
    assert client.call("files__read_text_file", {"path": "a.txt"}).text == "hello"
    space.run("keys", "--rotate")
    written = client.call("files__write_file", {"path": "a.txt", "content": "new"})
    assert written.admitted and (space.root / "a.txt").read_text() == "new"
    assert not client.call("files__write_file", {"path": "a.md", "content": ""}).admitted
    assert [entry.get("settled_by") for entry in space.log()][:2] == ["receipt"] * 2
    space.run("diff")
