"""One place in the file system, and what `lstat` last said of it."""

import errno
import os
import struct
from stat import S_ISDIR, S_ISLNK
from typing import Any

_STAMP = struct.Struct("<QQIqdq")
STAMP_SIZE = _STAMP.size
ABSENT = (errno.ENOENT, errno.ENOTDIR)
#: The name under which a folder's list of names is a spot of its own. The folder's spot then
#: stands for its identity alone, and a busy folder disturbs no path that merely crosses it.
LISTING = "."

_NAME_MAX = 255
_U64 = (1 << 64) - 1


def stamp_of(found: os.stat_result) -> bytes:
    """A write moves ctime, which unlike mtime no program can set back."""
    times = found.st_mtime, found.st_ctime_ns  # mtime can be set beyond 64 bits of nanoseconds
    return _STAMP.pack(found.st_dev & _U64, found.st_ino, found.st_mode, found.st_size, *times)


class Spot:
    """Its path is physical: every spot above it was a folder, never a symlink."""

    __slots__ = (
        *("path", "parent", "mode", "device", "shared", "stamp", "error"),
        *("content", "unsettled", "leaf", "has_children", "watches"),
    )

    def __init__(self, path: str, parent: "Spot | None", leaf: bool) -> None:
        self.path, self.parent = path, parent
        self.mode = self.device = self.error = 0
        self.shared = False  # it has other hard links
        self.stamp = b""  # equal only while nothing changed
        #: A symlink's text; once they were read, a file's entry or a listing's names.
        self.content: Any = None
        #: It was read so soon after a change that another might leave the same stamp.
        self.unsettled = False
        #: A question ends here: a file's bytes matter, and a folder may be empty.
        self.leaf = leaf
        self.has_children = False
        self.watches: tuple[tuple[int, str], ...] = ()

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def look(self) -> bool:
        """Whether it differs from the last look."""
        text = None
        try:
            found = os.lstat(self.path)
            mode = found.st_mode
            if S_ISLNK(mode):
                text = os.readlink(self.path)
                stamp = b"link %d %d %a" % (found.st_dev, found.st_ino, text)
            elif S_ISDIR(mode) and self.name != LISTING:
                stamp = b"folder %d %d %d" % (found.st_dev, found.st_ino, mode)
            else:
                stamp = stamp_of(found)
        except (OSError, ValueError) as error:
            code = getattr(error, "errno", errno.ENOENT)  # no name holds a NUL
            if code == errno.ENAMETOOLONG and len(self.name) > _NAME_MAX:
                code = errno.ENOENT
            if code == self.error:
                return False
            self.mode, self.error, self.stamp = 0, code, b""
        else:
            if stamp == self.stamp:
                return False
            self.mode, self.error, self.stamp = mode, 0, stamp
            self.device, self.shared = found.st_dev, found.st_nlink > 1
        self.content, self.unsettled = text, False
        return True
