"""Shell commands. `syntax` cuts words, `script` orders commands, `programs` knows each one."""

from adapters.effects.shell.readers import READERS

__all__ = ["READERS"]
