version: 1
name: time
revision: 1
packages: ["pypi:mcp-server-time"]
tools:
  get_current_time:
    effects: &clock
      - {op: db.read, target: {join: [$server, clock]}}
    payload: [timezone]
  convert_time:
    effects: *clock
    payload: [source_timezone, time, target_timezone]
