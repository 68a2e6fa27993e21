"""Making an entry start the gateway in place of its server, and the way back."""

import copy
from collections.abc import Iterator

from adapters.clients.config import Entry
from adapters.clients.record import Wrapping
from adapters.clients.syntax.source import Source, value_at
from adapters.clients.syntax.spelling import Spelling
from adapters.clients.translation import Translation
from adapters.document import Place
from adapters.errors import Problem
from closurebound.kernel.canonical import Json

_ENV: Place = ("env",)


def wrap(
    source: Source, entry: Entry, translation: Translation, argv: list[str]
) -> tuple[Source, Wrapping]:
    """Raises Problem unless the result can be undone."""
    at, fields, edited = entry.place, entry.fields, source
    public = copy.deepcopy(fields)
    for place in translation.moved.values():
        value_at(public, place[:-1])[place[-1]] = None
    replaced, added = list(translation.gone), list[Place]()
    try:
        for place, value in _settings(source, entry, translation, argv):
            edited = edited.put(at + place, value)
            (replaced if len(place) == 1 and place[0] in fields else added).append(place)
        if translation.moved and fields.get("env") is None:
            (replaced if "env" in fields else added).append(_ENV)
        for place in translation.gone:
            edited = edited.without(at + place)
        if fields.get("env") and not edited.get(at + _ENV):
            edited = edited.without(at + _ENV)
        wrapping = Wrapping(
            replaced=[(place, value_at(public, place)) for place in replaced],
            moved=translation.moved,
            added=added,
            spelling=Spelling.of(source, edited, at),
        )
        if unwrap(edited, at, wrapping).text == source.text:
            return edited, wrapping
    except (Problem, LookupError, UnicodeError):
        pass
    raise Problem("It is written in a way that cannot be edited and restored. Write it plainly.")


def unwrap(source: Source, at: Place, wrapping: Wrapping) -> Source:
    """Keeps what else has changed, in the entry too. Raises Problem."""
    undone = source
    for place, value in wrapping.replaced:
        if place != _ENV:
            undone = undone.put(at + place, _filled(source, at, wrapping, place, value))
    for place in wrapping.added:
        if place != _ENV or not undone.get(at + place):
            undone = undone.without(at + place)
    if (_ENV, None) in wrapping.replaced and not undone.get(at + _ENV):
        undone = undone.put(at + _ENV, None)
    return wrapping.spelling.restore(source, undone, at)


def _settings(
    source: Source, entry: Entry, translation: Translation, argv: list[str]
) -> Iterator[tuple[Place, Json]]:
    fields = entry.fields
    if fields.get("type") not in (None, "stdio"):
        yield ("type",), "stdio"
    yield ("command",), argv[0]
    yield ("args",), argv[1:]
    for name, place in translation.moved.items():
        yield (*_ENV, name), source.raw(entry.place + place)
    if translation.inherited:
        yield ("env_vars",), [*fields.get("env_vars", ()), *dict.fromkeys(translation.inherited)]


def _filled(source: Source, at: Place, wrapping: Wrapping, place: Place, value: Json) -> Json:
    """`value`, with what was moved out of it."""
    holder = [copy.deepcopy(value)]
    for name, origin in wrapping.moved.items():
        if origin[: len(place)] == place:
            if (raw := source.raw((*at, *_ENV, name))) is None:
                raise Problem(f"Its `env` has lost {name}, which it needs. Put that back.")
            inner = (0, *origin[len(place) :])
            value_at(holder, inner[:-1])[inner[-1]] = raw
    return holder[0]
