"""Symlinks among git's own files. Git reads and writes through them, and quotes what it reads."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from adapters.effects.folder import entries
from adapters.effects.path import follow, target
from adapters.errors import Unreadable

#: Below these, the caller of git chooses the names.
_TREES = ("logs", "refs", "reftable")
#: People link these to wherever they like. Git shows nothing of what is in them.
_UNSHOWN = ("config", "description", "hooks")
_QUOTED = ("info/grafts", "objects/info/alternates")
_MAX_ENTRIES = 500_000


class Links(NamedTuple):
    #: The repositories whose files it shares, as after `repo sync` or git-new-workdir.
    shared: set[str]
    #: The other places that a change to the repository may write.
    written: set[str]


def links(git_dir: str, common: str) -> Links:
    """Raises for a link that is part of no usual layout."""
    found, refs = Links(set(), set()), os.path.realpath(f"{common}/refs") + "/"
    work_trees = (f"{common}/worktrees/{each.name}" for each in entries(f"{common}/worktrees"))
    for folder in sorted({git_dir, common, *work_trees}):
        for name in _linked(folder):
            try:
                leads = follow(f"{folder}/{name}")
            except OSError:
                raise _unusual(f"{folder}/{name}") from None
            holder, is_folder = leads.removesuffix(f"/{name}"), os.path.isdir(leads)
            if holder != leads and holder.endswith(".git") and os.path.isdir(holder):
                found.shared.add(holder.removesuffix("/.git"))
            elif name in _UNSHOWN or (is_folder and name.partition("/")[0] not in _TREES):
                found.written.update([leads] * (name not in ("description", "hooks")))
            elif is_folder or not (name.endswith("HEAD") and leads.startswith(refs)):
                raise _unusual(f"{folder}/{name}")  # but for a symbolic ref of old
    return found


def _linked(folder: str) -> Iterator[str]:
    yield from (name for name in _QUOTED if os.path.islink(f"{folder}/{name}"))
    pending, count = [""], 0
    while pending:
        below = pending.pop()
        for entry in entries(f"{folder}/{below}"):
            if (count := count + 1) > _MAX_ENTRIES:
                raise Unreadable("the repository has too many loose refs; run `git pack-refs`")
            if entry.link:
                yield below + entry.name
            if entry.folder if below else entry.name in _TREES:
                pending.append(f"{below}{entry.name}/")


def _unusual(path: str) -> Unreadable:
    return Unreadable(
        f"'{target(path)}' is a symlink, which git would read or write through; remove the link"
    )
