"""JSON that every reader understands alike: no duplicate keys, NaN or lone surrogates."""

import json
import math
import re

from closurebound.kernel.canonical import Json

MAX_DEPTH = 128
#: Parsed, a value takes far more memory than its bytes.
MAX_VALUES = 2_000_000
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]")


class NotStrict(ValueError):
    pass


def _object(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise NotStrict("an object has the same key twice")
    return members


def _finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise NotStrict("a number is not finite")
    return value


_decode = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=_finite, parse_constant=_finite
).decode
_encode = json.JSONEncoder(
    ensure_ascii=False, separators=(",", ":"), allow_nan=False, check_circular=False
).encode


def parse(data: bytes, max_depth: int | None = MAX_DEPTH) -> Json:
    """With no `max_depth` it is a file of our own, and has no limit on its values either."""
    if max_depth and len(data) > MAX_VALUES and _crowded(data) and _crowded(_STRING.sub(b"", data)):
        raise NotStrict(f"it holds more than {MAX_VALUES:,} values")
    try:
        value = _decode(data.decode())
        if _SURROGATE.search(data):
            serialize(value)
    except RecursionError:
        raise NotStrict(f"it is nested more than {MAX_DEPTH} deep") from None
    except UnicodeError:
        raise NotStrict("it is not valid Unicode") from None
    except ValueError as error:
        raise NotStrict(str(error)) from None
    if max_depth and data.count(b"[") + data.count(b"{") > max_depth:
        _check_depth(value, max_depth)
    return value


def _crowded(data: bytes) -> bool:
    return sum(map(data.count, b",[{")) > MAX_VALUES


def _check_depth(value: Json, max_depth: int) -> None:
    level = [value]
    for _ in range(max_depth + 1):
        holders = [each for each in level if type(each) in (dict, list)]
        if not holders:
            return
        level = [m for each in holders for m in (each.values() if type(each) is dict else each)]
    raise NotStrict(f"it is nested more than {max_depth} deep")


def serialize(value: Json) -> bytes:
    return _encode(value).encode()
