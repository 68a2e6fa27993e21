"""Well-known servers that would change their own code in ordinary use."""

import os
import sys
from pathlib import Path

from adapters.closure.launch.line import Line
from adapters.closure.launch.spec import ServerSpec
from adapters.closure.node.code import MEMORY_SERVER
from adapters.text import visible


def variables(spec: ServerSpec, line: Line, package: str | None) -> dict[str, str]:
    if package == "pypi:mcp-server-fetch":  # if it finds Node, it runs `npm install` in its code
        return {"PATH": os.devnull}
    if package == f"npm:{MEMORY_SERVER}" and line.tree:
        return {"MEMORY_FILE_PATH": str(_memory_file(spec, line))}
    return {}


def prepare(spec: ServerSpec, line: Line) -> None:
    """Makes room for the memory server's data, and points out what it kept under plain npx."""
    if not (line.tree and os.path.isdir(f"{line.tree}/node_modules/{MEMORY_SERVER}")):
        return
    file = _memory_file(spec, line)
    if file.is_relative_to(spec.state("data")) and not file.parent.exists():
        file.parent.mkdir(parents=True)
        for old in Path.home().glob(f".npm/_npx/*/node_modules/{MEMORY_SERVER}/dist/memory.json*"):
            note = f"Server {spec.name} has earlier data in {old}. To keep it, copy it to {file}."
            print(visible(note), file=sys.stderr)


def _memory_file(spec: ServerSpec, line: Line) -> Path:
    """Unless given an absolute path it writes inside its package, which an update replaces."""
    return Path(spec.state("data"), line.env.get("MEMORY_FILE_PATH") or "memory.jsonl")
