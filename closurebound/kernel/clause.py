"""Correlated clauses: an effect fits all of one clause's fields together, or not at all."""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

from closurebound.kernel.canonical import Json, texts, typed
from closurebound.kernel.effect import Effect, Money, decimal_from, decimal_text
from closurebound.kernel.pattern import Values


@dataclass(frozen=True)
class Interval:
    """A closed interval of amounts in one currency. With no `high`, it has no upper end."""

    currency: str
    low: Decimal = Decimal(0)
    high: Decimal | None = None

    def __contains__(self, amount: Money | None) -> bool:
        if amount is None or amount.currency != self.currency:
            return False
        return self.low <= amount.value and (self.high is None or amount.value <= self.high)

    def meet(self, other: "Interval") -> "Interval | None":
        low = max(self.low, other.low)
        high = min((end for end in (self.high, other.high) if end is not None), default=None)
        if self.currency != other.currency or (high is not None and high < low):
            return None
        return Interval(self.currency, low, high)

    def within(self, other: "Interval") -> bool:
        return self.meet(other) == self

    def record(self) -> Json:
        high = None if self.high is None else decimal_text(self.high)
        return [self.currency, decimal_text(self.low), high]

    @classmethod
    def from_record(cls, record: Json) -> "Interval":
        currency, low, high = record
        most = None if high is None else decimal_from(high)
        return cls(typed(currency, str), decimal_from(low), most)


@dataclass(frozen=True)
class Budget:
    """The most calls and money, ever or in any `per` seconds."""

    calls: int | None = None
    total: Money | None = None
    per: int | None = None

    def record(self) -> Json:
        return [self.calls, self.total and str(self.total), self.per]

    @classmethod
    def from_record(cls, record: Json) -> "Budget":
        calls, total, per = record
        money = None if total is None else Money.parse(total)
        return cls(typed(calls, int, None), money, typed(per, int, None))


#: The fields that a set or an interval bounds. Each has the name of the effect's field.
_BOUNDS = (
    "op",
    "target",
    "recipient",
    "amount",
    "args_digest",
    "postcondition_contract",
    "purpose",
    "task_atom",
    "effect_contract_version",
    "idempotency_scope",
)


@dataclass(frozen=True)
class Clause:
    """The paper's twelve fields, where None leaves one open, and the terms that come with them."""

    op: Values | None = None
    target: Values | None = None
    recipient: Values | None = None
    amount: Interval | None = None
    args_digest: Values | None = None
    postcondition_contract: Values | None = None
    purpose: Values | None = None
    task_atom: Values | None = None
    effect_contract_version: Values | None = None
    idempotency_scope: Values | None = None
    #: The labels that an effect may carry.
    data_class: frozenset[str] | None = None
    durability: bool | None = None

    ask: bool = False
    budgets: frozenset[Budget] = frozenset()
    #: The authorities that the clause comes from.
    provenance: frozenset[str] = frozenset()
    #: Where it is written, for messages. No part of its identity.
    origin: str = field(default="", compare=False)

    @cached_property
    def _bounds(self) -> dict[str, Any]:
        return {name: bound for name in _BOUNDS if (bound := getattr(self, name)) is not None}

    def admits(self, effect: Effect) -> bool:
        for name, bound in self._bounds.items():
            if getattr(effect, name) not in bound:
                return False
        return self.durability in (None, effect.durability) and (
            self.data_class is None or effect.data_class <= self.data_class
        )

    def meet(self, other: "Clause") -> "Clause | None":
        """The clause that admits what both admit, on both's terms; None if provably nothing."""
        bounds = self._bounds | other._bounds
        for name in self._bounds.keys() & other._bounds.keys():
            bounds[name] = self._bounds[name].meet(other._bounds[name])
        durabilities = {self.durability, other.durability} - {None}
        if None in bounds.values() or len(durabilities) > 1:
            return None
        classes = [each for each in (self.data_class, other.data_class) if each is not None]
        return Clause(
            **bounds,
            data_class=frozenset.intersection(*classes) if classes else None,
            durability=next(iter(durabilities), None),
            ask=self.ask or other.ask,
            budgets=self.budgets | other.budgets,
            provenance=self.provenance | other.provenance,
            origin=self.origin,
        )

    def dominates(self, other: "Clause") -> bool:
        """True only if this admits all that `other` does, from the same authority and terms."""
        if (self.provenance, self.ask, self.budgets) != (
            other.provenance,
            other.ask,
            other.budgets,
        ):
            return False
        if self.data_class is not None and (
            other.data_class is None or not other.data_class <= self.data_class
        ):
            return False
        return self.durability in (None, other.durability) and all(
            name in other._bounds and other._bounds[name].within(bound)
            for name, bound in self._bounds.items()
        )

    def record(self) -> Json:
        return {name: bound.record() for name, bound in self._bounds.items()} | {
            "data_class": None if self.data_class is None else sorted(self.data_class),
            "durability": self.durability,
            "ask": self.ask,
            "budgets": sorted((budget.record() for budget in self.budgets), key=str),
            "provenance": sorted(self.provenance),
        }

    @classmethod
    def from_record(cls, record: Json) -> "Clause":
        bounds: dict[str, Any] = {
            name: (Interval if name == "amount" else Values).from_record(record[name])
            for name in _BOUNDS
            if name in record
        }
        return cls(
            **bounds,
            data_class=None if record["data_class"] is None else texts(record["data_class"]),
            durability=typed(record["durability"], bool, None),
            ask=typed(record["ask"], bool),
            budgets=frozenset(map(Budget.from_record, record["budgets"])),
            provenance=texts(record["provenance"]),
        )
