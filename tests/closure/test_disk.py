"""Answers, memos, and refusals that name their cause."""

# ruff: noqa: F401, F811  (fixtures are imported)

import ctypes
import os
import socket
import sys
import tracemalloc
import weakref
from contextlib import suppress

import pytest

import adapters.closure.disk as package
from adapters.closure.disk import Disk, questions
from adapters.errors import Unresolved
from closurebound.kernel.canonical import canonical_json
from tests.closure.disks import (
    catch_up,
    disk,
    disks,
    linux_only,
    root,
    sha,
    tick,
    watches,
    write,
)


def test_each_question_has_its_answer(disk, root):
    write(root / "a/b/tool", b"12345")
    (root / "a/b/tool").chmod(0o755)
    write(root / "a/é.txt", b"")
    for skipped in ("a/cache/x", "a/b/cache", "a/b/gone/x"):
        write(root / skipped, b"")
    write(root / "a/gone", b"")
    (root / "a/link").symlink_to("b")
    assert disk.tree(f"{root}/a", frozenset({"cache", "/b/gone"})) == {
        "b/tool": sha(b"12345") + " x",
        "é.txt": sha(b""),
        "gone": sha(b""),
        "link": "-> b",
    }
    assert disk.names(f"{root}/a/link") == ("cache", "gone", "tool")
    assert disk.names(f"{root}/none") == disk.names(f"{root}/a/gone") == ()
    assert [disk.read(f"{root}/a/link/tool", n) for n in (0, 2, 9)] == [b"", b"12", b"12345"]
    assert disk.real(f"{root}/a/none/../link/tool") == f"{root}/a/b/tool"
    assert [disk.link(f"{root}/a/{n}") for n in ("link", "b", "none")] == ["b", None, None]
    assert [disk.kind(p) for p in ("/", f"{root}/a/gone", os.devnull)] == [
        "folder",
        "file",
        "other",
    ]


@pytest.mark.parametrize("name", ["none/x", "file/x", "file/", "nul\0", "n" * 300, "\ud800"])
def test_what_cannot_exist_is_absent(disk, root, name):
    write(root / "file", b"")
    assert disk.kind(f"{root}/{name}") == "absent"


def test_a_new_question_sees_the_disk_as_it_is(disk, root):
    assert disk.kind(f"{root}/installed") == "absent"
    assert disk.entry(write(root / "installed/main.js", b"1")) == sha(b"1")
    assert catch_up(disk).kind(f"{root}/installed") == "folder"


def test_memory_follows_neither_the_limit_nor_the_size(disk, root):
    small, large = write(root / "small", b"1"), write(root / "large", bytes(20 << 20))
    tracemalloc.start()
    answers = disk.read(small, 256 << 20), disk.entry(large)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert answers == (b"1", sha(bytes(20 << 20)))
    assert peak < 4 << 20


def test_progress_counts_up_and_ends_once(root):
    for number in range(600):
        write(root / str(number), b"ab")
    reports = []
    Disk(notify=False, progress=lambda *report: reports.append(report)).tree(str(root))
    assert reports == [(256, 512, 600), (512, 1024, 600), (600, 1200, 600)]


def test_a_memo_falls_only_with_an_answer_that_it_used(disk, root, tick):
    paths, computed = {name: write(root / name, b"1") for name in "ab"}, []

    def inner(name):
        return disk.memo(name, lambda: computed.append(name) or disk.read(paths[name], 9))

    def outer():
        return disk.memo("both", lambda: computed.append("both") or inner("a") + inner("b"))

    assert (inner("a"), outer(), outer()) == (b"1", b"11", b"11")
    assert computed == ["a", "both", "b"]
    tick()
    write(root / "a", b"2")
    catch_up(disk)
    assert (outer(), computed[3:], disk.generation) == (b"21", ["both", "a"], 1)


def test_a_memo_that_raises_passes_on_what_it_used(disk, root):
    def outer():
        with suppress(Unresolved):
            return disk.memo("inner", lambda: disk.read(f"{root}/late", 9))
        return None

    assert disk.memo("outer", outer) is None
    write(root / "late", b"here")
    assert catch_up(disk).memo("outer", outer) == b"here"


def test_a_memo_that_was_overtaken_by_a_refresh_is_not_kept(disk, root):
    def install():
        before = disk.kind(f"{root}/x")
        write(root / "x", b"")
        disk.refresh()
        return before

    assert [disk.memo("install", install) for _ in range(2)] == ["absent", "file"]


def test_a_touch_or_the_same_bytes_change_nothing(disk, root, tick):
    path = write(root / "a/file", b"1")
    tree, kept = disk.tree(str(root)), disk.memo("m", lambda: [disk.entry(path)])
    tick()
    for place in (path, root / "a", root):
        os.utime(place)
    catch_up(disk)
    os.replace(write(root / "a/new", b"1"), path)
    assert catch_up(disk).generation == 0
    assert disk.tree(str(root)) is tree
    assert disk.memo("m", list) is kept


def test_one_edit_hashes_one_file_and_leaves_the_old_tree_alone(disk, disks, root, tick):
    for number in range(30):
        write(root / f"{number % 3}/{number}", b"1")
    old = disk.tree(str(root))
    tick()
    write(root / "1/7", b"2")
    assert catch_up(disk).tree(str(root)) == {**old, "1/7": sha(b"2")}
    write(root / "1/new", b"3")
    assert catch_up(disk).tree(str(root))["1/new"] == sha(b"3")
    assert (disks.hashed, len(old), old["1/7"]) == (32, 30, sha(b"1"))


def test_an_interrupted_refresh_loses_no_change(root):
    def progress(*_):
        if interruptions:
            raise interruptions.pop()

    interruptions, disk = [], Disk(progress=progress)
    paths = [write(root / name, b"1") for name in "ab"]
    assert [disk.entry(path) for path in paths] == [sha(b"1")] * 2
    for name in "ab":
        write(root / name, b"2")
    interruptions.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        disk.refresh()
    assert [catch_up(disk).entry(path) for path in paths] == [sha(b"2")] * 2


class Value:
    pass


@linux_only
def test_what_nobody_asks_for_is_forgotten_and_the_rest_is_not(disks, root):
    disk, values, before = disks.open(), weakref.WeakSet(), watches()
    deep = write(root / "deep", b"1")

    def steady():
        return disk.memo("outer", lambda: [disk.memo("inner", lambda: disk.entry(deep))])

    kept = steady()
    for number in range(100):
        path = write(root / str(number), b"")
        values.add(disk.memo(number, lambda path=path: disk.entry(path) and Value()))
        catch_up(disk).names(str(root))
        assert steady() is kept
    assert len(values) < 20
    assert watches() - before < 20 + len(root.parts)
    write(root / "deep", b"2")
    catch_up(disk)
    assert steady() == [sha(b"2")]


def test_questions_do_not_pile_up_on_a_disk_that_never_changes(disk, root, monkeypatch):
    monkeypatch.setattr(package, "SWEEP_NEWCOMERS", 10)
    values = weakref.WeakSet()
    for number in range(100):
        values.add(catch_up(disk).memo(number, Value))
    assert len(values) <= 20


def refusal(ask, *arguments):
    with pytest.raises(Unresolved) as caught:
        ask(*arguments)
    canonical_json(str(caught.value))
    return str(caught.value)


def test_special_files_are_refused_by_name_until_they_go(disk, root, monkeypatch):
    monkeypatch.chdir(root)
    os.mkfifo("pipe")
    assert f"{root}/pipe: not a regular file" in refusal(disk.tree, str(root))
    assert f"{root}/pipe: not a regular file" in refusal(disk.read, f"{root}/pipe", 9)
    assert "/dev/zero: not a regular file" in refusal(disk.entry, "/dev/zero")
    os.remove("pipe")
    with socket.socket(socket.AF_UNIX) as own:
        own.bind("socket")
    assert f"{root}/socket: not a regular file" in refusal(catch_up(disk).tree, str(root))
    os.remove("socket")
    assert catch_up(disk).tree(str(root)) == {}


def test_a_fifo_that_takes_a_files_place_at_the_last_moment_does_not_block(disk, root, monkeypatch):
    path, real_open = write(root / "file", b"1"), os.open

    def swap_then_open(name, *more):
        if name == path:
            os.remove(path)
            os.mkfifo(path)
        return real_open(name, *more)

    assert disk.kind(path) == "file"
    monkeypatch.setattr(os, "open", swap_then_open)
    assert f"{path}: not a regular file" in refusal(disk.entry, path)


def test_a_symlink_loop_is_named(disk, root):
    (root / "a").symlink_to("b")
    (root / "b").symlink_to("a")
    for ask in (disk.kind, disk.real, disk.entry, disk.names, disk.tree):
        assert f"{root}/a: Too many levels of symbolic links" in refusal(ask, f"{root}/a")
    assert disk.tree(str(root)) == {"a": "-> b", "b": "-> a"}


@linux_only
def test_a_name_that_is_not_utf8_is_refused_only_where_it_would_be_bound(disk, root):
    odd = os.fsdecode(b"caf\xe9")
    path = write(root / "files" / odd, b"")
    (root / "links").mkdir()
    (root / "links/link").symlink_to(odd)
    for ask, about in [(disk.tree, f"{root}/files"), (disk.entry, path), (disk.real, path)]:
        assert f"{root}/files/caf\\xe9: its name" in refusal(ask, about)
    for ask, about in [(disk.tree, f"{root}/links"), (disk.link, f"{root}/links/link")]:
        assert f"{root}/links/link: its name or its link's text is not UTF-8" in refusal(ask, about)
    assert (disk.names(f"{root}/files"), disk.kind(path)) == ((odd,), "file")


@pytest.fixture
def ordinary_rights():
    """Root gives up, on this thread, the two capabilities that let it ignore a file's mode."""
    if os.geteuid():
        yield
        return
    if sys.platform != "linux":
        pytest.skip("root reads every file here")
    libc = ctypes.CDLL(None)
    header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    effective = sets[0]
    sets[0] &= ~0b110  # CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH
    assert libc.capset(header, sets) == 0
    yield
    sets[0] = effective
    assert libc.capset(header, sets) == 0


@pytest.mark.parametrize(("name", "mode"), [("a/file", 0), ("a", 0), ("a", 0o300), ("a", 0o600)])
def test_what_is_unreadable_is_named_until_it_is_mended(
    disk, root, tick, ordinary_rights, name, mode
):
    write(root / "a/file", b"1")
    whole, usual = disk.tree(str(root)), (root / name).stat().st_mode
    tick()
    (root / name).chmod(mode)
    assert f"{root}/{name}: Permission denied" in refusal(catch_up(disk).tree, str(root))
    tick()
    (root / name).chmod(usual)
    assert catch_up(disk).tree(str(root)) == whole


def test_a_folder_that_can_be_crossed_but_not_read_hides_no_change(
    disk, root, tick, ordinary_rights
):
    path = write(root / "a/file", b"1")
    (root / "a").chmod(0o300)
    assert disk.entry(path) == sha(b"1")
    tick()
    write(root / "a/file", b"2")
    assert catch_up(disk).entry(path) == sha(b"2")
    (root / "a").chmod(0o700)


def test_a_tree_past_a_limit_is_refused_before_any_hashing(disk, disks, root, monkeypatch):
    deepest = "d/" * questions.MAX_DEPTH
    write(root / f"deep/d/{deepest}file", b"")
    assert "more than 200 folders deep" in refusal(disk.tree, f"{root}/deep")
    monkeypatch.setattr(questions, "MAX_ENTRIES", 300)
    for number in range(301):
        write(root / f"wide/{number}", b"")
    assert f"{root}/wide: it holds more than 300 files" in refusal(disk.tree, f"{root}/wide")
    assert disks.hashed == 0
    assert disk.tree(f"{root}/deep/d") == {f"{deepest}file": sha(b"")}
