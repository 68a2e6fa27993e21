"""clients.json: which entries `init` has read and wrapped. It holds no secret."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from adapters.clients.known import CLIENTS
from adapters.clients.syntax.spelling import Spelling
from adapters.closure.launch.supply import RECORD
from adapters.document import Place
from adapters.errors import Problem
from adapters.text import decode


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Wrapping(_Part):
    """The way back from a wrapped entry. Its places start at the entry."""

    #: What was replaced or removed, with null for each value that is in `moved`.
    replaced: list[tuple[Place, Any]]
    moved: dict[str, Place]  # by its name in the entry's `env`
    added: list[Place]
    spelling: Spelling


class Imported(_Part):
    place: Place
    name: str  # in gateway.yaml
    server: dict[str, Any]  # as it was translated
    env_file: str | None = None
    wrapping: Wrapping | None = None


def _client(text: str) -> str:
    if text not in CLIENTS:
        raise ValueError("no such client")
    return text


class Seen(_Part):
    path: str
    client: Annotated[str, AfterValidator(_client)]
    project: str
    entries: list[Imported] = []  # in the order in which they were wrapped
    hidden: bool = False  # whether the policy was given a `deny` for it

    def entry(self, place: Place) -> Imported | None:
        return next((each for each in self.entries if each.place == place), None)

    def note(
        self, place: Place, name: str, server: dict[str, Any], env_file: Path | None
    ) -> Imported:
        found = Imported(place=place, name=name, server=server)
        found.env_file = str(env_file) if env_file else None
        if (before := self.entry(place)) and (before.name, before.server) == (name, server):
            found.wrapping = before.wrapping  # the wrapped file may come back, as from a stash
        self.entries = [*(each for each in self.entries if each.place != place), found]
        return found


class Hooked(_Part):
    path: str
    made: list[str]  # the file and its folder, if they were not there
    added: list[Place]  # likewise, in the file
    spelling: Spelling


class Record(_Part):
    version: Literal[1] = 1
    #: The workspace folder's inode. A record that came with a clone lends no one's secrets.
    made_in: int = 0
    configs: list[Seen] = []
    skills: list[str] = []  # the folders that were offered once, and may have been taken out
    hook: Hooked | None = None

    @classmethod
    def read(cls, home: Path) -> "Record":
        path = home / RECORD
        try:
            return cls.model_validate(json.loads(decode(path.read_bytes(), str(path))))
        except FileNotFoundError:
            return cls()
        except (ValueError, ValidationError, RecursionError):
            raise Problem(
                f"{path} is damaged, or is not in format version 1. Restore it, or delete it and "
                "run `closurebound init`. `init --undo` cannot work without it."
            ) from None

    def dump(self) -> bytes:
        return json.dumps(self.model_dump()).encode() + b"\n"

    def seen(self, path: Path) -> Seen | None:
        real = os.path.realpath(path)
        return next((each for each in self.configs if os.path.realpath(each.path) == real), None)

    def is_own(self, home: Path) -> bool:
        return self.made_in == os.stat(home).st_ino

    def files(self) -> list[str]:
        """All that says how a client starts the gateway."""
        named = [each.env_file for seen in self.configs for each in seen.entries]
        named += [seen.path for seen in self.configs if seen.entries]
        return [each for each in (*named, self.hook and self.hook.path) if each]
