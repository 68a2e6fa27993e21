"""The options that a launcher takes before the command that it runs."""

from collections.abc import Collection, Sequence


class UnknownFlag(Exception):
    """Its value may be the next word, so nothing after it can be read."""


def take(
    words: Sequence[str], switches: Collection[str], valued: Collection[str]
) -> tuple[list[tuple[str, str]], list[str]]:
    """The leading flags with their values, and the words that are left."""
    found, rest = [], list(words)
    while rest and rest[0].startswith("-"):
        word = rest.pop(0)
        flag, given, value = word.partition("=")
        if word == "--":
            break
        if flag not in switches and flag not in valued and word[:2] in valued:
            flag, given, value = word[:2], "=", word[2:]
        if flag in valued and (given or rest):
            found.append((flag, value if given else rest.pop(0)))
        elif flag in switches:
            found.append((flag, value))
        else:
            raise UnknownFlag(flag)
    return found, rest


def names(text: str) -> frozenset[str]:
    return frozenset(text.split())
