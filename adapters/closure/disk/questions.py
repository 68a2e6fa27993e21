"""What can be asked of the disk. Each answer is made from the mirror's spots and nothing else."""

import errno
import os
from stat import S_ISDIR, S_ISLNK, S_ISREG
from typing import Literal

from adapters.closure.disk.mirror import Mirror
from adapters.closure.disk.spot import ABSENT, LISTING, Spot

Kind = Literal["file", "folder", "other", "absent"]

MAX_ENTRIES = 1_000_000  # files, folders and links in one tree
MAX_DEPTH = 200
_MAX_LINKS = 40  # on one path, as in Linux


def kind(mirror: Mirror, path: str) -> Kind:
    spot, rest = _walk(mirror, path)
    if spot.error and spot.error not in ABSENT:
        raise _failure(spot.error, path)
    if spot.error or rest:
        return "absent"
    return "file" if S_ISREG(spot.mode) else "folder" if S_ISDIR(spot.mode) else "other"


def real(mirror: Mirror, path: str) -> str:
    """As `os.path.realpath`: what does not exist is taken as written."""
    for _ in range(_MAX_LINKS):
        spot, rest = _walk(mirror, path)
        parts = [spot.path]
        while rest and parts:
            if (name := rest.pop()) == "..":
                parts.pop()
            elif name not in ("", "."):
                parts.append(name)
        if parts:
            return _text("/".join(parts), path)
        path = "/".join([os.path.dirname(spot.path), *reversed(rest)])
    raise _failure(errno.ELOOP, path)


def link(mirror: Mirror, path: str) -> str | None:
    spot, _ = _walk(mirror, path, follow=False)
    return _text(spot.content, path) if S_ISLNK(spot.mode) else None


def names(mirror: Mirror, folder: str) -> tuple[str, ...]:
    return _list(mirror, _reach(mirror, folder)) if kind(mirror, folder) == "folder" else ()


def read(mirror: Mirror, path: str, limit: int) -> bytes:
    return mirror.reader.head(_file(mirror, path), limit)


def entry(mirror: Mirror, path: str) -> str:
    file = _file(mirror, _text(path, path))
    mirror.reader.identify([file])
    return str(file.content)


def tree(mirror: Mirror, folder: str, skip: frozenset[str]) -> dict[str, str]:
    """Lists everything before it hashes anything, so that a refusal is quick."""
    found: dict[str, Spot] = {}
    pending, count = [(_reach(mirror, _text(folder, folder)), "")], 0
    while pending:
        parent, prefix = pending.pop()
        listed = _list(mirror, parent)
        if skip:
            listed = tuple(n for n in listed if n not in skip and f"/{prefix}{n}" not in skip)
        if (count := count + len(listed)) > MAX_ENTRIES:
            raise OSError(0, f"it holds more than {MAX_ENTRIES:,} files and folders", folder)
        if prefix.count("/") > MAX_DEPTH:
            raise OSError(0, f"it is more than {MAX_DEPTH} folders deep", parent.path)
        for name in listed:
            spot = mirror.spot(parent, name, leaf=True)
            if not name.isascii():
                _text(name, spot.path)
            if S_ISREG(spot.mode) or S_ISLNK(spot.mode):
                found[prefix + name] = spot
            elif S_ISDIR(spot.mode):
                pending.append((spot, f"{prefix}{name}/"))
            elif not spot.error:
                raise OSError(0, "not a regular file", spot.path)
            elif spot.error not in ABSENT:  # else it went just now, and so the listing changed
                raise _failure(spot.error, spot.path)
    mirror.reader.identify([spot for spot in found.values() if S_ISREG(spot.mode)])
    return {
        name: spot.content if S_ISREG(spot.mode) else f"-> {_text(spot.content, spot.path)}"
        for name, spot in found.items()
    }


def patched(
    mirror: Mirror, folder: str, old: dict[str, str], changed: set[Spot]
) -> dict[str, str] | None:
    """`tree` again, if only files in it changed and they are still files. Else None."""
    if not all(S_ISREG(spot.mode) for spot in changed):
        return None
    prefix = os.path.join(_reach(mirror, folder).path, "")
    files = {spot.path.removeprefix(prefix): spot for spot in changed}
    if not files.keys() <= old.keys():
        return None
    mirror.reader.identify(list(changed))
    edits = {name: file.content for name, file in files.items() if file.content != old[name]}
    return old | edits if edits else old


def printable(path: str) -> str:
    return path.encode(errors="backslashreplace").decode().replace("\\udc", "\\x")


def _walk(mirror: Mirror, path: str, *, follow: bool = True) -> tuple[Spot, list[str]]:
    """Resolves a path as the kernel does, one spot at a time, so that each step is watched.

    Returns where it stopped, and the names that it could not take from there, last one first.
    """
    spot = root = mirror.spot(None, "")
    rest = (path if path.startswith("/") else f"{os.getcwd()}/{path}").split("/")[::-1]
    links = 0
    while rest and S_ISDIR(spot.mode):
        name, folder = rest.pop(), spot
        if name == "..":
            mirror.end_at(folder)
            spot = folder.parent or root
        elif name not in ("", "."):
            spot = mirror.spot(folder, name)
            if spot.error:
                mirror.end_at(folder)
            elif S_ISLNK(spot.mode) and (rest or follow):
                if (links := links + 1) > _MAX_LINKS:
                    raise _failure(errno.ELOOP, path)
                rest += spot.content.split("/")[::-1]
                spot = root if spot.content.startswith("/") else folder
    if S_ISDIR(spot.mode):
        mirror.end_at(spot)
    return spot, rest


def _reach(mirror: Mirror, path: str) -> Spot:
    spot, rest = _walk(mirror, path)
    if spot.error or rest:
        raise _failure(spot.error or errno.ENOTDIR, path)
    return spot


def _file(mirror: Mirror, path: str) -> Spot:
    mirror.end_at(spot := _reach(mirror, path))
    if not S_ISREG(spot.mode):  # opening a device can itself have an effect
        raise OSError(0, "not a regular file", path)
    return spot


def _list(mirror: Mirror, folder: Spot) -> tuple[str, ...]:
    if not S_ISDIR(folder.mode):
        raise _failure(folder.error or errno.ENOTDIR, folder.path)
    listing = mirror.spot(folder, LISTING)
    if listing.error:
        raise _failure(listing.error, folder.path)
    return mirror.reader.names(listing)


def _text(name: str, place: str) -> str:
    """A name that is to be bound must be one that JSON can carry."""
    try:
        name.encode()
    except UnicodeEncodeError:
        raise OSError(0, "its name or its link's text is not UTF-8", place) from None
    return name


def _failure(code: int, path: str) -> OSError:
    return OSError(code, os.strerror(code), path)
