"""Fences made by another JOSE library, and clients that speak to a receiver directly."""

import http.client
import itertools
import json
import queue
import re
import secrets
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound import FENCE_KEY, definition_digest, request_digest
from closurebound.kernel import jwk
from tests.harness import PATIENCE, eventually

MODERN = {
    "io.modelcontextprotocol/protocolVersion": "2026-07-28",
    "io.modelcontextprotocol/clientCapabilities": {},
}
RECEIPT, CHALLENGE = "dev.closurebound/receipt", "dev.closurebound/challenge"
ATTESTATION = "dev.closurebound/attestation"
_ids = itertools.count(1000)


class Issuer:
    def __init__(self, key=None):
        self.key = key or Ed25519PrivateKey.generate()
        self.jwk = jwk.public_jwk(jwk.public_key(self.key))
        self.jwks = {"keys": [self.jwk]}

    @classmethod
    def of(cls, pem):
        return cls(serialization.load_pem_private_key(pem.read_bytes(), None))

    def publish(self, path):
        path.write_text(json.dumps(self.jwks))
        return path

    def save(self, path):
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        path.write_bytes(self.key.private_bytes(*form, serialization.NoEncryption()))
        return path

    def sign(self, claims):
        return jwt.encode(claims, self.key, "EdDSA", {"kid": self.jwk["kid"]})

    def read(self, token):
        return jwt.decode(token, self.key.public_key(), ["EdDSA"])

    def fenced(self, params, definition=None, **changes):
        """The params with a fence for the audience `up`. A None removes a claim."""
        now = int(time.time())
        claims = {"iss": "closurebound", "aud": "up", "iat": now, "exp": now + 30}
        claims |= {"jti": secrets.token_hex(8), "method": "tools/call"}
        claims |= {"request": request_digest(params)}
        claims |= {"tool": definition and definition_digest(definition)} | changes
        return carrying(params, self.sign({k: v for k, v in claims.items() if v is not None}))


def carrying(params, token):
    return params | {"_meta": params.get("_meta", {}) | {FENCE_KEY: token}}


def claims_in(params):
    return jwt.decode(params["_meta"][FENCE_KEY], options={"verify_signature": False})


def request(method, params):
    return {"jsonrpc": "2.0", "id": next(_ids), "method": method, "params": params}


def reason(answer):
    """Why it was refused, or None if it was carried out."""
    if "result" in answer:
        return None
    assert answer["error"]["code"] == 4031, answer
    return answer["error"]["data"]["dev.closurebound/refusal"]


def exchange(url, body, headers=None, method="POST"):
    """The response, and the messages in it."""
    parts = urlsplit(url)
    sent = {"Content-Type": "application/json", "Accept": "application/json, text/event-stream"}
    with closing(http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)) as connection:
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        connection.request(method, parts.path, data, sent | (headers or {}))
        response = connection.getresponse()
        text = response.read().decode()
    if "event-stream" in response.getheader("Content-Type", ""):
        return response, [json.loads(each) for each in re.findall(r"(?m)^data: ?(\{.*)", text)]
    return response, [json.loads(text)] if text.startswith(("{", "[")) else []


class Http:
    """A client in either era."""

    def __init__(self, url, revision="2026-07-28"):
        self.url, self.modern = url, revision == "2026-07-28"
        self.headers = {"MCP-Protocol-Version": revision}
        if not self.modern:
            hello = {"capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
            opening = request("initialize", hello | {"protocolVersion": revision})
            if session := exchange(url, opening)[0].getheader("Mcp-Session-Id"):
                self.headers["Mcp-Session-Id"] = session
            exchange(url, {"jsonrpc": "2.0", "method": "notifications/initialized"}, self.headers)

    def messages(self, method, params, headers=None):
        routing = {}
        if self.modern:
            params = params | {"_meta": MODERN | params.get("_meta", {})}
            routing = {"Mcp-Method": method}
            if name := params.get("name") or params.get("uri"):
                routing["Mcp-Name"] = name
        sent = self.headers | routing | (headers or {})
        return exchange(self.url, request(method, params), sent)[1]

    def request(self, method, params=None, headers=None):
        return self.messages(method, params or {}, headers)[-1]


class Stdio:
    """A client of 2026-07-28, which threads may share."""

    def __init__(self, process):
        self._process, self._boxes, self._turn = process, {}, threading.Lock()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for message in map(json.loads, self._process.stdout):
            if message.get("id") in self._boxes:
                self._boxes[message["id"]].put(message)

    def request(self, method, params=None):
        params = params or {}
        message = request(method, params | {"_meta": MODERN | params.get("_meta", {})})
        box = self._boxes[message["id"]] = queue.Queue()
        with self._turn:
            print(json.dumps(message), file=self._process.stdin, flush=True)
        return box.get(timeout=PATIENCE)


def listed(client, name, kind="tools"):
    definitions = client.request(f"{kind}/list")["result"][kind]
    return next(each for each in definitions if each["name"] == name)


@contextmanager
def started(argv, log, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with log.open("w") as stderr:
        process = subprocess.Popen(list(map(str, argv)), stderr=stderr, **pipes, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        process.stdin.close()


def announced(log):
    """The URL at which a guard or a gateway listens."""
    return eventually(lambda: re.search(r"Listening on (\S+)\n", log.read_text()))[1]


@contextmanager
def web(answer):
    """A loopback server. `answer(handler, body)` gives a status, a JSON value and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, value, headers = answer(self, body)
            data = b"" if value is None else json.dumps(value).encode()
            self.send_response(status)
            kind = {"Content-Type": "application/json", "Content-Length": len(data)}
            for name, text in (kind | headers).items():
                self.send_header(name, str(text))
            self.end_headers()
            self.wfile.write(data)

        do_POST = do_DELETE = do_GET

        def log_message(self, *_):
            """Quiet."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
