"""Finding clients' configs, and rewriting their entries."""

import os
from collections.abc import Iterator
from pathlib import Path

from adapters.clients import known
from adapters.clients.config import Config
from adapters.clients.lending import config_of, serves
from adapters.clients.record import Record, Seen
from adapters.clients.translation import Translation
from adapters.clients.variables import is_gone
from adapters.clients.wrapping import unwrap, wrap
from adapters.errors import Problem
from gateway.setup.importing import Outcome
from gateway.setup.site import Site, own_command, rewrite, user_home


def discover(site: Site, record: Record) -> Iterator[tuple[Path, Config | Problem]]:
    """The project's and the user's, and those that were named before."""
    found = [
        (path, site.project, client)
        for client in known.CLIENTS.values()
        for path in known.configs_of(client, site.project)
    ]
    found.sort(key=lambda each: not is_projects(each[0], site.project))  # these get the plain names
    named = (each for each in record.configs if os.path.exists(each.path))
    found += [(Path(each.path), Path(each.project), known.CLIENTS[each.client]) for each in named]
    met = set()
    for path, project, client in found:
        if (real := path.resolve()) not in met:
            met.add(real)
            try:
                yield path, _read(path, project, record, client)
            except Problem as problem:
                yield path, problem


def named(site: Site, record: Record, given: Path) -> Config:
    """A project's config belongs to the project that it lies in."""
    path = Path(os.path.abspath(given.expanduser()))
    ends = (each for _, each in known.in_projects() if path.match(each))
    project = next((path.parents[each.count("/")].resolve() for each in ends), site.project)
    return _read(path, site.project if project == user_home() else project, record, None)


def is_projects(path: Path, project: Path) -> bool:
    return any(path == project / each for _, each in known.in_projects())


def _read(path: Path, project: Path, record: Record, client: known.Client | None) -> Config:
    """Once it is wrapped, its content may no longer tell whose it is."""
    seen = record.seen(path)
    return config_of(seen) if seen else Config.read(path, project, client)


def wrap_all(site: Site, record: Record, config: Config, outcomes: list[Outcome]) -> None:
    """Notes in an outcome why its entry was left. Raises Problem, and then changes no entry."""
    config = Config.read(config.path, config.project, config.client)  # its client may have saved it
    source, home, command = config.source, site.layout.home, own_command()
    for outcome in outcomes:
        entry, imported = outcome.entry, outcome.imported
        try:
            if source.get(entry.place) != entry.fields:
                raise Problem("It was changed meanwhile. Run this again.")
            if imported:
                argv = [command, "serve", "--server", imported.name, "--home", str(home)]
                translation = Translation(entry, imported.name, str(home))
                source, imported.wrapping = wrap(source, entry, translation, argv)
            elif serves(entry, home) and is_gone(entry.fields["command"]):
                source = source.put((*entry.place, "command"), command)
                outcome.notes.append(f"Its command was gone, and is now {command}.")
        except Problem as problem:
            outcome.left = str(problem)
    site.save(record)  # the way back comes first
    rewrite(config.path, config.saved, source.text)


def unwrap_all(site: Site, seen: Seen) -> dict[str, str | None]:
    """By key: why an entry that starts this workspace's gateway was left so, if it was."""
    config = config_of(seen)
    source, results = config.source, dict[str, str | None]()
    ours = {each.place: each for each in config.entries() if serves(each, site.layout.home)}
    # The last to be wrapped comes first. An entry that was renamed still names its server.
    wrapped = [each for each in reversed(seen.entries) if each.wrapping]
    for imported in wrapped:
        others = (place for place in ours if not seen.entry(place))
        renamed = (place for place in others if ours[place].option("--server") == imported.name)
        place = imported.place if imported.place in ours else next(renamed, None)
        if place and imported.wrapping:
            key = ours.pop(place).key
            try:
                source, results[key] = unwrap(source, place, imported.wrapping), None
                imported.place = place
            except Problem as problem:
                results[key] = str(problem)
    rewrite(config.path, config.saved, source.text)
    unknown = "It is not known what it was before. Write it anew from gateway.yaml."
    found = {each.key: unknown for each in ours.values() if each.option("--server")}
    return found | dict(reversed(results.items()))
