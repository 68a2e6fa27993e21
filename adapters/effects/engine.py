"""N(x, S): from a tool call to its effects, or ⊥."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import NamedTuple

from adapters.effects.arguments import ABSENT, Pointer, account_for, look_up, pointer
from adapters.effects.contract import ENGINE, Contract, Tool, reader
from adapters.effects.folder import descendants, on_path
from adapters.effects.http import request_effects
from adapters.effects.ops import NET_OPS, OPS, PATH_OPS
from adapters.effects.path import file_state
from adapters.effects.reader import MAX_EFFECTS, Entailed, Found, Probe, Request, Site
from adapters.effects.resources import resource_effects
from adapters.effects.rules import ProbeRule, Rule, Value
from adapters.effects.url import read_url
from adapters.effects.values import Values
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.effect import Effect

_NONE: list[str | None] = [None]
_MAX_HASHED = 100  # with more effects than this, files are witnessed by their metadata alone


class Normalized(NamedTuple):
    effects: tuple[Effect, ...]
    entailed: tuple[Effect, ...] = ()
    #: The kind and value of each server-minted handle that the call presents.
    handles: tuple[tuple[str, str], ...] = ()
    #: What to ask the server, for its result to be the `witness` of the whole reading.
    probe: Probe | None = None


def normalize(
    contract: Contract | None,
    site: Site,
    name: str,
    arguments: Json,
    *,
    whole: bool = True,
    witness: Json = None,
) -> Normalized:
    """Every effect of the call, or Unreadable.

    With `whole` off, only those that are quick to find, and no pre-state. That can refuse a call
    early but must never admit one.
    """
    if contract is None or name not in contract.tools:
        return by_name("tool.call", site, name, arguments if whole else None)

    tool = contract.tools[name]
    account_for(arguments, tool.covered)
    reading = _Reading(site, arguments, whole, witness)
    found = reading.all(tool)
    if reading.probe and whole and witness is None:
        raise Unreadable("they depend on the server's state, which only a real call can read")
    if tool.rules.witness and not reading.probe:
        reading.probe = probe_of(tool.rules.witness, site, arguments)
    args = _payload_digest(tool.rules.payload, arguments) if whole else ""
    state = digest("CB:witnessed:v1", witness) if witness is not None else ""
    durability = contract.ops | site.routes.ops if site.routes and tool.routed else contract.ops

    def complete(effect: Effect, witnessed: bool) -> Effect:
        durable, before = durability[effect.op], effect.pre_state_digest or state
        if witnessed and not before and effect.op.startswith("file."):
            before = file_state(effect.target, durable=durable and len(found) <= _MAX_HASHED)
        return effect._replace(
            args_digest=effect.args_digest or args,
            pre_state_digest=before,
            postcondition_contract="probe" if tool.rules.postcondition else "receiver",
            effect_contract_version=ENGINE,
            durability=durable,
        )

    effects = tuple(complete(each, whole) for each in found if isinstance(each, Effect))
    if not effects and (whole or not reading.probe):
        raise Unreadable("it names nothing to act on")
    entailed = dict.fromkeys(each.effect for each in found if isinstance(each, Entailed))
    values = Values(site, arguments)
    handles = [(kind, each) for kind, v in tool.rules.handles.items() for each in values.texts(v)]
    completed = tuple(complete(each, False) for each in entailed)
    return Normalized(effects, completed, tuple(handles), reading.probe)


def normalize_resource(server: str, uri: str) -> Normalized:
    found = resource_effects(server, uri)
    effects = (_plain(each, {}) for each in found if isinstance(each, Effect))
    entailed = (_plain(each.effect, {}) for each in found if isinstance(each, Entailed))
    return Normalized(tuple(effects), tuple(entailed))


def by_name(op: str, site: Site, name: str, arguments: Json) -> Normalized:
    """For what no contract describes: an opaque tool, a prompt, or a probe."""
    return Normalized((_plain(Effect(op, f"{site.server}/{name}"), arguments),))


def probe_of(rule: ProbeRule, site: Site, arguments: Json) -> Probe:
    given = {name: Values(site, arguments).raw(value) for name, value in rule.given.items()}
    return Probe(rule.tool, {name: value for name, value in given.items() if value is not None})


def route_effects(route: Tool, site: Site, fields: Json) -> list[Found]:
    """Their payload is the route's, not that of the tool that sends the request."""
    account_for(fields, route.covered)
    args = _payload_digest(route.rules.payload, fields)
    found = _Reading(site, fields, True, None).all(route)
    if not any(isinstance(each, Effect) for each in found):
        raise Unreadable("the request names nothing to act on")
    return [e._replace(args_digest=args) if isinstance(e, Effect) else e for e in found]


def _plain(effect: Effect, arguments: Json) -> Effect:
    return effect._replace(
        args_digest="" if arguments is None else digest("CB:payload:v1", arguments),
        postcondition_contract="receiver",
        effect_contract_version=ENGINE,
        durability=OPS.get(effect.op, False),
    )


def _payload_digest(payload: Mapping[str, str], arguments: Json) -> str:
    """Equal for a form and a tool: so an empty value is absent, and a number is its text."""

    def whole(path: tuple[str, ...]) -> Json:
        if "*" not in path:
            value = look_up(arguments, path)
            return None if value is ABSENT else value
        members = whole(path[: path.index("*")]) or []
        values = (look_up(arguments, path, index) for index in range(len(members)))
        return [None if value is ABSENT else value for value in values]

    values = {name: whole(pointer(arg)) for name, arg in payload.items()}
    given = {name: value for name, value in values.items() if value not in (None, "")}
    texts = {name: json.dumps(v) for name, v in given.items() if type(v) in (int, float, bool)}
    return digest("CB:payload:v1", given | texts)


class _Reading:
    def __init__(self, site: Site, arguments: Json, whole: bool, witness: Json) -> None:
        self._site, self._arguments, self._whole, self._witness = site, arguments, whole, witness
        self.probe: Probe | None = None
        self._keys: set[tuple[int, str]] = set()  # per rule, those that a list has used

    def all(self, tool: Tool) -> list[Found]:
        found = list(islice(self._run(tool.rules.effects), MAX_EFFECTS + 1))
        if len(found) > MAX_EFFECTS:
            raise Unreadable(f"it has more than {MAX_EFFECTS:,} effects; work on a smaller part")
        return found

    def _run(
        self, rules: list[Rule], over: Pointer | None = None, member: int | None = None
    ) -> Iterator[Found]:
        """Within a choice that runs `over` a list, the cases stay on the same `member`."""
        for rule in rules:
            listed = look_up(self._arguments, rule.over) if rule.over and member is None else None
            for index in range(len(listed)) if isinstance(listed, list) else [member]:
                values, own = Values(self._site, self._arguments, index), rule.over or over
                if rule.by is not None:
                    yield from self._run(_case(rule, rule.by, values), own, index)
                elif rule.reader is not None:
                    yield from self._read(rule, rule.reader, values)
                else:
                    yield from self._effects(rule, values, own)

    def _read(self, rule: Rule, name: str, values: Values) -> Iterator[Found]:
        found, given = reader(name), {key: values.raw(value) for key, value in rule.given.items()}
        if found.probe and (probe := found.probe(given)):
            if self.probe not in (None, probe):
                raise Unreadable("they depend on more than one reading of the server's state")
            self.probe, given["witness"] = probe, self._witness
            if self._witness is None:
                return iter(())
        if found.slow and not self._whole:
            return islice(found.read(self._site._replace(screening=True), given), 1)
        return iter(found.read(self._site, given))

    def _on_targets(self, op: str, target: Value, values: Values) -> Iterator[Found]:
        if op in NET_OPS:
            for url in map(read_url, values.texts(target)):
                if op == "net.send" and self._site.routes and self._site.routes.covers(url):
                    raise Unreadable(f"{url.origin} has routes, and this request cannot be matched")
                method = "GET" if op == "net.fetch" else "POST"
                yield from request_effects(self._site, Request(method, url))
        elif op.startswith("vcs.") and "://" in (target.start or ""):
            yield from (Effect(op, read_url(each).target) for each in values.texts(target))
        elif target.form == "path" or (op in PATH_OPS and target.form is None):
            for reached in map(self._site.paths.read, values.texts(target)):
                yield from on_path(op, reached)
                for below in (
                    descendants(reached.real) if op == "file.delete" and self._whole else ()
                ):
                    yield from on_path(op, reached, below)
        else:
            yield from (Effect(op, each) for each in values.formed(target))

    def _effects(self, rule: Rule, values: Values, over: Pointer | None) -> Iterator[Found]:
        assert rule.op is not None and rule.target is not None
        bases = self._on_targets(rule.op, rule.target, values)
        amount = values.money(rule.amount) if rule.amount else None
        recipients = [each for value in rule.recipient for each in values.recipients(value, over)]
        if amount is None:  # a payee who is named twice is paid twice
            recipients = list(dict.fromkeys(recipients))
        # A form sends the key that was left blank, where a tool leaves it out.
        keys = [key for key in values.formed(rule.idempotency) if key] if rule.idempotency else []
        if rule.idempotency and "*" in rule.idempotency.path:
            used = {(id(rule), key) for key in keys}
            if used & self._keys:
                raise Unreadable(f"two members have the same '{rule.idempotency.path[-1]}'")
            self._keys |= used
        for base in bases:
            if isinstance(base, Entailed) or base.op != rule.op:  # a route's effect is complete
                yield base
                continue
            for recipient, key in product(recipients or _NONE, keys or _NONE):
                yield base._replace(recipient=recipient, amount=amount, idempotency_scope=key)


def _case(rule: Rule, by: Value, values: Values) -> list[Rule]:
    value = values.raw(by)
    case = value if isinstance(value, str) else json.dumps(value)
    if value in ("true", "false") and values.is_given(by):  # to many servers, "false" is true
        raise Unreadable(f"'{by.arg}' must be true or false, not a string")
    if case not in rule.cases:
        raise Unreadable(f"'{by.arg}' must be one of: {', '.join(rule.cases)}")
    return rule.cases[case]
