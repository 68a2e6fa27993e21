"""A query, reduced to what decides its effects, and parsed by sqlglot.

sqlglot knows the words of many databases, so it is shown only this one's syntax. Each name
becomes its position, as in `_17`. Types, constants and the choice of operator are left out.
"""

from collections.abc import Iterator
from functools import cache

from sqlglot import Dialect as Grammar
from sqlglot import exp
from sqlglot.tokenizer_core import Token as Symbol
from sqlglot.tokenizer_core import TokenType

from adapters.effects.sql.dialects import POSTGRES, SQLITE, Dialect, words
from adapters.effects.sql.findings import Findings
from adapters.effects.sql.lexer import Cursor, Token
from adapters.errors import Unreadable

CONSTANTS = words("null true false default current_date current_time current_timestamp")
_COMPARISONS = words("= == < > <= >= <> !=")
#: PostgreSQL's functions with words between their arguments.
_WORDY = words("extract overlay position substring trim")
#: After one of these comes a table or an expression, so a word that starts neither is a name.
_BEFORE_NAME = words(", from join into in")
#: After one of these a table may come, and its name may be the first word of a phrase.
_BEFORE_TABLE = _BEFORE_NAME | words(". ( only update using")
_STARTERS = words("case exists lateral not only select values with")
_TYPES = words("date interval json jsonb numeric text time timestamp timestamptz uuid")
_UNITS = words("year month day hour minute second to")
_TYPE_TAILS = ("precision", "varying", "with time zone", "without time zone", "[ ]")

_MATCHES = ("glob", "regexp", "match", "not glob", "not regexp", "not match")
_CONFLICTS = ("abort", "fail", "ignore", "replace", "rollback")
_SHARED_PHRASES = {
    "is not distinct from": "=",
    "is distinct from": "=",
    "is not": "=",
    "is": "=",
    "nulls first": "",
    "nulls last": "",
    "default values": "values ( 1 )",
    "exclude current row": "",
    "exclude no others": "",
    "exclude group": "",
    "exclude ties": "",
}
#: Phrases, each with a plainer one that has the same effects.
_PHRASES = {
    SQLITE: _SHARED_PHRASES
    | {f"{verb} or {way}": verb for verb in ("insert", "update") for way in _CONFLICTS}
    | {"replace into": "insert into", "not indexed": ""},
    POSTGRES: _SHARED_PHRASES
    | {f"for {lock}": "for update" for lock in ("no key update", "key share", "share")}
    | {f"overriding {whose} value": "" for whose in ("system", "user")}
    | {f"{word} (": "(" for word in ("any", "some", "array", "grouping sets")}
    | {f"into {kind}": "into" for kind in ("temp table", "temporary table", "table")}
    | {"ilike": "like", "similar to": "like", "at time zone": "+", "overlaps (": "= ("}
    | {"between symmetric": "between", "skip locked": "", "array [ ]": "1", "array [": "1 ["},
}


class Outline:
    def __init__(self, statement: list[Token], findings: Findings) -> None:
        self._cursor, self._dialect = Cursor(list(statement)), findings.dialect
        #: The token that each stand-in stands for.
        self.names: dict[str, Token] = {}
        self._texts: list[str] = []
        while self._cursor:
            findings.count(1)
            self._texts += self._step()

    def parse(self) -> exp.Expr:
        grammar = Grammar.get_or_raise(self._dialect.name)
        symbols = list(self._symbols(grammar))
        try:
            # The parser backtracks, on some input without end; the count of nodes stops that.
            (tree,) = grammar.parser(max_nodes=4 * len(symbols) + 500).parse(symbols, "")
        except Exception:  # on odd input it raises more than its own errors
            tree = None
        if tree is None:
            raise Unreadable(
                f"the statement does not parse as {self._dialect.name} SQL, or is too intricate; "
                "check it, quote names that are keywords, or write it in a plainer form"
            )
        return tree

    def _symbols(self, grammar: Grammar) -> Iterator[Symbol]:
        known = grammar.tokenizer_class.KEYWORDS | grammar.tokenizer_class.SINGLE_TOKENS
        texts, at = [each.upper() for each in self._texts], 0
        while at < len(texts):
            pair = " ".join(texts[at : at + 2])
            text = pair if pair in known else texts[at]
            at += 1 + (" " in text)
            other = TokenType.NUMBER if text == "1" else TokenType.VAR
            yield Symbol(
                TokenType.IDENTIFIER if text in self.names else known.get(text, other), text
            )

    def _step(self) -> list[str]:
        cursor, last = self._cursor, "".join(self._texts[-1:])
        key, postgres = cursor.key(), self._dialect is POSTGRES
        free = last not in _BEFORE_TABLE or (key == "array" and last != ".")
        if free and (phrase := cursor.take(*_phrases(self._dialect).get(key, ()))):
            return _PHRASES[self._dialect][phrase].split()
        if cursor.take("::"):
            self._skip_type()
            return []
        if key in ("values", "in") and cursor.key(1) == "(" and self._skip_constants():
            return [key, "(", "1", ")"]
        if cursor.take("cast ("):
            return self._cast(last)
        if postgres and key == "pg_catalog" and (cursor.key(1), cursor.key(3)) == (".", "("):
            cursor.at += 2
            return []
        if last in self.names or last in ("1", ")", "]", "end"):
            if cursor.take("escape"):
                return ["+"]
            if not postgres and cursor.take(*_MATCHES):
                return ["like"]
            if not postgres and cursor.take("indexed by"):
                cursor.word()
                return []
        return self._single(cursor.next(), last)

    def _single(self, token: Token, last: str) -> list[str]:
        cursor, key, postgres = self._cursor, token.key, self._dialect is POSTGRES
        if token.kind == "operator":
            return ["*" if key == "*" else "=" if key.rstrip("+-~") in _COMPARISONS else "+"]
        if token.kind == "mark":
            return ["," if key == ":" else key]
        if token.kind == "value":
            return ["1"]
        call = cursor.key() == "("
        if postgres and last != ".":
            if key in _TYPES and self._skip_typed_constant():
                return ["1"]
            if key == "table":
                return ["select", "*", "from"]
            if key == "all" and call and last in ("=", "+", "like"):
                return []
            if key in _WORDY and call:
                return [key]
        named = last == "." or (last in _BEFORE_NAME and key not in _STARTERS)
        if key in self._dialect.syntax and not named and not (call and key in ("left", "right")):
            return [key]
        self.names[stand_in := f"_{len(self.names)}"] = token
        return [stand_in]

    def _cast(self, last: str) -> list[str]:
        """CAST(x AS type) is read as the call cast(x)."""
        cursor = self._cursor
        start = cursor.at
        cursor.until("as", ")")
        tail = cursor.at
        cursor.expect("as")
        self._skip_type()
        while self._dialect is SQLITE and cursor.key().isalpha():
            self._skip_type()
        if cursor.key() != ")" or last == ".":
            raise cursor.unknown()
        del cursor.tokens[tail : cursor.at]
        cursor.at = start
        return [*self._single(Token("word", "cast"), last), "("]

    def _skip_type(self) -> None:
        cursor = self._cursor
        cursor.name()
        while cursor.take(*_TYPE_TAILS) or cursor.key() == "(":
            if any(each.kind != "value" and each.key != "," for each in cursor.group()):
                raise Unreadable("a type's size must be a number; correct the cast")

    def _skip_typed_constant(self) -> bool:
        """The rest of DATE '2026-01-01' or INTERVAL '1' DAY."""
        cursor = self._cursor
        start = cursor.at
        cursor.take("with time zone", "without time zone")
        if not cursor or cursor.next().kind != "value":
            cursor.at = start
            return False
        while cursor.key() in _UNITS:
            cursor.next()
        return True

    def _skip_constants(self) -> bool:
        """Passes rows, or a list, of constants only: bulk data then costs the parser nothing."""
        cursor = self._cursor
        rows, depth, end = cursor.key() == "values", 0, 0
        for at in range(cursor.at + 1, len(cursor.tokens)):
            kind, key = cursor.tokens[at].kind, cursor.tokens[at].key
            depth += (key == "(") - (key == ")")
            if key == ")" and not depth:
                end = at + 1
            constant = kind in ("value", "string") or key in CONSTANTS or key in ("-", "+")
            fits = key in ("(", ")", ",") or (depth and constant)
            if depth < 0 or (end and not rows) or not fits:
                break
        cursor.at = end or cursor.at
        return bool(end)


@cache
def _phrases(dialect: Dialect) -> dict[str, list[str]]:
    by_start: dict[str, list[str]] = {}
    for phrase in _PHRASES[dialect]:
        by_start.setdefault(phrase.split()[0], []).append(phrase)
    return by_start
