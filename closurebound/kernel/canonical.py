"""One byte string per value, and the domain-separated digest built on it."""

import hashlib
import math
from decimal import Decimal
from json.encoder import encode_basestring as _quote
from typing import Any, TypeAlias

Json: TypeAlias = Any

#: The canonicalizer c_π. It changes whenever the same world would give another digest.
CANONICALIZER = "cb-jcs-sha256/1"


def canonical_json(value: Json) -> bytes:
    """Encode as RFC 8785 does, except that integers beyond 2^53 keep their digits.

    Raises ValueError for anything that JSON cannot carry, lone surrogates included.
    """
    try:
        return _encode(value).encode()
    except (TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"not a JSON value: {error}") from None


def digest(tag: str, value: Json) -> str:
    """H(tag ‖ enc(value)). No tag holds a NUL and JSON delimits itself, so inputs never blur."""
    return hashlib.sha256(tag.encode() + b"\0" + canonical_json(value)).hexdigest()


def typed(value: Json, *kinds: type | None) -> Json:
    """For reading a record: the value, if it is of exactly one of these types. Else ValueError."""
    if (None if value is None else type(value)) not in kinds:
        raise ValueError("a field has the wrong type")
    return value


def texts(record: Json) -> frozenset[str]:
    return frozenset(typed(each, str) for each in typed(record, list))


def _encode(value: Json) -> str:
    if isinstance(value, str):
        return _quote(value)
    if isinstance(value, dict):
        keys = sorted(value) if all(map(str.isascii, value)) else sorted(value, key=_utf16)
        return "{" + ",".join([f"{_quote(key)}:{_encode(value[key])}" for key in keys]) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_encode, value)) + "]"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return int.__repr__(value)
    if isinstance(value, float):
        return _number(value)
    raise TypeError(type(value).__name__)


def _utf16(key: str) -> bytes:
    return key.encode("utf-16-be")


def _number(value: float) -> str:
    """ECMAScript's Number::toString: the shortest digits, positional from 1e-6 up to 1e21."""
    if not math.isfinite(value):
        raise ValueError(f"not a JSON value: {value}")
    if value == 0:
        return "0"
    if 1e-4 <= abs(value) < 1e16:  # Python agrees here
        return repr(value).removesuffix(".0")
    if 1e-6 <= abs(value) < 1e21:
        return format(Decimal(repr(value)), "f").removesuffix(".0")
    digits, exponent = repr(value).split("e")
    return f"{digits}e{int(exponent):+d}"
