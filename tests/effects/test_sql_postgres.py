"""The PostgreSQL reader and contract, against a throwaway PostgreSQL and postgres-mcp."""

import json
import subprocess

import pytest

from adapters.effects.contract import built_in
from adapters.effects.engine import normalize
from adapters.effects.reader import Entailed
from adapters.effects.sql.dialects import POSTGRES
from adapters.errors import Unreadable
from tests.effects.direct import Direct
from tests.effects.sql_cases import SITE, TABLES, brief, read, statements
from tests.harness import PATIENCE
from tests.postgres import PEER

#: The tools of postgres-mcp 0.3.0 and their arguments. It is installed only under Python 3.12 or
#: later, and there this record is compared with its listing.
LISTING = {
    "list_schemas": [],
    "list_objects": ["schema_name", "object_type"],
    "get_object_details": ["schema_name", "object_name", "object_type"],
    "explain_query": ["sql", "analyze", "hypothetical_indexes"],
    "analyze_workload_indexes": ["max_index_size_mb", "method"],
    "analyze_query_indexes": ["queries", "max_index_size_mb", "method"],
    "analyze_db_health": ["health_type"],
    "get_top_queries": ["sort_by", "limit"],
    "execute_sql": ["sql"],
}
#: Runs each statement, and gives its rows and the locks that it took, or null if it failed.
WITNESS = """
import json, sys, psycopg
setup, statements = json.load(sys.stdin)
db = psycopg.connect(sys.argv[1], prepare_threshold=None)
db.execute("SET statement_timeout = '2s';" + setup)
db.commit()
NAMES = "SELECT oid, relname FROM pg_class WHERE relnamespace = 2200 AND relkind IN ('r', 'v')"
LOCKS = "SELECT relation, mode FROM pg_locks WHERE pid = pg_backend_pid()"
before = dict(db.execute(NAMES))
for sql in statements:
    try:
        done = db.execute(sql)
        rows = done.fetchall() if done.description else []
        names = dict(db.execute(NAMES)) | before
        locks = [(names[oid], mode) for oid, mode in db.execute(LOCKS) if oid in names]
        print(json.dumps({"rows": rows, "locks": locks}, default=str))
    except psycopg.Error:
        print("null")
    db.rollback()
"""
#: The effects that account for a lock. Planning a change takes its lock too.
LOCKS = {"AccessShareLock": "r", "RowShareLock": "w", "RowExclusiveLock": "w"}


def run(database, setup, queries):
    done = subprocess.run(
        [PEER / "bin/python", "-c", WITNESS, database],
        input=json.dumps([setup, queries]),
        stdout=subprocess.PIPE,
        text=True,
        timeout=PATIENCE,
        check=True,
    )
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_whatever_postgres_locks_is_among_the_effects(database):
    setup = "".join(
        f'CREATE TABLE "{name}" (a INT UNIQUE, b INT); INSERT INTO "{name}" VALUES (1, 2), (3, 4);'
        for name in (*TABLES, "SECRET")
    )
    generated, ran, readable = list(statements("postgres", 1000)), 0, 0
    for sql, outcome in zip(generated, run(database, setup, generated), strict=True):
        if outcome is None:
            continue
        ran += 1
        try:
            ours = {each.strip("()") for each in read("postgres", sql)}
        except Unreadable:
            continue
        readable += 1
        for table, mode in outcome["locks"]:
            signs = LOCKS.get(mode, "sw" if "TRUNCATE" in sql else "s")
            signs += "s" * any(verb in sql for verb in ("CREATE", "ALTER", "DROP", "INTO"))
            assert {f"{sign}:{table.lower()}" for sign in signs} & ours, (sql, table, mode)
    assert ran > 400
    assert readable > 0.95 * ran


def test_no_listed_function_is_volatile_unless_it_is_known_why(database):
    query = "SELECT DISTINCT proname FROM pg_proc WHERE provolatile = 'v'"
    (outcome,) = run(database, "", [query])
    volatile = {name for (name,) in outcome["rows"]} & POSTGRES.functions
    clocks_and_chance = {"clock_timestamp", "gen_random_uuid", "random", "pg_is_in_recovery"}
    assert {name for name in volatile if not name.endswith("_size")} == clocks_and_chance


def test_the_contract_covers_the_listing(database, tmp_path):
    tools = {
        name: {"inputSchema": {"properties": {each: {} for each in arguments}}}
        for name, arguments in LISTING.items()
    }
    if (server := PEER / "bin/postgres-mcp").exists():
        direct = Direct("postgres", server, [database], tmp_path, tmp_path, tmp_path / "log")
        tools = direct.client.tools()
        failed = direct.client.call("execute_sql", {"sql": "SELECT * FROM absent"})
        direct.client.close()
        assert failed.text.startswith(tuple(direct.contract.file.errors))
    assert {name: list(t["inputSchema"]["properties"]) for name, t in tools.items()} == LISTING
    contract = built_in("postgres")
    contract.check_against(tools)
    assert contract.tools.keys() == tools.keys()
    assert list(contract.unaccounted(tools)) == []


def effects(tool, arguments):
    found = normalize(built_in("postgres"), SITE, tool, arguments)
    return " ".join(sorted({*map(brief, (*found.effects, *map(Entailed, found.entailed)))}))


@pytest.mark.parametrize(
    ("tool", "arguments", "expected"),
    [
        ("execute_sql", {"sql": "DELETE FROM t"}, "w:t"),
        ("explain_query", {"sql": "DELETE FROM t", "hypothetical_indexes": []}, "r:t"),
        ("explain_query", {"sql": "DELETE FROM t", "analyze": True}, "w:t"),
        (
            "explain_query",
            {"sql": "SELECT 1 FROM t", "hypothetical_indexes": [{"table": "u", "columns": ["a"]}]},
            "(r:u) r:t r:u",
        ),
        ("list_objects", {"schema_name": "public"}, "r:pg_catalog"),
        ("get_object_details", {"schema_name": "public", "object_name": "T"}, "r:t"),
        ("get_object_details", {"schema_name": "app", "object_name": "t"}, "(r:t) r:app.t"),
        (
            "analyze_query_indexes",
            # In lower case, as the server sends it, the string ends before the table.
            {"queries": ["SELECT 1 FROM t", "SELECT $A$ $a$ FROM u --$A$"], "method": "llm"},
            "net.send:https://api.openai.com/v1/chat/completions r:pg_catalog r:t r:u",
        ),
        ("analyze_workload_indexes", {}, "r:pg_catalog r:pg_stat_statements r:statistics/samples"),
    ],
)
def test_each_tool_has_its_effects(tool, arguments, expected):
    assert effects(tool, arguments) == expected


@pytest.mark.parametrize(
    ("tool", "arguments", "reason"),
    [
        ("explain_query", {"sql": "SELECT 1; DELETE FROM t"}, "one statement"),
        ("explain_query", {"sql": "SELECT '$1'"}, "replaces each"),
        ("explain_query", {"sql": "SELECT 1", "analyze": "yes"}, "one of"),
        ("explain_query", {"sql": "SELECT 1", "hypothetical_indexes": "[{}]"}, "list of indexes"),
        ("analyze_query_indexes", {"queries": ["SELECT 1; DROP TABLE t"]}, "one statement"),
        ("analyze_query_indexes", {"queries": '["SELECT 1"]'}, "queries"),
    ],
)
def test_a_tool_that_only_plans_cannot_be_made_to_run_more(tool, arguments, reason):
    with pytest.raises(Unreadable, match=reason):
        effects(tool, arguments)
