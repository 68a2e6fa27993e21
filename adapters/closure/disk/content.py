"""Reads what a spot holds, and decides how far its stamp vouches for what was read."""

import errno
import fcntl
import hashlib
import os
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from stat import S_ISREG
from typing import TypeVar

from adapters.closure.disk.digests import Digests
from adapters.closure.disk.mounts import LOCAL, Mounts
from adapters.closure.disk.spot import Spot, stamp_of

T = TypeVar("T")
#: Called with the files and bytes hashed so far, and the files known to need it.
Progress = Callable[[int, int, int], None]

_SECOND = 10**9
#: Two changes this close together may get one ctime: several ticks of the kernel's clock, and
#: more than FAT's two seconds where times come without a fraction.
TICK, _COARSE_TICK = _SECOND // 20, 3 * _SECOND
_CHUNK = 256 << 10
_MAX_GROWTH = 64 << 20  # while one file is read
_REPORT_FILES, _REPORT_BYTES = 256, 8 << 20
# A FIFO that takes a file's place at the last moment must not block the open.
_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY


class Reader:
    def __init__(
        self, cache: Path | None, progress: Progress | None, mounts: Mounts, due: set[Spot]
    ) -> None:
        self.digests, self._progress, self._mounts = Digests(cache), progress, mounts
        self._due = due  # gets the spots that the next refresh must read again, whatever happens
        self._files = self._bytes = self._total = self._reported = 0

    def names(self, listing: Spot) -> tuple[str, ...]:
        if listing.content is None:
            listing.content = self._use(listing, lambda _, at, __: tuple(sorted(os.listdir(at))))
        names: tuple[str, ...] = listing.content
        return names

    def head(self, file: Spot, limit: int) -> bytes:
        return self._use(file, lambda _, at, found: b"".join(self._chunks(file, at, found, limit)))

    def identify(self, files: list[Spot]) -> None:
        """Gives each file its entry as `content`."""
        unknown = []
        for file in files:
            if file.content is None:
                if digest := self.digests.get(file.stamp):
                    file.content = _entry(file, digest)
                else:
                    unknown.append(file)
        if not unknown:
            return
        self._files, self._bytes, self._total, self._reported = 0, 0, len(unknown), 0
        try:
            for file in unknown:
                file.content = _entry(file, self._use(file, self._hash))
                self._files += 1
                if self._files % _REPORT_FILES == 0 and self._files < self._total:
                    self._report()
        finally:
            self._total = self._files  # after a failure too, the bar must close
            self._report()

    def _report(self) -> None:
        self._reported = self._bytes
        self.digests.save_if_worthwhile(finished=self._files == self._total)
        if self._progress:
            self._progress(self._files, self._bytes, self._total)

    def _hash(self, file: Spot, handle: int, found: os.stat_result) -> bytes:
        state = hashlib.sha256()
        for chunk in self._chunks(file, handle, found, found.st_size + _MAX_GROWTH):
            state.update(chunk)
            self._bytes += len(chunk)
            if self._bytes - self._reported > _REPORT_BYTES:
                self._report()
        digest = state.digest()
        # Times in whole seconds mark images and foreign file systems, whose stamps can recur.
        if not file.unsettled and file not in self._due and found.st_ctime_ns % _SECOND:
            self.digests.put(file.stamp, digest, found.st_size)
        return digest

    def _chunks(
        self, file: Spot, handle: int, found: os.stat_result, limit: int
    ) -> Iterator[bytes]:
        if not S_ISREG(found.st_mode):
            raise OSError(errno.EINVAL, "not a regular file")
        if self._mounts.type_of(file) in LOCAL and _has_writer(handle):
            self._due.add(file)
        size, done = found.st_size, 0
        while done < limit:
            # One byte past the size, so that a short read shows the end without another call.
            wanted = min(_CHUNK, limit - done, size + 1 - done if done <= size else _CHUNK)
            chunk = os.read(handle, wanted)
            done += len(chunk)
            yield chunk
            if not chunk or (done == size and len(chunk) < wanted):
                break
        if done != min(size, limit):  # it is being written, or made up as it is read (/proc)
            self._due.add(file)
            if done - size >= _MAX_GROWTH:
                raise OSError(errno.EFBIG, "it keeps growing while it is read")

    def _use(self, spot: Spot, use: Callable[[Spot, int, os.stat_result], T]) -> T:
        try:
            handle = os.open(spot.path, _FLAGS)
            try:
                now, found = time.time_ns(), os.fstat(handle)
                if stamp_of(found) != spot.stamp:  # not what was looked at, nor what is watched
                    self._due.add(spot)
                tick = TICK if found.st_ctime_ns % _SECOND else _COARSE_TICK
                spot.unsettled |= now - found.st_ctime_ns < tick
                return use(spot, handle, found)
            finally:
                os.close(handle)
        except OSError as error:
            if error.errno != errno.EACCES:  # others, such as EIO or EMFILE, pass without an event
                self._due.add(spot)
            raise OSError(error.errno, error.strerror, spot.path.removesuffix("/.")) from None


def _entry(file: Spot, digest: bytes) -> str:
    return digest.hex() + " x" if file.mode & 0o111 else digest.hex()


def _has_writer(handle: int) -> bool:
    """A writer's shared mapping changes bytes without an event or a new ctime.

    Linux refuses a read lease while there is one. Only the file's owner and root may ask.
    """
    try:
        # A writer that arrives during the lease sends a signal, and the default one would kill us.
        fcntl.fcntl(handle, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(handle, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(handle, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
