"""The showcase server behind the gateway, and raw clients of either era before it."""

import itertools
import json
import queue
import socket
import subprocess
import threading
from contextlib import suppress
from functools import partial

import httpx2
from mcp.shared.inbound import encode_header_value

from tests.harness import BARE_PYTHON, COMMAND, PATIENCE, ROOT, Result, Scripted, eventually

SHOWCASE = str(ROOT / "tests/servers/showcase/server.py")
EVERYTHING = {"op": ["tool.call", "resource.read", "prompt.get"]}
KEY, STATELESS, HANDSHAKE = "io.modelcontextprotocol/", "2026-07-28", "2025-11-25"
ABLE = {"elicitation": {}, "sampling": {}, "roots": {}}
FENCE = "dev.closurebound/fence"
#: Each request has a connection of its own, which a test can cut.
WEB = httpx2.Client(
    trust_env=False,
    timeout=PATIENCE,
    limits=httpx2.Limits(max_connections=None, max_keepalive_connections=0),
)


def showcase(space, era, transport="stdio", name="up", config=None, **script):
    steering = Scripted(space.root / name, script | {"era": era})
    argv = [BARE_PYTHON, "-B", SHOWCASE, str(steering.folder), transport]
    if transport == "stdio":
        space.server(name, command=argv[0], args=argv[1:], **config or {})
    else:
        steering.argv, steering.listening = argv, space.listen(*argv)
        space.server(name, url=steering.listening.url, **config or {})
    return steering


def open_gateway(space, *allow, words=(), **keys):
    """Approves, and serves HTTP to anyone."""
    space.configure(http={"auth": "none"})
    space.policy(*allow or [EVERYTHING], **keys)
    space.approve()
    return space.serve_http(*words)


def seen(result):
    """What the `steered` tool says that it saw."""
    assert not result.get("isError"), result
    return json.loads(result.text)


def accept(question):
    """Answers with the question's own message, so that a test can tell who got which."""
    return {"action": "accept", "content": {"to": question["params"].get("message")}}


class Peer:
    """What raw clients share. `on_question` answers in either era; None leaves a question open."""

    def __init__(self, revision, capabilities):
        self.stateless, self.revision, self.capabilities = (
            revision == STATELESS,
            revision,
            capabilities,
        )
        self.heard, self.questions, self.on_question = [], [], accept
        self._boxes, self._ids = {}, itertools.count(1)

    def greet(self):
        hello = {"protocolVersion": self.revision, "capabilities": self.capabilities}
        hello["clientInfo"] = {"name": "test", "version": "1"}
        opening = ("server/discover", {}) if self.stateless else ("initialize", hello)
        self.hello = self.result(*opening)
        if not self.stateless:
            self.write({"jsonrpc": "2.0", "method": "notifications/initialized"})

    def take(self, message):
        if "method" not in message:
            self._boxes.setdefault(message["id"], queue.Queue()).put(message)
        elif "id" not in message:
            self.heard.append(message)
        else:
            self.questions.append(message)
            if answer := self.on_question(message):
                self.write({"jsonrpc": "2.0", "id": message["id"], "result": answer})

    def told(self, method):
        return [each.get("params") for each in self.heard if each["method"].endswith(method)]

    def send(self, method, params=None):
        params = dict(params or {})
        if self.stateless:
            own = {
                f"{KEY}protocolVersion": STATELESS,
                f"{KEY}clientCapabilities": self.capabilities,
            }
            params["_meta"] = own | params.get("_meta", {})
        request = next(self._ids)
        self.write({"jsonrpc": "2.0", "id": request, "method": method, "params": params})
        return request

    def answer(self, request):
        return self._boxes.setdefault(request, queue.Queue()).get(timeout=PATIENCE / 2)

    def request(self, method, params=None):
        return self.answer(self.send(method, params))

    def error(self, method, params=None):
        return self.request(method, params)["error"]

    def result(self, method, params=None):
        """After as many rounds as it takes."""
        again = {}
        while True:
            answer = self.request(method, (params or {}) | again)
            assert "result" in answer, answer
            if answer["result"].get("resultType") != "input_required":
                return Result(answer["result"])
            asked = answer["result"]["inputRequests"]
            self.questions += asked.values()
            answers = {key: self.on_question(question) for key, question in asked.items()}
            again = {"inputResponses": answers, "requestState": answer["result"]["requestState"]}

    def call(self, name, arguments=None, **params):
        return self.result("tools/call", {"name": name, "arguments": arguments or {}, **params})

    def subscribe(self, uri):
        if not self.stateless:
            return self.result("resources/subscribe", {"uri": uri})
        before = len(self.told("acknowledged"))
        request = self.send(
            "subscriptions/listen", {"notifications": {"resourceSubscriptions": [uri]}}
        )
        eventually(lambda: self.told("acknowledged")[before:])
        return request


class StdioPeer(Peer):
    def __init__(self, space, revision, *words, capabilities=ABLE):
        super().__init__(revision, capabilities)
        with (space.root / "serve.log").open("ab") as log:
            argv = [COMMAND, "serve", "--home", str(space.home), *words]
            self.process = space.popen(
                argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        space.end_later(self)
        threading.Thread(target=self._read, daemon=True).start()
        self.greet()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self.take(json.loads(line))

    def write(self, message):
        self.process.stdin.write(json.dumps(message).encode() + b"\n")
        self.process.stdin.flush()

    def cancel(self, request):
        self.write(
            {
                "jsonrpc": "2.0",
                "method": "notifications/cancelled",
                "params": {"requestId": request},
            }
        )

    def close(self):
        self.process.stdin.close()
        try:
            assert self.process.wait(PATIENCE / 4) == 0
        finally:
            self.process.kill()


class HttpPeer(Peer):
    def __init__(self, url, revision, *, capabilities=ABLE, token=None):
        super().__init__(revision, capabilities)
        self.url, self._sockets = url, {}
        self.headers = {
            "Accept": "application/json, text/event-stream",
            "MCP-Protocol-Version": revision,
        }
        self.headers |= {"Authorization": f"Bearer {token}"} if token else {}
        self.greet()
        if not self.stateless:
            self._in_background("GET", None, {})

    def write(self, message):
        params, headers = message.get("params", {}), {"Content-Type": "application/json"}
        if self.stateless:
            headers["Mcp-Method"] = message["method"]
            if name := params.get("name", params.get("uri")):
                headers["Mcp-Name"] = encode_header_value(name)
            if region := params.get("arguments", {}).get("region"):
                headers["Mcp-Param-Region"] = encode_header_value(region)
        if {"id", "method"} <= message.keys():
            self._in_background("POST", message, headers)
        else:
            self._exchange("POST", message, headers)

    def _in_background(self, *arguments):
        threading.Thread(target=self._exchange, args=arguments, daemon=True).start()

    def _exchange(self, method, message, headers):
        traced = {"trace": partial(self._note_socket, message and message.get("id"))}
        options = {"json": message, "headers": self.headers | headers, "extensions": traced}
        with suppress(httpx2.TransportError), WEB.stream(method, self.url, **options) as response:
            if "mcp-session-id" in response.headers:
                self.headers["Mcp-Session-Id"] = response.headers["mcp-session-id"]
            rest = b""
            for chunk in itertools.chain(response.iter_bytes(), [b"\n"]):
                *lines, rest = (rest + chunk).split(b"\n")
                for line in (each for each in lines if each.startswith((b"data:", b"{"))):
                    self.take(json.loads(line.removeprefix(b"data:")))

    def _note_socket(self, request, event, facts):
        if event == "connection.connect_tcp.complete":
            self._sockets[request] = facts["return_value"].get_extra_info("socket")

    def cancel(self, request):
        if self.stateless:
            self._sockets[request].shutdown(socket.SHUT_RDWR)
        else:
            StdioPeer.cancel(self, request)
