"""What the tests of `Disk` share, including answers worked out without it."""

import hashlib
import os
import stat
import sys
import time
from pathlib import Path

import pytest

from adapters.closure.disk import Disk, content

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def sha(data):
    return hashlib.sha256(data).hexdigest()


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return str(path)


def catch_up(disk):
    """As the gateway does before a decision."""
    if not disk.quiet():
        disk.refresh()
    return disk


def next_tick(folder):
    """Returns once a write would get a later ctime than any so far."""
    probe, now = folder / "tick", time.time_ns()
    probe.touch()
    while probe.stat().st_ctime_ns <= now:
        probe.touch()


def watches():
    """How many inotify watches this process holds."""
    infos = [Path("/proc/self/fdinfo", name) for name in os.listdir("/proc/self/fd")]
    return sum(info.read_text().count("inotify wd:") for info in infos if info.exists())


def entry_from_scratch(path):
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode):
        raise OSError("not a regular file")
    return sha(Path(path).read_bytes()) + (" x" if mode & 0o111 else "")


def tree_from_scratch(folder, skip=()):
    found = {}
    for name in set(os.listdir(folder)) - set(skip):
        path = os.path.join(folder, name)
        if os.path.islink(path):
            found[name] = f"-> {os.readlink(path)}"
        elif os.path.isdir(path):
            found |= {f"{name}/{k}": v for k, v in tree_from_scratch(path, skip).items()}
        else:
            found[name] = entry_from_scratch(path)
    return found


class Disks:
    """Opens disks, and counts the files that they hash."""

    def __init__(self):
        self.hashed, self._opened = 0, []

    def open(self, cache=None, *, notify=True):
        self._opened.append(Disk(cache, notify=notify, progress=self._count))
        return self._opened[-1]

    def _count(self, files, size, total):
        self.hashed += files if files >= total else 0

    def close(self):
        for disk in self._opened:
            disk.close()


@pytest.fixture
def disks(monkeypatch):
    """Files count as settled at once. Else they would be read again whatever their stamps said,
    and no test of stamps could fail. So call `next_tick` between a question and an edit."""
    monkeypatch.setattr(content, "TICK", 0)
    made = Disks()
    yield made
    made.close()


@pytest.fixture(params=[True, False], ids=["notify", "stat"])
def disk(request, disks):
    return disks.open(notify=request.param)


@pytest.fixture
def root(tmp_path):
    (made := tmp_path.resolve() / "root").mkdir()
    return made


@pytest.fixture
def tick(tmp_path):
    return lambda: next_tick(tmp_path)
