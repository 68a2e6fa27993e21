"""Amounts, read exactly or not at all."""

import re
from decimal import Decimal

from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Money

_PLAIN = re.compile(r"[0-9]{1,30}(\.[0-9]{1,18})?")
_CURRENCY = re.compile(r"[A-Za-z][A-Za-z0-9]{1,11}")


def read_currency(value: Json) -> str:
    if not isinstance(value, str) or not _CURRENCY.fullmatch(value):
        raise Unreadable("a currency must be a code such as USD")
    return value.upper()


def read_money(value: Json, currency: Json, decimals: int | None = None) -> Money:
    """With `decimals`, the value counts minor units: 1250 with 2 decimals is 12.50."""
    text = format(Decimal(repr(value)), "f") if type(value) in (int, float) else value
    if not isinstance(text, str) or not _PLAIN.fullmatch(text):
        raise Unreadable("an amount must be a plain, non-negative number such as 1234.50")
    if decimals is not None and text.partition(".")[2].strip("0"):
        raise Unreadable("this amount counts minor units, so it must be a whole number")
    return Money(Decimal(f"{text}e-{decimals or 0}"), read_currency(currency))
