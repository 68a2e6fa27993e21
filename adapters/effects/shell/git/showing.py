"""The git commands that only read."""

import os
import re
from collections.abc import Iterator

from adapters.effects.folder import entail
from adapters.effects.git import files, objects, programs
from adapters.effects.git.repository import Repository
from adapters.effects.reader import Found
from adapters.effects.shell.disk import Change, too_soon
from adapters.effects.shell.git.command import SIGNS, Command, below, changed, commit_of, settled
from adapters.effects.shell.options import Options, placed
from adapters.errors import Unreadable

_NAMES_ONLY = ("stat", "numstat", "shortstat", "name-only", "name-status", "s")
_FROM_HEAD = re.compile(r"HEAD([~^][0-9]*)*")
#: A password, a token as the user's name, or a query. An SSH user's name is no secret.
_CREDENTIAL = re.compile(r"(?<!ssh)://[^/\n]*@|://[^/\n]*:[^/\n]*@|\?")


def status(command: Command) -> Iterator[Found]:
    return programs.scanning(command.repository, programs.READS_FILES)


def rev_parse(command: Command) -> Iterator[Found]:
    return programs.commands(command.repository, programs.READS_INDEX)


def log(command: Command) -> Iterator[Found]:
    if command.options.has("p"):
        raise Unreadable("with -p it could show any file; list the commits, then `git show` each")
    summary = command.options.has(*_NAMES_ONLY)
    return programs.commands(command.repository, (*SIGNS, *programs.SHOWS_PATCH * summary))


def remote(command: Command) -> Iterator[Found]:
    if _CREDENTIAL.search(command.repository.ask("remote", *command.run.words)):
        raise Unreadable("a remote's URL may hold a credential; `git remote` lists the names")
    return iter(())


def blame(command: Command) -> Iterator[Found]:
    run, options, repository = command
    if not options.operands or len(options.operands) != (options.dashes or 0) + 1:
        raise Unreadable("write `git blame FILE` or `git blame REVISION -- FILE`")
    yield from programs.commands(repository, programs.SHOWS_PATCH)
    path = os.path.normpath(os.path.join(repository.cwd, options.operands[-1]))
    yield from repository.on_files("file.read", [os.path.relpath(path, repository.root)])
    # Git opens the file through links, and quotes a line that is no id from the others.
    lists = (each.value for each in repository.settings if each.name == "blame.ignorerevsfile")
    for name in (path, *map(repository.configured_path, filter(None, lists))):
        yield from entail("file.read", run.disk.path(name))


def _shows_content(options: Options) -> bool:
    return options.has("p", "U", "check") or not options.has(*_NAMES_ONLY)


def _is_revision(repository: Repository, word: str) -> bool:
    """Also for a range, and for the forms that stand for a commit's parents."""
    ends = re.split(r"\.\.\.?", word, maxsplit=1)
    plain = re.sub(r"\A\^|\^([!@]|-[0-9]*)\Z", "", word)
    if any(objects.find(repository, each) for each in {word, plain} - {""}):
        return True
    is_range = len(ends) == 2 and word != ".."
    return is_range and all(
        not end.startswith("-") and objects.find(repository, end or "HEAD") for end in ends
    )


def _split(command: Command) -> tuple[list[str], list[str]]:
    """Revisions, then paths. Git tries a word as a revision first, whatever is on disk."""
    run, options, repository = command
    words, count = options.operands, options.dashes
    if count is None:
        others = (at for at, word in enumerate(words) if not _is_revision(repository, word))
        count = next(others, len(words))
        for at, word in enumerate(words):
            path = os.path.join(repository.cwd, word)
            if os.path.lexists(path) == (at < count):
                what = "both a revision and a file" if at < count else "no revision or file"
                raise Unreadable(f"'{word[:200]}' is {what}; put paths after `--`")
            if at == count and run.disk.may_have(Change.REMOVED, os.path.normpath(path)):
                raise too_soon(path)
    return [placed(each) for each in words[:count]], words[count:]


def _compared(command: Command, revisions: list[str]) -> list[list[str]]:
    """The commits on the two sides. Of several merge bases, git may choose any."""
    if len(revisions) == 1 and "..." in revisions[0]:
        ends = [commit_of(command, end) for end in revisions[0].split("...", 1)]
        bases = command.repository.ask("merge-base", "--all", *ends).split()
        return [[base, ends[1]] for base in bases]
    return [[commit_of(command, end) for each in revisions for end in each.split("..")]]


def diff(command: Command) -> Iterator[Found]:
    repository, options = command.repository, command.options
    yield from programs.scanning(repository, programs.SHOWS_PATCH)
    revisions, paths = _split(command)
    compared = _compared(command, revisions)
    if not _shows_content(options):
        yield from below(command, paths, ())
        return
    settled(command)
    for commits in compared:
        if len(commits) > (1 if options.has("cached") else 2):
            raise Unreadable("compare two commits, or one with the work tree or the index")
        if len(commits) == 2:
            found = files.diff_between(repository, *commits)
        elif options.has("cached"):
            found = files.diff_staged(repository, *commits)
        else:
            yield from below(command, paths, changed(command))
            on_disk = files.diff_against if commits else files.diff_unstaged
            found = on_disk(repository, *commits)
        yield from below(command, paths, found)


def _names_commits(command: Command) -> bool:
    """Whether each revision is a commit, whatever the call has committed or checked out."""
    run, options, repository = command
    if (Change.BRANCH, repository.common) in run.disk.changes:
        return False
    head = objects.find(repository, "HEAD")
    revisions = options.operands[: options.dashes]
    return (not head or head.kind == "commit") and all(map(_FROM_HEAD.fullmatch, revisions))


def show(command: Command) -> Iterator[Found]:
    repository = command.repository
    yield from programs.commands(repository, (*SIGNS, *programs.SHOWS_PATCH))
    if not _shows_content(command.options) and _names_commits(command):
        return
    settled(command)
    revisions, paths = _split(command)
    for revision in revisions or ["HEAD"]:
        if ".." in revision or revision.startswith("^"):
            raise Unreadable(f"git may take '{revision[:200]}' for a range; give one revision")
        found = objects.resolve(repository, revision)
        if found.kind != "commit":
            yield from files.show(repository, revision)
        elif _shows_content(command.options):
            parents = repository.ask("rev-parse", f"{found.id}^@").split()
            for parent in parents or [repository.empty_tree]:
                yield from below(command, paths, files.diff_between(repository, parent, found.id))
