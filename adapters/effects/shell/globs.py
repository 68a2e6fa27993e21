"""Globs whose matches are the same in every locale."""

import os
import re
from collections.abc import Generator
from fnmatch import fnmatchcase
from glob import escape

from adapters.closure.paths import within
from adapters.effects.folder import on_path
from adapters.effects.path import target
from adapters.effects.reader import Found
from adapters.effects.shell.disk import Disk, too_soon
from adapters.effects.shell.options import Matched
from adapters.effects.shell.syntax import Word
from adapters.errors import Unreadable


def expand(word: Word, disk: Disk) -> Generator[Found, None, list[str]]:
    """Yields the reading of the folder that a glob lists, and returns the words."""
    first = re.search(r"[*?[]", word.bare)
    if not first or word.text == "[":
        return [word.text]
    cut = word.text.rfind("/", 0, first.start()) + 1
    folder, name, bare = disk.path(word.text[:cut]), word.text[cut:], word.bare[cut:]
    if not disk.may_be_folder(folder.real):  # as for the `?` in a URL
        return [word.text]
    if "/" in name or re.search(r"[?[]|\*\*", bare) or len(name) > 255:
        raise Unreadable(
            f"bash would expand '{word.text[:80]}'; quote it, or use only * in a path's last name"
        )
    yield from on_path("file.read", folder)
    pattern = "".join(c if b == "*" else escape(c) for c, b in zip(name, bare, strict=True))

    def matches(each: str) -> bool:
        return fnmatchcase(each, pattern) and (name.startswith(".") or not each.startswith("."))

    for _, path in disk.changes:
        parent, changed = os.path.split(path)
        if (parent == folder.real and matches(changed)) or within(folder.real, path):
            raise too_soon(path)
    found = filter(matches, (*disk.listing(folder.real, []), ".", ".."))
    names = [word.text[:cut] + each for each in found]
    # Releases of bash differ on `.` and `..`, and a program takes `-x` for an option.
    if odd := [each for each in names if re.search(r"\A-|(\A|/)\.\.?\Z|[\udc80-\udcff]", each)]:
        raise Unreadable(f"'{word.text}' may match '{target(odd[0])}'; write the names out")
    return [Matched(each) for each in names] if names[1:] else names or [word.text]
