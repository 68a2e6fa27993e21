"""Effect contracts: loading one, checking it, and binding it into a closure."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, resources

from adapters.closure.resolve import Resolution
from adapters.document import Document, Place
from adapters.effects.arguments import Coverage, Pointer, coverage, pointer
from adapters.effects.ops import NET_OPS, OPS, PATH_OPS, PROBE_OP
from adapters.effects.reader import Reader, Router
from adapters.effects.rules import ContractFile, Rule, ToolRules
from adapters.effects.url import Url, read_url
from adapters.errors import Unreadable, suggest
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import NodeKind

#: κ. It rises when the engine or a reader would give other effects for the same call.
ENGINE = "effects/1"
#: The modules that hold readers. Each is imported when a contract first names it.
_READER_MODULES = ("browser", "folder", "git", "http", "kubernetes", "search", "shell", "sql")
_ROUTE = re.compile(r"(GET|POST|PUT|PATCH|DELETE) (/|(/([\w.~-]+|\{\w+\}))+)")


def reader(name: str) -> Reader:
    """Raises KeyError if there is none."""
    module, _, member = name.partition(".")
    return _readers(module)[member]


def reader_names() -> list[str]:
    return [f"{module}.{each}" for module in _READER_MODULES for each in _readers(module)]


@cache
def _readers(module: str) -> Mapping[str, Reader]:
    if module not in _READER_MODULES:
        return {}
    readers: Mapping[str, Reader] = import_module(f"adapters.effects.{module}").READERS
    return readers


@dataclass(frozen=True)
class Tool:
    """One tool's rules, and what follows from them before any call is seen."""

    rules: ToolRules
    ops: frozenset[str]
    durable: bool
    slow: bool
    routed: bool
    probes: bool  # whether a call may need a probe before it is judged
    fixed: bool  # whether its effects follow from its arguments alone, whatever is on the disk
    covered: Coverage
    errors: tuple[str, ...]
    clean_errors: tuple[str, ...]


class Contract:
    def __init__(self, document: Document, *, built_in: bool = False) -> None:
        self.document, self.built_in = document, built_in
        self.file = file = document.parse(ContractFile)
        for op in file.ops:
            if op in (*OPS, PROBE_OP) or not re.fullmatch(r"[a-z_]+\.[a-z_]+", op):
                message = f"a new op is named like 'ticket.close' and is no built-in one: '{op}'."
                raise document.problem(("ops", op), message)
        #: Whether each op is durable.
        self.ops = OPS | {op: risk == "durable" for op, risk in file.ops.items()}
        self.tools = {n: self._compile(rules, ("tools", n)) for n, rules in file.tools.items()}
        self.routes = {n: self._compile(rules, ("routes", n)) for n, rules in file.routes.items()}
        self.origins = [self._origin(written) for written in file.origins]
        self._check_tools()
        self._check_routes()

    def all_rules(self) -> Iterator[tuple[Rule, ToolRules, Place]]:
        for section, surfaces in (("tools", self.file.tools), ("routes", self.file.routes)):
            for name, surface in surfaces.items():
                found = _rules(surface.effects, (section, name, "effects"))
                yield from ((rule, surface, place) for rule, place in found)

    def target_heads(self) -> Iterator[str | None]:
        """The first segment of each target that is no path or URL; None where a call gives it."""
        for rule, _, _ in self.all_rules():
            named = rule.target
            if named and rule.op not in PATH_OPS | NET_OPS and named.form not in ("path", "url"):
                yield named.start and named.start.partition("/")[0]

    def _compile(self, rules: ToolRules, at: Place) -> Tool:
        ops, readers = set[str](), []
        values = [*rules.handles.values()]
        for rule, place in _rules(rules.effects, (*at, "effects")):
            values += rule.values()
            if rule.op is not None:
                if rule.op not in self.ops:
                    known = suggest(rule.op, self.ops)
                    raise self.document.problem((*place, "op"), f"unknown op '{rule.op}'. {known}")
                ops.add(rule.op)
                self._check_form(rule, rule.op, place)
            elif rule.reader is not None:
                readers.append(self._reader(rule, place))
        # A delete may take a whole folder with it, and a URL may be a route's.
        slow, routed = "file.delete" in ops, "net.fetch" in ops
        ops = ops.union(*(each.ops for each in readers))
        return Tool(
            rules,
            frozenset(ops),
            durable=any(self.ops[op] for op in ops),
            slow=slow or any(each.slow for each in readers),
            routed=routed or any(each.routed for each in readers),
            probes=rules.witness is not None or any(each.probe for each in readers),
            fixed=not (readers or rules.witness or any(value.is_path for value in values))
            and not any(op.startswith(("file.", "vcs.", "net.")) for op in ops),
            covered=coverage(path for path, _ in _pointers(rules, at)),
            errors=(*self.file.errors, *rules.errors),
            clean_errors=(*self.file.clean_errors, *rules.clean_errors),
        )

    def _check_form(self, rule: Rule, op: str, at: Place) -> None:
        """The op decides how its target is read, since that is how policies spell it."""
        own = {"file": ("path",), "vcs": ("path", "url"), "net": ("url",)}.get(op.split(".")[0])
        if own and op in OPS and rule.target and rule.target.form not in (None, *own):
            message = f"the target of {op} is read as a {' or '.join(own)}. Remove `as`."
            raise self.document.problem((*at, "target"), message)

    def _check_tools(self) -> None:
        # A fetch is no probe: it could carry the call's arguments away before they are admitted.
        quiet = {op for op, durable in self.ops.items() if not durable} - NET_OPS
        reads = [name for name, tool in self.tools.items() if tool.ops <= quiet]
        kinds = {kind for tool in self.file.tools.values() for kind in tool.mints}
        for name, rules in self.file.tools.items():
            for key, probe in (("witness", rules.witness), ("postcondition", rules.postcondition)):
                if probe and probe.tool not in reads:
                    message = f"'{probe.tool}' is no tool that only reads, by this contract."
                    known = suggest(probe.tool, reads)
                    raise self.document.problem(("tools", name, key), f"{message} {known}")
            for kind in rules.handles.keys() - kinds:
                message = f"no tool mints a handle '{kind}'. {suggest(kind, kinds)}"
                raise self.document.problem(("tools", name, "handles", kind), message)

    def _check_routes(self) -> None:
        if bool(self.routes) != bool(self.origins):
            message = "`routes` and `origins` go together, as in `origins: [https://bank.example]`."
            raise self.document.problem(("routes" if self.routes else "origins",), message)
        for name, route in self.routes.items():
            if not _ROUTE.fullmatch(name):
                message = "a route is written like 'POST /accounts/{account}/pay'."
                raise self.document.problem(("routes", name), message)
            if (
                route.rules.model_fields_set - {"effects", "payload"}
                or route.routed
                or route.probes
            ):
                message = "a route has `effects` and `payload` only, and makes no further request."
                raise self.document.problem(("routes", name), message)

    def _origin(self, written: str) -> Url:
        with suppress(Unreadable):
            if (url := read_url(written)).path == "/" and not url.query:
                return url
        message = f"an origin is a scheme, a host and maybe a port, not '{written}'."
        raise self.document.problem(("origins",), message)

    def _reader(self, rule: Rule, place: Place) -> Reader:
        name = rule.reader or ""
        try:
            found = reader(name)
        except KeyError:
            message = f"unknown reader '{name}'. {suggest(name, reader_names())}"
            raise self.document.problem((*place, "reader"), message) from None
        if not found.required <= rule.given.keys() <= found.required | found.optional:
            takes = ", ".join(
                [*sorted(found.required), *(f"[{o}]" for o in sorted(found.optional))]
            )
            raise self.document.problem((*place, "with"), f"reader '{name}' takes: {takes}.")
        return found

    def check_against(self, tools: Mapping[str, Json]) -> None:
        """Raises Problem for a rule that could never apply to the server's real tools."""
        for name in self.tools:
            if name not in tools:
                message = f"the server has no tool '{name}'. {suggest(name, tools)}"
                raise self.document.problem(("tools", name), message)
            declared = _properties(tools[name])
            for path, place in _pointers(self.file.tools[name], ("tools", name)):
                if declared is not None and path[0] not in declared:
                    message = f"'{name}' has no argument '{path[0]}'. {suggest(path[0], declared)}"
                    raise self.document.problem(place, message)

    def unaccounted(self, tools: Mapping[str, Json]) -> Iterator[tuple[str, str]]:
        """Each tool's arguments that no rule reads. A call that gives one is ⊥."""
        for name in self.tools.keys() & tools.keys():
            covered = self.tools[name].covered or {}
            yield from ((name, arg) for arg in _properties(tools[name]) or () if arg not in covered)

    @cached_property
    def rules(self) -> Json:
        return self.file.model_dump(by_alias=True, exclude_defaults=True, exclude={"packages"})

    def node(self, server: str, routes: Router | None = None) -> Resolution:
        """A server that can send requests is bound to every route of the workspace as well."""
        reached = routes.ops.keys() if routes else set[str]()
        body = {
            "engine": ENGINE,
            "rules": self.rules,
            "declares": {
                name: sorted(tool.ops | reached if tool.routed else tool.ops)
                for name, tool in self.tools.items()
            },
            "needs": {name: sorted(_always(t.rules.effects)) for name, t in self.tools.items()},
        }
        if routes and reached and any(tool.routed for tool in self.tools.values()):
            body["routes"] = routes.record()
        version = f"{self.file.name}@{self.file.revision}"
        return Resolution(NodeKind.EFFECT_CONTRACT, f"contract:{server}", body, version)


def _rules(rules: list[Rule], at: Place) -> Iterator[tuple[Rule, Place]]:
    for index, rule in enumerate(rules):
        yield rule, (*at, index)
        for case, inner in rule.cases.items():
            yield from _rules(inner, (*at, index, "cases", case))


def _pointers(rules: ToolRules, at: Place) -> Iterator[tuple[Pointer, Place]]:
    for rule, place in _rules(rules.effects, (*at, "effects")):
        yield from ((path, place) for path in rule.own_pointers())
    yield from ((pointer(arg), (*at, "payload")) for arg in rules.payload.values())
    for key in ("witness", "postcondition", "handles"):
        part = getattr(rules, key)
        for value in getattr(part, "given", part or {}).values():
            yield from ((path, (*at, key)) for path in value.pointers())


def _always(rules: list[Rule]) -> frozenset[str]:
    """The ops that every call under these rules has."""
    ops = frozenset[str]()
    for rule in rules:
        if rule.cases:
            ops |= frozenset.intersection(*map(_always, rule.cases.values()))
        elif rule.reader is not None:
            ops |= reader(rule.reader).always
        elif (
            rule.op
            and rule.op != "net.fetch"
            and rule.target
            and not rule.target.optional
            and rule.over is None
        ):
            ops |= {rule.op}
    return ops


def _properties(tool: Json) -> Mapping[str, Json] | None:
    """None where the schema leaves the names open."""
    schema = tool.get("inputSchema")
    if not isinstance(schema, dict) or schema.keys() & {"$ref", "allOf", "anyOf", "oneOf"}:
        return None
    properties = schema.get("properties")
    return properties if isinstance(properties, dict) else None


@cache
def _built_in_files() -> dict[str, bytes]:
    files = resources.files("adapters.contracts").iterdir()
    return {f.name.removesuffix(".yaml"): f.read_bytes() for f in files if f.name.endswith(".yaml")}


def built_in_names() -> list[str]:
    return sorted(_built_in_files())


@cache
def built_in(name: str) -> Contract:
    return Contract(Document(f"built-in contract {name}", _built_in_files()[name]), built_in=True)


def detect(package: str | None) -> Contract | None:
    """The built-in contract for the package that provides a server."""
    for name, data in _built_in_files().items():
        # The search spares parsing every contract at start-up.
        if package and package.encode() in data and package in built_in(name).file.packages:
            return built_in(name)
    return None
