"""N(x, S): from a tool call to its effects, or ⊥."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import NamedTuple

from adapters.effects.arguments import ABSENT, account_for, look_up, pointer
from adapters.effects.contract import ENGINE, Contract, reader
from adapters.effects.folder import on_path
from adapters.effects.money import read_money
from adapters.effects.ops import PATH_OPS
from adapters.effects.path import file_state, target
from adapters.effects.reader import MAX_EFFECTS, Entailed, Found, Site
from adapters.effects.rules import Amount, Rule, Value
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.effect import Effect, Money

MAX_VALUE = 4096  # characters in a target, a recipient or a key


class Normalized(NamedTuple):
    effects: tuple[Effect, ...]
    entailed: tuple[Effect, ...] = ()


def normalize(
    contract: Contract | None, site: Site, name: str, arguments: Json, *, whole: bool = True
) -> Normalized:
    """Every effect of the call, or Unreadable.

    With `whole` off, only those that are quick to find, and no pre-state. That can refuse a call
    early but must never admit one.
    """
    if contract is None or name not in contract.tools:
        args = digest("CB:payload:v1", arguments) if whole else ""
        opaque = Effect("tool.call", f"{site.server}/{name}", args_digest=args)
        return Normalized((opaque._replace(effect_contract_version=ENGINE),))

    tool = contract.tools[name]
    account_for(arguments, tool.covered)
    found = list(islice(_Call(site, arguments, whole).run(tool.rules.effects), MAX_EFFECTS + 1))
    if len(found) > MAX_EFFECTS:
        raise Unreadable(f"it has more than {MAX_EFFECTS:,} effects; work on a smaller part")
    args = _payload_digest(tool.rules.payload, arguments) if whole else ""

    def complete(effect: Effect, witnessed: bool) -> Effect:
        durable = contract.ops[effect.op]
        state = effect.pre_state_digest
        if witnessed and not state and effect.op.startswith("file."):
            state = file_state(effect.target, durable=durable and len(found) <= 100)
        return effect._replace(
            args_digest=effect.args_digest or args,
            pre_state_digest=state,
            effect_contract_version=ENGINE,
            durability=durable,
        )

    effects = tuple(complete(each, whole) for each in found if isinstance(each, Effect))
    if not effects:
        raise Unreadable("it names nothing to act on")
    entailed = dict.fromkeys(each.effect for each in found if isinstance(each, Entailed))
    return Normalized(effects, tuple(complete(each, False) for each in entailed))


def _payload_digest(payload: Mapping[str, str], arguments: Json) -> str:
    def whole(path: tuple[str, ...]) -> Json:
        if "*" not in path:
            value = look_up(arguments, path)
            return None if value is ABSENT else value
        members = whole(path[: path.index("*")]) or []
        values = (look_up(arguments, path, index) for index in range(len(members)))
        return [None if value is ABSENT else value for value in values]

    values = {name: whole(pointer(arg)) for name, arg in payload.items()}
    return digest("CB:payload:v1", {name: v for name, v in values.items() if v is not None})


class _Call:
    def __init__(self, site: Site, arguments: Json, whole: bool) -> None:
        self.site, self.arguments, self.whole = site, arguments, whole

    def run(self, rules: list[Rule]) -> Iterator[Found]:
        for rule in rules:
            members = [None] if rule.over is None else look_up(self.arguments, rule.over)
            for index in range(len(members) if isinstance(members, list) else 1):
                if rule.by is not None:
                    yield from self._choose(rule, rule.by, index)
                elif rule.reader is not None:
                    yield from self._read(rule, rule.reader, index)
                elif rule.op is not None:
                    yield from self._effects(rule, rule.op, index)

    def _choose(self, rule: Rule, by: Value, index: int) -> Iterator[Found]:
        value = self._value(by, index)
        case = value if isinstance(value, str) else json.dumps(value)
        if case not in rule.cases:
            raise Unreadable(f"'{by.arg}' must be one of: {', '.join(rule.cases)}")
        return self.run(rule.cases[case])

    def _read(self, rule: Rule, name: str, index: int) -> Iterator[Found]:
        given = {key: self._value(value, index) for key, value in rule.given.items()}
        found = reader(name)
        effects = found.read(self.site, given)
        return islice(effects, 1 if found.slow and not self.whole else None)

    def _effects(self, rule: Rule, op: str, index: int) -> Iterator[Found]:
        amount = self._money(rule.amount, index) if rule.amount else None
        recipients: list[str | None] = [*self._formed(rule.recipient, index)] or [None]
        keys: list[str | None] = [*self._formed(rule.idempotency, index)] or [None]
        assert rule.target is not None
        if rule.target.form == "path" or (rule.target.form is None and op in PATH_OPS):
            paths = map(self.site.paths.read, self._texts(rule.target, index))
            bases = [found for reached in paths for found in on_path(op, reached)]
        else:
            bases = [Effect(op, each) for each in self._formed(rule.target, index)]
        for base, recipient, key in product(bases, recipients, keys):
            if isinstance(base, Entailed):
                yield base
            else:
                yield base._replace(recipient=recipient, amount=amount, idempotency_scope=key)

    def _money(self, amount: Amount, index: int) -> Money | None:
        value = self._value(amount, index)
        if value is None:
            return None
        return read_money(value, self._value(amount.currency, index), amount.decimals)

    def _formed(self, value: Value | None, index: int) -> list[str]:
        if value is None:
            return []
        texts = self._texts(value, index)
        if value.form == "path":
            return [target(self.site.paths.read(each).real) for each in texts]
        return texts

    def _texts(self, value: Value, index: int) -> list[str]:
        found = self._value(value, index)
        if found is None:
            return []
        if value.each and isinstance(found, str) and found.lstrip().startswith("["):
            raise Unreadable(f"'{value.arg}' must be a list, not a string that may hold one")
        members = found if value.each and isinstance(found, list) else [found]
        if not all(type(member) in (str, int) for member in members):
            raise Unreadable(f"'{value.arg}' must be {'strings' if value.each else 'a string'}")
        texts = [str(member) for member in members]
        if any(len(each) > MAX_VALUE for each in texts):
            raise Unreadable(f"'{value.arg}' is longer than {MAX_VALUE:,} characters")
        return texts

    def _value(self, value: Value, index: int) -> Json:
        """None only for an optional value that was not given."""
        if value.arg is None:
            return value.literal
        found = look_up(self.arguments, value.path, index)
        if found is ABSENT and value.default is not None:
            return value.default
        if found is not ABSENT and found is not None:
            return found
        # A server may read null as its default or as nothing, so with a default it is ⊥.
        if value.optional and value.default is None:
            return None
        raise Unreadable(f"argument '{value.arg}' is {'null' if found is None else 'missing'}")
