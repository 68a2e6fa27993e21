"""Effect contracts: loading one, checking it, and binding it into a closure."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, resources

from adapters.closure.resolve import Resolution
from adapters.document import Document, Place
from adapters.effects.arguments import Coverage, Pointer, coverage, pointer
from adapters.effects.ops import OPS
from adapters.effects.reader import Reader
from adapters.effects.rules import ContractFile, Rule, ToolRules
from adapters.errors import suggest
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import NodeKind

#: κ. It rises when the engine or a reader would give other effects for the same call.
ENGINE = "effects/1"
#: The modules that hold readers. Each is imported when a contract first names it.
_READER_MODULES = ("folder", "git", "sql")


def reader(name: str) -> Reader:
    """Raises KeyError if there is none."""
    module, _, member = name.partition(".")
    return _readers(module)[member]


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
    covered: Coverage
    clean_errors: tuple[str, ...]


class Contract:
    def __init__(self, document: Document, *, built_in: bool = False) -> None:
        self._document, self.built_in = document, built_in
        self.file = document.parse(ContractFile)
        for op in self.file.ops:
            if op in OPS or not re.fullmatch(r"[a-z_]+\.[a-z_]+", op):
                message = f"a new op is named like 'ticket.close' and is no built-in one: '{op}'."
                raise document.problem(("ops", op), message)
        #: Whether each op is durable.
        self.ops = OPS | {op: risk == "durable" for op, risk in self.file.ops.items()}
        self.tools = {name: self._compile(name, rules) for name, rules in self.file.tools.items()}

    def _rules(self, rules: list[Rule], at: Place) -> Iterator[tuple[Rule, Place]]:
        for index, rule in enumerate(rules):
            yield rule, (*at, index)
            for case, inner in rule.cases.items():
                if not inner:
                    raise self._document.problem((*at, index, "cases", case), "give an effect.")
                yield from self._rules(inner, (*at, index, "cases", case))

    def _pointers(self, name: str) -> Iterator[tuple[Pointer, Place]]:
        tool = self.file.tools[name]
        for rule, place in self._rules(tool.effects, ("tools", name, "effects")):
            yield from ((path, place) for path in rule.own_pointers())
        yield from ((pointer(arg), ("tools", name, "payload")) for arg in tool.payload.values())

    def _compile(self, name: str, rules: ToolRules) -> Tool:
        ops, slow = set[str](), False
        for rule, place in self._rules(rules.effects, ("tools", name, "effects")):
            if rule.op is not None:
                if rule.op not in self.ops or rule.op == "tool.call":
                    known = suggest(rule.op, self.ops.keys() - {"tool.call"})
                    raise self._document.problem((*place, "op"), f"unknown op '{rule.op}'. {known}")
                ops.add(rule.op)
            elif rule.reader is not None:
                found = self._reader(rule, place)
                ops, slow = ops | found.ops, slow or found.slow
        covered = coverage(path for path, _ in self._pointers(name))
        clean = (*self.file.clean_errors, *rules.clean_errors)
        return Tool(rules, frozenset(ops), any(self.ops[op] for op in ops), slow, covered, clean)

    def _reader(self, rule: Rule, place: Place) -> Reader:
        name = rule.reader or ""
        try:
            found = reader(name)
        except KeyError:
            known = [f"{module}.{each}" for module in _READER_MODULES for each in _readers(module)]
            message = f"unknown reader '{name}'. {suggest(name, known)}"
            raise self._document.problem((*place, "reader"), message) from None
        if not found.required <= rule.given.keys() <= found.required | found.optional:
            takes = ", ".join(
                [*sorted(found.required), *(f"[{o}]" for o in sorted(found.optional))]
            )
            raise self._document.problem((*place, "with"), f"reader '{name}' takes: {takes}.")
        return found

    def check_against(self, tools: Mapping[str, Json]) -> None:
        """Raises Problem for a rule that could never apply to the server's real tools."""
        for name in self.tools:
            if name not in tools:
                message = f"the server has no tool '{name}'. {suggest(name, tools)}"
                raise self._document.problem(("tools", name), message)
            declared = _properties(tools[name])
            for path, place in self._pointers(name):
                if declared is not None and path[0] not in declared:
                    message = f"'{name}' has no argument '{path[0]}'. {suggest(path[0], declared)}"
                    raise self._document.problem(place, message)

    def unaccounted(self, tools: Mapping[str, Json]) -> Iterator[tuple[str, str]]:
        """Each tool's arguments that no rule reads. A call that gives one is ⊥."""
        for name in self.tools.keys() & tools.keys():
            covered = self.tools[name].covered or {}
            yield from ((name, arg) for arg in _properties(tools[name]) or () if arg not in covered)

    @cached_property
    def _body(self) -> Json:
        rules = self.file.model_dump(by_alias=True, exclude_defaults=True, exclude={"packages"})
        declares = {name: sorted(tool.ops) for name, tool in self.tools.items()}
        needs = {name: sorted(_always(tool.rules.effects)) for name, tool in self.tools.items()}
        return {"engine": ENGINE, "rules": rules, "declares": declares, "needs": needs}

    def node(self, server: str) -> Resolution:
        version = f"{self.file.name}@{self.file.revision}"
        return Resolution(NodeKind.EFFECT_CONTRACT, f"contract:{server}", self._body, version)


def _always(rules: list[Rule]) -> frozenset[str]:
    """The ops that every call under these rules has."""
    ops = frozenset[str]()
    for rule in rules:
        if rule.cases:
            ops |= frozenset.intersection(*map(_always, rule.cases.values()))
        elif rule.reader is not None:
            ops |= reader(rule.reader).always
        elif rule.op and rule.target and not rule.target.optional:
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
