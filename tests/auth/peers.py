"""What stands on either side of the gateway in these tests: certificates, a server, a caller."""

import base64
import datetime
import hashlib
import ipaddress
import json
import socket
import ssl
import threading
from typing import NamedTuple

import httpx2
import uvicorn
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from mcp.server.auth.middleware.auth_context import get_access_token
from mcp.server.auth.provider import AccessToken
from mcp.server.auth.settings import AuthSettings
from mcp.server.mcpserver import MCPServer
from starlette.responses import JSONResponse

from tests.harness import PATIENCE, Result, eventually

FENCE = "dev.closurebound/fence"


class Certificate:
    """For 127.0.0.1 unless a `host` is given, and self-signed unless an `issuer` is."""

    def __init__(self, folder, name, issuer=None, host=None):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
        place = x509.DNSName(host) if host else x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
        signer, public = issuer or self, self.key.public_key()
        made = (
            x509.CertificateBuilder(signer.name, self.name, public, 1, now - day, now + day)
            .add_extension(x509.BasicConstraints(issuer is None, None), True)
            .add_extension(x509.SubjectAlternativeName([place]), False)
            .sign(signer.key, hashes.SHA256())
        )
        pem, der = serialization.Encoding.PEM, serialization.Encoding.DER
        self.pem, self.der = made.public_bytes(pem), made.public_bytes(der)
        self.file, self.key_file = folder / f"{name}.crt", folder / f"{name}.key"
        self.file.write_bytes(self.pem)
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        self.key_file.write_bytes(self.key.private_bytes(pem, *plain))
        info = public.public_bytes(der, serialization.PublicFormat.SubjectPublicKeyInfo)
        self.pin = "sha256/" + base64.b64encode(hashlib.sha256(info).digest()).decode()

    def load(self, context=None):
        context = context or ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(self.file, self.key_file)
        return context


class Seen(NamedTuple):
    path: str
    headers: dict
    body: dict


class Vault:
    """An SDK server in a thread of the test. With an `authority`, it wants that one's tokens."""

    def __init__(self, authority=None, certificate=None, old=False):
        self.authority, self.requests, self.deposits = authority, [], []
        self.names = authority and authority.url  # the issuer that its metadata gives
        #: Sees each request first. It may return a status and a challenge, to answer with.
        self.before = lambda _: None
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port = listener.getsockname()[1]
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self.port}/mcp"
        if old:
            self._app = self._server().sse_app(sse_path="/mcp", host="any")
        else:
            self._app = self._server().streamable_http_app(host="any")
        config = uvicorn.Config(self, interface="asgi3", log_config=None, log_level="critical")
        config.timeout_keep_alive = config.timeout_graceful_shutdown = 30
        config.load()
        self.tls = config.ssl = certificate and certificate.load()
        self._uvicorn = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._uvicorn.run, args=[[listener]], daemon=True)
        self._thread.start()
        eventually(lambda: self._uvicorn.started)

    def _server(self):
        guard = {}
        if self.authority:
            guard["token_verifier"] = self
            guard["auth"] = AuthSettings(
                issuer_url=self.names,
                resource_server_url=self.url,
                validate_token_resource=False,
            )
        server = MCPServer("vault", log_level="CRITICAL", **guard)

        @server.tool()
        def whoami() -> str:
            return token.subject if (token := get_access_token()) else "nobody"

        @server.tool()
        def deposit(note: str) -> str:
            self.deposits.append(note)
            return "kept"

        return server

    async def verify_token(self, token):
        claims = self.authority.check(token, self.url)
        scopes = claims.get("scope", "").split() if claims else []
        return claims and AccessToken(
            token=token, client_id="", scopes=scopes, subject=claims["sub"]
        )

    async def __call__(self, scope, receive, send):
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        events = [await receive()]
        while events[-1].get("more_body"):
            events.append(await receive())
        body = json.loads(b"".join(each.get("body", b"") for each in events) or "{}")
        headers = {name.decode(): value.decode() for name, value in scope["headers"]}
        self.requests.append(seen := Seen(scope["path"], headers, body))
        app = self._app
        if refusal := self.before(seen):
            app = JSONResponse({}, refusal[0], {"www-authenticate": refusal[1]})
        elif self.authority and "oauth-protected-resource" in seen.path:
            metadata = {"resource": self.url, "authorization_servers": [self.names]}
            app = JSONResponse(metadata, 200 if self.names else 404)

        async def again():
            return events.pop(0) if events else await receive()

        return await app(scope, again, send)

    @property
    def fences(self):
        calls = (each.body for each in self.requests if each.body.get("method") == "tools/call")
        return [call["params"]["_meta"][FENCE] for call in calls]

    def close(self):
        self._uvicorn.should_exit = self._uvicorn.force_exit = True
        self._thread.join(PATIENCE)


def post(url, token=None, tool="up__echo", headers=None, verify=True):
    """One stateless `tools/call`."""
    prefix, revision = "io.modelcontextprotocol/", "2026-07-28"
    meta = {f"{prefix}protocolVersion": revision, f"{prefix}clientCapabilities": {}}
    params = {"name": tool, "arguments": {}, "_meta": meta}
    every = {"mcp-protocol-version": revision, "mcp-method": "tools/call", "mcp-name": tool}
    every |= {"accept": "application/json"} | (headers or {})
    every |= {"authorization": f"Bearer {token}"} if token else {}
    message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if verify is True else verify
    options = {"verify": context, "timeout": PATIENCE, "trust_env": False}
    return httpx2.post(url, json=message, headers=every, **options)


def admitted(response):
    return response.status_code == 200 and Result(response.json()["result"]).admitted


def refusal(response):
    return response.status_code, response.json()["error"]["message"]


def kept_by(space):
    """Every byte that the workspace and the gateways' logs hold, stored logins aside."""
    files = [*space.home.rglob("*"), *space.root.glob("*.log")]
    open_ones = (f for f in files if f.is_file() and "credentials" not in f.parts)
    return b"".join(file.read_bytes() for file in open_ones).decode("latin-1")
