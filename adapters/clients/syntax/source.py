"""What the two syntaxes share: members in brackets, and edits that leave comments alone."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

from adapters.document import Place
from adapters.errors import Problem
from adapters.text import line_end, visible
from closurebound.kernel.canonical import Json


class Raw(str):
    """A value that is already spelled, and is written as it is."""


class Member(NamedTuple):
    start: int  # of its key, if it has one
    value: int
    end: int


def value_at(value: Json, place: Place) -> Json:
    """None if nothing is there."""
    for step in place:
        if isinstance(value, list) and isinstance(step, int):
            value = value[step] if step < len(value) else None
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


class Source(ABC):
    """Raises Problem for text that does not parse. An edit gives a new one."""

    #: Matches a comment as `comment`, and a string or a bare word as `word`.
    TOKEN: ClassVar[re.Pattern[str]]
    value: Json

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text, self._newline = name, text, line_end(text)

    def get(self, place: Place) -> Json:
        return value_at(self.value, place)

    def raw(self, place: Place) -> Raw | None:
        member = self._member(place)
        return member and Raw(self.text[member.value : member.end])

    def put(self, place: Place, value: Json) -> Self:
        """Replaces or adds a value, and makes what should hold it."""
        if member := self._member(place):
            text = self._spell(value, member.start)
            outer = self._newline + self._indent(member.start)
            if comments := self._comments(member.value, member.end, f"{outer}  "):  # in brackets
                text = f"{text[0]}{outer}  {comments}{text[1:-1]}{outer}{text[-1]}"
            return self._splice(member.value, member.end, text)
        if self.get(place[:-1]) is None:
            return self.put(
                place[:-1], [value] if isinstance(place[-1], int) else {place[-1]: value}
            )
        return self._add(place, value)

    @abstractmethod
    def without(self, place: Place) -> Self:
        """Comments inside the value stay."""

    @abstractmethod
    def region(self, place: Place) -> tuple[int, int]:
        """The text that edits below `place` can touch."""

    @abstractmethod
    def _member(self, place: Place) -> Member | None: ...

    @abstractmethod
    def _add(self, place: Place, value: Json) -> Self: ...

    @abstractmethod
    def _spell(self, value: Json, beside: int) -> str:
        """In the manner of the text at `beside`."""

    def _invalid(self, cause: str, line: int, character: str) -> Problem:
        """The line is not quoted, since it may hold a secret."""
        hint = "Check the commas, brackets and quotes."
        if character == "`":
            hint = "Remove the Markdown fence around the text."
        elif character in ("'", "\u201c", "\u201d", "\u2018", "\u2019"):
            hint = f'Replace the quote {character} with a plain ".'
        elif visible(character, keep="\r\n") != character:
            hint = f"Remove the {visible(character)} there, or make it a plain space."
        elif re.search("escape|hex value", cause):
            hint = "Write a backslash twice."
        return Problem(f"{self.name}:{line}: {cause}. {hint}")

    def _splice(self, start: int, end: int, text: str) -> Self:
        return type(self)(self.name, self.text[:start] + text + self.text[end:])

    def _line_start(self, index: int) -> int:
        return max(self.text.rfind(end, 0, index) for end in "\r\n") + 1

    def _indent(self, index: int) -> str:
        before = self.text[self._line_start(index) : index + 1]
        return before[: len(before) - len(before.lstrip(" \t"))]

    def _starts_line(self, index: int) -> bool:
        return self._line_start(index) + len(self._indent(index)) == index

    def _comments(self, start: int, end: int, gap: str = "") -> str:
        """Those between two positions, each followed by a new line."""
        gap = gap or self._newline + self._indent(start)
        found = (each["comment"] for each in self.TOKEN.finditer(self.text, start, end))
        return "".join(each + gap for each in found if each)

    def _comma(self, start: int, end: int) -> int | None:
        """The first one between two members."""
        found = self.TOKEN.finditer(self.text, start, end)
        return next((each.start() for each in found if each[0] == ","), None)

    def _append(self, last: Member, close: int, text: str) -> Self:
        """A new member after `last`, and after any comment that follows it."""
        tail = self.text[last.end : close].rstrip()
        own_line = self._starts_line(last.start) or self._comments(last.end, close)
        gap = self._newline + self._indent(last.start) if own_line else " "
        trailing = self._comma(last.end, close) is not None
        added = f"{tail}{gap}{text}," if trailing else f",{tail}{gap}{text}"
        return self._splice(last.end, last.end + len(tail), added)

    def _remove(self, member: Member, members: list[Member], close: int) -> Self:
        """`member` and one comma go, from among the `members` in one pair of brackets."""
        index = members.index(member)
        after = self._comma(member.end, members[index + 1].start if members[index + 1 :] else close)
        text = self.text
        if after is not None:
            text = text[:after] + text[after + 1 :]
        text = self._cut(text, member.start, member.end)
        if after is None and index:
            before = self._comma(members[index - 1].end, member.start)
            text = text if before is None else text[:before] + text[before + 1 :]
        return type(self)(self.name, text)

    def _cut(self, text: str, start: int, end: int) -> str:
        """`text` is our own up to `end`. A line that is left empty goes too."""
        comments, rest = self._comments(start, end), text[end:].lstrip(" \t")
        if not self._starts_line(start):
            if comments or text[start - 1] != " ":
                return text[:start] + comments + rest
            return text[:start].rstrip(" ") + text[end:]
        if rest[:1] not in ("", "\r", "\n"):
            return text[:start] + comments + rest
        if comments:
            return text[:start] + comments.rstrip() + rest
        return re.sub(r"(\r\n?|\n)\Z", "", text[: self._line_start(start)]) + rest
