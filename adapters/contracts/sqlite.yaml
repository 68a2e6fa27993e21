version: 1
name: sqlite
revision: 1
packages: ["pypi:mcp-server-sqlite"]
# The server never sets isError.
errors: ["Database error: ", "Error: "]
# These come before the statement runs. A failed constraint is not here: OR FAIL keeps earlier rows.
clean_errors:
  - "Input validation error: "
  - "Error: Only "
  - "Error: SELECT queries are not allowed"
  - "Database error: You can only execute one statement at a time"
  - "Database error: near \""
  - "Database error: no such table: "
  - "Database error: no such column: "
  - "Database error: table "
tools:
  read_query:
    effects:
      - {reader: sql.sqlite_read, with: {query: {arg: query}}}
    payload: [query]
  write_query: &any
    effects:
      - {reader: sql.sqlite, with: {query: {arg: query}}}
    payload: [query]
  create_table: *any
  list_tables:
    effects:
      - {op: db.read, target: {join: [$server, sqlite_master]}}
  describe_table:
    effects:
      - {reader: sql.sqlite_table, with: {table: {arg: table_name}}}
  append_insight:
    # The memo is in the server's memory. No table has this target.
    effects:
      - {op: db.write, target: {join: [$server, memo, insights]}}
    payload: [insight]
