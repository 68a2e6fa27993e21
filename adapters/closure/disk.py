"""The file system as resolvers see it: every answer is remembered until it changes."""

import hashlib
import os
import stat
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from adapters.errors import Unresolved

T = TypeVar("T")
Kind = Literal["file", "folder", "other", "absent"]
#: Called with the files and bytes hashed so far, and the files known to need it.
Progress = Callable[[int, int, int], None]


class Disk:
    """Not thread-safe: one caller at a time, though not always on the same thread.

    Paths are absolute. Answers hold as of the last `refresh`, or of a `quiet` that said True.
    """

    def __init__(
        self, cache: Path | None = None, *, notify: bool = True, progress: Progress | None = None
    ) -> None:
        #: Rises whenever an answer that was given is no longer true.
        self.generation = 0
        self._answers: dict[tuple[Any, ...], Any] = {}
        self._memos: dict[Hashable, Any] = {}

    def quiet(self) -> bool:
        """True only if nothing that was asked about has changed. Cheap, and never hashes."""
        return False

    def refresh(self) -> None:
        """Catches up with every change that completed before this call. May hash."""
        for question, answer in self._answers.items():
            if _attempt(*question) != answer:
                self._answers, self._memos = {}, {}
                self.generation += 1
                return

    def close(self) -> None:
        """Saves digests and releases watches."""

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept until an answer that it used changes. Memos may nest."""
        if key not in self._memos:
            self._memos[key] = compute()
        result: T = self._memos[key]
        return result

    def kind(self, path: str) -> Kind:
        """What `path` leads to, through any links."""
        return self._ask(_kind, path)

    def real(self, path: str) -> str:
        return self._ask(_real, path)

    def link(self, path: str) -> str | None:
        """The text of a symlink; None for anything else."""
        return self._ask(_link, path)

    def names(self, folder: str) -> tuple[str, ...]:
        """Sorted; none for a folder that is absent."""
        return self._ask(_names, folder)

    def read(self, path: str, limit: int) -> bytes:
        """At most the first `limit` bytes of a regular file."""
        return self._ask(_read, path, limit)

    def entry(self, path: str) -> str:
        """A regular file's hex SHA-256, with " x" after it if it is executable."""
        return self._ask(_entry, path)

    def tree(self, folder: str, skip: frozenset[str] = frozenset()) -> Mapping[str, str]:
        """The entry of each file below `folder`, by relative path; "-> text" for a symlink.

        Links are not followed. `skip` holds names to leave out at any depth, and "/a/b" paths.
        """
        return self._ask(_tree, folder, skip)

    def _ask(self, question: Callable[..., T], *arguments: Any) -> T:
        key = (question, *arguments)
        if key not in self._answers:
            self._answers[key] = _attempt(*key)
        failure, answer = self._answers[key]
        if failure:
            raise Unresolved(failure)
        result: T = answer
        return result


def _attempt(question: Callable[..., Any], *arguments: Any) -> tuple[str, Any]:
    try:
        return "", question(*arguments)
    except OSError as error:
        return f"{error.filename or arguments[0]}: {error.strerror}. Fix or remove it.", None


def _kind(path: str) -> Kind:
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        return "absent"
    return "file" if stat.S_ISREG(mode) else "folder" if stat.S_ISDIR(mode) else "other"


def _real(path: str) -> str:
    return os.path.realpath(path)


def _link(path: str) -> str | None:
    return os.readlink(path) if os.path.islink(path) else None


def _names(folder: str) -> tuple[str, ...]:
    return tuple(sorted(os.listdir(folder))) if _kind(folder) == "folder" else ()


def _read(path: str, limit: int) -> bytes:
    if _kind(path) not in ("file", "absent"):
        raise OSError(0, "not a regular file", path)
    with open(path, "rb") as file:
        return file.read(limit)


def _entry(path: str) -> str:
    _read(path, 0)
    with open(path, "rb") as file:
        executable = " x" if os.fstat(file.fileno()).st_mode & 0o111 else ""
        return hashlib.file_digest(file, "sha256").hexdigest() + executable


def _tree(folder: str, skip: frozenset[str]) -> dict[str, str]:
    found, pending = {}, [""]
    while pending:
        prefix = pending.pop()
        for item in os.scandir(os.path.join(folder, prefix)):
            name = prefix + item.name
            if item.name in skip or f"/{name}" in skip:
                continue
            if item.is_symlink():
                found[name] = f"-> {os.readlink(item.path)}"
            elif item.is_dir():
                pending.append(f"{name}/")
            else:
                found[name] = _entry(item.path)
    return found
