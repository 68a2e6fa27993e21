"""gateway.yaml: what exists."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from adapters.closure.launch import ServerSpec
from adapters.document import Document, Model, Place, Several, Versioned
from adapters.effects.congruence import check_congruence
from adapters.effects.contract import Contract, built_in, built_in_names, detect
from adapters.effects.ops import OPS
from adapters.effects.routes import Routes
from adapters.errors import suggest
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


class _Server(Model):
    command: str = Field(min_length=1)
    args: Annotated[list[str], OrEmptyList] = []
    env: Annotated[dict[Annotated[str, AfterValidator(_variable)], str], OrEmptyMapping] = {}
    cwd: str = "."
    timeout: float = Field(300, gt=0, le=86400)
    code: Annotated[Several[str], OrEmptyList] = []
    contract: str | None = None
    audience: str | None = None


class _File(Versioned):
    servers: Annotated[dict[Name, _Server], OrEmptyMapping] = {}
    skills: Annotated[Several[str], OrEmptyList] = []
    routes: Annotated[Several[str], OrEmptyList] = []  # contracts of services that are no server


@dataclass(frozen=True, eq=False)
class Server:
    spec: ServerSpec
    audience: str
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


def read_settings(layout: Layout, open_document: Callable[[str], Document]) -> Settings:
    document = open_document(str(layout.settings))
    file = document.parse(_File)

    def absolute(path: str) -> str:
        return os.path.abspath(layout.home / os.path.expanduser(path))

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
        name: contract(server.contract, ("servers", name, "contract"))
        for name, server in file.servers.items()
    }
    contracts = [each for each in named.values() if each]
    contracts += [Contract(open_document(absolute(path))) for path in file.routes]
    check_congruence(contracts)
    routes, servers = Routes(contracts), {}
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
        audience, detects = server.audience or name, server.contract is None
        servers[name] = Server(spec, audience, server.timeout, named[name], detects, routes)
    ops = frozenset(OPS).union(*(each.ops for each in contracts))
    heads = [head for each in contracts for head in each.target_heads()]
    names = None if None in heads else frozenset(filter(None, heads))
    return Settings(servers, tuple(map(absolute, file.skills)), ops, names)
