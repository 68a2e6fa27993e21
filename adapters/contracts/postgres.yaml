version: 1
name: postgres
revision: 1
packages: ["pypi:postgres-mcp"]
# The server never sets isError for these. None is clean: a COMMIT may come before the failure.
errors: ["Error: "]
tools:
  execute_sql:
    effects:
      - {reader: sql.postgres, with: {query: {arg: sql}}}
    payload: [sql]
  explain_query:
    effects:
      - by: {arg: analyze, default: false}
        cases:
          true:
            - {reader: sql.postgres_plan, with: {query: {arg: sql}, mode: analyze}}
          false:
            - reader: sql.postgres_plan
              with:
                query: {arg: sql}
                mode: plan
                indexes: {arg: hypothetical_indexes, optional: true}
    payload: [sql, hypothetical_indexes]
  list_schemas:
    effects: &catalog
      - {op: db.read, target: {join: [$server, pg_catalog]}}
  list_objects: {effects: *catalog, payload: [schema_name, object_type]}
  analyze_db_health: {effects: *catalog, payload: [health_type]}
  get_object_details:
    effects:
      - reader: sql.postgres_table
        with: {schema: {arg: schema_name}, table: {arg: object_name}}
    payload: [object_type]
  get_top_queries:
    effects:
      - &workload {op: db.read, target: {join: [$server, pg_stat_statements]}}
    payload: [sort_by, limit]
  analyze_query_indexes:
    effects:
      - {reader: sql.postgres_plan, with: {query: {arg: /queries/*}, mode: advise}}
      - &method
        by: {arg: method, default: dta}
        cases:
          dta: *catalog
          llm:
            # The server sends the queries and their plans to OpenAI.
            - {op: db.read, target: {join: [$server, pg_catalog]}}
            - {op: net.send, target: "https://api.openai.com/v1/chat/completions"}
    payload: [queries, max_index_size_mb]
  analyze_workload_indexes:
    effects:
      - *workload
      # Its answer fills the workload's parameters with sample values from any table.
      - {op: db.read, target: {join: [$server, statistics, samples]}}
      - *method
    payload: [max_index_size_mb]
