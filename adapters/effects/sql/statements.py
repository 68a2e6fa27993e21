"""From SQL text to its statements, and from each statement's first words to its reading."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from adapters.effects.sql import permissions, schema
from adapters.effects.sql.dialects import (
    DATABASE_PRAGMAS,
    POSTGRES,
    SQLITE,
    TABLE_PRAGMAS,
    Dialect,
    words,
)
from adapters.effects.sql.findings import READ, SCHEMA, WRITE, Findings
from adapters.effects.sql.lexer import Cursor, Token, tokens
from adapters.effects.sql.query import read_query
from adapters.errors import Unreadable

_QUERIES = words("select with values insert replace update delete merge table (")
_TRANSACTION = words("""
    transaction work deferred immediate exclusive isolation level serializable repeatable read
    committed uncommitted write only not deferrable ,
""")
#: Settings that change neither what a name means nor who is asking.
_SETTINGS = words("""
    application_name lock_timeout maintenance_work_mem random_page_cost statement_timeout timezone
    work_mem enable_bitmapscan enable_hashjoin enable_indexscan enable_mergejoin enable_nestloop
    enable_seqscan enable_sort
""")
_FILES = "reaches a file outside the database's tables; use SELECT or INSERT"
_CODE = "runs code that cannot be read; send the statements themselves"
_REFUSED = {
    "attach": "opens another file, and changes what names mean; use a server for that database",
    "copy": _FILES,
    "vacuum into": _FILES,
    "call": _CODE,
    "do": _CODE,
    "execute": _CODE,
    "prepare": _CODE,
}


def statements(sql: str, findings: Findings) -> Iterator[list[Token]]:
    found = tokens(sql, findings.dialect)
    for before, token in pairwise(found):
        if token.key == "." and (before.key in (")", "]") or before.kind == "value"):
            raise Unreadable("'(value).name' may call a function; select the column from FROM")
    # In a trigger, or a view that one reads, it keeps half a change under any error text.
    keys = [each.key for each in found]
    if ("raise", "(", "fail") in zip(keys, keys[1:], keys[2:], strict=False):
        raise Unreadable("RAISE(FAIL) leaves a change half done; use RAISE(ABORT)")
    cursor = Cursor(found)
    while cursor:
        start = cursor.at
        trigger = cursor.take("create trigger", "create temp trigger", "create temporary trigger")
        cursor.until(";")
        # A trigger's body holds statements of its own, and ends with "; END".
        while trigger and findings.dialect is SQLITE and cursor.take(";"):
            trigger = "" if cursor.key() == "end" else trigger
            cursor.until(";")
        if cursor.at > start:
            yield found[start : cursor.at]
        cursor.take(";")


def read_statement(statement: list[Token], findings: Findings) -> None:
    cursor = Cursor(statement)
    findings.count(1)
    if cursor.key() in _QUERIES:
        read_query(statement, findings)
    elif refused := cursor.take(*_REFUSED):
        raise Unreadable(f"{refused.upper()} {_REFUSED[refused]}")
    else:
        forms = _FORMS[findings.dialect]
        forms[cursor.expect(*forms)](cursor, findings)


def _explain(cursor: Cursor, findings: Findings) -> None:
    options = [] if cursor.key(1) in _QUERIES else [each.text for each in cursor.group()]
    while option := cursor.take("query plan", "analyze", "analyse", "verbose"):
        options.append(option)
    findings.planning = not {"analyze", "analyse"} & set(options)
    if cursor.key() not in _QUERIES:
        raise cursor.unknown()
    read_query(cursor.until(), findings)
    findings.planning = False


def _pragma(cursor: Cursor, findings: Findings) -> None:
    *database, name = cursor.name()
    if name in TABLE_PRAGMAS and cursor.take("(", "="):
        findings.table(READ, (*database, cursor.word()))
        cursor.take(")")
    elif (name in DATABASE_PRAGMAS and not cursor) or (
        name == "foreign_keys" and cursor.take("= on", "= true")
    ):
        findings.catalog(READ)
    else:
        raise Unreadable(
            f"PRAGMA {name[:63]} in this form may change a setting or reach any table; "
            "use pragmas that only describe, such as table_info(TABLE)"
        )
    cursor.end()


def _set(cursor: Cursor, findings: Findings) -> None:
    cursor.take("local", "session")
    if not cursor.take("time zone") and ".".join(cursor.name()) not in _SETTINGS:
        raise Unreadable(
            "this SET may change what later statements mean, or who runs them; leave it out, "
            "and write names as schema.table"
        )


def _transaction(cursor: Cursor, findings: Findings) -> None:
    while cursor.key() in _TRANSACTION:
        cursor.next()
    if cursor.take("to savepoint", "to"):
        cursor.word()
    cursor.end()


def _savepoint(cursor: Cursor, findings: Findings) -> None:
    cursor.word()
    cursor.end()


def _maintain(cursor: Cursor, findings: Findings) -> None:
    """VACUUM, ANALYZE and REINDEX change how tables are stored, and no row."""
    if findings.dialect is POSTGRES:
        cursor.group()
        while cursor.take("full", "verbose", "analyze", "table", "index", "concurrently"):
            pass
    if not cursor:
        findings.catalog(SCHEMA)
    for name in cursor.names() if cursor else ():
        findings.table(SCHEMA, name)
    cursor.end()


def _refresh(cursor: Cursor, findings: Findings) -> None:
    cursor.take("concurrently")
    findings.table(WRITE, cursor.name())
    cursor.end()


_Form = Callable[[Cursor, Findings], None]
_SHARED: dict[str, _Form] = {
    "create": schema.create,
    "alter": schema.alter,
    "drop": schema.drop,
    "explain": _explain,
    **dict.fromkeys(("begin", "commit", "end", "rollback"), _transaction),
    **dict.fromkeys(("savepoint", "release savepoint", "release"), _savepoint),
    **dict.fromkeys(("vacuum", "analyze", "reindex"), _maintain),
}
_ROLES = [f"{verb} {noun}" for verb in ("create", "alter", "drop") for noun in ("role", "user")]
#: By first words. The first that fits is taken.
_FORMS: dict[Dialect, dict[str, _Form]] = {
    SQLITE: _SHARED | {"pragma": _pragma},
    POSTGRES: {
        **dict.fromkeys(_ROLES, permissions.role),
        **_SHARED,
        "grant": permissions.grant,
        "revoke": permissions.grant,
        "truncate": schema.truncate,
        "comment on": schema.comment,
        "refresh materialized view": _refresh,
        "start transaction": _transaction,
        "set": _set,
        "show": lambda cursor, findings: findings.catalog(READ),
    },
}
