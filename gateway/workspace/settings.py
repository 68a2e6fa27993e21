"""gateway.yaml: what exists."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, WithJsonSchema

from adapters.clients.hook.tools import Hook
from adapters.closure.endpoint import Endpoint
from adapters.closure.launch import ServerSpec
from adapters.document import (
    Document,
    Model,
    OrEmptyList,
    OrEmptyMapping,
    Place,
    Several,
    Versioned,
    about,
)
from adapters.effects.congruence import check_congruence
from adapters.effects.contract import Contract, built_in, built_in_names, detect
from adapters.effects.ops import OPS
from adapters.effects.routes import Routes
from adapters.errors import suggest
from closurebound.kernel import jwk
from gateway.workspace.entry import Name, ServerEntry
from gateway.workspace.http import Http
from gateway.workspace.layout import Layout

_STORE = r"^(postgres(ql)?://|\$\{)"


def _store(written: object) -> object:
    """The usual complaint quotes the value, which here may hold a password."""
    if not isinstance(written, str) or not re.match(_STORE, written):
        raise ValueError("write a postgresql:// URL, or leave `store` out to use SQLite.")
    return written


class _Stored(Model):
    store: Annotated[
        str, BeforeValidator(_store), WithJsonSchema({"type": "string", "pattern": _STORE})
    ] = about("A postgresql:// URL. Default: SQLite, under state/.", "")


class SettingsFile(_Stored, Versioned):
    servers: Annotated[dict[Name, ServerEntry], OrEmptyMapping] = about("By name.", {})
    skills: Annotated[Several[str], OrEmptyList] = about("Folders that hold Skills.", [])
    routes: Annotated[Several[str], OrEmptyList] = about(
        "The contracts of web services that have no server.", []
    )
    http: Annotated[Http, OrEmptyMapping] = about("For `serve --http`.", Http.model_construct())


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

    @property
    def hooked(self) -> Server | None:
        """The one server that stands for a client's own tools."""
        return next((each for each in self.servers.values() if each.hook), None)


def store_in(document: Document) -> str:
    """Other faults of the file do not matter, unless they may hide the key."""
    given = document.value if isinstance(document.value, dict) else {}
    if "store" in given:
        return document.parse(_Stored, {"store": given["store"]}).store
    return document.parse(SettingsFile).store


def read_settings(layout: Layout, open_document: Callable[[str], Document]) -> Settings:
    document = open_document(str(layout.settings))
    file = document.parse(SettingsFile)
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
