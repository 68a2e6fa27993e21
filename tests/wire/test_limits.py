"""Past a limit the refusal is quick and clear, memory stays bounded, and other callers carry on."""

import json
import resource
import socket
from contextlib import ExitStack, suppress
from functools import partial
from urllib.parse import urlsplit

import pytest

from closurebound.strict import MAX_VALUES, NotStrict, parse
from tests.harness import COMMAND, Listening, Result, eventually, tool
from tests.wire.peers import STATELESS, WEB, HttpPeer, seen, showcase

MEMORY = 1 << 30  # bytes that the gateway may allocate
_ECHO = {"name": "up__steered", "arguments": {"text": "x" * (8 << 20)}}
LONG_ANSWER = json.dumps(
    {"jsonrpc": "2.0", "id": 0, "method": "tools/call", "params": _ECHO}
).encode()


@pytest.fixture
def crowd(space):
    """A gateway with few descriptors and little memory, a greedy principal, and another."""
    up = showcase(space, "stateless", tools=[tool("asks")])
    allow = [
        {"op": "tool.call", "target": "up/steered"},
        {"op": "tool.call", "target": "up/asks", "ask": True},
    ]
    space.policy(tasks={name: {"principal": name, "allow": allow} for name in ("greedy", "other")})
    space.approve()

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))

    argv = [COMMAND, "serve", "--home", str(space.home), "--http", "127.0.0.1:0"]
    gateway = space.end_later(Listening(argv, space.root / "serve.log", preexec_fn=limit))
    tokens = [space.run("token", "issue", name).stdout.strip() for name in ("greedy", "other")]
    greedy, other = (
        HttpPeer(gateway.url, "2025-03-26", token=tokens[0]),
        HttpPeer(gateway.url, STATELESS, token=tokens[1]),
    )
    yield up, greedy, other
    assert seen(other.call("up__steered", {"last": 1}))["given"] == {"last": 1}
    assert "Traceback" not in gateway.log.read_text()


def connect(stack, url):
    address = urlsplit(url)
    return stack.enter_context(socket.create_connection((address.hostname, address.port), 30))


def request(client, length):
    headers = client.headers | {
        "Host": "localhost",
        "Content-Type": "application/json",
        "Content-Length": length,
    }
    return (
        "POST /mcp HTTP/1.1\r\n" + "".join(f"{k}: {v}\r\n" for k, v in headers.items()) + "\r\n"
    ).encode()


def test_large_deep_and_idle_things_are_turned_away(crowd):
    up, greedy, other = crowd
    post = partial(
        WEB.post, greedy.url, headers=greedy.headers | {"Content-Type": "application/json"}
    )
    for body, said in (
        (b"[" * 200 + b"]" * 200, "128 deep"),
        (b"[%b[]]" % (b"[]," * 20_000_000), "2,000,000 values"),
    ):
        response = post(content=body)
        assert response.status_code == 400 and said in response.text

    with ExitStack() as stack:
        long = connect(stack, greedy.url)
        with suppress(OSError):
            long.sendall(b"GET /mcp HTTP/1.1\r\nX: " + b"a" * (100 << 10))
        assert long.recv(100).startswith(b"HTTP/1.1 431")

        deaf = connect(stack, greedy.url)
        deaf.sendall(request(greedy, len(LONG_ANSWER)) + LONG_ANSWER)
        eventually(lambda: deaf.recv(1, socket.MSG_PEEK))

        # Bodies that never end: the third would pass what one principal may have in flight.
        slow, piece = [connect(stack, greedy.url) for _ in range(3)], b" " * (60 << 20)
        for each in slow:
            with suppress(OSError):
                each.sendall(request(greedy, len(piece) + 1) + piece)
        assert other.call("up__steered").admitted
        assert slow[2].recv(100).startswith(b"HTTP/1.1 429")

        idle = [connect(stack, greedy.url) for _ in range(300)]
        assert other.call("up__steered").admitted
        assert idle[0].recv(1) == b""
        with suppress(ConnectionResetError), deaf.makefile("rb") as unread:
            assert len(unread.read()) < len(LONG_ANSWER)
    assert len(up.calls) == 3
    eventually(lambda: "result" in greedy.request("ping"))
    given = {"text": "x" * (33 << 20), "result": {"content": []}}
    assert greedy.call("up__steered", given).admitted and up.calls[-1]["arguments"] == given


def test_requests_in_flight_and_questions_to_a_person_are_bounded(space, crowd):
    up, greedy, other = crowd

    def batch(client, count, arguments):
        params = ({"name": "up__asks", "arguments": arguments(number)} for number in range(count))
        calls = [
            {"jsonrpc": "2.0", "id": f"{count}-{n}", "method": "tools/call", "params": each}
            for n, each in enumerate(params)
        ]
        body = json.dumps(calls).encode()
        client.sendall(request(greedy, len(body)) + body)

    with ExitStack() as stack:
        batch(connect(stack, greedy.url), 100, lambda number: {"n": number})
        eventually(lambda: len(space.json("pending")) == 100)
        assert greedy.call("up__asks", {"n": "more"}).verdict == ("DENY", "too_many_waiting")
        asking = other.send("tools/call", {"name": "up__asks", "arguments": {}})

        batch(connect(stack, greedy.url), 1000, lambda number: {"n": 0})
        refusal = eventually(lambda: greedy.request("ping").get("error"))
        assert refusal["code"] == 4290 and "1024 requests" in refusal["message"]
        assert up.calls == []
        (own,) = eventually(lambda: [c for c in space.json("pending") if c["principal"] == "other"])
        space.run("confirm", own["id"])
        assert Result(other.answer(asking)["result"]).admitted


def test_commas_in_text_are_no_values():
    text = json.dumps(['\\",[{' * MAX_VALUES]).encode()
    assert len(parse(text)[0]) == 5 * MAX_VALUES
    with pytest.raises(NotStrict, match="Unterminated"):
        parse(text[:-2])


def test_an_endless_listing_is_refused(space):
    space.scripted(tools=[f"t{number}" for number in range(1001)], page_size=1)
    space.policy({"op": "tool.call"})
    assert "more than 1000 pages" in space.approve(status=2).stderr
