"""Changes that a watcher or a comparison of times could miss."""

# ruff: noqa: F401, F811  (fixtures are imported)

import errno
import mmap
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from adapters.closure.disk import Disk, content, spot
from adapters.errors import Unresolved
from tests.closure.disks import (
    catch_up,
    disk,
    disks,
    linux_only,
    root,
    sha,
    tick,
    tree_from_scratch,
    write,
)

OLD, NEW = sha(b"old"), sha(b"new")


@pytest.mark.parametrize("linked", ["before", "after"])
def test_a_write_through_a_hard_link_elsewhere(disk, root, tick, linked):
    path = write(root / "bound/file", b"old")
    if linked == "after":
        disk.tree(f"{root}/bound")
    os.link(path, root / "other")
    assert catch_up(disk).tree(f"{root}/bound") == {"file": OLD}
    tick()
    write(root / "other", b"new")
    assert catch_up(disk).tree(f"{root}/bound") == {"file": NEW}


def test_a_renamed_ancestor_and_then_an_edit_in_its_twin(disk, root, tick):
    path = write(root / "a/b/c/file", b"old")
    write(root / "twin/b/c/file", b"old")
    disk.entry(path)
    (root / "a").rename(root / "away")
    (root / "twin").rename(root / "a")
    assert catch_up(disk).generation == 0
    tick()
    write(root / "a/b/c/file", b"new")
    assert catch_up(disk).entry(path) == NEW


def test_an_ancestor_that_was_swapped_only_while_we_read(disk, root, monkeypatch):
    path, real_open = write(root / "a/file", b"new"), os.open
    write(root / "decoy/file", b"old")

    def open_the_decoy(name, *more):
        (root / "a").rename(root / "away")
        (root / "decoy").rename(root / "a")
        handle = real_open(name, *more)
        (root / "a").rename(root / "decoy")
        (root / "away").rename(root / "a")
        return handle

    disk.kind(path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", open_the_decoy)
        assert disk.entry(path) == OLD
    assert catch_up(disk).entry(path) == NEW


@pytest.mark.parametrize(("link", "to"), [("first", "v2"), ("second", "v2"), ("v1/file", "../x")])
def test_a_swapped_symlink_anywhere_on_the_path(disk, root, link, to):
    write(root / "v1/real", b"old")
    write(root / "v2/file", b"new")
    write(root / "x", b"new")
    for name, text in [("first", "second"), ("second", "v1"), ("v1/file", "real")]:
        (root / name).symlink_to(text)
    assert disk.entry(f"{root}/first/file") == OLD
    (root / "spare").symlink_to(to)
    (root / "spare").replace(root / link)
    assert catch_up(disk).entry(f"{root}/first/file") == NEW


def test_an_absent_path_that_appears_one_step_at_a_time(disk, root):
    (root / "link").symlink_to("a/b")
    assert disk.kind(f"{root}/link/file") == "absent"
    for folder in ("a", "a/b"):
        (root / folder).mkdir()
        assert catch_up(disk).generation == 0
    write(root / "a/b/file", b"")
    assert catch_up(disk).kind(f"{root}/link/file") == "file"


def test_a_folder_that_is_made_again_while_the_old_one_is_in_use(disk, root):
    (root / "a").mkdir()
    handle = os.open(root / "a", os.O_RDONLY)
    assert disk.kind(f"{root}/a/file") == "absent"
    (root / "a").rmdir()
    write(root / "a/file", b"")
    assert catch_up(disk).kind(f"{root}/a/file") == "file"
    os.close(handle)


def test_a_restored_mtime(disk, root, tick):
    path = write(root / "file", b"old")
    before = os.stat(path)
    disk.entry(path)
    tick()
    write(root / "file", b"new")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert catch_up(disk).entry(path) == NEW


@pytest.mark.parametrize("notify", [True, False])
def test_a_write_in_the_same_clock_tick_as_the_last_hash(root, tmp_path, monkeypatch, notify):
    def stopped_clock(found):
        return (b"%d" % found.st_ino).ljust(spot.STAMP_SIZE)

    monkeypatch.setattr(content, "TICK", 10**15)
    for module in (spot, content):
        monkeypatch.setattr(module, "stamp_of", stopped_clock)
    write(root / "file", b"old")
    disk, earlier = Disk(notify=notify), Disk(tmp_path / "digests")
    assert disk.tree(str(root)) == earlier.tree(str(root)) == {"file": OLD}
    earlier.close()
    write(root / "file", b"new")
    write(root / "more", b"new")
    assert catch_up(disk).tree(str(root)) == {"file": NEW, "more": NEW}
    assert Disk(tmp_path / "digests").entry(f"{root}/file") == NEW


@linux_only
@pytest.mark.parametrize(
    ("question", "name", "truth"),
    [("entry", "file", NEW), ("kind", "late", "file"), ("names", ".", ("file", "late"))],
)
def test_a_change_just_before_the_watch_begins(
    disks, root, tick, monkeypatch, question, name, truth
):
    from adapters.closure.disk.inotify import Watcher

    def change_then_watch(watcher, place):
        if place.path == path:
            tick()
            write(root / "file", b"new")
            write(root / "late", b"new")
        watch(watcher, place)

    write(root / "file", b"old")
    disk, watch, path = disks.open(), Watcher.watch, f"{root}/{name}"
    with monkeypatch.context() as patch:
        patch.setattr(Watcher, "watch", change_then_watch)
        getattr(disk, question)(path)
    assert getattr(catch_up(disk), question)(path) == truth


def test_a_change_just_after_the_hash(root):
    def progress(*_):
        write(root / "file", b"new")

    disk = Disk(progress=progress)
    assert disk.entry(write(root / "file", b"old")) == OLD
    assert catch_up(disk).entry(f"{root}/file") == NEW


def test_a_passing_read_error_is_not_remembered(disk, root, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    path = write(root / "file", b"old")
    with monkeypatch.context() as patch, pytest.raises(Unresolved, match="file: Input/output"):
        patch.setattr(os, "read", fail)
        disk.entry(path)
    assert catch_up(disk).entry(path) == OLD


def mapped(path):
    with open(path, "r+b") as file:
        return mmap.mmap(file.fileno(), 0)


@linux_only
def test_each_write_through_a_mapping_that_was_live_at_the_hash(disk, root):
    path = write(root / "file", b"---")
    with mapped(path) as memory:
        memory[:] = b"old"  # from here on the page is dirty, and not even ctime moves
        assert disk.tree(str(root)) == {"file": OLD}
        for data in (b"new", b"old"):
            memory[:] = data
            assert catch_up(disk).tree(str(root)) == {"file": sha(data)}
        memory[:] = b"new"
    assert catch_up(disk).tree(str(root)) == {"file": NEW}


@linux_only
def test_a_write_through_a_later_mapping_once_it_ends(disks, root, tmp_path):
    path, disk = write(root / "file", b"old"), disks.open(tmp_path / "digests")
    disk.entry(path)
    with mapped(path) as memory:
        memory[:] = b"new"
    assert catch_up(disk).entry(path) == NEW
    assert disk.quiet()


@linux_only
def test_a_change_whose_event_was_lost_in_an_overflow(disks, root, tick):
    noisy = [write(root / name, b"") for name in "ab"]
    path, disk = write(root / "file", b"old"), disks.open()
    disk.tree(str(root))
    for number in range(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text())):
        os.utime(noisy[number % 2])
    tick()
    write(root / "file", b"new")
    assert catch_up(disk).tree(str(root))["file"] == NEW
    assert disk.entry(path) == NEW
    assert disk.quiet()


@linux_only
def test_busy_neighbours_leave_it_quiet_without_one_stat(disks, root, monkeypatch):
    disk, log = disks.open(), write(root / "home/log", b"")
    disk.read(write(root / "home/policy.yaml", b""), 9)
    disk.tree(os.path.dirname(write(root / "code/main.py", b"")))
    assert [disk.kind(log), disk.kind(f"{root}/home/none")] == ["file", "absent"]
    for number in range(50):
        for name in ("home/log", "home/state/store-wal", f"home/{number}", f"../{number}"):
            write(root / name, b"x" * number)
        os.remove(root / f"home/{number}")
        with monkeypatch.context() as patch:
            patch.delattr(os, "lstat")
            quiet = disk.quiet()
        assert quiet


@linux_only
def test_a_removed_folder_leaves_nothing_to_poll(disks, root):
    write(root / "a/b/file", b"")
    disk = disks.open()
    disk.tree(str(root))
    shutil.rmtree(root / "a")
    assert catch_up(disk).tree(str(root)) == {}
    assert disk.quiet()


@linux_only
def test_a_file_system_that_changes_without_events_is_not_trusted(disks, root):
    disk, path = disks.open(), "/proc/sys/kernel/random/uuid"
    disk.kind("/proc/none")
    assert not disk.quiet()
    assert disk.read(path, 99) != catch_up(disk).read(path, 99)


def test_a_closed_disk_still_tells_the_truth(disk, root, tick):
    disk.entry(path := write(root / "file", b"old"))
    disk.close()
    tick()
    write(root / "file", b"new")
    assert catch_up(disk).entry(path) == NEW


# These run in a user and mount namespace of their own, so mounts and limits reach nobody else.


def mount(*arguments):
    subprocess.run(["mount", *map(str, arguments)], check=True)


def mounts_over_a_path(root):
    path, other = write(root / "a/file", b"old"), write(root / "other", b"new")
    disks = [Disk(), Disk(notify=False)]

    def seen():
        return [catch_up(disk).tree(str(root)).get("a/file") for disk in disks]

    assert seen() == [OLD, OLD]
    mount("--bind", other, path)
    assert seen() == [NEW, NEW]
    mount("-t", "tmpfs", "none", root / "a")
    assert seen() == [None, None]
    write(root / "a/file", b"old")
    assert seen() == [OLD, OLD]
    subprocess.run(["umount", root / "a"], check=True)
    assert seen() == [NEW, NEW]
    assert disks[0].quiet()


def a_hard_link_on_an_overlay(root):
    mount("-t", "tmpfs", "none", root)
    os.link(write(root / "lower/file", b"old"), root / "lower/twin")
    for name in ("upper", "work", "merged"):
        (root / name).mkdir()
    layers = f"lowerdir={root}/lower,upperdir={root}/upper,workdir={root}/work"
    mount("-t", "overlay", "-o", layers, "none", root / "merged")
    disk = Disk()
    assert disk.entry(f"{root}/merged/file") == OLD
    # Drops the overlay's cached names as memory pressure would, with no change to our mount table.
    subprocess.run(["unshare", "-m", "mount", "-o", "remount", root / "merged"], check=True)
    assert disk.quiet()
    write(root / "merged/file", b"new")
    assert catch_up(disk).entry(f"{root}/merged/file") == NEW


def under_a_limit(root, name, value):
    Path("/proc/sys/user", name).write_text(str(value))
    disk, files = Disk(), [root / f"{number % 3}/{number}" for number in range(20)]
    for data in (b"old", b"new"):
        for file in files:
            write(file, data)
            assert catch_up(disk).tree(str(root)) == tree_from_scratch(root)
    assert not disk.quiet()


def too_few_watches(root):
    under_a_limit(root, "max_inotify_watches", len(root.parts) + 8)


def no_instance_left(root):
    under_a_limit(root, "max_inotify_instances", 0)


@pytest.mark.parametrize(
    "case", [mounts_over_a_path, a_hard_link_on_an_overlay, too_few_watches, no_instance_left]
)
def test_changes_are_seen_with(case, root):
    alone = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*alone, "true"], check=False).returncode:
        pytest.skip("needs user namespaces")
    code = (
        "import sys, tests.closure.test_disk_traps as t; vars(t)[sys.argv[1]](t.Path(sys.argv[2]))"
    )
    command = [*alone, sys.executable, "-c", code, case.__name__, root]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
