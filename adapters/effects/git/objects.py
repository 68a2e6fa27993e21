"""Revisions: the object that one names, and the paths at which that object is known."""

import os
import re
from typing import NamedTuple

from adapters.effects.git.repository import Repository
from adapters.effects.path import MAX_PATH
from adapters.errors import Unreadable

_IN_INDEX = re.compile(r":(?:[0-3]:)?(?!/)(.+)")
_IN_TREE = re.compile(r"((?:[^:{]|\{[^{}]*\})+)(?::(.*))?")
#: For every diff that is asked for: names only, and nothing run to compare them.
PLAIN = ("--no-renames", "--no-ext-diff", "--no-textconv", "--ignore-submodules=dirty")
RAW = ("--raw", "--no-abbrev", *PLAIN)


class Object(NamedTuple):
    id: str
    kind: str  # commit, tree or blob
    path: str | None  # from the root, if the revision says


class Change(NamedTuple):
    old_mode: str
    new_mode: str
    old_id: str
    new_id: str
    status: str
    name: str

    @property
    def submodule(self) -> bool:
        return "160000" in (self.old_mode, self.new_mode)


def changes(repository: Repository, command: str, *words: str) -> list[Change]:
    fields = repository.fields(command, *RAW, *words)
    return [
        Change._make([*about.lstrip("\n:").split(), name])
        for about, name in zip(fields[::2], fields[1::2], strict=True)
    ]


def find(repository: Repository, revision: str) -> Object | None:
    """What git takes `revision` for, with tags peeled. None if it names nothing."""
    if len(revision) > MAX_PATH or not re.fullmatch(r"[^-\0-\x1f][^\0-\x1f]*", revision):
        raise Unreadable("a revision is empty, too long, starts with '-' or holds a control code")
    asked, path = [revision], None
    if match := _IN_INDEX.fullmatch(revision):
        path = match[1]
    elif match := _IN_TREE.fullmatch(revision):
        # A path starts from the root only if it starts from a commit: a tree may be any folder.
        asked.append(match[1].removesuffix("^{tree}") + "^{commit}")
        path = match[2] or ""
    lines = repository.ask("cat-file", "--batch-check", stdin="\n".join(asked) + "\n").split("\n")
    found, *start = (re.fullmatch(r"([0-9a-f]+) (\w+) \d+", line) for line in lines[: len(asked)])
    if lines[0].endswith(" ambiguous"):
        raise Unreadable(f"several objects start with '{revision}'; give more of the id")
    if found is None:
        return None
    if found[2] == "tag":
        return find(repository, found[1] + "^{}")
    if path is not None and path.startswith(("./", "../")):
        path = os.path.relpath(
            os.path.join(os.path.realpath(repository.cwd), path), repository.root
        )
    return Object(found[1], found[2], path if all(start) else None)


def resolve(repository: Repository, revision: str) -> Object:
    if found := find(repository, revision):
        return found
    raise unknown(revision)


def unknown(revision: str) -> Unreadable:
    return Unreadable(f"git knows no revision '{revision}' in that repository")


def paths(repository: Repository, found: Object) -> list[str]:
    """Where a blob or tree is. For a bare id, that is wherever the index or any commit has it."""
    if found.path is not None:
        return [found.path]
    everywhere = ("--all", "--reflog", "--root", "--diff-merges=separate", "-t", "--no-relative")
    silent = ("--format=", "--no-show-signature", "--no-notes", "--no-color")
    history = changes(repository, "log", *everywhere, *silent, f"--find-object={found.id}", "--")
    names = {each.name for each in history}
    names |= {each.partition("\t")[2] for each in repository.index if found.id in each}
    if not names:
        raise Unreadable(f"no path is known for the {found.kind} {found.id}; give it as REV:PATH")
    return sorted(names)
