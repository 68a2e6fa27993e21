"""The SQL readers, on statements whose effects are written beside them."""
# ruff: noqa: E501

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.effects.sql.lexer import MAX_SQL
from adapters.errors import Unreadable
from closurebound.kernel.pattern import Values
from tests.effects.sql_cases import read


def table(text):
    """Lines of "SQL => expected"."""
    return [tuple(map(str.strip, line.rsplit("=>", 1))) for line in text.strip().split("\n")]


BOTH = table(r"""
select * from Orders o join "ORDERS" p using (id); => r:orders
SELECT c.name, SUM(o.total) AS spent FROM c LEFT OUTER JOIN o ON o.c = c.id GROUP BY 1 HAVING COUNT(*) > 1 ORDER BY spent DESC NULLS LAST LIMIT 5 OFFSET 2 => r:c r:o
SELECT key, value, date, rows, range, t.end, replace(a, 'x', ''), count(DISTINCT b) FROM t => r:t
SELECT rank() OVER (PARTITION BY a ORDER BY b ROWS BETWEEN 2 PRECEDING AND CURRENT ROW) FROM t => r:t
SELECT sum(a) FILTER (WHERE b IS NOT NULL) OVER w FROM t WINDOW w AS (ORDER BY a) => r:t
SELECT CASE a WHEN 1 THEN 'x' ELSE 'y' END, CAST(a AS DECIMAL(10, 2)), -a * +2 % 3, a || b FROM t => r:t
SELECT * FROM t WHERE a NOT BETWEEN 1 AND 2 AND b NOT LIKE 'x!%' ESCAPE '!' AND NOT c AND d IS NULL => r:t
SELECT a ->> 'x', t.* FROM t NATURAL JOIN u CROSS JOIN v WHERE a>=-1 AND b != .5e3 => r:t r:u r:v
SELECT (SELECT 1 FROM a) FROM (SELECT * FROM b) x WHERE EXISTS (SELECT 1 FROM c) ORDER BY (SELECT 1 FROM d) LIMIT (SELECT 1 FROM e) => r:a r:b r:c r:d r:e
SELECT a FROM t UNION ALL SELECT a FROM u EXCEPT SELECT a FROM v ORDER BY 1 => r:t r:u r:v
SELECT 'FROM secret; --' /* FROM secret */ FROM t -- , secret => r:t
WITH x AS (SELECT * FROM t), y AS (SELECT * FROM x) SELECT * FROM y => r:t
WITH RECURSIVE n(i) AS (SELECT a FROM t UNION ALL SELECT i + 1 FROM n) SELECT * FROM n => r:t
SELECT * FROM (WITH secret AS (SELECT 1) SELECT * FROM secret) x, secret => r:secret
WITH t AS (SELECT 1) INSERT INTO t SELECT * FROM t => w:t
INSERT INTO log (a, b) VALUES (1, 'x'), (-2, NULL) => w:log
INSERT INTO temp (a) VALUES (1), ((SELECT a FROM u)) => w:temp r:u
INSERT INTO t DEFAULT VALUES => w:t
INSERT INTO t VALUES (1) RETURNING id => w:t r:t
INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING => w:t
INSERT INTO t AS x (a) VALUES (1) ON CONFLICT (a) DO UPDATE SET b = excluded.b WHERE x.b > 1 => w:t r:t
UPDATE t SET a = 1, b = NULL, c = 'x', d = CURRENT_TIMESTAMP => w:t
UPDATE t SET a = a + 1 => w:t r:t
UPDATE t SET a = b = 1 => w:t r:t
UPDATE t SET (a, b) = (1, 2) WHERE id IN (1, 2) => w:t r:t
UPDATE t SET a = u.a FROM u JOIN v ON 1 = 1 WHERE u.id = t.id => w:t r:t r:u r:v
DELETE FROM t => w:t
DELETE FROM t WHERE a IN (SELECT a FROM u) => w:t r:t r:u
BEGIN; DELETE FROM t; SAVEPOINT s; SELECT * FROM u; ROLLBACK TO s; COMMIT;; => w:t r:u
EXPLAIN DELETE FROM t => r:t
SELECT * FROM other.t => r:other.t (r:t)
SELECT * FROM "a/b", "*", "other.t", "50%" => r:a%2fb r:%2a r:other%2et r:50%25
SELECT * FROM Größe => r:größe
CREATE TABLE IF NOT EXISTS t (id INTEGER PRIMARY KEY, n VARCHAR(9) NOT NULL UNIQUE CHECK (length(n) > 0), u INT REFERENCES u(id) ON DELETE CASCADE, FOREIGN KEY (n) REFERENCES v (n)) => s:t r:u r:v
CREATE TEMP TABLE t AS SELECT * FROM u => s:t w:t r:u
CREATE VIEW v (a) AS SELECT a FROM t JOIN u USING (a) => s:v r:t r:u
CREATE UNIQUE INDEX IF NOT EXISTS i ON t (lower(a) DESC) WHERE b IN (1) => s:t (r:t) (s:i)
ALTER TABLE t ADD COLUMN c NUMERIC(5, 2) DEFAULT 0 => s:t (r:t) (w:t)
ALTER TABLE t RENAME COLUMN a TO b => s:t (r:t) (w:t)
ALTER TABLE secret RENAME TO open => s:secret s:open r:secret w:secret w:open
DROP TABLE IF EXISTS t => s:t (w:t)
DROP VIEW v => s:v
ANALYZE t => s:t
""")
SQLITE = table(r"""
SELECT 1 => r:sqlite_master
SELECT * FROM sqlite_schema, main.SQLITE_MASTER, pragma_table_info('t') => r:sqlite_master
SELECT * FROM T, "t", [t], `t`, 't', MAIN.t, temp."T" => r:t
SELECT 1 WHERE 1 IN secret OR 1 NOT IN main.'other' => r:secret r:other
SELECT * FROM t, left, natural => r:t r:left r:natural
SELECT * FROM (nulls first), lateral, only x => r:nulls r:lateral r:only
WITH a AS (SELECT * FROM b), B AS (SELECT 1) SELECT * FROM a, main.a => r:a
SELECT '\' FROM t /* /* */ , u -- */ => r:t r:u
SELECT strftime('%Y', d), group_concat(a, ', '), iif(a, 1, 2), x'00' FROM t WHERE a GLOB ? AND b = :b COLLATE NOCASE LIMIT 1, 2 => r:t
SELECT j.value FROM t INDEXED BY i, json_each(t.tags) AS j WHERE CAST(a AS UNSIGNED BIG INT) => r:t
SELECT * FROM log('term') => r:log
REPLACE INTO t VALUES (1) => w:t
INSERT OR IGNORE INTO t SELECT * FROM u => w:t r:u
DELETE FROM sqlite_sequence => w:sqlite_sequence
CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, at TEXT DEFAULT (datetime('now'))) STRICT, WITHOUT ROWID => s:t
CREATE TRIGGER g AFTER UPDATE OF a ON t WHEN new.a IN (SELECT a FROM u) BEGIN INSERT INTO log SELECT CASE WHEN 1 THEN 2 END FROM secret; SELECT RAISE(ABORT, 'no'); END; DELETE FROM v => s:t r:t (s:g) r:u w:log r:secret w:v
PRAGMA main.table_info('T') => r:t
PRAGMA integrity_check; PRAGMA quick_check => r:sqlite_master
CREATE TABLE t (a NUMBER(10,2) NOT NULL, b VARCHAR2(9) DEFAULT 'x') => s:t
PRAGMA foreign_keys = ON => r:sqlite_master
EXPLAIN QUERY PLAN SELECT * FROM t => r:t
VACUUM => s:sqlite_master
""")
POSTGRES = table(r"""
SELECT now(), pg_catalog.version() => r:pg_catalog
SELECT * FROM T, "t", public.t, "public".T, shop.public.t, ONLY t => r:t
SELECT * FROM pg_catalog.pg_class, pg_class => r:pg_class
WITH secret AS (SELECT * FROM secret) SELECT * FROM secret => r:secret
WITH a AS (SELECT * FROM b), b AS (SELECT 1) SELECT * FROM a => r:b
WITH "Secret" AS (SELECT 1) SELECT * FROM Secret => r:secret
WITH gone AS (DELETE FROM t RETURNING *) INSERT INTO u SELECT * FROM gone => w:t r:t w:u
SELECT $x$ $$ ' $x$, E'\'', '\d+' FROM t /* /* */ , secret */ => r:t
SELECT a::numeric(5,2), b::timestamp with time zone AT TIME ZONE 'UTC', c::text[], DATE '2026-01-01' + INTERVAL '1' DAY, now() - interval '2 days' FROM t => r:t
SELECT EXTRACT(YEAR FROM d), SUBSTRING(a FROM 1 FOR 2), TRIM(BOTH 'x' FROM a), POSITION('a' IN b), left(a, 1), trim(a), substring(a, 1) FROM t => r:t
SELECT DISTINCT ON (a) ARRAY[1, 2], x[1:2], j #>> '{a}', ROW(1, 2) FROM t WHERE a NOT ILIKE ANY (ARRAY['x']) AND j @> '{}' AND j ? 'k' AND b = ANY($1) AND c IS DISTINCT FROM d AND e ~* 'x' => r:t
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY a), string_agg(DISTINCT b, ',' ORDER BY b) FROM t GROUP BY ROLLUP (c) FETCH FIRST 3 ROWS ONLY => r:t
SELECT g.n, e.value, r.a FROM generate_series(1, 3) WITH ORDINALITY AS g(n, i), t CROSS JOIN LATERAL jsonb_each(t.j) e, jsonb_to_recordset(t.j) AS r(a int) => r:t
SELECT * FROM (VALUES (1, 'a'), (2, 'b')) AS v(a, b) LEFT JOIN LATERAL (SELECT * FROM t) x ON true => r:t
(SELECT a FROM t) UNION (SELECT a FROM u) => r:t r:u
TABLE t; SELECT ARRAY[]::int[], ARRAY(TABLE u) WHERE 1 IN (TABLE v) => r:t r:u r:v
SELECT * INTO copy FROM t => s:copy w:copy r:t
SELECT * FROM t x WHERE a IN (SELECT a FROM u) FOR NO KEY UPDATE OF x SKIP LOCKED => r:t w:t r:u
DELETE FROM t USING u, v WHERE t.a = u.a => w:t r:t r:u r:v
MERGE INTO t USING u ON t.a = u.a WHEN MATCHED THEN UPDATE SET b = u.b WHEN NOT MATCHED THEN INSERT (a) VALUES (u.a) => w:t r:t r:u
EXPLAIN (ANALYZE, BUFFERS) DELETE FROM t => w:t
EXPLAIN ("analyze") DELETE FROM t => w:t
EXPLAIN SELECT 1; DELETE FROM t => w:t
TRUNCATE TABLE t, u RESTART IDENTITY => w:t w:u
CREATE OR REPLACE VIEW v AS SELECT * FROM t => s:v r:t w:t
CREATE MATERIALIZED VIEW v AS SELECT * FROM t WITH NO DATA => s:v r:t
CREATE TABLE t (id uuid DEFAULT gen_random_uuid(), n bigint GENERATED ALWAYS AS IDENTITY, at timestamptz(3) DEFAULT now(), LIKE u) => s:t r:u
CREATE INDEX CONCURRENTLY ON app.t USING gin (j) => s:app.t (s:t) (r:app.t) (r:t)
ALTER TABLE t ALTER COLUMN a TYPE int USING a::int, ADD CONSTRAINT k FOREIGN KEY (a) REFERENCES u (a) ON DELETE CASCADE => s:t r:u (r:t) (w:t)
CREATE TYPE mood AS ENUM ('a'); CREATE SCHEMA app; COMMENT ON COLUMN t.a IS 'x' => s:mood s:schema/app s:t
GRANT SELECT (a), UPDATE ON TABLE t, public.u TO Ann, PUBLIC WITH GRANT OPTION => p:t>ann p:u>ann p:t>public p:u>public
REVOKE ALL PRIVILEGES ON t FROM "Ann" => p:t>Ann
GRANT USAGE ON SCHEMA app TO ann => p:schema/app>ann
GRANT admin TO ann => p:role/admin>ann
CREATE USER ann WITH LOGIN PASSWORD 'x' => p:role/ann>ann
ALTER TABLE t OWNER TO ann => p:t>ann s:t (r:t) (w:t)
SET statement_timeout = '5s'; SHOW search_path => r:pg_catalog
""")
REFUSED_IN_BOTH = table(r"""
SELECT mystery(a) FROM t => function 'mystery'
SELECT * FROM mystery(1) => function 'mystery'
SELECT other.lower(a) FROM t => plainer form
SELECT * FROM other.lower(1) => in FROM
CREATE TABLE t (a INT DEFAULT (mystery())) => function 'mystery'
CREATE INDEX i ON t (other.lower(a)) => function 'other.lower'
CREATE VIEW v AS SELECT mystery() => function 'mystery'
SELECT 'open => close each quote
SELECT 1 /* open => close
SELECT 1from secret => space after a number
SELECT (1; DELETE FROM t) => brackets
SELECT * FROM t WHERE AND => does not parse
LISTEN x => at 'listen x'
DROP TABLE t CASCADE => CASCADE
EXPLAIN PRAGMA writable_schema = 1 => at 'pragma
""")
REFUSED_IN_SQLITE = table(r"""
SELECT load_extension('x') => function
ATTACH 'other.db' AS o => another file
VACUUM INTO 'copy.db' => reaches a file
VACUUM main INTO 'copy.db' => at 'into
PRAGMA writable_schema = ON => PRAGMA writable_schema
PRAGMA foreign_keys = OFF => PRAGMA foreign_keys
PRAGMA user_version(3) => PRAGMA user_version
SELECT * FROM pragma_optimize => pragma
SELECT * FROM sqlite_dbpage => other tables
UPDATE sqlite_master SET sql = '' => could change anything
CREATE VIRTUAL TABLE v USING fts5(a, content=secret) => at 'virtual
CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT RAISE(FAIL, 'x'); END => half done
CREATE TRIGGER g AFTER INSERT ON t WHEN RAISE(FAIL, 'x') BEGIN SELECT 1; END => half done
CREATE VIEW v AS SELECT raise /* */ (fail, 'no such table') => half done
CREATE TABLE t (a NUMBER(10,2) DEFAULT (load_extension('x'))) => function
SELECT $a(') FROM secret --') => named variable
SELECT :a(') FROM secret --') => named variable
""")
REFUSED_IN_POSTGRES = table(r"""
SELECT query_to_xml('SELECT * FROM secret', true, true, '') => function
SELECT set_config('search_path', 'x', false) => function
SELECT nextval('s') => function
SELECT "LOWER"('x') => function
SELECT ('f'::text).pg_read_file => may call a function
CREATE TABLE t (a text DEFAULT ('f'::text).pg_read_file) => may call a function
SELECT x.pg_read_file FROM lower('f') x => may call a function
SELECT pg_read_file.pg_read_file FROM lower('f') pg_read_file(a) => may call a function
SELECT text.pg_read_file FROM CAST('f' AS text) => in FROM
SELECT x.pg_read_file FROM current_user x => reserved word
SELECT * FROM U&"s\0065cret" => U& escape
SELECT 'a\' , ' FROM secret --' => backslash
SELECT $a$ open $A$ => not closed
SELECT * FROM aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa => 63 bytes
SELECT * FROM pg_stats => other tables
SELECT * FROM pg_toast.pg_toast_1 => other tables
UPDATE pg_settings SET setting = 'x' => could change anything
SET search_path = other => later statements
SET SESSION AUTHORIZATION ann => later statements
SET ROLE ann => later statements
ALTER ROLE ann SET search_path = other => at 'set
CREATE ROLE ann IN ROLE admin => at 'in role
GRANT SELECT ON ALL TABLES IN SCHEMA public TO ann => name each one
GRANT admin TO CURRENT_USER => name the role
COPY t TO 'file' => reaches a file
DO $$ BEGIN END $$ => runs code
CREATE FUNCTION f() RETURNS int AS 'SELECT 1' LANGUAGE sql => at 'function
CREATE RULE r AS ON INSERT TO t DO DELETE FROM u => at 'rule
CREATE TRIGGER g AFTER INSERT ON t EXECUTE FUNCTION f() => at 'trigger
ALTER TABLE t DROP COLUMN a CASCADE => CASCADE
CREATE TABLE t () INHERITS (secret) => at 'inherits
CREATE SCHEMA s CREATE VIEW v AS SELECT * FROM secret => at 'create view
ALTER TABLE t SET SCHEMA other => at 'set schema
ALTER TABLE t DISABLE ROW LEVEL SECURITY => at 'disable
TRUNCATE t CASCADE => CASCADE
COMMIT PREPARED 'x' => at 'prepared
""")


def cases(both, sqlite, postgres):
    return [("sqlite", *each) for each in both + sqlite] + [
        ("postgres", *each) for each in both + postgres
    ]


@pytest.mark.parametrize(("dialect", "sql", "expected"), cases(BOTH, SQLITE, POSTGRES))
def test_a_statement_has_exactly_its_effects(dialect, sql, expected):
    assert read(dialect, sql) == set(expected.split())


@pytest.mark.parametrize(
    ("dialect", "sql", "reason"), cases(REFUSED_IN_BOTH, REFUSED_IN_SQLITE, REFUSED_IN_POSTGRES)
)
def test_what_cannot_be_told_is_refused_with_its_cause(dialect, sql, reason):
    with pytest.raises(Unreadable) as refusal:
        read(dialect, sql)
    assert reason in str(refusal.value)


def test_a_line_comment_ends_where_the_database_ends_it():
    sql = "SELECT * FROM t --\r, u"
    assert (read("sqlite", sql), read("postgres", sql)) == ({"r:t"}, {"r:t", "r:u"})


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        (" " * MAX_SQL + "SELECT 1", "100,000 characters"),
        ("SELECT " + "(" * 33 + "1" + ")" * 33, "32 brackets"),
        ("SELECT 1" + " + a" * 6000, "10,000 tokens"),
        ("BEGIN;" * 11000, "10,000 tokens"),
        ("CREATE TABLE t (a" + ", a" * 11000 + ")", "10,000 tokens"),
        ("SELECT 1 FROM t" + " JOIN t" * 200, "too intricate"),
        ("SELECT " + "NOT " * 5000 + "1", "too intricate"),
        ("SELECT " + "CASE WHEN " * 2000 + "1", "too intricate"),
        ("SELECT 1\0; DELETE FROM t", "NUL"),
        ("\ufeffSELECT 1", "U.FEFF"),
        ("SELECT * FROM\xa0t", "U.00A0"),
    ],
    ids=lambda each: ascii(each[:24]),
)
def test_input_past_a_limit_is_refused(dialect, sql, reason):
    with pytest.raises(Unreadable, match=reason):
        read(dialect, sql)


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_long_ordinary_statements_are_read(dialect):
    rows = ", ".join(f"({n}, 'name {n}', NULL)" for n in range(3000))
    assert read(dialect, f"INSERT INTO t VALUES {rows}") == {"w:t"}
    assert read(dialect, "SELECT 1 FROM t WHERE a = 0" + " OR a = 1" * 1100) == {"r:t"}
    assert read(dialect, "SELECT 1 FROM t" + " CROSS JOIN t" * 40) == {"r:t"}
    assert read(dialect, "SELECT 1 FROM t" + " NATURAL JOIN t" * 40) == {"r:t"}


@given(st.text(st.characters(exclude_characters="\0", codec="utf-8"), min_size=1, max_size=12))
def test_any_name_is_one_segment_that_only_its_own_pattern_matches(name):
    quoted = name.replace('"', '""')
    (effect,) = read("sqlite", f'SELECT * FROM "{quoted}"')
    target = f"db/{effect[2:]}"
    assert target in Values.of(["db/*"])
    assert target in Values.of([target])
    assert target not in Values.of(["db/*.*"])
    assert f"{target}x" not in Values.of([target])


def test_sqlglot_is_loaded_only_when_sql_is_read():
    code = (
        "import sys; from adapters.effects.contract import built_in;"
        "built_in('sqlite'), built_in('postgres'); print('sqlglot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
