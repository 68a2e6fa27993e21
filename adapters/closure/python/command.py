"""An interpreter's command line, read as CPython reads it."""

from typing import Literal, NamedTuple


class Command(NamedTuple):
    flags: frozenset[str]  # the letters that take no value
    mode: Literal["script", "module", "code", "stdin"]
    entry: str
    arguments: tuple[str, ...]


def read_command(words: tuple[str, ...]) -> Command:
    """`words` are those after the interpreter."""
    flags, rest = set[str](), list(words)
    while rest and rest[0].startswith("-") and rest[0] != "-":
        word = rest.pop(0)
        if word == "--":
            break
        if word.startswith("--"):
            rest = rest[1:] if word == "--check-hash-based-pycs" else rest
            continue
        for end, letter in enumerate(word[1:], 2):
            if letter not in "cmWX":
                flags.add(letter)
                continue
            value = word[end:] or (rest.pop(0) if rest else "")
            if letter in "cm":
                mode: Literal["code", "module"] = "code" if letter == "c" else "module"
                return Command(_implied(flags), mode, value, tuple(rest))
            break
    entry = rest[0] if rest else "-"
    return Command(_implied(flags), "stdin" if entry == "-" else "script", entry, tuple(rest[1:]))


def _implied(flags: set[str]) -> frozenset[str]:
    return frozenset(flags | set("EPs") if "I" in flags else flags)
