"""The Python half of the Package resolver. It reads layouts and sources, and runs nothing."""

import os
import re
from collections.abc import Iterable, Mapping

from adapters.closure.program import Program
from adapters.closure.python.command import read_command
from adapters.closure.resolve import Link, World

_INTERPRETER = re.compile(r"(python|pypy)(\d+(\.\d+)?[dmt]*)?")


def is_interpreter(path: str) -> bool:
    return _INTERPRETER.fullmatch(os.path.basename(path)) is not None


def program(world: World, argv: tuple[str, ...], env: Mapping[str, str], cwd: str) -> Program:
    """What `argv` would run; `argv[0]` is an absolute interpreter. Hashes nothing."""
    from adapters.closure.python.server import server_links

    command = read_command(argv[1:])
    links, package = server_links(world, argv[0], command, env, cwd)
    return Program(links, command.arguments, package and f"pypi:{package}")


def skill_links(
    world: World, folder: str, files: Iterable[str], boundary: str, python: str | None, home: str
) -> tuple[Link, ...]:
    """What a Skill's `files` import or declare, named so that the Skill can lie anywhere.

    Packages come from a virtual environment at or above `folder`, else from `python`,
    whose user site lies under `home`.
    """
    from adapters.closure.python.skill import links_of

    return links_of(world, folder, files, boundary, python, home)
