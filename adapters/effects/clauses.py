"""Clauses as people write them, compiled to the kernel's."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    WithJsonSchema,
    model_validator,
)

from adapters.document import Document, Filled, Place, Several, Unambiguous, about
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
_DURATION = "([1-9][0-9]{0,8}) ?([wdhms])"
#: Built-in ops that never have a recipient or an amount.
_PLAIN_OPS = PATH_OPS | SERVER_OPS | NET_OPS


def _seconds(written: Any) -> int:
    match = re.fullmatch(_DURATION, str(written))
    if not match:
        raise ValueError(f"write a duration such as 90s, 15m, 12h, 30d or 2w, not '{written}'.")
    return int(match[1]) * (_UNITS | {"w": 7 * 86400})[match[2]]


def _recipients(patterns: list[str], denies: bool) -> Iterator[str]:
    """As written, and an address also as the email reader spells it."""
    for pattern in patterns:
        yield pattern
        if denies:
            yield from (unicodedata.normalize(form, pattern) for form in ("NFC", "NFD"))
            yield pattern.lower()  # as a contract spells a name whose case does not matter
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
    if " " in ends:
        raise ValueError(f"'{pattern}' has a space at an end. Remove it.")
    if "*#" in pattern:
        raise ValueError(f"'{pattern}' runs on into its comment. Put a space before the #.")
    return pattern


def _one_address(patterns: list[str]) -> list[str]:
    for pattern in patterns:
        if re.search(r"<\S+@\S+>|@\S+[,;\s]+\S+@", pattern):
            raise ValueError(f"'{pattern}' is no single address. Write [a@b.example, c@d.example].")
    return patterns


def currency_code(written: str) -> str:
    try:
        return read_currency(written)
    except Unreadable as error:
        raise ValueError(f"{error}, not '{written}'.") from None


Duration = Annotated[
    int,
    BeforeValidator(_seconds),
    WithJsonSchema({"type": "string", "pattern": f"^{_DURATION}$", "examples": ["1h", "30d"]}),
]
Sum = Annotated[Decimal, Field(ge=0, max_digits=48), Unambiguous]
Patterns = Annotated[
    Several[Annotated[str, Field(min_length=1), AfterValidator(_as_meant)]], Field(min_length=1)
]


class AmountSpec(Filled):
    currency: Annotated[str, AfterValidator(currency_code)] = about("A code such as USD.")
    min: Sum = about("The least that matches.", Decimal(0))
    max: Sum | None = about("The most that matches.", None)

    @model_validator(mode="after")
    def _not_empty(self) -> "AmountSpec":
        if self.max is not None and self.max < self.min:
            raise ValueError("`max` is below `min`.")
        return self


class BudgetSpec(Filled):
    calls: Annotated[int, Field(ge=0), Unambiguous] | None = about("The most calls.", None)
    total: Sum | None = about("The most money, in the currency of the clause's `amount`.", None)
    per: Duration | None = about("A sliding period. Default: for ever.", None)


class DenySpec(Filled):
    op: Patterns = about("Ops, or a pattern such as `file.*`.")
    target: Patterns | None = about(
        "Paths, URLs or names. `*` matches within a segment, and `**` across. Default: any.", None
    )
    recipient: Annotated[Patterns, AfterValidator(_one_address)] | None = about(
        "Who gets the payment or message. Default: anyone.", None
    )
    amount: AmountSpec | None = about("The sum of one payment. Default: any.", None)


class AllowSpec(DenySpec):
    data: Several[str] = about("The labels that a caller may carry and still do this.", [])
    budget: BudgetSpec | None = about("A limit on all calls under this clause together.", None)
    ask: bool = about("Whether each call waits for `closurebound confirm`.", False)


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
                recipient=Values.of(_recipients(spec.recipient, denies))
                if spec.recipient
                else None,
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
            advice = "Write several as [a, b]." if " " in written else suggest(written, self.ops)
            raise self.document.problem(at, f"unknown op '{written}'. {advice}")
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
