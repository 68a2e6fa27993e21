"""The contract file's format: how a tool's arguments become effects."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from adapters.document import Filled, Model, OrEmptyMapping, Several, Versioned, about
from adapters.effects.arguments import Pointer, pointer
from adapters.effects.clauses import currency_code


class Value(Filled):
    """A literal, or a value read from the call."""

    literal: str | None = about("Fixed text. `$server` stands for the server's name.", None)
    arg: str | None = about("An argument's name, or a JSON pointer such as /items/*/payee.", None)
    join: list["Value"] = about("Values, with / between them.", [])
    form: Literal["text", "lower", "path", "subpath", "url", "email"] | None = about(
        "How it is read.", None, alias="as"
    )
    default: str | None = about("What the server assumes when the argument is absent.", None)
    optional: bool = about("Whether it may be absent. An absent target gives no effect.", False)
    each: bool = about("Whether it may be a list, with one effect per member.", False)

    @model_validator(mode="before")
    @classmethod
    def _bare_literal(cls, written: Any) -> Any:
        return {"literal": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _one_source(self) -> "Value":
        if [self.literal is not None, self.arg is not None, bool(self.join)].count(True) != 1:
            raise ValueError("write a literal, {arg: NAME} or {join: [PARTS]}.")
        if self.arg == "":
            raise ValueError("`arg` is empty. Name an argument.")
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
    currency: Value = about("A code such as USD, or where the call gives it.")
    decimals: int | None = about("With 2, the value counts hundredths.", None, ge=0, le=18)

    @field_validator("currency")
    @classmethod
    def _a_code(cls, value: Value) -> Value:
        for written in filter(None, (value.literal, value.default)):
            currency_code(written)
        return value

    def pointers(self) -> Iterator[Pointer]:
        yield from super().pointers()
        yield from self.currency.pointers()


class Rule(Filled):
    """One effect (`op`), a reader of several (`reader`), or a choice among rules (`by`)."""

    forms = (
        ({"op", "target"}, {"recipient", "amount", "idempotency"}),
        ({"reader"}, {"given"}),
        ({"by", "cases"}, set()),
    )

    op: str | None = about("The kind of effect.", None)
    target: Value | None = about("What it acts on.", None)
    recipient: Several[Value] = about("Who gets it. Each gives one effect.", [])
    amount: Amount | None = about("The money that it moves.", None)
    idempotency: Value | None = about("A key that no second call may use.", None)

    reader: str | None = about("In place of `op`: what finds the effects.", None)
    given: dict[str, Value] = about("The reader's inputs.", {}, alias="with")

    by: Value | None = about("In place of `op`: the value that picks one of `cases`.", None)
    cases: dict[str, list["Rule"]] = about("The rules for each value. Others are refused.", {})

    @model_validator(mode="after")
    def _one_form(self) -> "Rule":
        written = self.model_fields_set
        if not any(needed <= written <= needed | rest for needed, rest in self.forms):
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
    names = [written] if isinstance(written, str) else written or []
    return {str(name): name for name in names} if isinstance(names, list) else names


Prefixes = Several[Annotated[str, Field(min_length=1)]]


class ProbeRule(Model):
    """A call to one of the same server's read tools."""

    tool: str = about("A tool of the same server that only reads.")
    given: dict[str, Value] = about("Its arguments.", {}, alias="with")


class Postcondition(ProbeRule):
    committed: Prefixes = about("How its answer starts if the effect happened.")
    aborted: Prefixes = about("How its answer starts if nothing happened.", [])


class Minted(Filled):
    at: str = about("A pointer into the result.")
    match: str | None = about("A regular expression whose one group is the handle.", None)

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
        except re.error:
            pass
        raise ValueError("write a regular expression with one (group).")


class _Outcomes(Model):
    errors: Prefixes = about("How an answer starts that is an error, though not marked as one.", [])
    clean_errors: Prefixes = about("How an error starts when nothing happened.", [])


class ToolRules(_Outcomes):
    effects: list[Rule] = about("What a call does.", min_length=1)
    payload: Annotated[dict[str, str], BeforeValidator(_named)] = about(
        "Arguments that are only bound by digest. A mapping gives each its name on other surfaces.",
        {},
    )
    witness: ProbeRule | None = about("A read whose result is the call's pre-state.", None)
    postcondition: Postcondition | None = about("A read for when the outcome is in doubt.", None)
    mints: dict[str, Minted] = about("By kind: where the result hands out a handle.", {})
    handles: dict[str, Value] = about("By kind: where a call presents a handle.", {})


class ContractFile(_Outcomes, Versioned):
    name: str = about("The contract's name.")
    revision: str = about("Your own version of it.")
    packages: Several[str] = about("The packages that a built-in contract is detected from.", [])
    paths: Literal["cautious", "os", "filesystem-server"] = about(
        "How the server reads a path.", "cautious"
    )
    ops: Annotated[dict[str, Literal["read", "durable"]], OrEmptyMapping] = about(
        "New ops, such as ticket.close.", {}
    )
    tools: Annotated[dict[str, ToolRules], OrEmptyMapping] = about("By the tool's name.", {})
    origins: Several[str] = about("Where the routes are served, as in https://bank.example.", [])
    routes: Annotated[dict[str, ToolRules], OrEmptyMapping] = about(
        "By method and path, as in POST /pay/{account}.", {}
    )
