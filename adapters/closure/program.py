"""What a command line turns out to run."""

from typing import NamedTuple

from adapters.closure.resolve import Link


class Program(NamedTuple):
    links: tuple[Link, ...]
    arguments: tuple[str, ...]  # those that the server's own code sees
    package: str | None  # "npm:NAME" or "pypi:NAME", if a package provides the entry
