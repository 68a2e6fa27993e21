"""Readers for operations that reach more than the path they name."""

import os
from collections.abc import Iterator, Mapping

from adapters.effects.path import Reached, target
from adapters.effects.reader import Entailed, Found, Reader, Site, text
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect


def on_path(op: str, reached: Reached, below: str = "") -> Iterator[Found]:
    """`op` on the file that is really reached. A `deny` on the name that led there counts too."""
    yield Effect(op, target(reached.real + below))
    if reached.spelled != reached.real:
        yield Entailed(Effect(op, target(reached.spelled + below)))


def descendants(folder: str, *, files: bool = True) -> Iterator[str]:
    """Each entry below `folder` as "/a/b", in a fixed order and through no link."""
    pending = [""] if os.path.isdir(folder) else []
    while pending:
        prefix = pending.pop()
        try:
            with os.scandir(folder + prefix) as entries:
                found = sorted((each.name, each.is_dir(follow_symlinks=False)) for each in entries)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise Unreadable(
                f"'{target(folder + prefix)}' cannot be listed: {error.strerror}"
            ) from None
        for name, is_folder in found:
            if is_folder:
                pending.append(f"{prefix}/{name}")
            if is_folder or files:
                yield f"{prefix}/{name}"


def move(source: Reached, destination: Reached) -> Iterator[Found]:
    """A move also reads: otherwise a file could be renamed out from under a `deny` or a label."""

    def entry(below: str) -> Iterator[Found]:
        yield from on_path("file.delete", source, below)
        yield from on_path("file.read", source, below)
        yield from on_path("file.write", destination, below)

    yield from entry("")
    for below in descendants(source.real):
        yield from entry(below)


def make_folder(folder: Reached) -> Iterator[Found]:
    yield from on_path("file.write", folder)
    parent = os.path.dirname(folder.real)
    while not os.path.lexists(parent):
        yield Effect("file.write", target(parent))
        parent = os.path.dirname(parent)


def walk(folder: Reached) -> Iterator[Found]:
    """A walk shows each folder's content, which is its names. It opens no file."""
    yield from on_path("file.read", folder)
    for below in descendants(folder.real, files=False):
        yield from on_path("file.read", folder, below)


def _path(site: Site, given: Mapping[str, Json], name: str) -> Reached:
    return site.paths.read(text(given[name], name))


READERS = {
    "move": Reader(
        lambda site, given: move(_path(site, given, "source"), _path(site, given, "destination")),
        ops=frozenset({"file.read", "file.write", "file.delete"}),
        always=frozenset({"file.read", "file.write", "file.delete"}),
        required=frozenset({"source", "destination"}),
        slow=True,
    ),
    "make": Reader(
        lambda site, given: make_folder(_path(site, given, "path")),
        ops=frozenset({"file.write"}),
        required=frozenset({"path"}),
    ),
    "walk": Reader(
        lambda site, given: walk(_path(site, given, "path")),
        ops=frozenset({"file.read"}),
        required=frozenset({"path"}),
        slow=True,
    ),
}
