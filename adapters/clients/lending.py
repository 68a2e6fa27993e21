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


def own_record(home: Path) -> Record:
    """Of one that came with a copy or a clone, without the configs that are the original's."""
    record = Record.read(home)
    if record.configs and not record.is_own(home):
        record.configs = [each for each in record.configs if _may_be_ours(each, home)]
        for imported in (each for seen in record.configs for each in seen.entries):
            imported.server = {}  # it is another's word that these belong together
    return record


def _may_be_ours(seen: Seen, home: Path) -> bool:
    """A workspace that was moved still needs its way back, for when it is moved back."""
    try:
        entries = list(config_of(seen).entries())
    except Problem:
        return any(each.wrapping for each in seen.entries)
    return any(serves(e, home) or variables.is_gone(e.option("--home") or "") for e in entries)


def lent(home: Path, server: str) -> dict[str, str | Missing]:
    """Of several entries for one server, the first that has a value gives it."""
    found = dict[str, str | Missing]()
    for seen in own_record(home).configs:
        if any(each.name == server for each in seen.entries):
            with suppress(Problem):  # then the variable is simply not set
                for entry in config_of(seen).entries():
                    given = dict(_if_its(entry, seen.entry(entry.place), home, server)).items()
                    found |= {k: v for k, v in given if not isinstance(found.get(k), str)}
    return found


def _if_its(
    entry: Entry, imported: Imported | None, home: Path, server: str
) -> Iterator[tuple[str, str | Missing]]:
    """An entry that has changed, or has taken another's key, holds another server's secrets."""
    with suppress(Problem):
        if serves(entry, home) and entry.option("--server") == server:
            yield from values(entry, {})
        elif imported and imported.name == server:
            translation = Translation(entry, server, str(home))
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
