"""Paths as the operating system reads them, or a server that is not known, and a file's state."""

import os

import pytest

from adapters.effects.folder import walk
from adapters.effects.path import CautiousPaths, Paths, Reached, file_state, target
from adapters.errors import Unreadable


@pytest.fixture
def root(tmp_path):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "link").symlink_to("a/b")
    (tmp_path / "dangling").symlink_to("a/new")
    (tmp_path / "loop").symlink_to("loop")
    return tmp_path.resolve()


@pytest.mark.parametrize("text", ["x", "link/x", "link/../x", "dangling", "a//./b/x", "~", "$HOME"])
def test_the_target_is_the_file_that_open_makes(root, text):
    reached = Paths((), {}, str(root)).read(text)
    with open(f"{root}/{text}", "w") as file:
        assert os.path.samestat(os.fstat(file.fileno()), os.lstat(reached.real))
    assert reached.spelled == os.path.normpath(root / text)


@pytest.mark.parametrize("text", ["loop", "a\0", "x" * 300, "x/" * 3000])
def test_a_path_that_cannot_be_followed_is_unreadable(root, text):
    with pytest.raises(Unreadable):
        Paths((), {}, str(root)).read(text)


@pytest.mark.parametrize("text", ["~/x", "$HOME/x", "file:///x", "C:\\x", " x", "x\n", "link/../x"])
def test_a_spelling_that_servers_disagree_on_is_unreadable(root, text):
    with pytest.raises(Unreadable, match="give"):
        CautiousPaths((), {}, str(root)).read(text)


def test_dots_that_every_server_reads_alike_are_read(root):
    assert CautiousPaths((), {}, str(root)).read("a/b/../x").real == f"{root}/a/x"


def test_a_name_that_is_not_utf8_is_escaped():
    assert target(os.fsdecode(b"/caf\xe9/\xc3\xa9")) == "/caf\\xe9/é"


def test_a_walk_from_the_top_has_no_doubled_slash():
    found = walk(Reached("/", "/"))
    first, second = next(found), next(found)
    assert (first.target, second.target.count("/")) == ("/", 1)


def test_the_state_changes_with_the_file_and_not_with_reading_it(root):
    path = root / "x"
    states = [file_state(str(path), durable=True)]
    for change in (lambda: path.write_text("a"), lambda: path.write_text("b"), path.unlink):
        change()
        states.append(file_state(str(path), durable=True))
        assert file_state(str(path), durable=True) == states[-1]
    assert len(set(states)) == 3 and states[0] == states[-1]
    os.mkfifo(path)
    assert file_state(str(path), durable=True) not in states
