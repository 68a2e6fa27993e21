"""Claude Code's own tools, which reach the gateway through the client's hooks and not over MCP."""
