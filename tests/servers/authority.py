"""A small OAuth authorization server with real signatures. It runs in a thread of the test.

It is as strict as real ones are: PKCE, exact redirects, codes that work once, and refresh tokens
that rotate, where a second use ends the whole login.
"""

import base64
import hashlib
import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

_NEW_KEY = {
    "ES256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "RS256": lambda: rsa.generate_private_key(65537, 2048),
    "EdDSA": ed25519.Ed25519PrivateKey.generate,
}


class Refusal(Exception):
    pass


class Authority:
    def __init__(self, tls=None):
        self.clients = {"robot": {"secret": "hush-robot-4711", "redirect_uris": []}}
        self.person = "alice"  # who sits at the browser. With None, they decline.
        self.lifetime, self.ahead = 3600, 0  # seconds: of a token, and of this clock
        self.down, self.opaque = False, False
        self.published = {}  # overrides of its metadata
        self.before_token = lambda: None
        self.requests, self.secrets, self.keys = [], [], {}
        self._codes, self._refreshes, self._spent, self._handles = {}, {}, {}, {}
        self._lock = threading.Lock()
        self.rotate()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.authority = self
        if tls:
            self._http.socket = tls.wrap_socket(self._http.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._http.server_port}"
        threading.Thread(target=self._http.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._http.shutdown()
        self._http.server_close()

    def rotate(self, algorithm="ES256", keep=True):
        self.kid = secrets.token_hex(4)
        self.keys = (self.keys if keep else {}) | {self.kid: (algorithm, _NEW_KEY[algorithm]())}

    def jwks(self):
        return {
            "keys": [
                jwt.get_algorithm_by_name(name).to_jwk(key.public_key(), True) | {"kid": kid}
                for kid, (name, key) in self.keys.items()
            ]
        }

    def sign(self, header=None, **claims):
        """A claim that is None is left out."""
        usual = {"iss": self.url, "exp": time.time() + self.ahead + self.lifetime}
        every = usual | {"jti": secrets.token_hex(8)} | claims
        algorithm, key = self.keys[self.kid]
        present = {name: value for name, value in every.items() if value is not None}
        return jwt.encode(present, key, algorithm, {"kid": self.kid} if header is None else header)

    def check(self, token, audience):
        """The claims of an access token that holds now, by this clock."""
        token = self._handles.get(token, token)
        try:
            algorithm, key = self.keys[jwt.get_unverified_header(token)["kid"]]
            claims = jwt.decode(token, key.public_key(), [algorithm], audience=audience)
        except (jwt.PyJWTError, KeyError):
            return None
        return claims if claims["exp"] > time.time() + self.ahead else None

    def expire_tokens(self):
        self.ahead += self.lifetime + 1

    def end_logins(self):
        self.expire_tokens()
        self._refreshes.clear()

    def asked(self, path, **fields):
        return [f for p, f in self.requests if p == path and fields.items() <= f.items()]

    def answer(self, path, fields):
        self.requests.append((path, fields))
        routes = {
            "/.well-known/openid-configuration": self._metadata,
            "/jwks": lambda _: self.jwks(),
            "/register": self._register,
            "/authorize": self._authorize,
            "/token": self._token,
            "/revoke": lambda fields: {"ended": bool(self._refreshes.pop(fields["token"], None))},
        }
        if self.down or path not in routes:
            return 503 if self.down else 404, {}
        if path == "/token":
            self.before_token()
        try:
            with self._lock:
                return 302 if path == "/authorize" else 200, routes[path](fields)
        except Refusal as refusal:
            # Some issuers do repeat the request, secret and all.
            return 400, {"error": str(refusal), "error_description": json.dumps(fields)}

    def _metadata(self, _):
        names = {"authorization": "authorize", "token": "token"}
        names |= {"registration": "register", "revocation": "revoke"}
        return {
            "issuer": self.url,
            "jwks_uri": f"{self.url}/jwks",
            "code_challenge_methods_supported": ["S256"],
            "token_endpoint_auth_methods_supported": ["client_secret_basic", "none"],
            "authorization_response_iss_parameter_supported": True,
            **{f"{name}_endpoint": f"{self.url}/{path}" for name, path in names.items()},
        } | self.published

    def _register(self, fields):
        name = secrets.token_hex(8)
        self.clients[name] = {"secret": None, "redirect_uris": fields["redirect_uris"]}
        return fields | {"client_id": name}

    def _authorize(self, fields):
        if fields["redirect_uri"] not in self.clients[fields["client_id"]]["redirect_uris"]:
            raise Refusal("invalid_request")
        self._codes[code := secrets.token_hex(16)] = fields | {"sub": self.person}
        outcome = {"code": code} if self.person else {"error": "access_denied"}
        query = urlencode(outcome | {"state": fields["state"], "iss": self.url})
        return {"location": f"{fields['redirect_uri']}?{query}"}

    def _token(self, fields):
        client, kind = self.clients.get(fields.get("client_id")), fields["grant_type"]
        if not client or client["secret"] != fields.get("client_secret"):
            raise Refusal("invalid_client")
        if kind == "client_credentials" and client["secret"]:
            return self._access(fields | {"sub": fields["client_id"]})
        grant = self._redeem(fields) if kind == "authorization_code" else self._renew(fields)
        if not grant or any(grant[key] != fields[key] for key in ("client_id", "resource")):
            raise Refusal("invalid_grant")
        self._refreshes[refresh := secrets.token_urlsafe(24)] = grant
        self.secrets.append(refresh)
        return self._access(grant) | {"refresh_token": refresh}

    def _redeem(self, fields):
        grant = self._codes.pop(fields["code"], {})
        proof = base64.urlsafe_b64encode(hashlib.sha256(fields["code_verifier"].encode()).digest())
        expected = {"code_challenge": proof.decode()[:-1], "redirect_uri": fields["redirect_uri"]}
        return grant if expected.items() <= grant.items() else None

    def _renew(self, fields):
        token = fields["refresh_token"]
        if reused := self._spent.get(token):
            self._refreshes = {t: g for t, g in self._refreshes.items() if g is not reused}
            return None
        self._spent[token] = self._refreshes.pop(token, None)
        return self._spent[token]

    def _access(self, grant):
        token = self.sign(sub=grant["sub"], aud=grant["resource"], scope=grant.get("scope"))
        if self.opaque:
            token, self._handles[handle] = (handle := secrets.token_hex(16)), token
        self.secrets.append(token)
        return {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
        url, shown = urlsplit(self.path), self.headers.get("authorization", "")
        fields = json.loads(body) if body.startswith("{") else dict(parse_qsl(body or url.query))
        if shown.startswith("Basic "):
            pair = map(unquote, base64.b64decode(shown[6:]).decode().split(":"))
            fields |= zip(("client_id", "client_secret"), pair, strict=True)
        fields |= {name.lower(): value for name, value in self.headers.items() if name[:2] == "X-"}
        status, answer = self.server.authority.answer(url.path, fields)
        data = json.dumps(answer).encode()
        self.send_response(status)
        if status == 302:
            self.send_header("location", answer["location"])
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
