"""The git commands that change the index, the refs or the work tree."""

import os
from collections.abc import Iterable, Iterator

from adapters.closure.paths import within
from adapters.effects.folder import entail
from adapters.effects.git import files, programs
from adapters.effects.reader import Found, as_entailed, effect_of
from adapters.effects.shell.changing import mv
from adapters.effects.shell.disk import Change, too_soon
from adapters.effects.shell.git.command import SIGNS, Command, below, changed, commit_of, settled
from adapters.errors import Unreadable


def add(command: Command) -> Iterator[Found]:
    repository, paths = command.repository, command.options.operands
    yield from programs.scanning(repository, programs.READS_FILES)
    yield from below(command, paths, changed(command))
    if command.options.has("u"):
        yield from below(command, paths, files.diff_unstaged(repository))
    else:
        yield from files.add(repository, paths or [":/"])


def commit(command: Command) -> Iterator[Found]:
    repository, options = command.repository, command.options
    if options.operands or not options.has("m", "F", "no-edit"):
        raise Unreadable("stage files with `git add`, and give the message with -m")
    repository.check_no_autostash()
    for name in options.values("F"):
        yield from () if name == "-" else command.run.disk.read(name)
    yield from programs.scanning(repository, (*SIGNS, *programs.SHOWS_PATCH))
    yield from programs.hooks(
        repository,
        *("pre-commit", "commit-msg") * (not options.has("n")),
        *("prepare-commit-msg", "post-commit", "reference-transaction", "pre-auto-gc"),
        *("post-rewrite",) * options.has("amend"),
    )
    if options.has("a"):
        yield from changed(command)
        yield from files.diff_unstaged(repository)


def branch(command: Command) -> Iterator[Found]:
    yield from programs.commands(command.repository, ())
    yield from programs.hooks(command.repository, "reference-transaction")
    command.run.disk.note(Change.BRANCH, command.repository.common)


def checkout(command: Command) -> Iterator[Found]:
    run, options, repository = command
    yield from programs.scanning(repository, programs.WRITES_FILES)
    yield from programs.hooks(repository, "post-checkout", "reference-transaction")
    words, creates = options.operands, options.has("b", "B", "c", "C")
    if creates and not words:
        found = files.switch(repository, repository.head)
    elif options.has("S"):
        return
    else:
        settled(command)
        of_paths = run.name == "git checkout" and options.dashes == 0 and not creates
        if words and (of_paths or run.name == "git restore"):
            found = files.restore(repository, words)
        elif options.dashes is not None or len(words) != 1:
            raise Unreadable("give one branch or commit, or `git checkout -- PATHS`")
        elif creates:
            found = files.switch(repository, commit_of(command, words[0]))
        else:
            found = files.checkout(repository, "@{-1}" if words[0] == "-" else words[0])
        # Git would put back, or clear away, files that are not yet as it will find them.
        if early := [path for _, path in run.disk.changes if within(path, repository.root)]:
            raise too_soon(min(early))
    yield from _noted(command, found, Change.REPLACED)


def remove(command: Command) -> Iterator[Found]:
    run, options, repository = command
    yield from programs.scanning(repository, programs.READS_FILES)
    if options.has("cached", "n"):
        return
    settled(command)
    _no_submodule(command, options.operands)
    # Unlike a checkout, it goes through a link that has taken a folder's place.
    names = repository.fields("ls-files", "--", *options.operands)
    places = [run.disk.entry(os.path.join(repository.cwd, name)) for name in names]
    found = (each for place in places for each in entail("file.delete", place))
    yield from _noted(command, found, Change.REMOVED)


def move(command: Command) -> Iterator[Found]:
    run, options, repository = command
    yield from programs.scanning(repository, programs.READS_FILES)
    settled(command)
    _no_submodule(command, [f":(literal){each}" for each in options.operands[:-1]])
    disk = run.disk.view(repository.cwd, run.disk.changes)
    # With no link on the way, git reads its operands as `mv` does.
    for name in options.operands:
        if len(set(disk.path(name))) > 1:
            raise Unreadable(f"'{name[:200]}' has a symlink in it; use `mv`, then `git add`")
    found = mv(run._replace(disk=disk), options)
    yield from map(as_entailed, found)


def _no_submodule(command: Command, pathspecs: list[str]) -> None:
    entries = command.repository.fields("ls-files", "--stage", "--", *pathspecs)
    if any(each.startswith("160000") for each in entries):
        raise Unreadable("it would also rewrite a submodule's settings; have the operator run it")


def _noted(command: Command, found: Iterable[Found], change: Change) -> Iterator[Found]:
    disk, root = command.run.disk, command.repository.root
    for each in found:
        yield each
        path = effect_of(each).target
        disk.note(change, path)
        while not os.path.isdir(path := os.path.dirname(path)):
            disk.note(change, path)
        # Git removes each folder that it empties.
        while path != root and within(path, root):
            disk.note(Change.REMOVED, path)
            path = os.path.dirname(path)
