"""The readers for mcp-server-git: what each of its tools does with its arguments."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from adapters.effects.git import files, gitpython, programs
from adapters.effects.git.repository import Repository
from adapters.effects.path import target
from adapters.effects.reader import Found, Given, Reader, Site, text
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect


def _reader(op: str, rest: Callable[[Repository, Given], Iterable[Found]], *keys: str) -> Reader:
    def read(site: Site, given: Given) -> Iterator[Found]:
        folder = gitpython.spelled_folder(site, text(given["repository"], "repository"))
        try:
            repository = gitpython.open_repository(site, folder)
            if repository is None:
                # First, so that a caller who may not use the folder learns nothing about it.
                yield Effect(op, target(site.paths.read(folder).real))
                raise Unreadable(f"'{folder}' is not the root of a git repository; give the root")
            yield from repository.effects(op, site)
            yield from dict.fromkeys(rest(repository, given))
        except OSError as error:
            raise Unreadable(f"the repository cannot be read: {error.strerror}") from None

    ops, required = frozenset({op, "process.run"}), frozenset({"repository", *keys})
    return Reader(read, ops=ops, required=required, always=frozenset({op}), slow=True)


def _history(repository: Repository, given: Given) -> Iterator[Found]:
    return programs.commands(repository, ())


def _status(repository: Repository, given: Given) -> Iterator[Found]:
    return programs.scanning(repository, programs.READS_FILES)


def _diff_unstaged(repository: Repository, given: Given) -> Iterator[Found]:
    yield from programs.scanning(repository, programs.SHOWS_PATCH)
    yield from files.diff_unstaged(repository)


def _diff_staged(repository: Repository, given: Given) -> Iterator[Found]:
    yield from programs.commands(repository, programs.SHOWS_PATCH)
    yield from files.diff_staged(repository)


def _diff(repository: Repository, given: Given) -> Iterator[Found]:
    yield from programs.scanning(repository, programs.SHOWS_PATCH)
    yield from files.diff_against(repository, text(given["revision"], "revision"))


def _show(repository: Repository, given: Given) -> Iterator[Found]:
    revision = text(given["revision"], "revision")
    gitpython.check_revision(repository, revision)
    yield from programs.commands(repository, programs.READS_INDEX)
    yield from files.show(repository, revision)


def _add(repository: Repository, given: Given) -> Iterator[Found]:
    pathspecs = given["files"]
    if isinstance(pathspecs, str):  # the server's SDK decodes a string that holds a list
        with suppress(ValueError, RecursionError):
            pathspecs = json.loads(pathspecs)
    if not isinstance(pathspecs, list) or {type(each) for each in pathspecs} != {str}:
        raise Unreadable("'files' must be a list of one or more strings")
    yield from programs.scanning(repository, programs.READS_FILES)
    yield from files.add(repository, pathspecs)


def _commit(repository: Repository, given: Given) -> Iterator[Found]:
    repository.check_no_autostash()
    yield from programs.commands(repository, programs.READS_INDEX)
    yield from gitpython.commit_hooks(repository)


def _reset(repository: Repository, given: Given) -> Iterator[Found]:
    yield from programs.commands(repository, programs.READS_INDEX)
    yield from programs.hooks(repository, "post-index-change")


def _create_branch(repository: Repository, given: Given) -> Iterator[Found]:
    gitpython.check_branch_name(text(given["name"], "name"))
    return _history(repository, given)


def _checkout(repository: Repository, given: Given) -> Iterator[Found]:
    yield from programs.scanning(repository, programs.WRITES_FILES)
    yield from programs.hooks(repository, "post-checkout", "reference-transaction")
    yield from files.checkout(repository, text(given["revision"], "revision"))


def _hosted_branch(site: Site, given: Given) -> Iterable[Found]:
    """A host takes other spellings for the same branch. They would have other targets."""
    for key, name in given.items():
        if key == "branch" or name:
            steps = [each for each in text(name, key).split("/") if each not in ("", ".")]
            if steps in ([], ["HEAD"]) or steps[:-1][:1] in (["refs"], ["heads"]):
                raise Unreadable(f"'{key}' must be a branch's own name, without refs/ or heads/")
    return ()


READERS = {
    "hosted_branch": Reader(
        _hosted_branch, frozenset({"vcs.write"}), frozenset({"branch"}), frozenset({"from_branch"})
    ),
    "history": _reader("vcs.read", _history),
    "status": _reader("vcs.read", _status),
    "diff_unstaged": _reader("vcs.read", _diff_unstaged),
    "diff_staged": _reader("vcs.read", _diff_staged),
    "diff": _reader("vcs.read", _diff, "revision"),
    "show": _reader("vcs.read", _show, "revision"),
    "add": _reader("vcs.write", _add, "files"),
    "commit": _reader("vcs.write", _commit),
    "reset": _reader("vcs.write", _reset),
    "create_branch": _reader("vcs.write", _create_branch, "name"),
    "checkout": _reader("vcs.write", _checkout, "revision"),
}
