"""Clients that cost as little as they can, and check every answer."""

import json
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

Json = Any
REVISION = "2025-11-25"
DECISION = "dev.closurebound/decision"


class Client:
    """`governed` makes each answer prove that it was admitted and committed."""

    def __init__(self, *, governed: bool) -> None:
        self._governed, self._last = governed, 0

    def write(self, message: Json) -> None:
        raise NotImplementedError

    def read(self) -> Json:
        raise NotImplementedError

    def greet(self) -> None:
        hello = {"capabilities": {}, "clientInfo": {"name": "bench", "version": "1"}}
        self.request("initialize", hello | {"protocolVersion": REVISION})
        self.write({"jsonrpc": "2.0", "method": "notifications/initialized"})
        assert self.request("tools/list", {})["tools"]

    def send(self, method: str, params: Json) -> int:
        self._last += 1
        self.write({"jsonrpc": "2.0", "id": self._last, "method": method, "params": params})
        return self._last

    def request(self, method: str, params: Json) -> Json:
        request, answer = self.send(method, params), self.read()
        assert answer["id"] == request and "result" in answer, answer
        return answer["result"]

    def call(self, name: str, arguments: Json) -> Json:
        return self.request("tools/call", {"name": name, "arguments": arguments})

    def check(self, result: Json, text: str) -> None:
        assert result["content"][0]["text"] == text and not result.get("isError"), result
        assert not self._governed or result["_meta"][DECISION]["settlement"] == "COMMITTED"

    def echoes(self, count: int, size: int = 64) -> list[float]:
        """The seconds that each took, one after another."""
        times = []
        for _ in range(count):
            text, began = f"{self._last:0{size}}", time.perf_counter()
            result = self.call("echo", {"text": text})
            times.append(time.perf_counter() - began)
            self.check(result, text)
        return times


class Stdio(Client):
    def __init__(self, argv: Sequence[object], env: Mapping[str, str], *, governed: bool) -> None:
        super().__init__(governed=governed)
        began, pipe = time.perf_counter(), subprocess.PIPE
        self.process = subprocess.Popen(
            list(map(str, argv)), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=env
        )
        self.greet()
        self.started_in = time.perf_counter() - began

    def write(self, message: Json) -> None:
        self.process.stdin.write(json.dumps(message).encode() + b"\n")
        self.process.stdin.flush()

    def read(self) -> Json:
        while "id" not in (message := json.loads(self.process.stdout.readline())):
            pass
        return message

    def rate(self, count: int, in_flight: int) -> float:
        """Calls per second."""
        waiting, began = {}, time.perf_counter()
        for number in range(count + in_flight):
            if number >= in_flight:
                answer = self.read()
                self.check(answer["result"], waiting.pop(answer["id"]))
            if number < count:
                params = {"name": "echo", "arguments": {"text": (text := f"{number:064}")}}
                waiting[self.send("tools/call", params)] = text
        return count / (time.perf_counter() - began)

    def close(self) -> None:
        self.process.stdin.close()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()


class Http(Client):
    """One kept connection, in a session."""

    def __init__(self, url: str, token: str = "", *, governed: bool) -> None:
        super().__init__(governed=governed)
        self._address = address = urlsplit(url)
        self._connect()
        self._head = (
            f"POST {address.path} HTTP/1.1\r\nHost: {address.netloc}\r\n"
            "Accept: application/json, text/event-stream\r\nContent-Type: application/json\r\n"
            f"MCP-Protocol-Version: {REVISION}\r\n"
            + f"Authorization: Bearer {token}\r\n"
            * bool(token)
        ).encode()
        self.greet()

    def _connect(self) -> None:
        self._socket = socket.create_connection((self._address.hostname, self._address.port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self._socket.makefile("rb")

    def echoes(self, count: int, size: int = 64) -> list[float]:
        self.close()  # the server may have dropped it while others had their turn
        self._connect()
        return super().echoes(count, size)

    def write(self, message: Json) -> None:
        body = json.dumps(message).encode()
        self._socket.sendall(b"%bContent-Length: %d\r\n\r\n%b" % (self._head, len(body), body))
        if "id" not in message:
            self._body()

    def read(self) -> Json:
        body = self._body()
        return json.loads(body if body.startswith(b"{") else body.rpartition(b"data:")[2])

    def _body(self) -> bytes:
        status = self._stream.readline()
        assert status[9:10] == b"2", status
        lines = (line.partition(b":") for line in iter(self._stream.readline, b"\r\n"))
        headers = {name.lower(): value.strip() for name, _, value in lines}
        if b"mcp-session-id" in headers and b"Mcp-Session-Id" not in self._head:
            self._head += b"Mcp-Session-Id: %b\r\n" % headers[b"mcp-session-id"]
        if b"content-length" in headers:
            return self._stream.read(int(headers[b"content-length"]))
        chunks = []
        while not chunks or chunks[-1]:
            chunks.append(self._stream.read(int(self._stream.readline(), 16) + 2)[:-2])
        return b"".join(chunks)

    def close(self) -> None:
        self._stream.close()
        self._socket.close()


def mebibytes(process: subprocess.Popen[bytes], field: str = "VmRSS") -> float:
    """Of that process alone: its server is the same for every proxy."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(field))
