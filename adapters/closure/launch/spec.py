"""A server as it is written, what approval pins of it, and the launch that follows from both."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.errors import CannotLaunch
from closurebound.kernel.canonical import Json


@dataclass(frozen=True)
class ServerSpec:
    """A server as gateway.yaml gives it, with `${VAR}` not yet expanded."""

    name: str
    home: str  # the workspace, where relative paths start
    command: str
    args: tuple[str, ...] = ()
    env: tuple[tuple[str, str], ...] = ()
    cwd: str = "."
    code: tuple[str, ...] = ()
    origin: str = field(default="", compare=False)  # file and line

    def say(self, text: str) -> str:
        return f"{self.origin}: server '{self.name}': {text}"

    def problem(self, text: str) -> CannotLaunch:
        return CannotLaunch(self.say(text))

    def state(self, kind: str) -> str:
        """This server's own folder for one kind of thing that is kept between runs."""
        return os.path.join(self.home, "state", kind, self.name)


@dataclass(frozen=True)
class Pins:
    """What approval looked up, so that no later launch depends on who starts the gateway."""

    path: str
    #: Where a command's name, or a version manager's shim, led.
    programs: tuple[tuple[str, str], ...] = ()
    home: str = ""
    #: The folder that was installed for a request to `npx` or `uvx`, by the request's digest.
    trees: tuple[tuple[str, str], ...] = ()

    def record(self) -> Json:
        programs, trees = dict(self.programs), dict(self.trees)
        return {"path": self.path, "programs": programs, "home": self.home, "trees": trees}

    @classmethod
    def from_record(cls, record: Json) -> "Pins":
        programs, trees = (tuple(sorted(record[key].items())) for key in ("programs", "trees"))
        return cls(record["path"], programs, record["home"], trees)


@dataclass(frozen=True)
class Launch:
    argv: tuple[str, ...]
    env: Mapping[str, str]
    cwd: str
    #: The arguments that the server's own code sees, past any interpreter or launcher.
    arguments: tuple[str, ...]
    #: The package that provides the server, as "npm:NAME" or "pypi:NAME", if there is one.
    package: str | None
