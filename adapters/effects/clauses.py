"""Clauses as people write them, compiled to the kernel's."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from adapters.document import Document, Model, Place, Several
from adapters.effects.ops import OPS, PATH_OPS, UNBOUNDED_OPS
from adapters.effects.url import encode_path, read_host, read_url
from adapters.errors import Unreadable, suggest
from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Money
from closurebound.kernel.pattern import Values, escape, split_literal

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
#: Their targets start with a server's name.
_SERVER_OPS = frozenset({"tool.call", "resource.read", "prompt.get"})
_NET_OPS = frozenset({"net.fetch", "net.send"})
_URL = re.compile(r"[A-Za-z*]+://")
#: Built-in ops that never have a recipient or an amount.
_PLAIN_OPS = PATH_OPS | _SERVER_OPS | _NET_OPS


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


def _like_paths(patterns: list[str]) -> list[str]:
    return [each for each in patterns if each.startswith(("/", "~", "./", "../"))]


def duration_text(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if not seconds % size)


Duration = Annotated[int, BeforeValidator(_seconds)]
Sum = Annotated[Decimal, Field(ge=0, max_digits=48)]
Patterns = Annotated[Several[Annotated[str, Field(min_length=1)]], Field(min_length=1)]


class _Limits(Model):
    """Here a field left out is open, so one whose value was forgotten must not pass for that."""

    @field_validator("*", mode="before")
    @classmethod
    def _not_blank(cls, written: Any) -> Any:
        if written is None:
            raise ValueError("no value")
        return written


class AmountSpec(_Limits):
    currency: Annotated[str, AfterValidator(str.upper)]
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
    base: str  # where relative paths start
    provenance: str
    ops: Collection[str] = tuple(OPS)
    servers: Collection[str] | None = None  # None where the names are not known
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
        """A label marks targets of any op, so only what looks like a path is read as one."""
        urls = [self._url(each, at, denies=True) for each in targets if "://" in each]
        others = [*targets, *map(str.lower, targets)]
        return Values.of([*others, *urls, *self._paths(_like_paths(targets), at, denies=True)])

    def _clauses(self, spec: DenySpec, at: Place, denies: bool) -> Iterator[Clause]:
        ops = {op for written in spec.op for op in self._ops(written, (*at, "op"), denies)}
        if ops <= _PLAIN_OPS and (spec.recipient or spec.amount):
            field = "recipient" if spec.recipient else "amount"
            message = f"{', '.join(sorted(ops))} has no {field}, so this would match nothing."
            raise self.document.problem((*at, field), message)
        amount = spec.amount and Interval(spec.amount.currency, spec.amount.min, spec.amount.max)
        groups = [ops] if spec.target is None else [ops & PATH_OPS, ops - PATH_OPS]
        for group in filter(None, groups):
            targets = spec.target and self._targets(spec.target, group, ops, at, denies)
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
        if not found:
            raise self.document.problem(at, f"unknown op '{written}'. {suggest(written, self.ops)}")
        return found - UNBOUNDED_OPS if written.startswith("*") and not denies else found

    def _targets(
        self, written: list[str], group: set[str], ops: set[str], at: Place, denies: bool
    ) -> list[str]:
        at = (*at, "target")
        urls = [self._url(each, at, denies) for each in written if _URL.match(each)]
        written = [each for each in written if not _URL.match(each)]
        if group <= PATH_OPS:
            return [*urls, *self._paths(written, at, denies, only_paths=ops == group)]
        for pattern in written if group <= _NET_OPS else ():
            if not pattern.startswith("**"):
                message = f"this target is a URL, as in https://{pattern.strip('/*')}/**."
                raise self.document.problem(at, message)
        if "permission.change" in group:  # its target may be a file
            written = [*written, *self._paths(_like_paths(written), at, denies)]
        if any(op.startswith("db.") for op in group):
            written = [*written, *map(str.lower, written)]
        for pattern in written if group <= _SERVER_OPS and self.servers is not None else ():
            server, slash, _ = pattern.partition("/")
            if "*" not in server and server not in (self.servers or ()):
                known = suggest(server, self.servers or ())
                message = (
                    f"this target is written SERVER/NAME, and '{server}' is no server. {known}"
                )
                raise self.document.problem(at, message)
            if not slash and "**" not in server:
                raise self.document.problem(at, f"write '{server}/NAME', or '{server}/*'.")
        return urls + written

    def _url(self, pattern: str, at: Place, denies: bool) -> str:
        """Spelled as effects spell a URL, so that a capital or a default port changes nothing."""
        scheme, _, rest = pattern.partition("://")
        host, slash, path = rest.partition("/")
        try:
            if {"?", "#"} & set(rest) or "@" in host:
                raise Unreadable("a target has no query, fragment or userinfo")
            if "*" in scheme + host:
                name, colon, port = host.partition(":")
                labels = (e.lower() if e.isascii() else read_host(e) for e in name.split("."))
                default = (scheme.lower(), port) in (("http", "80"), ("https", "443"))
                origin = f"{scheme.lower()}://{'.'.join(labels)}{'' if default else colon + port}"
            else:
                origin = read_url(f"{scheme}://{host}").origin
        except Unreadable as error:
            raise self.document.problem(at, f"'{pattern}' would match nothing: {error}.") from None
        url = origin + encode_path(slash + path)
        if denies and not url.endswith("**"):
            return url.rstrip("/") + "/**"
        return url if slash or url.endswith("**") else f"{url}/"

    def _paths(
        self, written: list[str], at: Place, denies: bool, only_paths: bool = True
    ) -> Iterator[str]:
        """Effects name resolved paths, so the fixed part of each pattern is resolved as well."""
        for pattern in written:
            if "${" in pattern:
                raise self.document.problem(at, "variables are not expanded here. Write the path.")
            if denies and only_paths and "/" not in pattern and pattern not in ("**", "~", ".."):
                message = f"'{pattern}' names only the workspace's own. Write \"**/{pattern}\"."
                raise self.document.problem(at, message)
            head, rest = split_literal(pattern)
            if {".", "..", ""} & set(rest.rstrip("/").split("/")[1:]):
                message = f"no resolved path has '.', '..' or '//' in it: '{pattern}'."
                raise self.document.problem(at, message)
            forms = {pattern.rstrip("/")}
            if head or not rest.startswith("**"):
                cut = head.rfind("/") + 1 if rest else len(head)
                folder = os.path.join(self.base, os.path.expanduser(head[:cut]))
                tail = f"/{escape(head[cut:])}{rest.rstrip('/')}" if rest else ""
                folders = {os.path.realpath(folder), *([os.path.abspath(folder)] * denies)}
                forms = {(escape(each).rstrip("/") + tail) or "/" for each in folders}
            if denies:
                # A denied folder takes its content with it, under either Unicode spelling.
                forms = {
                    each if each.endswith("**") else each.rstrip("/") + "/**" for each in forms
                }
                forms |= {unicodedata.normalize(f, each) for f in ("NFC", "NFD") for each in forms}
            yield from forms

    def _budget(self, spec: AllowSpec, budget: BudgetSpec, at: Place) -> Budget:
        if budget.calls is None and budget.total is None:
            raise self.document.problem((*at, "budget"), "a budget needs `calls` or `total`.")
        if budget.total is None:
            return Budget(budget.calls, None, budget.per)
        if spec.amount is None:
            message = "`total` needs a currency. Add `amount: {currency: USD}` to the clause."
            raise self.document.problem((*at, "budget"), message)
        return Budget(budget.calls, Money(budget.total, spec.amount.currency), budget.per)
