"""After any changes, the fast check agrees with looking and hashing from scratch."""

# ruff: noqa: F401, F811  (fixtures are imported)

import os
import random
import shutil
import stat
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from adapters.errors import Unresolved
from tests.closure.disks import (
    catch_up,
    disks,
    entry_from_scratch,
    root,
    tick,
    tree_from_scratch,
)

SKIP = frozenset({"c"})


def kind(path):
    with suppress(FileNotFoundError, NotADirectoryError):
        return {stat.S_IFREG: "file", stat.S_IFDIR: "folder"}[stat.S_IFMT(os.stat(path).st_mode)]
    return "absent"


def real(path):
    """`realpath` gives up at a loop and returns the rest as written. A disk refuses."""
    kind(path)
    return os.path.realpath(path)


def link(path):
    kind(os.path.dirname(path))
    return os.readlink(path) if os.path.islink(path) else None


FROM_SCRATCH = {
    ("kind",): kind,
    ("real",): real,
    ("link",): link,
    ("names",): lambda path: tuple(sorted(os.listdir(path))) if kind(path) == "folder" else (),
    ("read", 2): lambda path: Path(os.path.realpath(path, strict=True)).read_bytes()[:2],
    ("entry",): entry_from_scratch,
    ("tree",): tree_from_scratch,
    ("tree", SKIP): partial(tree_from_scratch, skip=SKIP),
}


class Changes:
    """Few names and few contents, so that changes collide, and undo each other."""

    def __init__(self, root, seed):
        self.root, self.random = root, random.Random(seed)

    def path(self):
        return os.path.join(self.root, *self.random.choices("abc", k=self.random.randint(1, 3)))

    def make(self):
        """One change that succeeds."""
        kinds = [self.edit] * 3 + [self.folder, self.rename] * 2
        kinds += [self.symlink, self.hard_link, self.chmod, self.remove, self.replace, self.swap]
        while True:
            with suppress(OSError):
                return self.random.choice(kinds)(self.path())

    def edit(self, path):
        before = os.stat(path) if os.path.exists(path) else None
        Path(path).write_bytes(self.random.choice([b"", b"one", b"two", b"onf"]))
        if before and self.random.random() < 0.5:
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def folder(self, path):
        os.makedirs(path)

    def rename(self, path):
        os.rename(path, self.path())

    def swap(self, path):
        other, aside = self.path(), self.root / "aside"
        os.rename(path, aside)
        with suppress(OSError):
            os.rename(other, path)
        os.rename(aside, other)

    def symlink(self, path):
        os.symlink(self.random.choice([self.path(), "a", "b/c", "."]), path)

    def hard_link(self, path):
        os.link(self.path(), path, follow_symlinks=False)

    def chmod(self, path):
        os.chmod(path, 0o750 if os.path.isdir(path) else self.random.choice([0o644, 0o755, 0o600]))

    def remove(self, path):
        (shutil.rmtree if stat.S_ISDIR(os.lstat(path).st_mode) else os.remove)(path)

    def replace(self, path):
        self.edit(self.root / "new")
        os.replace(self.root / "new", path)


def outcome(ask, *arguments):
    with suppress(OSError, Unresolved):
        return ask(*arguments)
    return "refused"


def answers(disk, asked):
    """Through nested memos, so that a lost dependency shows as a wrong answer."""

    def one(question, path):
        ask = partial(getattr(disk, question[0]), path, *question[1:])
        return outcome(disk.memo, (question, path), ask)

    return disk.memo(tuple(asked), lambda: [one(*each) for each in asked])


@pytest.mark.parametrize("seed", range(6))
def test_the_fast_check_agrees_with_hashing_from_scratch(disks, root, tmp_path, tick, seed):
    changes = Changes(root, seed)
    chance = changes.random
    ways = [(cache, notify) for cache in (None, tmp_path / "digests") for notify in (True, False)]
    opened = [disks.open(cache, notify=notify) for cache, notify in ways]

    def question():
        return chance.choice(list(FROM_SCRATCH)), changes.path()

    # With the whole root bound, its watches would cover for any that another question lacks.
    asked = [question() for _ in range(12)] + [(("tree",), str(root))] * (seed % 2)
    before, differences = [], 0
    for _ in range(120):
        for _ in range(chance.randint(1, 4)):
            changes.make()
        held = [outcome(FROM_SCRATCH[what], path) for what, path in asked]
        differences += (differs := bool(before) and held != before)
        asked[chance.randrange(12)] = question()
        before = [outcome(FROM_SCRATCH[what], path) for what, path in asked]
        for index, (cache, notify) in enumerate(ways):
            disk, generation = opened[index], opened[index].generation
            assert not (differs and catch_up(disk).generation == generation)
            assert answers(catch_up(disk), asked) == before
            if cache and chance.random() < 0.1:
                disk.close()
                opened[index] = disks.open(cache, notify=notify)
                assert answers(opened[index], asked) == before
        tick()
    assert differences > 10
