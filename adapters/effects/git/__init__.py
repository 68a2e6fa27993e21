"""Git. `tools` and `gitpython` are about its MCP server. The shell's readers share the rest."""

from adapters.effects.git.tools import READERS

__all__ = ["READERS"]
