"""One program's command line, by the list of options that are understood."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from adapters.effects.reader import Found, Site
from adapters.effects.shell.disk import Disk
from adapters.errors import Unreadable


class Matched(str):
    """One of several names that a glob gave. Their order is the locale's, so it is not known."""


def placed(word: str) -> str:
    """For a word whose place gives it its meaning."""
    if isinstance(word, Matched):
        raise Unreadable("the order of a glob's matches would matter here; write the names out")
    return word


class Options(NamedTuple):
    given: list[tuple[str, str]]  # in order, each under the first of its names
    operands: list[str]
    #: How many operands came before `--`, if there was one.
    dashes: int | None

    def has(self, *names: str) -> bool:
        return any(name in names for name, _ in self.given)

    def values(self, *names: str) -> list[str]:
        return [value for name, value in self.given if name in names]


class Run(NamedTuple):
    """A program, as it is about to start."""

    name: str
    words: Sequence[str]
    env: Mapping[str, str]
    stdin: str | None  # where the call itself holds it
    disk: Disk
    site: Site
    #: The variables that the command sets for it, beyond those that change no effect.
    variables: Sequence[str] = ()

    @property
    def gnu(self) -> bool:
        return sys.platform == "linux" and "POSIXLY_CORRECT" not in self.env

    def unknown(self, word: str) -> Unreadable:
        return Unreadable(f"what '{word[:80]}' makes {self.name} do is not known; leave it out")

    def check_no_variables(self) -> None:
        if self.variables:
            raise Unreadable(
                f"the variable {self.variables[0][:80]} can change what {self.name} does; "
                "leave it out"
            )

    def options(self, spec: str, *, getopt: bool = True) -> Options:
        """`getopt` is off for a program that has its own parser. No abbreviation is read then."""
        known, found, words = table(spec), Options([], [], None), iter(self.words)

        def add(written: str, name: str, attached: str | None) -> None:
            first, takes = known.get(name, (name, "!"))
            if takes == "=" and attached is None:
                attached = next(words, None)
            if takes == "!" or (takes, attached is None) in (("=", True), ("", False)):
                raise self.unknown(written)
            found.given.append((first, placed(attached or "")))

        for word in words:
            if word == "-" or not word.startswith("-") or found.dashes is not None:
                found.operands.append(word)
            elif found.operands and getopt and not self.gnu:
                raise Unreadable(f"{self.name} may take '{word}' for a file; put options first")
            elif word == "--":
                found = found._replace(dashes=len(found.operands))
            elif word.startswith("--"):
                name, equals, value = word.partition("=")
                longer = {known[each]: each for each in known if getopt and each.startswith(name)}
                name = longer.popitem()[1] if len(longer) == 1 and name not in known else name
                add(word, name, value if equals else None)
            elif re.fullmatch(r"-[0-9]+", word) and "-#" in known:
                add(word, "-#", None)
            else:
                for at, letter in enumerate(word[1:], 2):
                    takes = letter != "#" and known.get(f"-{letter}", ("", ""))[1]
                    add(word, f"-{letter}", (takes and word[at:]) or None)
                    if takes:
                        break
        return found


Program = Callable[[Run], Iterable[Found]]


@cache
def table(spec: str) -> dict[str, tuple[str, str]]:
    """By each spelling: the option's first name, and the mark that follows it in `spec`.

    "n,lines=" takes a value and "color?" may have one attached. "file!" is not understood, and is
    listed because it would pass for the start of another. "#" stands for a number, as in -20.
    """
    known = {}
    for option in spec.split():
        names = option.rstrip("=?!")
        for name in names.split(","):
            spelled = f"-{name}" if len(name) == 1 else f"--{name}"
            known[spelled] = names.partition(",")[0], option.removeprefix(names)
    return known
