"""Git. `repository`, `objects`, `files` and `programs` know git alone; the rest, its MCP server."""

from adapters.effects.git.tools import READERS

__all__ = ["READERS"]
