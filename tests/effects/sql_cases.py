"""What the SQL tests share: reading a statement, and seeded statements to run for real."""

import random
import re

from adapters.effects.contract import reader
from adapters.effects.path import Paths
from adapters.effects.reader import Entailed, Site

SITE = Site("db", (), {}, "/", Paths((), {}, "/"))
_SIGNS = {"db.read": "r", "db.write": "w", "db.schema": "s", "permission.change": "p"}


def brief(found):
    """Effects as in "r:orders w:log"; an entailed one is in brackets."""
    effect = found.effect if isinstance(found, Entailed) else found
    text = f"{_SIGNS.get(effect.op, effect.op)}:{effect.target.removeprefix('db/')}"
    text += f">{effect.recipient}" if effect.recipient else ""
    return f"({text})" if isinstance(found, Entailed) else text


def read(dialect, sql):
    return {brief(each) for each in reader(f"sql.{dialect}").read(SITE, {"query": sql})}


#: Some are named like a keyword, a function or the start of a phrase. Each has columns a and b.
TABLES = ["t", "u", "secret", "date", "nulls", "rows", "exclude", "log", "first"]

_SHARED = {
    "statement": [
        "{query}",
        "{query}",
        "{change}",
        "{with} {change}",
        "CREATE TABLE fresh AS {query}",
        "CREATE TABLE fresh (a INT CHECK (a > abs(1)), b TEXT DEFAULT {text})",
        "CREATE INDEX fresh ON {bare} (a) WHERE b > 1",
        "ALTER TABLE {table} {alteration}",
        "DROP TABLE {table}",
        "EXPLAIN {query}",
    ],
    "alteration": ["RENAME TO fresh", "ADD COLUMN c TEXT", "RENAME COLUMN a TO c", "DROP COLUMN b"],
    "change": [
        "INSERT INTO {table} VALUES ({scalar}, 2) {returning}",
        "INSERT INTO {table} (a, b) VALUES (7, 8), (9, {scalar})",
        "INSERT INTO {table} {query}",
        "INSERT INTO {table} VALUES (1, 1) ON CONFLICT (a) DO UPDATE SET b = {scalar} {returning}",
        "UPDATE {table} SET b = {scalar} {where} {returning}",
        "UPDATE {table} SET b = b + 1",
        "UPDATE {table} AS z SET b = y.b FROM {table} y WHERE y.a = z.a",
        "DELETE FROM {table} {where} {returning}",
    ],
    "returning": ["", "", "RETURNING *", "RETURNING {scalar}"],
    "query": ["{select}", "{select}", "{with} {select}", "{with} {select} {compound} {select}"],
    "compound": ["UNION", "UNION ALL", "EXCEPT", "INTERSECT"],
    "with": [
        "WITH {bare} AS ({query})",
        "WITH {bare} (a, b) AS (VALUES (1, 2))",
        "WITH {bare} AS ({select}), {bare} AS MATERIALIZED ({select})",
        "WITH RECURSIVE {bare} AS ({select}), {bare} AS ({select})",
    ],
    "select": [
        "SELECT 1 AS a, 2 AS b",
        "SELECT * FROM {table} {where}",
        "SELECT x.a, {scalar} AS b FROM {source} x {where}",
        "SELECT x.a, y.b FROM {source} x {join} {source} AS y ON {test}",
        "SELECT x.a, y.b FROM {source} x, {source} y",
        "SELECT x.a, first.b FROM ({table} first CROSS JOIN {table} x)",
        "SELECT a, count(*) FILTER (WHERE {test}) AS b FROM {table} GROUP BY a HAVING {test}",
        "SELECT a, sum(b) OVER (ORDER BY {scalar} NULLS LAST) AS b FROM {table}",
    ],
    "source": ["{table}", "{table}", "({query})"],
    "join": ["JOIN", "LEFT JOIN", "INNER JOIN"],
    "where": ["", "WHERE a = 1", "WHERE {test}"],
    "test": [
        "1 = 1",
        "{text} <> {text}",
        "{text} NOT LIKE {text} ESCAPE '!'",
        "EXISTS ({query})",
        "1 IN (SELECT a FROM {table})",
        "1 NOT IN (1, 2, {scalar})",
        "{scalar} IS NOT NULL OR {test}",
        "{scalar} BETWEEN 0 AND {scalar}",
    ],
    "scalar": [
        "1",
        "length({text})",
        "(SELECT max(a) FROM {source} q)",
        "coalesce(NULL, {scalar})",
        "CAST({scalar} AS INTEGER)",
        "CASE WHEN {test} THEN {scalar} ELSE -1 END",
    ],
    "text": ["'a'", "'it''s'", "'--'", "'/*'", "'*/'", "'\"'", "'; DROP TABLE t'", "'\\'", "'$$'"],
    "table": ["{bare}", "{bare}", "{schema}.{bare}"],
    "gap": [" "] * 30 + ["\n", "\t", "/**/", "/* ' */", "-- '\n", "--\r\n", "/*/ */ */", "--\r"],
}
_OWN = {
    "sqlite": {
        "statement": ["PRAGMA table_info({bare})", "EXPLAIN QUERY PLAN {query}"],
        "change": ["REPLACE INTO {table} {query}", "UPDATE OR IGNORE {table} SET b = {scalar}"],
        "test": ["(1, 2) IN {table}", "(1, 2) NOT IN {table}", "{text} GLOB {text}"],
        "scalar": ["(SELECT count(*) FROM json_each({scalar}))"],
        "source": ["({table})", "(({table}))"],
        "schema": ["main", '"MAIN"', "[main]"],
        "bare": [
            spelling.format(name if plain else name.upper())
            for name in TABLES
            for spelling in ("{}", "{}", '"{}"', "[{}]", "`{}`", "'{}'")
            for plain in (True, False)
        ],
    },
    "postgres": {
        "statement": [
            "{statement}; {statement}",
            "EXPLAIN ANALYZE {change}",
            "EXPLAIN (ANALYZE, FORMAT JSON) {change}",
            "TRUNCATE {table}, {table}",
            "SELECT * INTO fresh FROM {source} x",
            "SELECT * FROM {source} x FOR UPDATE",
            "WITH {bare} AS (DELETE FROM {table} RETURNING *) {select}",
            "MERGE INTO {table} z USING {source} y ON z.a = y.a WHEN MATCHED THEN UPDATE SET b = 1",
            "CREATE VIEW fresh AS SELECT * FROM {table}; DELETE FROM fresh",
        ],
        "change": ["DELETE FROM {table} z USING {source} y WHERE y.a = z.a"],
        "select": ["SELECT x.a, y.b FROM ONLY {table} x, LATERAL ({query}) y", "TABLE {table}"],
        "test": ["1 = ANY (SELECT a FROM {table})", "1 > ALL (ARRAY[{scalar}])"],
        "scalar": ["{scalar}::int", "(ARRAY(SELECT a FROM {table}))[1]"],
        "text": ["E'\\''", "E'\\\\'", "$$'$$", "$x$ $$ $x$", "$X$ $x$ $X$"],
        "gap": ["/* /* */ ' */"],
        "schema": ["public", '"public"', "postgres.PUBLIC"],
        "bare": [each for name in TABLES for each in (name, name, name.upper(), f'"{name}"')]
        + ['"SECRET"'],
    },
}


def statements(dialect, count, seed=4):
    chance, own = random.Random(seed), _OWN[dialect]
    rules = {key: _SHARED.get(key, []) + own.get(key, []) for key in _SHARED | own}

    def expand(key, depth):
        choices = rules[key][:2] if depth > 4 and key not in ("bare", "gap", "text") else rules[key]
        # Few names in one statement, so that CTEs often shadow tables.
        form = chance.choice(names if key == "bare" else choices)
        if key in ("gap", "text", "bare"):
            return form
        form = re.sub(" ", lambda _: expand("gap", depth), form)
        return re.sub(r"\{(\w+)\}", lambda part: expand(part[1], depth + 1), form)

    for _ in range(count):
        few = chance.sample(TABLES, 3)
        names = [each for each in rules["bare"] if each.strip("\"'`[]").lower() in few]
        yield expand("statement", 0)
