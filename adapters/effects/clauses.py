"""Clauses as people write them, compiled to the kernel's."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from adapters.document import Document, Model, Place, Several
from adapters.effects.money import read_currency
from adapters.effects.ops import NET_OPS, OPS, PATH_OPS, SERVER_OPS, UNBOUNDED_OPS
from adapters.effects.targets import DeadPattern, Targets
from adapters.effects.url import read_host
from adapters.errors import Unreadable, suggest
from adapters.text import visible
from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Money
from closurebound.kernel.pattern import Values

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
#: Built-in ops that never have a recipient or an amount.
_PLAIN_OPS = PATH_OPS | SERVER_OPS | NET_OPS


def _seconds(written: Any) -> int:
    match = re.fullmatch(r"([1-9][0-9]{0,8}) ?([wdhms])", str(written))
    if not match:
        raise ValueError(f"write a duration such as 90s, 15m, 12h, 30d or 2w, not '{written}'.")
    return int(match[1]) * (_UNITS | {"w": 7 * 86400})[match[2]]


def _recipients(patterns: list[str]) -> Iterator[str]:
    """As written, and an address also as the email reader spells it."""
    for pattern in patterns:
        yield pattern
        local, _, domain = pattern.rpartition("@")
        with suppress(Unreadable):
            labels = [each if each.isascii() else read_host(each) for each in domain.split(".")]
            yield f"{local}@{'.'.join(labels)}".lower() if local else pattern


def duration_text(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if not seconds % size)


def _as_meant(pattern: str) -> str:
    """Pasting brings these along, and a `deny` with one would silently match nothing."""
    ends = pattern[:1] + pattern[-1:]
    if visible(ends) != ends or re.search("[\u2018\u2019\u201c\u201d]", ends):
        raise ValueError(f"'{pattern}' has a curly quote or a hidden character at an end.")
    return pattern


def _currency(written: str) -> str:
    try:
        return read_currency(written)
    except Unreadable as error:
        raise ValueError(f"{error}, not '{written}'.") from None


Duration = Annotated[int, BeforeValidator(_seconds)]
Sum = Annotated[Decimal, Field(ge=0, max_digits=48)]
Patterns = Annotated[
    Several[Annotated[str, Field(min_length=1), AfterValidator(_as_meant)]], Field(min_length=1)
]


class _Limits(Model):
    """Here a field left out is open, so one whose value was forgotten must not pass for that."""

    @field_validator("*", mode="before")
    @classmethod
    def _not_blank(cls, written: Any) -> Any:
        if written is None:
            raise ValueError("no value")
        return written


class AmountSpec(_Limits):
    currency: Annotated[str, AfterValidator(_currency)]
    min: Sum = Decimal(0)
    max: Sum | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> "AmountSpec":
        if self.max is not None and self.max < self.min:
            raise ValueError("`max` is below `min`.")
        return self


class BudgetSpec(_Limits):
    calls: Annotated[int, Field(ge=0)] | None = None
    total: Sum | None = None
    per: Duration | None = None


class DenySpec(_Limits):
    op: Patterns
    target: Patterns | None = None
    recipient: Patterns | None = None
    amount: AmountSpec | None = None


class AllowSpec(DenySpec):
    data: Several[str] = []
    budget: BudgetSpec | None = None
    ask: bool = False


@dataclass(frozen=True)
class Compiler:
    """Turns the clauses of one document into the kernel's, or says which line cannot be."""

    document: Document
    targets: Targets
    provenance: str
    ops: Collection[str] = tuple(OPS)
    labels: Collection[str] | None = None

    def allow(self, spec: AllowSpec, at: Place) -> Iterator[Clause]:
        for label in spec.data:
            if self.labels is not None and label not in self.labels:
                message = f"unknown label '{label}'. {suggest(label, self.labels)}"
                raise self.document.problem((*at, "data"), message)
        budgets = frozenset({self._budget(spec, spec.budget, at)} if spec.budget else ())
        for clause in self._clauses(spec, at, denies=False):
            yield replace(clause, data_class=frozenset(spec.data), ask=spec.ask, budgets=budgets)

    def deny(self, spec: DenySpec, at: Place) -> Iterator[Clause]:
        return self._clauses(spec, at, denies=True)

    def label(self, targets: list[str], at: Place) -> Values:
        """A label covers what a `deny` of every op would."""
        groups = (set(PATH_OPS), set(self.ops) - PATH_OPS)
        return Values.of(
            form for ops in groups for form in self._forms(targets, ops, True, True, at)
        )

    def _clauses(self, spec: DenySpec, at: Place, denies: bool) -> Iterator[Clause]:
        ops = {op for written in spec.op for op in self._ops(written, (*at, "op"), denies)}
        if ops <= _PLAIN_OPS and (spec.recipient or spec.amount):
            field = "recipient" if spec.recipient else "amount"
            message = f"{', '.join(sorted(ops))} has no {field}, so this would match nothing."
            raise self.document.problem((*at, field), message)
        amount = spec.amount and Interval(spec.amount.currency, spec.amount.min, spec.amount.max)
        groups = [ops] if spec.target is None else [ops & PATH_OPS, ops - PATH_OPS]
        for group in filter(None, groups):
            targets = self._forms(spec.target or [], group, group != ops, denies, (*at, "target"))
            if spec.target and not targets:
                continue  # they are all of the other kind
            yield Clause(
                op=Values.of(group),
                target=Values.of(targets) if targets else None,
                recipient=Values.of(_recipients(spec.recipient)) if spec.recipient else None,
                amount=amount or None,
                provenance=frozenset({self.provenance}),
                origin=self.document.where(at),
            )

    def _ops(self, written: str, at: Place, denies: bool) -> set[str]:
        pattern = Values.of([written])
        found = {op for op in self.ops if op in pattern}
        if written.startswith("*") and not denies:
            found -= UNBOUNDED_OPS
        if not found:
            raise self.document.problem(at, f"unknown op '{written}'. {suggest(written, self.ops)}")
        return found

    def _forms(
        self, written: list[str], ops: set[str], others: bool, denies: bool, at: Place
    ) -> list[str]:
        try:
            return [f for each in written for f in self.targets.forms(each, ops, others, denies)]
        except DeadPattern as dead:
            raise self.document.problem(at, str(dead)) from None

    def _budget(self, spec: AllowSpec, budget: BudgetSpec, at: Place) -> Budget:
        if budget.calls is None and budget.total is None:
            raise self.document.problem((*at, "budget"), "a budget needs `calls` or `total`.")
        if budget.total is None:
            return Budget(budget.calls, None, budget.per)
        if spec.amount is None:
            message = "`total` needs a currency. Add `amount: {currency: USD}` to the clause."
            raise self.document.problem((*at, "budget"), message)
        return Budget(budget.calls, Money(budget.total, spec.amount.currency), budget.per)
