"""TOML. `tomllib` says what a text means, and this finds where each value stands in it."""

import re
import tomllib
from typing import NamedTuple, Self

from adapters.clients.syntax.source import Member, Raw, Source
from adapters.document import Place
from adapters.text import with_lf
from closurebound.kernel.canonical import Json

_STRING = (
    r'"""(?:[^"\\]|\\(?s:.)|"(?!""))*+"{3,5}'
    r"|'''(?:[^']|'(?!''))*+'{3,5}"
    r'|"(?:[^"\\]|\\.)*+"'
    r"|'[^']*+'"
)


class _Line(NamedTuple):
    """A header, whose `place` is its `table`, or a pair that is in no brackets."""

    place: Place
    table: Place
    start: int
    end: int


class TomlSource(Source):
    TOKEN = re.compile(rf"(?P<comment>#[^\r\n]*)|(?P<word>{_STRING}|[\w:+-]+)|(?s:.)")

    def __init__(self, name: str, text: str) -> None:
        super().__init__(name, text)
        try:
            self.value = tomllib.loads(with_lf(text))
        except (ValueError, RecursionError) as error:
            lines, (cause, _, where) = with_lf(text).split("\n"), str(error).partition(" (at ")
            line, column = map(int, re.findall(r"\d+", where) or (len(lines), 1))
            character = lines[line - 1][column - 1 : column]
            raise self._invalid(f"not valid TOML: {cause}", line, character) from None
        found = self.TOKEN.finditer(text)
        self._tokens = [each for each in found if not each["comment"] and each[0] not in " \t"]
        self._members: dict[Place, Member] = {}
        self._holders: dict[Place, Place] = {}  # of those in brackets
        self._lines: list[_Line] = []
        self._scan()

    def without(self, place: Place) -> Self:
        if place in self._holders:
            holder = self._holders[place]
            close = self._members[holder].end - 1
            return self._remove(self._members[place], self._inside(holder), close)
        text = self.text
        for line in reversed(self._below(place)):
            text = self._cut(text, line.start, line.end)
        dotted = [each for each in self._holders if each[:-1] == place]
        if dotted and text == self.text:
            return self.without(dotted[0]).without(place)
        return type(self)(self.name, text)

    def region(self, place: Place) -> tuple[int, int]:
        if not (own := self._below(place)):
            member = self._members[place]
            return member.value, member.end
        before = (each.end for each in self._lines if each.end <= own[0].start)
        after = (each.start for each in self._lines if each.start >= own[-1].end)
        return max(before, default=0), min(after, default=len(self.text))

    def _member(self, place: Place) -> Member | None:
        return self._members.get(place)

    def _below(self, place: Place) -> list[_Line]:
        return [each for each in self._lines if each.place[: len(place)] == place]

    def _inside(self, holder: Place) -> list[Member]:
        return [self._members[each] for each, its in self._holders.items() if its == holder]

    def _add(self, place: Place, value: Json) -> Self:
        def pair(table: Place) -> str:
            return f"{'.'.join(map(_key, place[len(table) :]))} = {self._spell(value, 0)}"

        holders = (place[:length] for length in range(len(place) - 1, 0, -1))
        if holder := next((each for each in holders if each in self._members), None):
            brackets, inside = self._members[holder], self._inside(holder)
            if inside:
                return self._append(inside[-1], brackets.end - 1, pair(holder))
            return self._splice(brackets.value + 1, brackets.value + 1, pair(holder))
        last = [each for each in self._below(place[:-1]) if len(each.table) < len(place)][-1]
        end = last.end + len(re.split("[\r\n]", self.text[last.end :], maxsplit=1)[0])
        return self._splice(end, end, self._newline + self._indent(last.start) + pair(last.table))

    def _spell(self, value: Json, beside: int) -> str:
        if isinstance(value, dict):
            pairs = (f"{_key(key)} = {self._spell(each, beside)}" for key, each in value.items())
            return f"{{ {', '.join(pairs)} }}" if value else "{}"
        if isinstance(value, list):
            return f"[{', '.join(self._spell(each, beside) for each in value)}]"
        if isinstance(value, str):
            return value if isinstance(value, Raw) else _quoted(value)
        return str(value).lower()

    def _scan(self) -> None:
        tokens, at = self._tokens, 0
        table: Place = ()
        while at < len(tokens):
            first = tokens[at]
            if first[0] in "\r\n":
                at += 1
                continue
            if first[0] == "[":
                depth = 1 + (tokens[at + 1][0] == "[")
                table, at = self._dotted(at + depth, "]")
                table += (first.start(),) * (depth - 1)  # one of an array of tables
                place, at = table, at + depth
            else:
                place, at = self._pair(table, at)
            self._lines.append(_Line(place, table, first.start(), tokens[at - 1].end()))

    def _dotted(self, at: int, until: str) -> tuple[Place, int]:
        steps = []
        while (token := self._tokens[at][0]) != until:
            if token != ".":
                steps.append(tomllib.loads(f"key = {token}")["key"] if token[0] in "\"'" else token)
            at += 1
        return tuple(steps), at

    def _pair(self, table: Place, at: int) -> tuple[Place, int]:
        key, equals = self._dotted(at, "=")
        return table + key, self._value(table + key, at, equals + 1)

    def _value(self, place: Place, key: int, first: int) -> int:
        """Notes a member by the numbers of its tokens, and gives that of the next one."""
        tokens, at, count = self._tokens, first + 1, 0
        if (opening := tokens[first][0]) in "[{":
            while tokens[at][0] not in "]}":
                if tokens[at][0] in ",\r\n":
                    at += 1
                    continue
                if opening == "{":
                    inner, at = self._pair(place, at)
                else:
                    inner = (*place, count)
                    at, count = self._value(inner, at, at), count + 1
                self._holders[inner] = place
            at += 1
        else:  # a number or a time may be several tokens
            while at < len(tokens) and tokens[at][0] not in ",]}\r\n":
                at += 1
        start, value = tokens[key].start(), tokens[first].start()
        self._members[place] = Member(start, value, tokens[at - 1].end())
        return at


def _key(step: str | int) -> str:
    return str(step) if re.fullmatch(r"[A-Za-z0-9_-]+", str(step)) else _quoted(str(step))


def _quoted(text: str) -> str:
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
