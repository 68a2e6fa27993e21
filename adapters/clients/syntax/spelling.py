"""How a piece of a file was spelled before an edit, kept without anything that is still in it.

A string or a comment that the edit kept or moved is noted only by its number among those of the
new text. So no secret is copied, and one that is rotated meanwhile comes back as it is then.
"""

from collections import defaultdict, deque
from contextlib import suppress
from itertools import groupby
from typing import TypeVar

from adapters.clients.syntax.source import Source
from adapters.document import Model, Place
from adapters.errors import Problem

S = TypeVar("S", bound=Source)
_Token = tuple[str, bool]  # and whether it is a word or a comment


class Spelling(Model):
    shape: str  # how the new text starts, with _ for each word or comment
    pieces: list[int | str]

    @classmethod
    def of(cls, before: Source, after: Source, place: Place) -> "Spelling":
        old, new = _tokens(before, place), _tokens(after, place)
        numbers: dict[str, deque[int]] = defaultdict(deque)
        for number, (text, _) in enumerate(new):
            numbers[text].append(number)
        while old and new and old[-1] == new[-1] and not old[-1][1]:
            del old[-1], new[-1]  # what comes after them may change

        def piece(text: str, is_word: bool) -> int | str:
            if not (is_word and numbers[text]):
                return text
            return numbers[text].popleft() if len(numbers[text]) > 1 else numbers[text][0]

        pieces: list[int | str] = []
        for kind, run in groupby((piece(*each) for each in old), type):
            found = list(run)
            pieces += ["".join(map(str, found))] if kind is str else found
        return cls(shape=_shape(new), pieces=pieces)

    def restore(self, edited: S, undone: S, place: Place) -> S:
        """`undone` as it was first spelled, if `edited` still has the shape that it was given."""
        tokens, (start, end) = _tokens(edited, place), edited.region(place)
        if _shape(tokens).startswith(self.shape):
            with suppress(Problem, IndexError):
                old = (each if isinstance(each, str) else tokens[each][0] for each in self.pieces)
                text = "".join([*old, *(text for text, _ in tokens[len(self.shape) :])])
                found = type(edited)(edited.name, edited.text[:start] + text + edited.text[end:])
                if (found.value or {}) == (undone.value or {}):
                    return found
        return undone


def _tokens(source: Source, place: Place) -> list[_Token]:
    found = source.TOKEN.finditer(source.text, *source.region(place))
    return [(each[0], each.lastgroup is not None) for each in found]


def _shape(tokens: list[_Token]) -> str:
    return "".join("_" if is_word else text for text, is_word in tokens)
