"""CREATE, ALTER, DROP and their kin. sqlglot gives up on many of these, so tokens are matched."""

from adapters.effects.sql.dialects import SQLITE, words
from adapters.effects.sql.findings import READ, SCHEMA, WRITE, Findings, Name, segment
from adapters.effects.sql.lexer import Cursor, Token
from adapters.effects.sql.permissions import owner
from adapters.effects.sql.query import read_query
from adapters.errors import Unreadable

#: Within a definition, the words before a bracket that call nothing.
_NO_CALL = words("""
    all and any as between bigint binary bit blob btree case cast char character check datetime
    decimal default double else extract float from gin gist hash identity in include int integer
    interval key like list mediumint nchar not numeric nvarchar or position precision range real
    smallint text then time timestamp timestamptz tinyint unique using varbinary varchar varying
    vector when where with
""")
_RELATIONS = ("table", "view", "materialized view", "index", "sequence")
_BODY = words("select insert update delete replace with values")


def create(cursor: Cursor, findings: Findings) -> None:
    cursor.take("or replace")
    cursor.take("temporary", "temp", "unlogged", "unique")
    kinds = (
        (*_RELATIONS, "trigger") if findings.dialect is SQLITE else (*_RELATIONS, "type", "schema")
    )
    kind = cursor.expect(*kinds)
    if kind == "index":
        _index(cursor, findings)
        return
    cursor.take("if not exists")
    name = cursor.name()
    if kind == "trigger":
        _trigger(cursor, findings, name)
        return
    _object(findings, kind, name)
    if kind == "table":
        _table(cursor, findings, name)
    elif kind.endswith("view"):
        cursor.group()
        cursor.expect("as")
        read_query(_body(cursor), findings, view=kind == "view")
    elif kind == "type":
        cursor.expect("as enum")
        cursor.group()
    elif kind == "sequence":
        cursor.until("owned")
    cursor.end()


def _object(findings: Findings, kind: str, name: Name) -> None:
    if kind == "schema":
        findings.add(SCHEMA, f"schema/{segment(name[-1])}")
    else:
        findings.table(SCHEMA, name)


def _body(cursor: Cursor) -> list[Token]:
    body = cursor.until()
    for ending in (["with", "data"], ["with", "no", "data"], ["with", "check", "option"]):
        if [each.key for each in body[-len(ending) :]] == ending:
            return body[: -len(ending)]
    return body


def _table(cursor: Cursor, findings: Findings, name: Name) -> None:
    columns = Cursor(cursor.group())
    while columns:
        if columns.take("like") and findings.dialect is not SQLITE:
            findings.table(READ, columns.name())
        _definition(columns.until(","), findings, column=True)
        columns.take(",")
    while cursor.take("without rowid", "strict", ",", "on commit drop"):
        pass
    if cursor.take("partition by range", "partition by list", "partition by hash"):
        _definition(cursor.group(), findings)
    elif cursor.take("as"):
        findings.table(WRITE, name)
        read_query(_body(cursor), findings)


def _definition(tokens: list[Token], findings: Findings, *, column: bool = False) -> None:
    """Columns, constraints and index terms. Neither database runs a subquery in them."""
    cursor, depth = Cursor(tokens), 0
    findings.count(len(tokens) + 1)
    while cursor:
        if cursor.take("references"):
            findings.table(READ, cursor.name())
        elif cursor.key() == "select":
            raise cursor.unknown()
        elif cursor.tokens[cursor.at].kind in ("word", "name"):
            bare, name = cursor.key(), cursor.name()
            # In SQLite any name may be a column's type, and its expressions stand in brackets.
            typed = column and not depth and findings.dialect is SQLITE
            if cursor.key() == "(" and not (typed or (len(name) == 1 and bare in _NO_CALL)):
                findings.function(".".join(name).removeprefix("pg_catalog."))
        else:
            depth += {"(": 1, ")": -1}.get(cursor.next().key, 0)


def _reshape(findings: Findings, name: Name) -> None:
    """A constraint or a conversion that fails tells of the rows, in its error."""
    findings.table(SCHEMA, name)
    findings.table(READ, name, entail=True)


def _index(cursor: Cursor, findings: Findings) -> None:
    sqlite, index = findings.dialect is SQLITE, Name()
    if not sqlite:
        cursor.take("concurrently")
    cursor.take("if not exists")
    if cursor.key() != "on":
        index = cursor.name()
        findings.table(SCHEMA, index, entail=True)
    cursor.expect("on")
    if not sqlite:
        cursor.take("only")
    _reshape(findings, (*index[:-1], *cursor.name()))
    if cursor.take("using"):
        cursor.word()
    if cursor.key() != "(":
        raise cursor.unknown()
    _definition(cursor.until(), findings)


def _trigger(cursor: Cursor, findings: Findings, name: Name) -> None:
    """Whoever writes a trigger must be allowed all that it will do. It sees its table's rows."""
    findings.table(SCHEMA, name, entail=True)
    cursor.until("on")
    cursor.expect("on")
    table = cursor.name()
    if name[:-1] not in ((), ("main",), ("temp",)):
        raise Unreadable("names in an attached database's trigger mean other tables; leave it out")
    findings.table(SCHEMA, table)
    findings.table(READ, table)
    cursor.take("for each row")
    if cursor.take("when"):
        read_query([Token("word", "select"), *cursor.until("begin")], findings)
    cursor.expect("begin")
    while cursor.key() in _BODY:
        read_query(cursor.until(";"), findings)
        cursor.expect(";")
    cursor.expect("end")
    cursor.end()


def alter(cursor: Cursor, findings: Findings) -> None:
    kind = cursor.expect(*_RELATIONS, "type")
    cursor.take("if exists")
    if findings.dialect is not SQLITE:
        cursor.take("only")
    name = cursor.name()
    _reshape(findings, name)
    findings.table(WRITE, name, entail=True)
    if cursor.take("rename to"):
        # The rows move to a name with other rules, so they are read from one and written to both.
        renamed = (*name[:-1], cursor.word())
        findings.table(READ, name)
        findings.table(SCHEMA, renamed)
        findings.table(WRITE, name)
        findings.table(WRITE, renamed)
    elif kind == "sequence" and cursor.take("restart"):
        cursor.until("owned")
    else:
        while True:
            if cursor.take("owner to"):
                owner(cursor, findings, name)
            else:
                verb = cursor.expect("add", "alter", "drop", "rename", "validate constraint")
                action = cursor.until(",")
                if verb != "add":
                    _no_cascade(action)
                _definition(action, findings, column=verb == "add")
            if not cursor.take(","):
                break
    cursor.end()


def drop(cursor: Cursor, findings: Findings) -> None:
    kind = cursor.expect(*_RELATIONS, "trigger", "type", "schema")
    if findings.dialect is not SQLITE:
        cursor.take("concurrently")
    cursor.take("if exists")
    names = cursor.names()
    if kind == "trigger" and cursor.take("on"):
        names = [cursor.name()]
    for name in names:
        _object(findings, kind, name)
        if kind == "table":
            findings.table(WRITE, name, entail=True)
    _restricted(cursor)


def truncate(cursor: Cursor, findings: Findings) -> None:
    cursor.take("table")
    cursor.take("only")
    for name in cursor.names():
        findings.table(WRITE, name)
    cursor.take("restart identity", "continue identity")
    _restricted(cursor)


def comment(cursor: Cursor, findings: Findings) -> None:
    kind = cursor.expect(*_RELATIONS, "column")
    name = cursor.name()
    findings.table(SCHEMA, name[:-1] or name if kind == "column" else name)
    cursor.expect("is")
    cursor.next()
    cursor.end()


def _restricted(cursor: Cursor) -> None:
    _no_cascade(cursor.tokens[cursor.at :])
    cursor.take("restrict")
    cursor.end()


def _no_cascade(tokens: list[Token]) -> None:
    if any(each.key == "cascade" for each in tokens):
        raise Unreadable("CASCADE reaches objects that it does not name; name each one instead")
