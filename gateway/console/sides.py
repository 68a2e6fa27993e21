"""Values as lines, and two of them side by side."""

import json
import re
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from itertools import takewhile, zip_longest
from operator import eq

from closurebound.kernel.canonical import Json
from gateway.reports.changes import ABSENT, Difference

_WIDTH = 96  # JSON that is no longer than this stays on one line
# Matching words is quadratic, so past these a line is marked from its first edit to its last.
_MAX_PAIRS = 20_000
_MAX_MATCHED = 200  # lines of one field
_WORD = re.compile(r"\w+ ?|.", re.DOTALL)


def fields_json(values: Mapping[str, Json]) -> Json:
    def field(key: str, value: Json) -> Json:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        return {"at": key, "prose": isinstance(value, str), "lines": text.split("\n")}

    return [field(key, value) for key, value in values.items()]


def difference_json(difference: Difference) -> Json:
    """A side of a row has its line's number, then texts that are in turn unmarked and marked."""
    at, old, new = difference
    if difference.note:
        return {"at": at, "note": difference.note, "rows": []}
    # Quotes are left off only where that cannot make "1" look like 1.
    prose = all(isinstance(each, str) or each is ABSENT for each in (old, new))
    return {"at": at, "rows": list(_rows(_lines(old, prose), _lines(new, prose)))}


def _lines(value: Json, prose: bool) -> list[str]:
    if value is ABSENT:
        return []
    return (value if prose else _laid_out(value, "")).split("\n")


def _laid_out(value: Json, indent: str) -> str:
    flat, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if len(flat) <= _WIDTH or not isinstance(value, dict | list):
        return flat
    if isinstance(value, list):
        members = [_laid_out(each, inner) for each in value]
    else:
        members = [f"{_laid_out(k, '')}: {_laid_out(each, inner)}" for k, each in value.items()]
    return f"{flat[0]}\n{inner}" + f",\n{inner}".join(members) + f"\n{indent}{flat[-1]}"


def _rows(old: list[str], new: list[str]) -> Iterator[Json]:
    edited = 0
    for how, a, a_end, b, b_end in SequenceMatcher(None, old, new).get_opcodes():
        for i, j in zip_longest(range(a, a_end), range(b, b_end)):
            left, right = (None if i is None else [old[i]]), (None if j is None else [new[j]])
            if how != "equal" and left and right:
                edited += 1
                left, right = _marked(left[0], right[0], edited <= _MAX_MATCHED)
            yield {
                "same": how == "equal",
                "old": left and [i + 1, *left],
                "new": right and [j + 1, *right],
            }


def _marked(old: str, new: str, finely: bool) -> tuple[list[str], list[str]]:
    a, b = _WORD.findall(old), _WORD.findall(new)
    head = _alike(a, b)
    tail = _alike(a[head:][::-1], b[head:][::-1])
    sides = ["".join(a[:head])], ["".join(b[:head])]
    end, a, b = a[len(a) - tail :], a[head : len(a) - tail], b[head : len(b) - tail]
    runs = [(False, a, b)]
    if finely and len(a) * len(b) <= _MAX_PAIRS:
        steps = SequenceMatcher(None, a, b, autojunk=False).get_opcodes()
        runs = [(how == "equal", a[i:i_end], b[j:j_end]) for how, i, i_end, j, j_end in steps]
    for same, *words in (*runs, (True, end, end)):
        for side, run in zip(sides, words, strict=True):
            if same == bool(len(side) % 2):
                side[-1] += "".join(run)
            else:
                side.append("".join(run))
    return sides


def _alike(a: list[str], b: list[str]) -> int:
    return sum(1 for _ in takewhile(bool, map(eq, a, b)))
