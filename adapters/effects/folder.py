"""Readers for operations that reach more than the path they name."""

import os
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from adapters.effects.path import Paths, Reached, target, trace
from adapters.effects.reader import Entailed, Found, Given, Reader, Site, text
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

#: After a new link's path: every name below it, which it may lead to now or later.
THROUGH_LINK = "/**"
_PLAIN_GLOB = re.compile(r"(\*\*/)?([\w.-]+(?:/[\w.-]+)*)(/\*\*)?")


class Listed(NamedTuple):
    name: str
    folder: bool
    link: bool


def on_path(op: str, reached: Reached, below: str = "") -> Iterator[Found]:
    """`op` on the file that is really reached. A `deny` on the name that led there counts too."""
    yield Effect(op, target(reached.real + below))
    if reached.spelled != reached.real:
        yield Entailed(Effect(op, target(reached.spelled + below)))


def entail(op: str, reached: Reached) -> Iterator[Entailed]:
    return (Entailed(Effect(op, target(name))) for name in dict.fromkeys(reached))


def inside(folder: Reached, below: str) -> Reached:
    return Reached(*(each.rstrip("/") + below or "/" for each in folder))


def descendants(folder: str) -> Iterator[str]:
    """Each entry below `folder` as "/a/b", in a fixed order and through no link."""
    pending = [""]
    while pending:
        prefix = pending.pop()
        for entry in entries(folder + prefix):
            if entry.folder:
                pending.append(f"{prefix}/{entry.name}")
            yield f"{prefix}/{entry.name}"


def entries(folder: str) -> list[Listed]:
    try:
        with os.scandir(folder) as found:
            return sorted(
                Listed(each.name, each.is_dir(follow_symlinks=False), each.is_symlink())
                for each in found
            )
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise Unreadable(f"'{target(folder)}' cannot be listed: {error.strerror}") from None


def move(source: Reached, destination: Reached) -> Iterator[Found]:
    """A move also reads: otherwise a file could be renamed out from under a `deny` or a label."""

    def entry(below: str) -> Iterator[Found]:
        yield from on_path("file.delete", source, below)
        yield from on_path("file.read", source, below)
        yield from on_path("file.write", destination, below)

    yield from entry("")
    for below in descendants(source.real):
        yield from entry(below)
        if os.path.islink(source.real + below):
            yield from carried_link(source.real + below, destination.real + below, below)


def link_to(leads: Reached) -> Iterator[Found]:
    """Other programs will follow a new link unseen."""
    yield from entail("file.read", leads)
    yield from entail("file.write", leads)


def carried_link(old: str, new: str, below: str) -> Iterator[Found]:
    """A link `below` a folder that is moved or copied gets a new name, and may lead elsewhere."""
    folder, destination = old.removesuffix(below), new.removesuffix(below)

    def source(step: str) -> str:
        """Its way may pass other links that come along."""
        now = folder + step.removeprefix(destination)
        return now if f"{step}/".startswith(f"{destination}/") and os.path.lexists(now) else step

    yield Entailed(Effect("file.write", target(new + THROUGH_LINK)))
    try:
        leads = os.path.join(os.path.dirname(new), os.readlink(old))
        real, before = trace(new, source=source), trace(old)
    except OSError as error:
        why = f"the link '{target(old)}' cannot be followed: {error.strerror}; remove it first"
        raise Unreadable(why) from None
    if real != before:
        yield from link_to(Reached(real, os.path.normpath(leads)))


def make_folder(folder: Reached) -> Iterator[Found]:
    yield from on_path("file.write", folder)
    parent = os.path.dirname(folder.real)
    while not os.path.lexists(parent):
        yield Effect("file.write", target(parent))
        parent = os.path.dirname(parent)


def walk(folder: Reached, excluded: tuple[str, ...] = ()) -> Iterator[Found]:
    """A walk shows each folder's content, which is its names. It opens no file."""
    return _walk(lambda below: inside(folder, below), excluded)


def tree(paths: Paths, written: str, excluded: tuple[str, ...] = ()) -> Iterator[Found]:
    """A walk that reads each folder's path anew. Below ".", a folder named `~` is then the home."""
    if os.path.isabs(written):
        return walk(paths.read(written), excluded)
    return _walk(
        lambda below: paths.read(
            os.path.normpath(f"{written or '.'}{below}") if below else written
        ),
        excluded,
    )


def _walk(reach: Callable[[str], Reached], excluded: tuple[str, ...]) -> Iterator[Found]:
    """`excluded` holds endings: "/a" for `a` at any depth, "//a" for the one at the top."""
    pending = [""]
    while pending:
        below = pending.pop()
        folder = reach(below)
        yield from on_path("file.read", folder)
        if os.access(folder.real, os.R_OK):  # or the server, which runs as we do, sees no names
            inner = (f"{below}/{each.name}" for each in entries(folder.real) if each.folder)
            pending += (each for each in inner if not f"/{each}".endswith(excluded))


def _excluded(given: Given, *, names_anywhere: bool = False) -> tuple[str, ...]:
    """Only globs that plainly name a folder are heeded. For any other, the walk may go on."""
    globs = given.get("exclude")
    plain = (
        _PLAIN_GLOB.fullmatch(each)
        for each in (globs if isinstance(globs, list) else ())
        if isinstance(each, str)
    )
    return tuple(
        f"/{glob[2]}" if glob[1] or (names_anywhere and not glob[3]) else f"//{glob[2]}"
        for glob in plain
        if glob
    )


def _path(site: Site, given: Given, name: str) -> Reached:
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
        lambda site, given: walk(_path(site, given, "path"), _excluded(given)),
        ops=frozenset({"file.read"}),
        required=frozenset({"path"}),
        optional=frozenset({"exclude"}),
        slow=True,
    ),
    "tree": Reader(
        lambda site, given: tree(
            site.paths, text(given["path"], "path"), _excluded(given, names_anywhere=True)
        ),
        ops=frozenset({"file.read"}),
        required=frozenset({"path"}),
        optional=frozenset({"exclude"}),
        slow=True,
    ),
}
