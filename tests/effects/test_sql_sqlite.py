"""The SQLite reader and contract, against SQLite itself and the real mcp-server-sqlite."""

import sqlite3
from contextlib import closing

import pytest

from adapters.errors import Unreadable
from tests.effects.direct import Direct
from tests.effects.sql_cases import TABLES, brief, read, statements
from tests.harness import PEERS

SERVER = str(PEERS / "sqlite/bin/mcp-server-sqlite")
SETUP = "".join(
    f'CREATE TABLE "{name}" (a INT UNIQUE, b INT); INSERT INTO "{name}" VALUES (1, 2), (3, 4);'
    for name in TABLES
)
#: For each of the authorizer's actions: the effect, and which argument is the table.
ACTIONS = {
    sqlite3.SQLITE_READ: ("r", 0),
    sqlite3.SQLITE_INSERT: ("w", 0),
    sqlite3.SQLITE_UPDATE: ("w", 0),
    sqlite3.SQLITE_DELETE: ("w", 0),
    sqlite3.SQLITE_CREATE_TABLE: ("s", 0),
    sqlite3.SQLITE_DROP_TABLE: ("s", 0),
    sqlite3.SQLITE_CREATE_INDEX: ("s", 1),
    sqlite3.SQLITE_ALTER_TABLE: ("s", 1),
}


def touched(database, sql):
    """What SQLite says that the statement does to the tables, or None if it does not run."""
    found = set()

    def witness(action, first, second, schema, inner):
        if action in ACTIONS:
            sign, at = ACTIONS[action]
            name = (first, second)[at].lower()
            # With no column and no schema it may be a CTE. The program's roots tell those apart.
            if name in (*TABLES, "fresh") and (sign != "r" or second or schema):
                found.add(f"{sign}:{name}")
        return sqlite3.SQLITE_OK

    roots = dict(database.execute("SELECT rootpage, tbl_name FROM sqlite_master"))
    database.execute("BEGIN")
    try:
        if not sql.startswith("EXPLAIN"):
            program = database.execute(f"EXPLAIN {sql}").fetchall()
            opened = {row[3] for row in program if row[1] == "OpenRead" and not row[4]}
            found |= {f"r:{roots[root]}" for root in opened & roots.keys()}
        database.set_authorizer(witness)
        database.execute(sql).fetchall()
    except (sqlite3.Error, sqlite3.Warning):
        return None
    finally:
        database.set_authorizer(None)
        database.rollback()
    found.discard("r:fresh")  # a new table's CHECK names its own columns
    return {f"r:{each[2:]}" for each in found} if sql.startswith("EXPLAIN") else found


def test_whatever_sqlite_touches_is_among_the_effects():
    ran = readable = 0
    with closing(sqlite3.connect(":memory:", cached_statements=0)) as database:
        database.executescript(SETUP)
        database.set_progress_handler(lambda: True, 1_000_000)  # ends an endless recursion
        for sql in statements("sqlite", 1500):
            if (real := touched(database, sql)) is None:
                continue
            ran += 1
            try:
                ours = {each.strip("()") for each in read("sqlite", sql)}
            except Unreadable:
                continue
            readable += 1
            assert real <= ours, sql
    assert ran > 600
    assert readable > 0.95 * ran


def content(path):
    with closing(sqlite3.connect(path)) as database:
        tables = database.execute("SELECT tbl_name, sql FROM sqlite_master").fetchall()
        return {
            name.lower(): (
                sorted(str(sql) for each, sql in tables if each == name),
                database.execute(f'SELECT * FROM "{name}"').fetchall(),
            )
            for name, _ in tables
        }


def reset(path):
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"PRAGMA synchronous = OFF; BEGIN; {SETUP} COMMIT;")


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("data"), tmp_path_factory.mktemp("home")
    direct = Direct("sqlite", SERVER, ["--db-path", folder / "a.db"], folder, home, home / "log")
    direct.site = direct.site._replace(server="db")
    direct.path = folder / "a.db"
    yield direct
    direct.client.close()


def test_the_contract_covers_the_real_listing(real):
    tools = real.client.tools()
    real.contract.check_against(tools)
    assert real.contract.tools.keys() == tools.keys()
    assert list(real.contract.unaccounted(tools)) == []


def test_whatever_the_real_server_changes_is_among_the_effects(real):
    changes = clean = 0
    for sql in statements("sqlite", 200, seed=5):
        tool = "read_query" if sql.startswith("SELECT") else "write_query"
        try:
            effects = {brief(each) for each in real.effects(tool, {"query": sql}).effects}
        except Unreadable:
            continue
        reset(real.path)
        before = content(real.path)
        said = real.client.call(tool, {"query": sql}).text
        after = content(real.path)
        changed = {name for name in before | after if before.get(name) != after.get(name)}
        for name in changed:
            same_shape = name in before and name in after and before[name][0] == after[name][0]
            assert f"{'w' if same_shape else 's'}:{name}" in effects, sql
        if said.startswith(real.contract.tools[tool].clean_errors):
            assert not changed, sql
            clean += 1
        changes += bool(changed)
        assert list(real.path.parent.iterdir()) == [real.path]
    assert changes > 30
    assert clean > 5


def test_describe_table_is_read_as_the_statement_that_it_becomes(real):
    reset(real.path)
    for name in ("secret", "'SECRET'", "[secret]) --"):
        assert "'name': 'a'" in real.client.call("describe_table", {"table_name": name}).text
        (effect,) = real.effects("describe_table", {"table_name": name}).effects[:1]
        assert (effect.op, effect.target) == ("db.read", "db/secret")
    with pytest.raises(Unreadable, match="one statement"):
        real.effects("describe_table", {"table_name": "t); DELETE FROM t WHERE (1"})


def test_the_reading_tool_takes_no_change(real):
    with pytest.raises(Unreadable, match="only reads"):
        real.effects("read_query", {"query": "SELECT 1; DELETE FROM t"})


def test_the_real_server_is_held_to_the_policy(space):
    path = space.root / "shop.db"
    reset(path)
    space.server("shop", command=SERVER, args=["--db-path", str(path)])
    client = space.start(
        {"op": "db.read", "target": "shop/*"},
        {"op": "db.write", "target": ["shop/log", "shop/memo/insights"]},
        deny=[{"op": "db.*", "target": "shop/secret"}],
    )

    def write(sql):
        return client.call("shop__write_query", {"query": sql})

    assert "secret" in client.call("shop__list_tables").text
    assert client.call("shop__read_query", {"query": "SELECT 1 AS n"}).text == "[{'n': 1}]"
    assert client.call("shop__append_insight", {"insight": "Sales rose."}).admitted
    assert write("INSERT INTO log SELECT a + 10, b FROM t").stamp["settlement"] == "COMMITTED"
    before = content(path)
    assert len(before["log"][1]) == 4

    for sql in (
        "WITH x AS (SELECT * FROM main.[SECRET]) INSERT INTO log SELECT a + 20, b FROM x",
        "DELETE FROM log WHERE (a, b) IN secret",
        "DELETE FROM t",
        "DROP TABLE log",
        f"VACUUM INTO '{space.root}/copy.db'",
    ):
        assert write(sql).stamp["decision"] == "DENY", sql
    assert write("INSERT INTO log (c) VALUES (1)").stamp["settlement"] == "ABORTED"
    assert write("INSERT INTO log VALUES (1, 1)").stamp["settlement"] == "INDETERMINATE"
    assert content(path) == before
    assert not (space.root / "copy.db").exists()


def test_an_operators_contract_can_use_the_reader(space):
    up = space.scripted(tools=["run"])
    rule = {"reader": "sql.sqlite", "with": {"query": {"arg": "sql"}}}
    space.contract("up", {"run": {"effects": [rule]}})
    client = space.start({"op": "db.read", "target": "up/Orders"})
    assert client.call("up__run", {"sql": "SELECT * FROM orders"}).admitted
    assert not client.call("up__run", {"sql": "SELECT * FROM orders, staff"}).admitted
    assert [call["arguments"] for call in up.calls] == [{"sql": "SELECT * FROM orders"}]
