"""The Python half of the Package resolver. It reads layouts and sources, and runs nothing."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from adapters.closure.files import FileOrFolder
from adapters.closure.python.command import read_command
from adapters.closure.resolve import Link, Unknown, World
from closurebound.kernel.graph import EdgeKind, NodeKind

_INTERPRETER = re.compile(r"(python|pypy)(\d+(\.\d+)?[dmt]*)?")


class Program(NamedTuple):
    links: tuple[Link, ...]
    arguments: tuple[str, ...]
    package: str | None


def is_interpreter(path: str) -> bool:
    return _INTERPRETER.fullmatch(os.path.basename(path)) is not None


def program(world: World, argv: tuple[str, ...], env: Mapping[str, str], cwd: str) -> Program:
    command = read_command(argv[1:])
    links, package = [Link(EdgeKind.EXECUTES, FileOrFolder(argv[0]), "command")], None
    if command.mode == "script":
        script = os.path.abspath(os.path.join(cwd, command.entry))
        links.append(Link(EdgeKind.EXECUTES, FileOrFolder(script, text=True), "script"))
        if os.path.dirname(script) == os.path.dirname(argv[0]):
            package = f"pypi:{os.path.basename(script)}"
    return Program(tuple(links), command.arguments, package)


def skill_links(
    world: World, folder: str, files: Iterable[str], boundary: str, python: str | None
) -> tuple[Link, ...]:
    return tuple(
        Link(EdgeKind.IMPORTS, Unknown(NodeKind.PACKAGE, name, "its imports are not read"), name)
        for name in files
        if name.endswith(".py")
    )
