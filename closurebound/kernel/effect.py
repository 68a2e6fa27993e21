"""The external-effect IR: what a call does, with no trace of the surface that asked for it."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from closurebound.kernel.canonical import Json, digest


def decimal_text(value: Decimal) -> str:
    """One spelling per number. `Decimal.normalize` would round at the context's precision."""
    text = format(value, "f")
    return (text.rstrip("0").removesuffix(".") if "." in text else text) if value else "0"


def decimal_from(text: str) -> Decimal:
    """Only plain digits: NaN cannot be compared, and 1e999999999 would fill the memory."""
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        raise ValueError("an amount is written in plain digits")
    return Decimal(text)


@dataclass(frozen=True)
class Money:
    value: Decimal
    currency: str

    def __post_init__(self) -> None:
        if not self.value.is_finite() or self.value < 0:
            raise ValueError("an amount is finite and never negative")

    def __str__(self) -> str:
        return f"{decimal_text(self.value)} {self.currency}"

    @classmethod
    def parse(cls, text: str) -> "Money":
        value, currency = text.split(" ", 1)
        return cls(decimal_from(value), currency)


class Effect(NamedTuple):
    """The paper's thirteen fields, in its order."""

    op: str
    target: str
    recipient: str | None = None
    data_class: frozenset[str] = frozenset()
    amount: Money | None = None
    args_digest: str = ""
    pre_state_digest: str = ""
    postcondition_contract: str = ""
    purpose: str = ""
    task_atom: str = ""
    effect_contract_version: str = ""
    durability: bool = True
    idempotency_scope: str | None = None

    def record(self) -> Json:
        amount = self.amount and str(self.amount)
        return [*self[:3], sorted(self.data_class), amount, *self[5:]]

    @classmethod
    def from_record(cls, record: Json) -> "Effect":
        op, target, recipient, data, amount, *rest = record
        return cls(op, target, recipient, frozenset(data), amount and Money.parse(amount), *rest)

    @property
    def auth_key(self) -> str:
        """Equal for equivalent surfaces. The pre-state is left out: A5 binds it on its own."""
        return digest("CB:auth-key:v1", self._replace(pre_state_digest="").record())
