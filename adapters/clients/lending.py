"""A server's variables as the client's entry has them, for a command that no client started."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from adapters.clients import variables
from adapters.clients.config import Config, Entry
from adapters.clients.known import CLIENTS
from adapters.clients.record import Imported, Record, Seen
from adapters.clients.syntax.source import value_at
from adapters.clients.translation import Translation, as_text
from adapters.clients.variables import Missing
from adapters.document import Place
from adapters.errors import Problem


def config_of(seen: Seen) -> Config:
    return Config.read(Path(seen.path), Path(seen.project), CLIENTS[seen.client])


def serves(entry: Entry, home: Path) -> bool:
    """Whether the entry starts this workspace's gateway."""
    named = entry.option("--home")
    if entry.gateway_words is None or named is None or "\0" in named:
        return False
    folder = (entry.project / named).resolve()
    return home in (folder, folder / ".closurebound")


def lent(home: Path, server: str) -> dict[str, str | Missing]:
    """Of several entries for one server, the first that has a value gives it."""
    record, found = Record.read(home), dict[str, str | Missing]()
    for seen in record.configs:
        for imported in (each for each in seen.entries if each.name == server):
            with suppress(Problem):  # then the variable is simply not set
                for entry in config_of(seen).entries():
                    if entry.place == imported.place:
                        given = dict(_if_still_its(entry, imported, home, record))
                        found = given | {k: v for k, v in found.items() if isinstance(v, str)}
    return found


def _if_still_its(
    entry: Entry, imported: Imported, home: Path, record: Record
) -> Iterator[tuple[str, str | Missing]]:
    """An entry that has changed may hold the secrets of another server."""
    if serves(entry, home):
        yield from values(entry, {})
    elif record.is_own(home):
        translation = Translation(entry, imported.name, str(home))
        if translation.server == imported.server:
            yield from values(entry, translation.moved)


def values(entry: Entry, moved: Mapping[str, Place]) -> Iterator[tuple[str, str | Missing]]:
    """What the gateway gets from the entry, once the `moved` values are in its `env`."""
    written = {name: value_at(entry.fields, place) for name, place in moved.items()}
    if isinstance(env := entry.fields.get("env"), dict):
        written |= {name: value for name, value in env.items() if value is not None}
    with suppress(Problem, Missing):
        if path := variables.env_file(entry):
            yield from variables.read_env_file(path).items()
    for name, value in written.items():
        try:
            yield name, variables.expand(entry, as_text(value))
        except Missing as missing:
            yield name, missing
