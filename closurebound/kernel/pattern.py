r"""Sets of strings, as clauses write them: exact values, patterns, and their intersections.

`*` matches within a segment and `**` across segments. `a/**` includes `a` itself, and `a/**/b`
includes `a/b`. `\*` and `\\` are literal.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from closurebound.kernel.canonical import texts

_TOKEN = re.compile(r"\\[*\\]|\*\*+|.", re.DOTALL)


def escape(text: str) -> str:
    """The pattern that matches exactly `text`."""
    return text.replace("\\", "\\\\").replace("*", "\\*")


def split_literal(pattern: str) -> tuple[str, str]:
    """The text before the first wildcard, unescaped, and the rest of the pattern."""
    tokens = _TOKEN.findall(pattern)
    stop = next((i for i, token in enumerate(tokens) if token[0] == "*"), len(tokens))
    return "".join(token[-1] for token in tokens[:stop]), "".join(tokens[stop:])


@lru_cache(maxsize=8192)
def _compiled(pattern: str) -> re.Pattern[str]:
    """Each wildcard takes its earliest fit for good, so no value can make matching blow up."""
    tokens = ["**" if token.startswith("**") else token for token in _TOKEN.findall(pattern)]
    end = r"\Z"
    while tokens[-2:] == ["/", "**"]:
        tokens, end = tokens[:-2], r"(?:/|\Z)"
    runs = [("", [""])]  # per `**`: what it may skip, and the literals between the `*` after it
    for index, token in enumerate(tokens):
        if token == "**":
            whole = tokens[index - 1 : index] in ([], ["/"]) and tokens[index + 1 :][:1] == ["/"]
            runs.append(("(?:.*?/)??" if whole else ".*?", [""]))
        elif token == "*":
            runs[-1][1].append("")
        elif not (index and tokens[index - 1] == "**" and runs[-1][0] != ".*?"):
            runs[-1][1][-1] += re.escape(token[-1])
    runs[-1][1][-1] += end
    groups = (
        f"(?>{skip}{first}{''.join(f'(?>[^/]*?{literal})' for literal in rest)})"
        for skip, (first, *rest) in runs
    )
    return re.compile("".join(groups), re.DOTALL)


def _needle(pattern: str) -> str:
    """Text that every match holds, and that is far quicker to look for. A `/` may be optional."""
    return str(re.split(r"[*/\\]", pattern.rstrip("*/\\"))[-1])


def _within(inner: str, outer: str) -> bool:
    """True only if every match of `inner` matches `outer`. False may mean "not provable"."""
    head, rest = split_literal(inner)
    if not rest:
        return _compiled(outer).match(head) is not None
    outer_head, outer_rest = split_literal(outer)
    return inner == outer or (outer_rest == "**" and head.startswith(outer_head))


def _apart(one: str, other: str) -> bool:
    """True only if no string matches both."""
    heads = sorted((split_literal(each)[0].removesuffix("/") for each in (one, other)), key=len)
    return not heads[1].startswith(heads[0])


@dataclass(frozen=True)
class Values:
    """The strings that match one pattern from every group.

    A second group is the symbolic conjunction: the intersection of two patterns is often no
    pattern, and is kept as it is instead of being approximated.
    """

    groups: frozenset[frozenset[str]]

    @classmethod
    def of(cls, patterns: Iterable[str]) -> "Values":
        return cls(frozenset({frozenset(patterns)}))

    @property
    def patterns(self) -> list[str]:
        return sorted(frozenset[str]().union(*self.groups))

    @property
    def stems(self) -> set[str]:
        """Every member starts with one of these."""
        patterns = next(iter(self.groups), ["**"])
        return {split_literal(each)[0].removesuffix("/") for each in patterns}

    @cached_property
    def _tests(self) -> list[tuple[set[str], list[tuple[str, re.Pattern[str]]]]]:
        split = [[(each, *split_literal(each)) for each in group] for group in self.groups]
        return [
            (
                {head for _, head, rest in group if not rest},
                [(_needle(each), _compiled(each)) for each, _, rest in group if rest],
            )
            for group in split
        ]

    def __contains__(self, value: str | None) -> bool:
        if value is None:
            return False
        for exact, patterns in self._tests:
            if value in exact:
                continue
            for needle, pattern in patterns:
                if needle in value and pattern.match(value):
                    break
            else:
                return False
        return True

    def within(self, other: "Values") -> bool:
        """Provable containment."""
        return all(
            any(all(any(_within(p, q) for q in theirs) for p in ours) for ours in self.groups)
            for theirs in other.groups
        )

    def meet(self, other: "Values") -> "Values | None":
        """The exact intersection, or None where it is provably empty."""
        for one, another in ((self, other), (other, self)):
            if one.within(another):
                return one
            for exact, patterns in one._tests:
                if not patterns:
                    kept = [escape(value) for value in exact if value in one and value in another]
                    return Values.of(kept) if kept else None
        for ours in self.groups:
            if any(all(_apart(p, q) for p in ours for q in theirs) for theirs in other.groups):
                return None
        return Values(self.groups | other.groups)

    def record(self) -> list[list[str]]:
        return sorted(sorted(group) for group in self.groups)

    @classmethod
    def from_record(cls, record: list[list[str]]) -> "Values":
        return cls(frozenset(map(texts, record)))
