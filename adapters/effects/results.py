"""What a contract reads from a tool's result: errors, postconditions and minted handles."""

import json
import re
from collections.abc import Iterator, Mapping

from adapters.effects.arguments import pointer
from adapters.effects.rules import Minted
from closurebound.kernel.canonical import Json

_SURROGATE = re.compile("[\ud800-\udfff]")


def first_text(result: Json) -> str:
    match result.get("content"):
        case [{"text": str(text)}, *_]:
            return text
    return ""


def all_text(result: Json) -> str:
    parts = result.get("content") if isinstance(result.get("content"), list) else []
    texts = (part.get("text") for part in parts if isinstance(part, dict))
    return "\n".join(text for text in texts if isinstance(text, str))


def minted(mints: Mapping[str, Minted], result: Json) -> Iterator[tuple[str, str]]:
    """Each handle that the result hands out, with its kind."""
    for kind, where in mints.items():
        for value in _values(result, pointer(where.at)):
            if isinstance(value, str) and _SURROGATE.search(value):
                continue  # no call could present it
            if type(value) in (str, int) and where.match is None:
                yield kind, str(value)
            elif isinstance(value, str) and where.match is not None:
                yield from ((kind, found[1]) for found in re.finditer(where.match, value))


def _values(value: Json, path: tuple[str, ...]) -> Iterator[Json]:
    """A pointer may go on into text that holds JSON, as many servers answer."""
    if not path:
        yield value
        return
    try:
        holder = json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError):
        return
    members = holder.items() if isinstance(holder, dict) else ()
    for name, member in enumerate(holder) if isinstance(holder, list) else members:
        if path[0] in ("*", str(name)):
            yield from _values(member, path[1:])
