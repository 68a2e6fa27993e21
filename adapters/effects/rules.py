"""The contract file's format: how a tool's arguments become effects."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from adapters.document import Model, Several, Versioned
from adapters.effects.arguments import Pointer, pointer


class Value(Model):
    """A literal, or a value read from the call."""

    literal: str | None = None
    arg: str | None = None
    form: Literal["text", "path"] | None = Field(None, alias="as")
    default: str | None = None
    optional: bool = False
    each: bool = False  # a list gives one effect per member

    @model_validator(mode="before")
    @classmethod
    def _bare_literal(cls, written: Any) -> Any:
        return {"literal": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _one_source(self) -> "Value":
        if (self.literal is None) == (self.arg is None):
            raise ValueError("write a literal, or {arg: NAME}.")
        return self

    @cached_property
    def path(self) -> Pointer:
        return pointer(self.arg or "")

    def pointers(self) -> Iterator[Pointer]:
        if self.arg is not None:
            yield self.path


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
    recipient: Value | None = None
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
        if len({p[: p.index("*")] for p in self.own_pointers() if "*" in p}) > 1 or any(
            p.count("*") > 1 for p in self.own_pointers()
        ):
            raise ValueError("the pointers of one effect may run over one list only.")
        return self

    def own_pointers(self) -> Iterator[Pointer]:
        fields = (self.target, self.recipient, self.amount, self.idempotency, self.by)
        for value in (*fields, *self.given.values()):
            if value is not None:
                yield from value.pointers()

    @cached_property
    def over(self) -> Pointer | None:
        """The list whose members each give one effect, if a pointer has a `*`."""
        return next((p[: p.index("*")] for p in self.own_pointers() if "*" in p), None)


def _named(written: Any) -> Any:
    names = [written] if isinstance(written, str) else written
    return {str(name): name for name in names} if isinstance(names, list) else names


class ToolRules(Model):
    effects: list[Rule] = Field(min_length=1)
    #: Bound by digest. As a mapping, it gives each argument the name that other surfaces use.
    payload: Annotated[dict[str, str], BeforeValidator(_named)] = {}
    #: Text that an error starts with when it is known that nothing happened.
    clean_errors: Several[Annotated[str, Field(min_length=1)]] = []


class ContractFile(Versioned):
    name: str
    revision: str
    #: The packages that this contract is detected from.
    packages: Several[str] = []
    paths: Literal["cautious", "os", "filesystem-server"] = "cautious"
    ops: dict[str, Literal["read", "durable"]] = {}
    clean_errors: Several[Annotated[str, Field(min_length=1)]] = []
    tools: dict[str, ToolRules]
