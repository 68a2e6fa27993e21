"""Digests between runs."""

# ruff: noqa: F401, F811  (fixtures are imported)

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from adapters.closure.disk import digests
from tests.closure.disks import disks, root, tick, tree_from_scratch, write


@pytest.fixture
def cache(tmp_path, root):
    for number in range(5):
        write(root / f"{number % 2}/{number}", b"%d" % number)
    return tmp_path / "state/digests"


def hashed_by_a_run(disks, cache, folder):
    before, disk = disks.hashed, disks.open(cache, notify=False)
    assert disk.tree(str(folder)) == tree_from_scratch(folder)
    disk.close()
    return disks.hashed - before


def test_a_later_run_hashes_only_what_changed(disks, cache, root, tick):
    assert [hashed_by_a_run(disks, cache, root) for _ in range(2)] == [5, 0]
    before = (root / "0/0").stat()
    tick()
    write(root / "0/0", b"x")
    os.utime(root / "0/0", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [hashed_by_a_run(disks, cache, root) for _ in range(2)] == [1, 0]


def test_runs_that_overlap_keep_each_others_digests(disks, cache, root):
    first = disks.open(cache)
    first.tree(f"{root}/0")
    hashed_by_a_run(disks, cache, root / "1")
    first.close()
    assert hashed_by_a_run(disks, cache, root) == 0


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "wrong digest": lambda path: path.write_bytes(path.read_bytes()[:-4] + b"oops"),
    "other version": lambda path: path.write_bytes(path.read_bytes().replace(b" 1\n", b" 2\n", 1)),
    "writable by others": lambda path: path.chmod(0o666),
    "a FIFO": lambda path: (path.unlink(), os.mkfifo(path)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_costs_one_hashing(disks, cache, root, damage):
    hashed_by_a_run(disks, cache, root)
    DAMAGE[damage](cache)
    assert [hashed_by_a_run(disks, cache, root) for _ in range(2)] == [5, 0]


@pytest.mark.parametrize("obstacle", ["state", "state/digests/file"])
def test_a_cache_that_cannot_be_written_only_costs_time(disks, cache, root, tmp_path, obstacle):
    write(tmp_path / obstacle, b"")
    assert [hashed_by_a_run(disks, cache, root) for _ in range(2)] == [5, 5]
    assert not list(tmp_path.rglob(".digests*"))


def test_digests_that_no_run_uses_make_way(disks, cache, root, monkeypatch):
    monkeypatch.setattr(digests, "MAX_UNUSED", 1)
    assert [hashed_by_a_run(disks, cache, root / name) for name in "010"] == [3, 2, 2]


KILLED = """
import os, pathlib, sys
from adapters.closure.disk import Disk, content
content.TICK = 0
def die(*_):
    os.kill(os.getpid(), 9)
if sys.argv[3] == "while saving":
    os.replace = die
Disk(pathlib.Path(sys.argv[1])).tree(sys.argv[2])
die()
"""


@pytest.mark.parametrize(("when", "lost"), [("after hashing", 0), ("while saving", 1)])
def test_a_kill_loses_at_most_the_last_save(disks, cache, root, when, lost):
    hashed_by_a_run(disks, cache, root)
    write(root / "large", bytes(20 << 20))
    command = [sys.executable, "-c", KILLED, cache, root, when]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], check=False)
    assert done.returncode == -signal.SIGKILL
    assert hashed_by_a_run(disks, cache, root) == lost
    assert os.listdir(cache.parent) == ["digests"]
