"""Digests kept between runs, by stamp. Losing any of them only costs time.

The file is a header, the SHA-256 of the rest, then records of stamp and digest, oldest first.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from stat import S_ISREG

from adapters.closure.disk.spot import STAMP_SIZE

_HEADER = b"closurebound digests 1\n"
_DIGEST_SIZE = 32
_RECORD = STAMP_SIZE + _DIGEST_SIZE
#: The most records kept that this process used, and that it did not.
MAX_USED, MAX_UNUSED = 1_000_000, 100_000
#: Work is counted in bytes hashed. A file costs this much more, and so does saving 32 records.
_PER_FILE = 16 << 10
_WORTH_SAVING, _WORTH_PAUSING = 16 << 20, 1 << 30


class Digests:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._used: dict[bytes, bytes] = {}  # empty for a digest that proved wrong
        self._unsaved = 0

    @cached_property
    def _saved(self) -> dict[bytes, bytes]:
        return _load(self._path) if self._path else {}

    def get(self, stamp: bytes) -> bytes | None:
        if (digest := self._saved.pop(stamp, None)) is not None:
            return self._used.setdefault(stamp, digest)
        return self._used.get(stamp)

    def put(self, stamp: bytes, digest: bytes, size: int) -> None:
        if self._path:
            self._used[stamp] = digest
            self._unsaved += size + _PER_FILE

    def distrust(self, stamp: bytes) -> None:
        """The file may have changed although its stamp did not."""
        if self.get(stamp):
            self.put(stamp, b"", 0)

    def save_if_worthwhile(self, *, finished: bool) -> None:
        cost = (len(self._used) + len(self._saved)) // 32 * _PER_FILE
        if self._unsaved > (_WORTH_SAVING if finished else _WORTH_PAUSING) + 8 * cost:
            self.save()

    def save(self) -> None:
        if not (self._path and self._unsaved):
            return
        self._used, self._unsaved = _newest(self._used, MAX_USED), 0
        others = {key: each for key, each in _load(self._path).items() if key not in self._used}
        records = (_newest(others, MAX_UNUSED) | self._used).items()
        body = b"".join([key + each for key, each in records if each])
        with suppress(OSError):
            _replace(self._path, _HEADER + hashlib.sha256(body).digest() + body)


def _newest(records: dict[bytes, bytes], count: int) -> dict[bytes, bytes]:
    excess = len(records) - count
    return dict(islice(records.items(), excess, None)) if excess > 0 else records


def _load(path: Path) -> dict[bytes, bytes]:
    start = len(_HEADER) + _DIGEST_SIZE
    try:
        with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
            found = os.fstat(file.fileno())
            # Whoever can write this file can hide a change.
            private = found.st_uid == os.geteuid() and not found.st_mode & 0o022
            fits = found.st_size <= start + (MAX_USED + MAX_UNUSED) * _RECORD
            if not (S_ISREG(found.st_mode) and private and fits):
                return {}
            head, body = file.read(start), file.read()
    except OSError:
        return {}
    if head != _HEADER + hashlib.sha256(body).digest():
        return {}
    return {
        body[at : at + STAMP_SIZE]: body[at + STAMP_SIZE : at + _RECORD]
        for at in range(0, len(body), _RECORD)
    }


def _replace(path: Path, data: bytes) -> None:
    """Readers see the old file or the new. The checksum stands in for a sync."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    prefix = f".{path.name}.new-"
    for name in os.listdir(path.parent):
        if name.startswith(prefix):  # left by a kill; a writer that is alive loses one save
            (path.parent / name).unlink(missing_ok=True)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=prefix)
    try:
        with open(handle, "wb") as file:
            file.write(data)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)
