"""SQL text as tokens, by the database's own lexical rules.

sqlglot's lexer is never used: where two lexers disagree on the end of a comment or a string, a
statement can hide in the gap.
"""

import re
import string
from collections.abc import Iterator
from typing import NamedTuple

from adapters.effects.sql.dialects import POSTGRES, SQLITE, Dialect
from adapters.errors import Unreadable

MAX_SQL = 100_000  # characters
MAX_DEPTH = 32  # brackets within brackets
_MAX_POSTGRES_NAME = 63  # bytes; the server cuts a longer one

_FOLD = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_LETTER = r"A-Za-z_\x80-\U0010ffff"
_WORD = rf"(?P<word>[{_LETTER}][{_LETTER}0-9$]*+)"
_NUMBER = rf"(?>0[xX][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![{_LETTER}$])"
_PLAIN = r"'(?:[^']++|'')*+'"
_ESCAPED = re.compile(r"'(?:[^'\\]++|''|\\.)*+'", re.DOTALL)
_QUOTED = r'"(?:[^"]++|"")*+"'
_RULES = {
    SQLITE: re.compile(
        r"(?P<space>[ \t\n\f\r]+|--[^\n]*|/\*.*?\*/)"
        rf"|(?P<value>{_NUMBER}|[xX]'[0-9a-fA-F]*'|\?[0-9]*|:[A-Za-z_0-9]++(?![{_LETTER}$(:]))"
        rf"|{_WORD}|(?P<string>{_PLAIN})|(?P<name>{_QUOTED}|`(?:[^`]++|``)*+`|\[[^\]]*+\])"
        r"|(?P<operator>(?:(?!--|/\*)[-+*/<>=~!%&|])+)|(?P<mark>[(),;]|\.(?![0-9]))",
        re.DOTALL,
    ),
    POSTGRES: re.compile(
        r"(?P<space>[ \t\n\f\r]+|--[^\n\r]*)|(?P<comment>/\*)"
        rf"|(?P<value>{_NUMBER}|[xXbB]'[0-9a-fA-F]*'(?!')|\$[0-9]++(?![{_LETTER}$]))"
        rf"|(?P<escaped>[eE]{_ESCAPED.pattern})|(?P<string>{_PLAIN})"
        rf"|(?P<dollar>\$(?:[{_LETTER}][{_LETTER}0-9]*+)?\$)"
        rf"|(?![uU]&['\"]|[eExXbB]'){_WORD}|(?P<name>{_QUOTED})"
        r"|(?P<operator>(?:(?!--|/\*)[-+*/<>=~!%&|@#^?])+)|(?P<mark>::|[(),;:\[\]]|\.(?![0-9]))",
        re.DOTALL,
    ),
}
_NESTING = re.compile(r"/\*|\*/")


class Token(NamedTuple):
    kind: str  # word, name (quoted), string, value, operator or mark
    #: For what can be a name: as the database compares it.
    text: str

    @property
    def key(self) -> str:
        """What it says as syntax. Quoted text says nothing."""
        return self.text if self.kind in ("word", "operator", "mark") else ""


def tokens(sql: str, dialect: Dialect) -> list[Token]:
    if len(sql) > MAX_SQL:
        raise Unreadable(f"the SQL is longer than {MAX_SQL:,} characters; send it in parts")
    if "\0" in sql:
        raise Unreadable("the SQL holds a NUL; remove it")
    found, depth = [], 0
    for token in _scan(sql, dialect):
        found.append(token)
        if token.kind == "mark":
            depth += (token.text in "([") - (token.text in ")]")
            if depth > MAX_DEPTH:
                raise Unreadable(f"the SQL nests more than {MAX_DEPTH} brackets; flatten it")
            if depth < 0 or (depth and token.text == ";"):
                break
    if depth:
        raise Unreadable("the SQL's brackets do not match; correct them")
    return found


def _scan(sql: str, dialect: Dialect) -> Iterator[Token]:
    at, rules = 0, _RULES[dialect]
    while at < len(sql):
        match = rules.match(sql, at)
        if not match:
            raise Unreadable(
                f"the SQL cannot be read from {sql[at : at + 20]!r}; close each quote and comment, "
                "put a space after a number, and use no U& escape or named variable"
            )
        kind, text, at = match.lastgroup or "", match[0], match.end()
        if kind in ("mark", "operator"):
            yield Token(kind, text)
        elif kind == "comment":
            at = _comment_end(sql, at)
        elif kind == "dollar":
            if (end := sql.find(text, at)) < 0:
                raise Unreadable(f"the SQL's {text[:20]} string is not closed; close it")
            at = end + len(text)
            yield Token("value", "")
        elif kind in ("value", "escaped"):
            yield Token("value", "")
        elif kind == "string" and dialect is POSTGRES:
            # With standard_conforming_strings off, or after an E'' string, backslashes escape.
            if "\\" in text and not _ESCAPED.fullmatch(text):
                raise Unreadable(
                    "where a string with a backslash before a quote ends depends on the server's "
                    r"settings; write it as E'...', with \\ for a backslash"
                )
            yield Token("value", "")
        elif kind in ("word", "name", "string"):
            yield Token(kind, _name(kind, text, dialect))


def _comment_end(sql: str, at: int) -> int:
    depth = 1
    for edge in _NESTING.finditer(sql, at):
        depth += 1 if edge[0] == "/*" else -1
        if not depth:
            return edge.end()
    raise Unreadable("a comment in the SQL is not closed; close it, and any /* inside it")


def _name(kind: str, text: str, dialect: Dialect) -> str:
    if kind != "word":
        text = text[1:-1] if text[0] == "[" else text[1:-1].replace(text[0] * 2, text[0])
    elif not text.isascii() and (odd := [each for each in text if not each.isprintable()]):
        raise Unreadable(f"the SQL holds the invisible character U+{ord(odd[0]):04X}; remove it")
    if dialect is POSTGRES and len(text.encode(errors="replace")) > _MAX_POSTGRES_NAME:
        raise Unreadable(f"'{text[:20]}...' is over {_MAX_POSTGRES_NAME} bytes; shorten the name")
    return text if kind == "name" and dialect is POSTGRES else text.translate(_FOLD)


class Cursor:
    """A place in one statement."""

    def __init__(self, statement: list[Token]) -> None:
        self.tokens, self.at = statement, 0

    def __bool__(self) -> bool:
        return self.at < len(self.tokens)

    def key(self, ahead: int = 0) -> str:
        at = self.at + ahead
        return self.tokens[at].key if 0 <= at < len(self.tokens) else ""

    def take(self, *phrases: str) -> str:
        """The first of the phrases that comes next, which is passed; else the empty string."""
        first = self.key()
        for phrase in phrases if first else ():
            if not phrase.startswith(first):
                continue
            keys = phrase.split()
            if all(self.key(ahead) == key for ahead, key in enumerate(keys)):
                self.at += len(keys)
                return phrase
        return ""

    def expect(self, *phrases: str) -> str:
        if not (phrase := self.take(*phrases)):
            raise self.unknown()
        return phrase

    def next(self) -> Token:
        if not self:
            raise self.unknown()
        self.at += 1
        return self.tokens[self.at - 1]

    def word(self) -> str:
        """One part of a name. SQLite takes a string for one."""
        if self and self.tokens[self.at].kind not in ("word", "name", "string"):
            raise self.unknown()
        return self.next().text

    def name(self) -> tuple[str, ...]:
        parts = [self.word()]
        while self.take("."):
            parts.append(self.word())
        return tuple(parts)

    def names(self) -> list[tuple[str, ...]]:
        names = [self.name()]
        while self.take(","):
            names.append(self.name())
        return names

    def until(self, *keys: str) -> list[Token]:
        """The tokens before the first of `keys` that is outside brackets, or all that are left."""
        start, depth = self.at, 0
        while self and (depth or self.key() not in keys):
            key = self.next().key
            depth += (key in ("(", "[")) - (key in (")", "]"))
        return self.tokens[start : self.at]

    def group(self) -> list[Token]:
        """What is inside the brackets that come next, if they do."""
        if not self.take("("):
            return []
        inside = self.until(")")
        self.expect(")")
        return inside

    def end(self) -> None:
        if self:
            raise self.unknown()

    def unknown(self) -> Unreadable:
        near = " ".join(each.text[:30] or "..." for each in self.tokens[self.at :][:4])
        return Unreadable(
            f"the SQL {f'at {near!r}' if near else 'at its end'} is not a form that can be read; "
            "write it in a plainer form, or ask the operator to run it"
        )
