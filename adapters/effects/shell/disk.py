"""The files as one command will find them: as they are now, and as its call may change them."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from itertools import count
from typing import NamedTuple

from adapters.closure.paths import within
from adapters.effects.folder import inside, on_path
from adapters.effects.path import MAX_PATH, Paths, Reached, private, target, trace
from adapters.effects.reader import Found
from adapters.errors import Unreadable

OUTPUTS = ("/dev/stdout", "/dev/stderr")
MAX_LISTED = 500_000  # entries, in all the folders that one call lists
#: These lead elsewhere in each process, or bash gives them a meaning of its own.
_PRIVATE = re.compile(r"/dev/(fd|tcp|udp|tty|std(in|out|err))|/proc/(self|thread-self|[0-9]+)")


class Change(Enum):
    """What may have become of a path. No command is trusted to succeed."""

    FILE = auto()  # a plain file was made or written
    FOLDER = auto()  # an empty folder was made
    REMOVED = auto()  # with all below it
    MODE = auto()  # of all below it too
    REPLACED = auto()  # by what cannot be seen yet: a link, or a folder with content
    HISTORY = auto()  # a repository's index or refs
    BRANCH = auto()  # its branches, so that a name may no longer be a commit's


Changes = set[tuple[Change, str]]


class Entry(NamedTuple):
    below: str  # "/a/b", from where the walk began
    reached: Reached
    folder: bool
    link: bool = False


def too_soon(path: str) -> Unreadable:
    return Unreadable(
        f"another part of this call changes '{target(path)}', so what happens there is not known "
        "beforehand; run the parts in separate calls"
    )


class Disk:
    def __init__(self, cwd: str, changes: Changes, listed: Iterator[int] | None = None) -> None:
        self.cwd, self.changes, self._paths = cwd, changes, Paths((), {}, cwd)
        self._listed = listed or count(1)

    def view(self, cwd: str, changes: Changes) -> "Disk":
        """For another command of the same call."""
        return Disk(cwd, changes, self._listed)

    def path(self, text: str) -> Reached:
        """What opening `text` reaches."""
        self.trace(text)
        return self._paths.read(text)

    def entry(self, text: str) -> Reached:
        """What removing or renaming `text` reaches: a link itself, unless a slash follows it."""
        folder, name = os.path.split(text)
        if name in ("", ".", ".."):
            return self.path(text)
        reached = inside(self.path(folder), f"/{name}")
        self._check(reached.real)
        return reached if os.path.islink(reached.real) else self._paths.read(text)

    def trace(self, text: str) -> str:
        """Where `text` leads. Each step on the way may be in doubt."""
        if len(text) <= MAX_PATH:
            with suppress(OSError):
                return trace(os.path.join(self.cwd, text), self._passing)
        raise Unreadable(f"the path '{text[:200]}' is too long, or its links go in circles")

    def _passing(self, step: str) -> None:
        self._check(step)
        if self.changes and os.path.islink(step) and self.may_have(Change.REMOVED, step):
            raise too_soon(step)

    def _check(self, step: str) -> None:
        if _PRIVATE.fullmatch(step):
            raise private(step)
        if (Change.REPLACED, step) in self.changes:
            raise too_soon(step)

    def note(self, change: Change, path: str) -> None:
        self.changes.add((change, path))

    def may_have(self, change: Change, path: str) -> bool:
        """Whether it may have happened to `path`, or to a folder above it."""
        while (change, path) not in self.changes:
            if path == "/" or not self.changes:
                return False
            path = os.path.dirname(path)
        return True

    def touched(self, path: str) -> bool:
        made = {(Change.FILE, path), (Change.FOLDER, path)} & self.changes
        return bool(made) or any(self.may_have(c, path) for c in (Change.REMOVED, Change.MODE))

    def may_be_folder(self, path: str) -> bool:
        on_disk = os.path.isdir(path) and not os.path.islink(path)
        return on_disk or (Change.FOLDER, path) in self.changes

    def must_be_folder(self, path: str) -> bool:
        return os.path.isdir(path) and not self.may_have(Change.REMOVED, path)

    def made_in(self, folder: str) -> list[str]:
        """What the call may add below `folder`."""
        found = [(c, path) for c, path in self.changes if path != folder and within(path, folder)]
        if unseen := [path for change, path in found if change is Change.REPLACED]:
            raise too_soon(min(unseen))
        return sorted(path for change, path in found if change in (Change.FILE, Change.FOLDER))

    def read(self, text: str) -> Iterator[Found]:
        # A stream that is opened anew the other way round would write to the input's file.
        if text != "/dev/stdin" and (reached := self.path(text)).real != os.devnull:
            yield from on_path("file.read", reached)

    def write(self, text: str) -> Iterator[Found]:
        if text in OUTPUTS:
            return
        if (reached := self.path(text)).real != os.devnull:
            yield from on_path("file.write", reached)
            self.note(Change.FILE, reached.real)

    def walk(
        self,
        top: Reached,
        *,
        depth: int = MAX_PATH,
        follow: bool = False,
        skip: Callable[[str, bool], bool] | None = None,
    ) -> Iterator[Entry]:
        """Each entry below `top`. `skip` is asked with its name, and whether it is a folder."""
        if not (depth and self.may_be_folder(top.real)):
            return
        made = self.made_in(top.real)
        pending: list[tuple[str, Reached, tuple[str, ...]]] = [("", top, (top.real,))]
        while pending:
            below, folder, above = pending.pop()
            for name, (is_folder, is_link) in self.listing(folder.real, made).items():
                entry = Entry(f"{below}/{name}", inside(folder, f"/{name}"), is_folder, is_link)
                self._check(entry.reached.real)
                if is_link and follow:
                    reached = entry.reached._replace(real=self.path(entry.reached.real).real)
                    entry = Entry(entry.below, reached, self.may_be_folder(reached.real))
                    made += self.made_in(reached.real)
                real = entry.reached.real
                if skip and skip(name, entry.folder) and not self.may_have(Change.REMOVED, real):
                    continue
                yield entry
                if entry.folder and len(above) < depth and real not in above:
                    pending.append((entry.below, entry.reached, (*above, real)))

    def listing(self, folder: str, made: list[str]) -> dict[str, tuple[bool, bool]]:
        """By name: whether it may be a folder, and whether it is a link."""
        found = {}
        try:
            with os.scandir(folder) as entries:
                for each in entries:
                    if next(self._listed) > MAX_LISTED:
                        raise Unreadable(
                            f"it goes through over {MAX_LISTED:,} files; work on a smaller part"
                        )
                    found[each.name] = each.is_dir(follow_symlinks=False), each.is_symlink()
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            # The command runs as we do, so it sees no names either, unless it opens the folder up.
            if os.path.isdir(folder) and any(c is Change.MODE for c, _ in self.changes):
                raise too_soon(folder) from None
        for path in (each for each in made if os.path.dirname(each) == folder):
            found[os.path.basename(path)] = self.may_be_folder(path), False
        return dict(sorted(found.items()))
