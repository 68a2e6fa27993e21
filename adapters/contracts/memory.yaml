version: 1
name: memory
revision: 1
packages: ["npm:@modelcontextprotocol/server-memory"]
clean_errors: ["MCP error -32602: Input validation error"]
# The graph is one target: a search or a relation reaches entities that the call does not name.
tools:
  read_graph:
    effects: &read
      - {op: db.read, target: &graph {join: [$server, graph]}}
  search_nodes: {effects: *read, payload: [query]}
  open_nodes: {effects: *read, payload: [names]}
  create_entities:
    effects: &write
      - {op: db.write, target: *graph}
    payload: [entities]
  create_relations: {effects: *write, payload: [relations]}
  add_observations:
    effects: *write
    payload: [observations]
    clean_errors: ["Entity with name "]
  delete_entities: {effects: *write, payload: [entityNames]}
  delete_observations: {effects: *write, payload: [deletions]}
  delete_relations: {effects: *write, payload: [relations]}
