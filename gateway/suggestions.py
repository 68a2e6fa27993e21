"""From refused calls to the narrowest clauses that would have admitted them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect, Money, decimal_text
from closurebound.kernel.pattern import escape
from gateway.workspace.policy import TaskPolicy

#: The refusals that a further `allow` clause can end.
_REASONS = ("outside_ceiling", "outside_policy", "labelled")


class _Shape(NamedTuple):
    """Effects share a clause only if they differ in one field, so that no new pair is allowed."""

    task: str
    op: str
    recipient: str | None
    data: frozenset[str]
    currency: str | None
    target: str | None  # set where the amount is the field that differs


@dataclass
class Suggestion:
    shape: _Shape
    targets: set[str] = field(default_factory=set)
    amounts: set[Decimal] = field(default_factory=set)
    calls: set[str] = field(default_factory=set)
    #: Whether a call was refused before all its effects were known, or had too many to record.
    partial: bool = False

    def clause(self) -> dict[str, Json]:
        shape, targets = self.shape, sorted(map(escape, self.targets))
        clause: dict[str, Json] = {"op": shape.op, "target": targets}
        if shape.recipient is not None:
            clause["recipient"] = [escape(shape.recipient)]
        if self.amounts:
            low, high = decimal_text(min(self.amounts)), decimal_text(max(self.amounts))
            clause["amount"] = {"min": low, "max": high, "currency": shape.currency}
        return clause | ({"data": sorted(shape.data)} if shape.data else {})


def suggestions(calls: Iterable[Json], tasks: Mapping[str, TaskPolicy]) -> list[Suggestion]:
    """Leaves out what the policy allows by now, and any call that a `deny` would still stop."""
    found: dict[_Shape, Suggestion] = {}
    for call in calls:
        if call["reason"] not in _REASONS or call["task"] not in tasks:
            continue
        policy = tasks[call["task"]].current.policy
        effects = [_effect(fields) for fields in (*call["effects"], call["refused"])]
        if any(map(policy.prohibiting, effects)):
            continue
        for effect in (each for each in effects if not policy.admitting(each)):
            amount = effect.amount
            money = (amount.currency, effect.target) if amount else (None, None)
            shape = _Shape(call["task"], effect.op, effect.recipient, effect.data_class, *money)
            suggestion = found.setdefault(shape, Suggestion(shape))
            suggestion.targets.add(effect.target)
            suggestion.amounts |= {amount.value} if amount else set()
            suggestion.calls.add(call["id"])
            suggestion.partial |= call["partial"] or call["effect_count"] > len(call["effects"])
    return sorted(found.values(), key=lambda each: each.shape[:2])


def _effect(fields: Json) -> Effect:
    amount = Money.parse(fields["amount"]) if "amount" in fields else None
    data = frozenset(fields.get("data", ()))
    return Effect(fields["op"], fields["target"], fields.get("recipient"), data, amount)
