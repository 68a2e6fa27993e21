"""What ripgrep passes over. Wherever a rule is in doubt, the file counts as searched."""

import os
import re
import string
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

from adapters.closure.paths import ancestors
from adapters.effects.path import Reached
from adapters.errors import Unreadable
from closurebound.kernel.pattern import Values

_FILES = (".rgignore", ".ignore", ".gitignore")  # the first kind that speaks of a path decides
_MAX_FILE = 1 << 20
_MAX_GLOB = 1000
_PLAIN = re.compile(r"(?:[\w.@+=~#$%&:()-]|\*(?!\*)|(?<![^/])\*\*(?![^/])|/(?!/))+", re.ASCII)
_BRACES = re.compile(r"\{([^{},\[\]\\]+(?:,[^{},\[\]\\]+)*)\}")
_CLASS = re.compile(r"\[([A-Za-z0-9]+|0-9)\]")
_MAX_CHOICES = 64
#: The lines of a settings file that can have more files searched.
_WIDENS = re.compile(
    r"(?m)^\s*(--no-ignore|--ignore-f|--unr|--follow|--i?glob(?!=!)|-\w*[uLg](?!!))"
)


class _Rule(NamedTuple):
    """One line in gitignore's syntax."""

    negated: bool
    folders_only: bool
    anchored: bool
    paths: Values | None  # None if it is not plain
    names: Values  # all that it could match, by how their name ends

    def matches(self, relative: str, folder: bool) -> bool:
        """For a rule that is not plain: whether it might."""
        return (folder or not self.folders_only) and f"/{relative}" in (self.paths or self.names)


@lru_cache(maxsize=4096)
def _rule(line: str) -> _Rule:
    glob = line.removeprefix("!").removesuffix("/")
    anchored, paths = "/" in glob.removeprefix("**/"), None
    choices = _expanded(glob, _CLASS, lambda each: string.digits if each == "0-9" else each)
    if all(_PLAIN.fullmatch(each) and not {".", ".."} & set(each.split("/")) for each in choices):
        whole = (f"/{each.removeprefix('/')}" if "/" in each else f"/**/{each}" for each in choices)
        # Our own `/**` includes the folder itself, and theirs does not.
        paths = Values.of(each + "/*" * each.endswith("/**") for each in whole)
    ending = re.split(r"[^\w.-]", glob, flags=re.ASCII)[-1]
    names = Values.of([f"**{ending}"])
    return _Rule(line.startswith("!"), line.endswith("/"), anchored, paths, names)


class Globs:
    """A search's own globs. What they name is searched even if it is ignored."""

    def __init__(self, written: str, cwd: str, top: Reached) -> None:
        if len(written) > _MAX_GLOB:
            raise Unreadable(f"'glob' is longer than {_MAX_GLOB:,} characters")
        rules = [_rule(each) for each in _split(written)]
        self._wanted = [rule for rule in rules if not rule.negated]
        # Among several, which comes last would depend on how the client splits them.
        self._unwanted = [rule for rule in rules if rule.negated and rule.paths and not rules[1:]]
        # A glob with a slash starts from one of these.
        self._starts = {cwd, os.path.realpath(cwd), top.spelled}

    def verdict(self, path: str, folder: bool) -> bool | None:
        """None leaves it to the ignore files."""
        if not (self._wanted or self._unwanted):
            return None
        names = [_relative(path, start) for start in self._starts]
        if any(all(rule.matches(name, folder) for name in names) for rule in self._unwanted):
            return False
        for rule in self._wanted:
            if any(rule.matches(name, folder) for name in (*names, path[1:])):
                return True
        return False if self._wanted and not folder else None


def _split(written: str) -> Iterator[str]:
    for word in written.split():
        if "{" in word:
            yield from _expanded(word, _BRACES, lambda each: each.split(","))
        else:
            yield from filter(None, word.split(","))


def _expanded(glob: str, choice: re.Pattern[str], of: Callable[[str], Iterable[str]]) -> list[str]:
    """Each glob that it stands for. With too many, it is left as it is, and so is not plain."""
    parts = (of(each) if at % 2 else [each] for at, each in enumerate(choice.split(glob)))
    found = list(map("".join, islice(product(*parts), _MAX_CHOICES + 1)))
    return found if len(found) <= _MAX_CHOICES else [glob]


def is_steered(env: Mapping[str, str], cwd: str) -> bool:
    """Whether the user's settings may switch filters off, or have links followed."""
    if not (path := env.get("RIPGREP_CONFIG_PATH")):
        return False
    text = _text(os.path.join(cwd, path))
    return text is None or _WIDENS.search(text) is not None


def _relative(path: str, start: str) -> str:
    return path.removeprefix(start.rstrip("/") + "/").lstrip("/")


class _File(NamedTuple):
    kind: int  # its place in _FILES
    folder: str
    rules: tuple[_Rule, ...]  # last first


class Ignores(NamedTuple):
    """The ignore files that hold in one folder, in the order in which they are asked."""

    files: tuple[_File, ...] = ()
    in_repository: bool = False

    @classmethod
    def above(cls, top: Reached) -> "Ignores":
        """Releases differ in how they match a rule with a slash from above the search's start."""
        found = cls()
        for folder in reversed(list(ancestors(top.real))[1:]):
            names = [name for name in (".git", *_FILES) if os.path.exists(f"{folder}/{name}")]
            found = found.entering(folder, names)
        doubted = (
            file._replace(
                rules=tuple(r._replace(paths=None) if r.anchored else r for r in file.rules)
            )
            for file in found.files
        )
        return found._replace(files=tuple(doubted))

    def entering(self, folder: str, names: Collection[str]) -> "Ignores":
        files, governs = self.files, self.in_repository
        if ".git" in names and os.path.exists(f"{folder}/.git"):
            files, governs = tuple(f for f in files if _FILES[f.kind] != ".gitignore"), True
        own = [
            _File(kind, folder, _rules(os.path.join(folder, name)))
            for kind, name in enumerate(_FILES)
            if name in names and (governs or name != ".gitignore")
        ]
        return Ignores(tuple(sorted([*own, *files], key=lambda file: file.kind)), governs)

    def hide(self, path: str, folder: bool) -> bool:
        if path.endswith("/.git"):  # the client leaves it out
            return True
        for file in self.files:
            relative = _relative(path, file.folder)
            for rule in file.rules:
                if (rule.paths or rule.negated) and rule.matches(relative, folder):
                    return not rule.negated
        return False


def _rules(path: str) -> tuple[_Rule, ...]:
    """A file that cannot be read as ripgrep reads it might take back any other's rule."""
    lines = ["!?"] if (text := _text(path)) is None else text.split("\n")
    # Only later releases skip a byte-order mark.
    lines[0] = "!?" if lines[0].startswith("\ufeff!") else lines[0]
    kept = (line.rstrip(" \t\r") for line in reversed(lines) if not line.startswith("#"))
    return tuple(map(_rule, filter(None, kept)))


def _text(path: str) -> str | None:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            data = file.read(_MAX_FILE + 1) if os.path.isfile(path) else None
        return data.decode() if data is not None and len(data) <= _MAX_FILE else None
    except (OSError, UnicodeDecodeError):
        return None
