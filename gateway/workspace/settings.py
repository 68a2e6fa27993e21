"""gateway.yaml: what exists."""

import base64
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.clients.hook.tools import Hook
from adapters.closure.endpoint import Endpoint, OAuth
from adapters.closure.launch import ServerSpec
from adapters.document import Document, Model, Place, Several, Versioned
from adapters.effects.congruence import check_congruence
from adapters.effects.contract import Contract, built_in, built_in_names, detect
from adapters.effects.ops import OPS
from adapters.effects.routes import Routes
from adapters.errors import suggest
from closurebound.kernel import jwk
from gateway.wire.protocol import REVISIONS
from gateway.workspace.http import Http, Identifier, scopes_in
from gateway.workspace.layout import Layout


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]+([-_.][A-Za-z0-9]+)*", text) or len(text) > 64:
        raise ValueError("a name is up to 64 letters and digits, with single - _ or . between.")
    return text


def _variable(text: str) -> str:
    if not text or "=" in text:
        raise ValueError("this cannot be the name of a variable.")
    return text


Name = Annotated[str, AfterValidator(_name)]
#: A list or mapping whose every line is commented out reads as null, and means empty.
OrEmptyList = BeforeValidator(lambda written: [] if written is None else written)
OrEmptyMapping = BeforeValidator(lambda written: {} if written is None else written)


def _unquoted_mapping(written: object) -> object:
    """The usual complaint quotes the value, which here may be a secret."""
    if not isinstance(written, dict | None):
        raise ValueError("should be a mapping of keys to values, as in {name: value}.")
    return written or {}


_OfSecrets = BeforeValidator(_unquoted_mapping)
_OWN_HEADERS = re.compile(
    r"(?i)(mcp|closurebound|content|transfer|proxy)-.*|accept(-encoding)?|host|connection"
    r"|keep-alive|te|trailer|upgrade|expect|last-event-id"
)


def _header(text: str) -> str:
    if not re.fullmatch(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+", text):
        raise ValueError("this cannot be the name of a header.")
    if _OWN_HEADERS.fullmatch(text):
        raise ValueError("the gateway sets this header itself. Remove it.")
    return text


def _public_key(text: str) -> str:
    with suppress(ValueError):
        if len(jwk.decode(text)) == 32:
            return text
    raise ValueError("write an Ed25519 public key in base64url, as in the `x` of its JWK.")


def _pin(text: str) -> str:
    """curl writes two slashes, and base64 itself may start with one."""
    if found := re.fullmatch(r"sha256//?([A-Za-z0-9+/]{43}=)", text):
        return "sha256/" + base64.b64encode(base64.b64decode(found[1])).decode()
    raise ValueError("write sha256/ and then the SHA-256 of the server's public key, in base64.")


class _Tls(Model):
    ca: str | None = Field(default=None, min_length=1)
    pin: Annotated[Several[Annotated[str, AfterValidator(_pin)]], Field(min_length=1)] = []


class _OAuth(Model):
    client_id: str = ""
    client_secret: str = ""
    scope: Annotated[Several[str], AfterValidator(lambda each: scopes_in(" ".join(each)))] = []
    issuer: Identifier = ""
    login: bool = False

    @model_validator(mode="after")
    def _one_grant(self) -> "_OAuth":
        if self.client_secret and not self.client_id:
            raise ValueError("a `client_secret` needs its `client_id`. Add it.")
        if "login" in self.model_fields_set and not (self.login or self.client_secret):
            raise ValueError(
                "with no login it needs a `client_secret`. Add one, or remove `oauth`."
            )
        return self

    def value(self) -> OAuth:
        scope, login = " ".join(sorted(set(self.scope))), self.login or not self.client_secret
        return OAuth(self.client_id, self.client_secret, scope, self.issuer, login)


_SPOKEN_TO = ("timeout", "contract", "audience", "keys", "revision", "client_capabilities")
#: Each way that a server is reached, and the keys that go with it.
_KEYS_OF = {
    "command": ("args", "env", "cwd", "code", *_SPOKEN_TO),
    "url": ("headers", "tls", "oauth", *_SPOKEN_TO),
    "hook": ("confirm", "contract"),
}


class _Server(Model):
    command: str = Field("", min_length=1)
    args: Annotated[list[str], OrEmptyList] = []
    env: Annotated[dict[Annotated[str, AfterValidator(_variable)], str], OrEmptyMapping] = {}
    cwd: str = "."
    code: Annotated[Several[str], OrEmptyList] = []

    url: str = Field("", min_length=1)
    headers: Annotated[dict[Annotated[str, AfterValidator(_header)], str], _OfSecrets] = {}
    tls: Annotated[_Tls, OrEmptyMapping] = _Tls.model_construct()
    oauth: Annotated[_OAuth, _OfSecrets] = _OAuth.model_construct()

    hook: Literal["claude-code"] | None = None
    confirm: Literal["operator", "client"] = "operator"

    timeout: float = Field(300, gt=0, le=86400)
    contract: str | None = None
    audience: str | None = None
    keys: Annotated[Several[Annotated[str, AfterValidator(_public_key)]], OrEmptyList] = []
    revision: str | None = None
    client_capabilities: Annotated[
        Several[Literal["elicitation", "sampling", "roots"]], OrEmptyList
    ] = ["elicitation"]

    @model_validator(mode="after")
    def _one_way(self) -> "_Server":
        ways = [way for way in _KEYS_OF if getattr(self, way)]
        if len(ways) != 1:
            raise ValueError("a server has either a `command` or a `url`, or is a `hook`.")
        own = ways[0]
        if stray := sorted(self.model_fields_set - {own, *_KEYS_OF[own]}):
            raise ValueError(f"`{stray[0]}` has no effect on a server with a `{own}`. Remove it.")
        names = [name.lower() for name in self.headers]
        if len(set(names)) < len(names):
            raise ValueError("two `headers` differ only in case. Keep one.")
        if "authorization" in names and "oauth" in self.model_fields_set:
            raise ValueError("`oauth` sets the Authorization header. Remove one of the two.")
        if self.revision not in (None, *REVISIONS):
            raise ValueError(f"unknown revision. Choose from: {', '.join(REVISIONS)}.")
        return self


def _store(written: object) -> object:
    """The usual complaint quotes the value, which here may hold a password."""
    if not isinstance(written, str) or not written.startswith(
        ("postgresql://", "postgres://", "${")
    ):
        raise ValueError("write a postgresql:// URL, or leave `store` out to use SQLite.")
    return written


class _Stored(Model):
    store: Annotated[str, BeforeValidator(_store)] = ""


class _File(Versioned, _Stored):
    servers: Annotated[dict[Name, _Server], OrEmptyMapping] = {}
    skills: Annotated[Several[str], OrEmptyList] = []
    routes: Annotated[Several[str], OrEmptyList] = []  # contracts of services that are no server
    http: Annotated[Http, OrEmptyMapping] = Http.model_construct()


class Terms(NamedTuple):
    """How the gateway speaks to a server, whichever way it is reached."""

    audience: str
    keys: tuple[str, ...]  # those that sign its attestations and receipts
    revision: str | None  # None to find out
    client_capabilities: tuple[str, ...]

    @property
    def keys_by_id(self) -> dict[str, str]:
        return {jwk.public_jwk(key)["kid"]: key for key in self.keys}


@dataclass(frozen=True, eq=False)
class Server:
    spec: ServerSpec
    #: With either of these, `spec` has no command.
    endpoint: Endpoint | None
    hook: Hook | None
    terms: Terms
    timeout: float
    named_contract: Contract | None
    detects: bool
    routes: Routes

    @property
    def name(self) -> str:
        return self.spec.name

    def contract(self, package: str | None) -> Contract | None:
        return detect(package) if self.detects else self.named_contract


@dataclass(frozen=True, eq=False)
class Settings:
    servers: Mapping[str, Server]
    skills: tuple[str, ...]  # absolute folders
    ops: frozenset[str]
    #: How targets start that are no path, URL or server's name. None if a call may choose that.
    target_names: frozenset[str] | None
    http: Http
    store: str  # as written, and "" for SQLite


def store_in(document: Document) -> str:
    """Other faults of the file do not matter, unless they may hide the key."""
    given = document.value if isinstance(document.value, dict) else {}
    if "store" in given:
        return document.parse(_Stored, {"store": given["store"]}).store
    return document.parse(_File).store


def read_settings(layout: Layout, open_document: Callable[[str], Document]) -> Settings:
    document = open_document(str(layout.settings))
    file = document.parse(_File)
    if layout.store not in (None, file.store):
        advice = "The operator can restart it, or put the setting back."
        raise document.problem(("store",), f"`store` changed while this gateway ran. {advice}")

    absolute = layout.absolute

    def contract(written: str | None, at: Place) -> Contract | None:
        if written is None or written == "none":
            return None
        if written in built_in_names():
            return built_in(written)
        if "/" in written or "." in written:
            return Contract(open_document(absolute(written)))
        known = suggest(written, [*built_in_names(), "none"])
        raise document.problem(at, f"'{written}' is no built-in contract and no path. {known}")

    named = {
        name: contract(server.contract or server.hook, ("servers", name, "contract"))
        for name, server in file.servers.items()
    }
    contracts = [each for each in named.values() if each]
    contracts += [Contract(open_document(absolute(path))) for path in file.routes]
    check_congruence(contracts)
    routes, servers = Routes(contracts), dict[str, Server]()
    for name, server in file.servers.items():
        spec = ServerSpec(
            name,
            str(layout.home),
            server.command,
            tuple(server.args),
            tuple(sorted(server.env.items())),
            server.cwd,
            tuple(server.code),
            origin=document.where(("servers", name)),
        )
        endpoint = None
        if server.url:
            ca = server.tls.ca and absolute(server.tls.ca)
            oauth = server.oauth.value() if "oauth" in server.model_fields_set else None
            headers = tuple(sorted(server.headers.items()))
            endpoint = Endpoint(spec, server.url, headers, ca, tuple(server.tls.pin), oauth)
        capabilities = tuple(sorted(set(server.client_capabilities)))
        terms = Terms(
            server.audience or name, tuple(sorted(server.keys)), server.revision, capabilities
        )
        hook, own = None, named[name]
        if server.hook:
            if any(each.hook for each in servers.values()):
                raise document.problem(
                    ("servers", name), "one server is the hook. Remove this one."
                )
            hook = Hook(server.hook, server.confirm, tuple(own.tools) if own else ())
        detects = not (server.contract or hook)
        servers[name] = Server(spec, endpoint, hook, terms, server.timeout, own, detects, routes)
    ops = frozenset(OPS).union(*(each.ops for each in contracts))
    heads = [head for each in contracts for head in each.target_heads()]
    names = None if None in heads else frozenset(filter(None, heads))
    return Settings(servers, tuple(map(absolute, file.skills)), ops, names, file.http, file.store)
