"""JSON, with the comments and trailing commas that editors allow."""

import json
import re
from typing import Self

from adapters.clients.syntax.source import Member, Raw, Source
from adapters.document import Place
from adapters.errors import Problem
from adapters.text import with_lf
from closurebound.kernel.canonical import Json

_STRING = r'"(?:[^"\\\r\n]|\\.)*+"'
_COMMENT = r"//[^\r\n]*+|/\*(?s:.*?)\*/"
_EXTRAS = re.compile(rf"{_STRING}|(?P<extra>{_COMMENT}|,(?=(?>\s|{_COMMENT})*+[\]}}]))")
_GAP = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


class JsonSource(Source):
    TOKEN = re.compile(rf"(?P<comment>{_COMMENT})|(?P<word>{_STRING}|[\w.+-]+)|(?s:.)")

    def __init__(self, name: str, text: str) -> None:
        super().__init__(name, text)
        #: Strict JSON, with everything where it is in `text`.
        self._plain = text
        self._children: dict[int, dict[str | int, Member]] = {}
        try:
            try:
                self.value = json.loads(text)
            except json.JSONDecodeError:
                self._plain = _EXTRAS.sub(lambda m: " " * len(m[0]) if m["extra"] else m[0], text)
                self.value = json.loads(self._plain) if self._plain.strip() else None
        except json.JSONDecodeError as error:
            cause = "not valid JSON: " + re.sub(r"( starting)? at\Z", "", error.msg)
            raise self._invalid(cause, self._line(error.pos), text[error.pos :][:1]) from None
        except (RecursionError, ValueError):
            raise Problem(f"{name}: it is nested too deeply, or has an endless number.") from None

    def without(self, place: Place) -> Self:
        holder, member = self._member(place[:-1]), self._member(place)
        if not (holder and member):
            return self
        return self._remove(member, [*self._members(holder).values()], holder.end - 1)

    def region(self, place: Place) -> tuple[int, int]:
        member = self._member(place)
        return (member.value, member.end) if member and place else (0, len(self.text))

    def require_distinct(self, place: Place) -> None:
        """Of two equal keys a client takes one, and an edit may reach the other."""
        if (member := self._member(place)) and isinstance(value := self.get(place), dict):
            self._members(member)
            for key in value:
                self.require_distinct((*place, key))

    def _member(self, place: Place) -> Member | None:
        if not place:
            start = len(self._plain) - len(self._plain.lstrip())
            return None if self.value is None else Member(start, start, len(self._plain.rstrip()))
        holder = self._member(place[:-1])
        return holder and self._members(holder).get(place[-1])

    def _members(self, holder: Member) -> dict[str | int, Member]:
        plain, at = self._plain, holder.value + 1
        if holder.value in self._children or plain[holder.value] not in "[{":
            return self._children.get(holder.value, {})
        found: dict[str | int, Member] = {}
        while (start := _skip(plain, at)) < holder.end - 1:
            keyed = plain[holder.value] == "{"
            key, at = _DECODER.raw_decode(plain, start) if keyed else (len(found), start)
            if key in found:
                raise Problem(f"{self.name}:{self._line(start)}: '{key}' is given twice. Keep one.")
            value = _skip(plain, at)
            at = _DECODER.raw_decode(plain, value)[1]
            found[key] = Member(start, value, at)
        return self._children.setdefault(holder.value, found)

    def _add(self, place: Place, value: Json) -> Self:
        holder = self._member(place[:-1])
        assert holder
        key = f"{_scalar(place[-1])}: " if isinstance(place[-1], str) else ""
        if members := [*self._members(holder).values()]:
            text = key + self._spell(value, members[-1].start)
            return self._append(members[-1], holder.end - 1, text)
        inside = self.text[holder.value + 1 : holder.end - 1]
        if not (self._starts_line(holder.start) or inside.strip()):
            return self._splice(holder.value + 1, holder.end - 1, key + self._lines(value, None))
        outer = self._newline + self._indent(holder.start)
        inner = outer + self._step
        text = inside.rstrip() + inner + key + self._lines(value, inner) + outer
        return self._splice(holder.value + 1, holder.end - 1, text)

    @property
    def _step(self) -> str:
        found = re.search(r'[\r\n]([ \t]+)"', self.text)
        return found[1] if found else "  "

    def _spell(self, value: Json, beside: int) -> str:
        own_line = self._starts_line(beside)
        return self._lines(value, self._newline + self._indent(beside) if own_line else None)

    def _lines(self, value: Json, gap: str | None) -> str:
        """`gap` starts a line at this depth. Without one, and for a list of words, it is a line."""
        if not isinstance(value, dict | list):
            return _scalar(value)
        keyed = isinstance(value, dict)
        if not (value and (keyed or isinstance(value[0], dict))):
            gap = None
        inner, (opening, closing) = gap and gap + self._step, "{}" if keyed else "[]"
        items = (
            f"{_scalar(each)}: {self._lines(value[each], inner)}"
            if keyed
            else self._lines(each, inner)
            for each in value
        )
        return f"{opening}{inner or ''}{(',' + (inner or ' ')).join(items)}{gap or ''}{closing}"

    def _line(self, index: int) -> int:
        return with_lf(self.text[:index]).count("\n") + 1


def _skip(plain: str, index: int) -> int:
    gap = _GAP.match(plain, index)
    return gap.end() if gap else index


def _scalar(value: Json) -> str:
    return value if isinstance(value, Raw) else json.dumps(value, ensure_ascii=False)
