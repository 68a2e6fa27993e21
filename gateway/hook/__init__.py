"""The second runtime adapter: a client's hook, for the tools that never cross MCP.

`relay` is what the client starts for each event. It is small, so that it starts quickly and can
refuse whatever becomes of `resident`, the process that keeps the closure in memory and has `judge`.
"""
