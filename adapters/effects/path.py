"""Paths, read as the server that receives them will read them, and the state of a file."""

import errno
import hashlib
import os
import re
import stat
import sys
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from adapters.errors import Unreadable

MAX_PATH = 4096
_MAX_LINKS = 40  # as many as Linux follows in one path
#: Before a durable effect, a file up to this size is witnessed by its bytes as well.
MAX_WITNESSED = 1 << 20
_JS_SPACE = "\t\n\v\f\r \xa0\u1680\u2028\u2029\u202f\u205f\u3000\ufeff" + "".join(
    map(chr, range(0x2000, 0x200B))
)


class Reached(NamedTuple):
    real: str  # where the server will end up
    spelled: str  # absolute, with links not followed


class Paths:
    """The operating system's reading: from the working directory, and nothing expanded."""

    def __init__(self, arguments: Sequence[str], env: Mapping[str, str], cwd: str) -> None:
        self.cwd = cwd

    def read(self, text: str) -> Reached:
        if "\0" in text or len(text) > MAX_PATH:
            raise Unreadable(f"a path holds a NUL, or is longer than {MAX_PATH} characters")
        try:
            real, spelled = self._read(text)
            return Reached(_stored_case(real), spelled)
        except OSError as error:
            raise Unreadable(f"the path '{text}' cannot be followed: {error.strerror}") from None

    def _read(self, text: str) -> Reached:
        joined = os.path.join(self.cwd, text)
        return Reached(follow(joined), _collapse(joined))


class CautiousPaths(Paths):
    """For a server whose reading is not known: a spelling that servers disagree on is ⊥."""

    def _read(self, text: str) -> Reached:
        if text != text.strip() or re.match(r"~|[A-Za-z][\w+.-]*:[/\\]", text) or "$" in text:
            raise Unreadable(
                f"servers read '{text}' in different ways; give a plain absolute path, "
                "without ~, $, a scheme or spaces at its ends"
            )
        reached = super()._read(text)
        if ".." in text and follow(reached.spelled) != reached.real:
            raise Unreadable(f"'{text}' has '..' after a symlink; give the path without '..'")
        return reached


class FilesystemServerPaths(Paths):
    """The reading of npm's @modelcontextprotocol/server-filesystem."""

    def __init__(self, arguments: Sequence[str], env: Mapping[str, str], cwd: str) -> None:
        super().__init__(arguments, env, cwd)
        self.home = env.get("HOME") or os.path.expanduser("~")
        # As the server does at its start: each folder as given, then where it leads.
        given = [_collapse(os.path.join(follow(cwd), self._expand(each))) for each in arguments]
        both = [(each, os.path.realpath(each) if os.path.exists(each) else each) for each in given]
        forms = (_trimmed(form) for pair in both for form in pair)
        self.folders = [folder for folder in forms if os.path.isdir(folder)]

    def _expand(self, text: str) -> str:
        return self.home + text[1:] if text == "~" or text.startswith("~/") else text

    def _holder(self, path: str) -> str | None:
        checked = _trimmed(path) + "/"
        holders = (each for each in self.folders if checked.startswith(each.rstrip("/") + "/"))
        return max(holders, key=len, default=None)

    def _read(self, text: str) -> Reached:
        if re.match(r"[A-Za-z]:([\\/]|\Z)", text):
            raise Unreadable(f"'{text}' is a Windows path; give a POSIX one")
        # `..` is collapsed before links are followed. A relative path starts from the first
        # allowed folder that keeps it inside any of them.
        expanded = self._expand(text)
        tries = [_collapse(os.path.join(each, expanded)) for each in self.folders or [self.cwd]]
        spelled = next((each for each in tries if self._holder(each)), tries[0])
        holder = self._holder(spelled)
        if holder is None or os.path.exists(spelled):
            return Reached(follow(spelled), spelled)
        # A name that is not there may stand for one that Unicode holds equal, for writes too.
        current, names = follow(holder), os.path.relpath(spelled, holder).split("/")
        while names and (entry := _equivalent(current, names[0])):
            current, names = follow(os.path.join(current, entry)), names[1:]
        return Reached(follow(_collapse(os.path.join(current, *names))), spelled)


DIALECTS: dict[str, type[Paths]] = {
    "cautious": CautiousPaths,
    "os": Paths,
    "filesystem-server": FilesystemServerPaths,
}


def follow(path: str) -> str:
    """Where `path` leads. A missing tail is kept; a loop, or a folder we may not enter, raises."""
    try:
        if os.path.realpath(path, strict=True) == path:
            return path
    except (FileNotFoundError, NotADirectoryError):
        pass  # a lenient realpath gives up at a loop in silence, and follows no link after it
    return trace(path, _check_shared)


def _check_shared(step: str) -> None:
    if step in ("/proc/self", "/proc/thread-self"):
        raise private(step)


def private(step: str) -> Unreadable:
    """We would follow it to our own files, and whoever carries the call out to theirs."""
    return Unreadable(f"'{step}' is not the same thing to each process; name a plain file")


def trace(
    path: str, passing: Callable[[str], object] = str, *, source: Callable[[str], str] = str
) -> str:
    """Takes the kernel's steps one by one, missing ones too, and shows each to `passing`.

    `source` tells where the entry is now that will stand at a step.
    """
    here, links = "/" if os.path.isabs(path) else os.getcwd(), 0
    pending = path.split("/")[::-1]
    while pending:
        passing(step := os.path.normpath(os.path.join(here, pending.pop())))
        if not os.path.islink(entry := source(step)):
            here = step
            continue
        leads, links = os.readlink(entry), links + 1
        if links > _MAX_LINKS:
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), path)
        here = "/" if leads.startswith("/") else here
        pending += leads.split("/")[::-1]
    return here


def target(path: str) -> str:
    """A path as an effect's target: bytes that are not UTF-8 become escapes."""
    return path if path.isascii() else os.fsencode(path).decode(errors="backslashreplace")


def file_state(path: str, *, durable: bool) -> str:
    """The pre-state witness: which file is there and when it last changed, or that none is."""
    try:
        status = os.lstat(path)
        facts = f"{status.st_dev} {status.st_ino} {status.st_mode}"
        if stat.S_ISREG(status.st_mode):
            facts += f" {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            if durable and status.st_size <= MAX_WITNESSED and os.access(path, os.R_OK):
                with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                    facts += " " + hashlib.sha256(file.read(MAX_WITNESSED)).hexdigest()
    except (FileNotFoundError, NotADirectoryError):
        facts = "absent"
    except OSError as error:
        raise Unreadable(f"the state of '{path}' cannot be read: {error.strerror}") from None
    return hashlib.sha256(facts.encode()).hexdigest()


def _collapse(path: str) -> str:
    return "/" + os.path.normpath(path).lstrip("/")  # normpath keeps a leading "//"


def _trimmed(path: str) -> str:
    """What the filesystem server checks for containment, though it opens the untrimmed path."""
    return _collapse(re.sub(r"[\"']\Z", "", path.rstrip(_JS_SPACE)))


def _equivalent(folder: str, name: str) -> str | None:
    if name in (".", "..") or not os.path.isdir(folder):
        return None
    if os.path.lexists(os.path.join(folder, name)):
        return name
    normal = unicodedata.normalize("NFC", name)
    equal = [each for each in os.listdir(folder) if unicodedata.normalize("NFC", each) == normal]
    if len(equal) > 1:
        raise Unreadable(f"several names in '{folder}' are equal to '{name}'; give the exact one")
    return equal[0] if equal else None


def _stored_case(path: str) -> str:
    """Where file systems ignore case, `.ENV` reaches `.env`: the name on disk is the target."""
    if sys.platform == "darwin" and path != "/":
        folder, name = os.path.split(path)
        folder = _stored_case(folder)
        if os.path.lexists(path) and name not in (entries := os.listdir(folder)):
            here = os.lstat(path)
            name = next(
                (e for e in entries if os.path.samestat(os.lstat(f"{folder}/{e}"), here)), name
            )
        return os.path.join(folder, name)
    return path
