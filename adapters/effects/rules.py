"""The contract file's format: how a tool's arguments become effects."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.document import Model, Several, Versioned
from adapters.effects.arguments import Pointer, pointer


class Value(Model):
    """A literal, or a value read from the call."""

    literal: str | None = None
    arg: str | None = None
    #: Parts with "/" between them. The literal `$server` stands for the server's name.
    join: list["Value"] = []
    form: Literal["text", "lower", "path", "subpath", "url", "email"] | None = Field(
        None, alias="as"
    )
    default: str | None = None
    optional: bool = False
    each: bool = False  # a list gives one effect per member

    @model_validator(mode="before")
    @classmethod
    def _bare_literal(cls, written: Any) -> Any:
        return {"literal": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _one_source(self) -> "Value":
        if [self.literal is not None, self.arg is not None, bool(self.join)].count(True) != 1:
            raise ValueError("write a literal, {arg: NAME} or {join: [PARTS]}.")
        starred = [path for path in self.pointers() if "*" in path]
        if any(path.count("*") > 1 or path[: path.index("*")] != self.over for path in starred):
            raise ValueError("the pointers of one value may run over one list only.")
        return self

    @cached_property
    def path(self) -> Pointer:
        return pointer(self.arg or "")

    @property
    def start(self) -> str | None:
        """The literal that it starts with, if it does."""
        return self.join[0].start if self.join else self.literal

    @property
    def is_path(self) -> bool:
        return self.form == "path" or any(part.is_path for part in self.join)

    @cached_property
    def over(self) -> Pointer | None:
        """The list that a `*` in its pointer runs over."""
        return next((path[: path.index("*")] for path in self.pointers() if "*" in path), None)

    def pointers(self) -> Iterator[Pointer]:
        if self.arg is not None:
            yield self.path
        for part in self.join:
            yield from part.pointers()


class Amount(Value):
    currency: Value
    decimals: int | None = Field(None, ge=0, le=18)  # the value counts minor units

    def pointers(self) -> Iterator[Pointer]:
        yield from super().pointers()
        yield from self.currency.pointers()


class Rule(Model):
    """One effect (`op`), a reader of several (`reader`), or a choice among rules (`by`)."""

    op: str | None = None
    target: Value | None = None
    recipient: Several[Value] = []
    amount: Amount | None = None
    idempotency: Value | None = None

    reader: str | None = None
    given: dict[str, Value] = Field({}, alias="with")

    by: Value | None = None
    cases: dict[str, list["Rule"]] = {}

    @model_validator(mode="after")
    def _one_form(self) -> "Rule":
        forms = (
            ({"op", "target"}, {"recipient", "amount", "idempotency"}),
            ({"reader"}, {"given"}),
            ({"by", "cases"}, set[str]()),
        )
        written = {name for name in self.model_fields_set if getattr(self, name) is not None}
        if not any(needed <= written <= needed | rest for needed, rest in forms):
            raise ValueError("write `op` and `target`, `reader` and `with`, or `by` and `cases`.")
        if not all(self.cases.values()):
            raise ValueError("every case needs an effect.")
        if any(value.form == "subpath" for value in (*self._values(), *self.recipient)):
            raise ValueError("`as: subpath` is for a part of a `join`.")
        if len({value.over for value in self._values()} - {None}) > 1:
            raise ValueError("the pointers of one effect may run over one list only.")
        if self.over is not None and any(each != self.over for each in self._lists()):
            raise ValueError("the cases of a choice that runs over a list may run over no other.")
        return self

    def _lists(self) -> Iterator[Pointer]:
        for rule in (rule for case in self.cases.values() for rule in case):
            yield from [] if rule.over is None else [rule.over]
            yield from rule._lists()

    def _values(self) -> list[Value]:
        fields = (self.target, self.amount, self.idempotency, self.by, *self.given.values())
        return [value for value in fields if value is not None]

    def values(self) -> list[Value]:
        currency = [self.amount.currency] if self.amount else []
        return [*self._values(), *self.recipient, *currency]

    def own_pointers(self) -> Iterator[Pointer]:
        return (path for value in (*self._values(), *self.recipient) for path in value.pointers())

    @cached_property
    def over(self) -> Pointer | None:
        """The list whose members each give one effect.

        Recipients alone make none: an empty `cc` must not take the message to `to` with it.
        """
        return next((value.over for value in self._values() if value.over is not None), None)


def _named(written: Any) -> Any:
    names = [written] if isinstance(written, str) else written
    return {str(name): name for name in names} if isinstance(names, list) else names


Prefixes = Several[Annotated[str, Field(min_length=1)]]


class ProbeRule(Model):
    """A call to one of the same server's read tools."""

    tool: str
    given: dict[str, Value] = Field({}, alias="with")


class Postcondition(ProbeRule):
    """Asked when the call's own answer leaves doubt. The lists hold how its answer may start."""

    committed: Prefixes
    aborted: Prefixes = []


class Minted(Model):
    at: str  # a pointer into the result
    match: str | None = None  # a regular expression whose one group is the handle

    @model_validator(mode="before")
    @classmethod
    def _bare_pointer(cls, written: Any) -> Any:
        return {"at": written} if isinstance(written, str) else written

    @field_validator("match")
    @classmethod
    def _one_group(cls, written: str) -> str:
        try:
            if re.compile(written).groups == 1:
                return written
        except (re.error, TypeError):
            pass
        raise ValueError("write a regular expression with one (group).")


class ToolRules(Model):
    effects: list[Rule] = Field(min_length=1)
    #: Bound by digest. As a mapping, it gives each argument the name that other surfaces use.
    payload: Annotated[dict[str, str], BeforeValidator(_named)] = {}
    #: How an answer starts that is an error, though the server does not mark it as one.
    errors: Prefixes = []
    #: How an error starts when it is known that nothing happened.
    clean_errors: Prefixes = []
    witness: ProbeRule | None = None
    postcondition: Postcondition | None = None
    #: By kind: the handles that the result hands out, and those that the call presents.
    mints: dict[str, Minted] = {}
    handles: dict[str, Value] = {}


class ContractFile(Versioned):
    name: str
    revision: str
    #: The packages that this contract is detected from.
    packages: Several[str] = []
    paths: Literal["cautious", "os", "filesystem-server"] = "cautious"
    ops: dict[str, Literal["read", "durable"]] = {}
    errors: Prefixes = []
    clean_errors: Prefixes = []
    tools: dict[str, ToolRules] = {}
    origins: Several[str] = []
    #: By "METHOD /path/{field}". A route's arguments are the request's fields.
    routes: dict[str, ToolRules] = {}
