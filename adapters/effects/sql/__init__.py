"""Readers for SQL, in SQLite's and PostgreSQL's dialects."""

import re
from collections.abc import Iterator
from functools import lru_cache

from adapters.effects.reader import Entailed, Found, Given, Reader, Site, effect_of, text
from adapters.effects.sql.dialects import POSTGRES, SQLITE, Dialect
from adapters.effects.sql.findings import PERMISSION, READ, SCHEMA, WRITE, Findings
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect

_QUERY = frozenset({"query"})
_READS = frozenset({READ})
_TABLES = frozenset({READ, WRITE, SCHEMA})


@lru_cache(maxsize=64)  # a call is read more than once on its way
def _read(server: str, dialect: Dialect, sql: str, single: bool = False) -> tuple[Found, ...]:
    from adapters.effects.sql.statements import read_statement, statements  # loads sqlglot

    findings = Findings(server, dialect)
    for index, statement in enumerate(statements(sql, findings)):
        if index and single:
            raise Unreadable("this tool takes one statement; send one at a time")
        read_statement(statement, findings)
    return findings.all()


def _any(dialect: Dialect, ops: frozenset[str]) -> Reader:
    return Reader(
        lambda site, given: _read(site.server, dialect, text(given["query"], "query")), ops, _QUERY
    )


def _only_reads(dialect: Dialect) -> Reader:
    def read(site: Site, given: Given) -> tuple[Found, ...]:
        found = _read(site.server, dialect, text(given["query"], "query"))
        if any(isinstance(each, Effect) and each.op != READ for each in found):
            raise Unreadable("this tool only reads; send a change to the tool that writes")
        return found

    return Reader(read, _READS, _QUERY, always=_READS)


def _sqlite_table(site: Site, given: Given) -> tuple[Found, ...]:
    """mcp-server-sqlite pastes the name into a statement, so that statement is what is read."""
    return _read(site.server, SQLITE, f"PRAGMA table_info({text(given['table'], 'table')})", True)


def _postgres_table(site: Site, given: Given) -> tuple[Found, ...]:
    findings = Findings(site.server, POSTGRES)
    findings.table(READ, (text(given["schema"], "schema"), text(given["table"], "table")))
    return findings.all()


def _postgres_plan(site: Site, given: Given) -> Iterator[Found]:
    """postgres-mcp pastes the query after EXPLAIN, and in lower case when it gives index advice."""
    query, mode = text(given["query"], "query"), given["mode"]
    if re.search(r"\$\d", query):
        raise Unreadable(
            "the server replaces each $1 with a value from a table, unescaped and even within "
            "a string; write the values into the query"
        )
    options = "FORMAT JSON" if mode in ("plan", "advise") else "ANALYZE"
    query = query.strip().lower() if mode == "advise" else query
    yield from _read(site.server, POSTGRES, f"EXPLAIN ({options}) {query}", True)
    indexes = given.get("indexes") or []
    for index in indexes if isinstance(indexes, list) else [None]:
        for found in _read(site.server, POSTGRES, _hypothetical(index), True):
            effect = effect_of(found)._replace(op=READ)
            yield Entailed(effect) if isinstance(found, Entailed) else effect


def _hypothetical(index: Json) -> str:
    match index:
        case {"table": str(table), "columns": list(columns)}:
            parts = [table, index.get("using", "btree"), *columns]
            if all(isinstance(each, str) and re.fullmatch(r"[\w .()]+", each) for each in parts):
                return f"CREATE INDEX ON {table} USING {parts[1]} ({', '.join(columns)})"
    raise Unreadable("give a list of indexes, whose `table` and `columns` need no quotes")


READERS = {
    "sqlite": _any(SQLITE, _TABLES),
    "sqlite_read": _only_reads(SQLITE),
    "sqlite_table": Reader(_sqlite_table, _READS, frozenset({"table"}), always=_READS),
    "postgres": _any(POSTGRES, _TABLES | {PERMISSION}),
    "postgres_read": _only_reads(POSTGRES),
    "postgres_table": Reader(
        _postgres_table, _READS, frozenset({"schema", "table"}), always=_READS
    ),
    "postgres_plan": Reader(_postgres_plan, _TABLES, _QUERY | {"mode"}, frozenset({"indexes"})),
}
