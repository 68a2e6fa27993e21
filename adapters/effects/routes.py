"""Routes: what a request to a known web service does, read from its method, path and fields."""

import re
from collections.abc import Iterable, Iterator, Mapping
from urllib.parse import parse_qsl

from adapters.effects.contract import Contract
from adapters.effects.engine import route_effects
from adapters.effects.reader import Found, Request, Site
from adapters.effects.url import Url, is_loopback
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.strict import parse

_FORM = "application/x-www-form-urlencoded"
#: Headers by which a server may be told to read another method, path or body.
_OVERRIDES = re.compile(
    r"x-.*(method|url|uri|host|prefix).*|forwarded|(content|transfer)-encoding", re.DOTALL
)


class Routes:
    """Every route of a workspace. They hold for all its servers, not only the contract's own."""

    def __init__(self, contracts: Iterable[Contract]) -> None:
        self._contracts = sorted((c for c in contracts if c.routes), key=lambda c: c.file.name)
        self._by_service: dict[tuple[str, int | None], Contract] = {}
        for contract in self._contracts:
            for origin in contract.origins:
                other = self._by_service.setdefault(_service(origin), contract)
                if other.rules != contract.rules:
                    message = f"contract '{other.file.name}' has routes for {origin.origin} too."
                    raise contract.document.problem(("origins",), f"{message} Keep them in one.")
        self.ops = {
            op: contract.ops[op]
            for contract in self._contracts
            for route in contract.routes.values()
            for op in route.ops
        }

    def record(self) -> Json:
        bound = ("origins", "routes", "ops")
        return [{key: c.rules.get(key) for key in bound} for c in self._contracts]

    def covers(self, url: Url) -> bool:
        return _service(url) in self._by_service

    def effects(self, site: Site, request: Request) -> list[Found] | None:
        contract = self._by_service.get(_service(request.url))
        if contract is None:
            return None
        overrides = any(_OVERRIDES.fullmatch(name.lower()) for name, _ in request.headers)
        if overrides or "_method" in dict(parse_qsl(request.url.query)):
            raise Unreadable("a header or field would change how the service reads the request")
        # A server answers HEAD by running its GET handler.
        method = "GET" if request.method == "HEAD" else request.method
        # The most literal route wins, as it does in a server.
        for name in sorted(contract.routes, key=lambda name: name.count("{")):
            verb, _, template = name.partition(" ")
            captured = _match(template, request.url.segments) if verb == method else None
            if captured is not None:
                fields = _unique([*captured.items(), *_fields(request)])
                return route_effects(contract.routes[name], site, fields)
        if request.only_reads:
            return None
        # Left to `net.send`, any alias of a route would be a way around it.
        raise Unreadable(
            f"the contract for {request.url.origin} has no route {method} {request.url.path}"
        )


def _service(url: Url) -> tuple[str, int | None]:
    """One service answers http and https alike, and a local one under every loopback name."""
    port = None if url.port in (80, 443) else url.port
    return "localhost" if is_loopback(url.host) else url.host, port


def _match(template: str, segments: list[str]) -> dict[str, str] | None:
    parts = [part for part in template.split("/") if part]
    if len(parts) != len(segments):
        return None
    pairs = list(zip(parts, segments, strict=True))
    if any(part[0] != "{" and part.lower() != segment.lower() for part, segment in pairs):
        return None
    return {part[1:-1]: segment for part, segment in pairs if part[0] == "{"}


def _fields(request: Request) -> Iterator[tuple[str, Json]]:
    """From the query of a request without a body, else from the body. Servers read only one."""
    types = [value for name, value in request.headers if name.lower() == "content-type"]
    kind = re.sub(r';\s*charset="?utf-8"?\s*\Z', "", ",".join(types).lower()).strip()
    try:
        if request.method in ("GET", "HEAD", "DELETE") and not request.body:
            yield from _form(request.url.query)
        elif request.url.query or request.method in ("GET", "HEAD"):
            raise ValueError("it has both a query and a body")
        elif not request.body:
            return
        elif kind == _FORM:
            yield from _form(request.body)
        elif kind == "application/json":
            fields = parse(request.body.encode())
            if not isinstance(fields, dict):
                raise ValueError("its body is no JSON object")
            yield from fields.items()
        else:
            raise ValueError(f"its Content-Type is neither application/json nor {_FORM}")
    except ValueError as error:
        raise Unreadable(f"the request's fields cannot be read: {str(error)[:200]}") from None


def _form(text: str) -> list[tuple[str, str]]:
    # Some servers also split on `;`, and some sniff a body that looks like JSON.
    if re.search(r"[;{\r\n]|%(?![0-9A-Fa-f]{2})", text):
        raise ValueError("a form has ; { % or a line break that is not percent-encoded")
    return parse_qsl(text, keep_blank_values=True, strict_parsing=bool(text), errors="strict")


def _unique(pairs: list[tuple[str, Json]]) -> Mapping[str, Json]:
    fields = dict(pairs)
    if len(fields) != len(pairs):
        raise Unreadable("a field is given twice, and servers differ in which they take")
    return fields
