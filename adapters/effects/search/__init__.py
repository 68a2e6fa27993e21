"""Searches of a folder by ripgrep, as an agent client runs it: hidden files too, and no links."""

import os
import re
from collections.abc import Iterator

from adapters.closure.paths import within
from adapters.effects.folder import entries, inside, on_path, walk
from adapters.effects.path import Reached
from adapters.effects.reader import Found, Given, Reader, Site, text
from adapters.effects.search.filters import Globs, Ignores, is_steered
from adapters.errors import Unreadable


def _top(site: Site, given: Given) -> Reached:
    return site.paths.read(text(given.get("path") or ".", "path"))


def _names(site: Site, given: Given) -> Iterator[Found]:
    """Each folder whose names can be shown. The plain start of the glob narrows that."""
    top, glob = _top(site, given), text(given["glob"], "glob")
    plain = os.path.dirname(re.split(r"[*?\[{\\]|\A!", glob)[0])
    if ".." in re.split("[/{,}]", glob[len(plain) :]):
        raise Unreadable("the pattern has '..' after a wildcard; name the folder as `path`")
    starts = [site.paths.read(os.path.join(top.spelled, plain))]
    if os.path.isabs(plain):
        return walk(starts[0])
    # The glob may start from the working directory instead.
    other = site.paths.read(plain or ".")
    if within(other.spelled, top.spelled):
        starts.append(other)
    elif within(top.spelled, other.spelled):
        starts.append(top)
    if plain.startswith("~"):
        starts.append(other)
    return (each for start in dict.fromkeys(starts) for each in walk(start))


def _content(site: Site, given: Given) -> Iterator[Found]:
    """Each file that can be opened. Even a search that shows only names tells of its content."""
    top = _top(site, given)
    yield from on_path("file.read", top)
    globs = Globs(text(given.get("glob") or "", "glob"), site.cwd, top)
    steered = is_steered(site.env, site.cwd)
    pending, seen = [(top, Ignores.above(top))], {top.real}
    while pending:
        folder, ignores = pending.pop()
        listed = entries(folder.real) if os.access(folder.real, os.R_OK) else []
        ignores = ignores.entering(folder.real, {each.name for each in listed})
        for name, is_folder, is_link in listed:
            if is_link and not steered:
                continue
            entry = inside(folder, f"/{name}")
            if is_link:
                entry = site.paths.read(entry.spelled)
            descends = os.path.isdir(entry.real) if is_link else is_folder
            wanted = steered or globs.verdict(entry.spelled, descends)
            if wanted is None:
                wanted = not ignores.hide(entry.real, descends)
            if wanted and not descends:
                yield from on_path("file.read", entry)
            elif wanted and entry.real not in seen:
                seen.add(entry.real)
                pending.append((entry, ignores))


_READ = frozenset({"file.read"})
READERS = {
    "names": Reader(_names, _READ, frozenset({"glob"}), frozenset({"path"}), slow=True),
    "content": Reader(_content, _READ, frozenset(), frozenset({"path", "glob"}), slow=True),
}
