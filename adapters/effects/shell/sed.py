"""sed as agents use it, to show or replace lines. Its other scripts can open files and run code."""

import re
from collections.abc import Iterator

from adapters.effects.folder import on_path
from adapters.effects.reader import Found
from adapters.effects.shell.disk import Change
from adapters.effects.shell.options import Matched, Run

#: Inside brackets the delimiter ends nothing, so they may hold no delimiter, bracket or backslash.
_REGEX = r"(?:[^/\\\[\n]|\\[^\nc]|\[\^?[^/\\\[\]\n^][^/\\\[\]\n]*+\])*+"
_ADDRESS = rf"(?:[0-9]++|\$|/{_REGEX}/)"
_ONE = (
    rf" *+(?:{_ADDRESS}(?:,{_ADDRESS})?)?(?:[pdq]|s/{_REGEX}/(?:[^/\\\n]|\\[^\nc])*+/[gipI0-9]*+)"
)
_SCRIPT = re.compile(rf"{_ONE}(?:;{_ONE})*+")
_FLAGS = re.compile(r"-[nErs]*i?")


def sed(run: Run) -> Iterator[Found] | None:
    """None for any other use, which is then a `process.run`."""
    flags, scripts, words = "", [], list(run.words)
    while words and words[0].startswith("-"):
        if (flag := words.pop(0)) == "-e" and words:
            scripts.append(words.pop(0))
        elif _FLAGS.fullmatch(flag) and flag != "-":
            flags += flag
        else:
            return None
    scripts, files = (scripts, words) if scripts else (words[:1], words[1:])
    plain = all(_SCRIPT.fullmatch(each) and not isinstance(each, Matched) for each in scripts)
    if not (scripts and plain and run.gnu) or any(each.startswith("-") for each in files):
        return None
    return _effects(run, files, in_place="i" in flags)


def _effects(run: Run, files: list[str], *, in_place: bool) -> Iterator[Found]:
    for name in files:
        yield from run.disk.read(name)
        if in_place:  # a new file takes the name, even that of a link
            yield from on_path("file.write", entry := run.disk.entry(name))
            if entry.real != run.disk.path(name).real:
                run.disk.note(Change.REMOVED, entry.real)
            run.disk.note(Change.FILE, entry.real)
