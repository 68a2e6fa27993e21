"""One git command, and what the rest of its call may have changed under it."""

import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adapters.closure.paths import within
from adapters.effects.git import objects, programs
from adapters.effects.git.repository import Repository
from adapters.effects.path import follow, target
from adapters.effects.reader import Entailed, Found
from adapters.effects.shell.disk import Change, too_soon
from adapters.effects.shell.options import Options, Run
from adapters.errors import Unreadable

SIGNS = (r"gpg\.(.*\.)?(program|defaultkeycommand)",)
_OF_REFS = (Change.HISTORY, Change.BRANCH)
#: The settings that name a file or folder from which git takes its orders.
_POINTS = re.compile(r"include(if\..*)?\.path|core\.(hookspath|attributesfile|excludesfile)")


class Command(NamedTuple):
    run: Run
    options: Options
    repository: Repository


def check_orders(run: Run, repository: Repository) -> None:
    """Git is asked now, so the call must leave alone whatever its answers depend on."""
    pointers = [each for each in repository.settings if _POINTS.fullmatch(each.name)]
    home = run.env.get("HOME", "/")
    config = run.env.get("XDG_CONFIG_HOME") or f"{home}/.config"
    places = [repository.git_dir, repository.common, f"{home}/.gitconfig", f"{config}/git"]
    places += [f"{repository.common}/{name}" for name in ("config", "hooks", "info")]
    places += [value for name, value in run.env.items() if re.match("GIT_CONFIG_[GS]", name)]
    if any(change not in _OF_REFS for change, _ in run.disk.changes):
        places += programs.hook_places(repository)
    watched = [follow(each) for each in ("/etc/gitconfig", *places)]
    names = {os.path.basename(each.value.rstrip("/")) for each in pointers}
    for change, path in sorted(run.disk.changes, key=lambda each: each[1]):
        parts = set(path.split("/"))
        if change in _OF_REFS:
            doubt = any("onbranch:" in each.name for each in pointers)
        else:
            doubt = (
                change is Change.REPLACED
                or (change is Change.MODE and run.disk.may_be_folder(path))
                or bool(parts & {*names, ".git", ".gitattributes", ".gitignore", ".gitmodules"})
                or os.path.basename(path) == "HEAD"  # it could make a folder a bare repository
                or any(within(path, each) or within(each, path) for each in watched)
            )
        if doubt:
            raise too_soon(path)


def settled(command: Command) -> None:
    """For a command whose files depend on the index and the refs."""
    if (Change.HISTORY, command.repository.common) in command.run.disk.changes:
        raise too_soon(command.repository.root)


def changed(command: Command) -> Iterator[Found]:
    """The files that differ only once the call is under way."""
    disk, root = command.run.disk, command.repository.root
    modes = sorted(p for change, p in disk.changes if change is Change.MODE and within(p, root))
    names = [os.path.relpath(path, root) for path in (*disk.made_in(root), *modes)]
    if any(change is Change.REMOVED for change, _ in disk.changes):
        tracked = (entry.partition("\t")[2] for entry in command.repository.index)
        names += (name for name in tracked if disk.may_have(Change.REMOVED, f"{root}/{name}"))
    return command.repository.on_files("file.read", names)


def below(command: Command, paths: list[str], found: Iterable[Found]) -> Iterator[Found]:
    """Plain paths narrow what is read. A pathspec with magic or a wildcard does not."""
    root, cwd = command.repository.root, command.repository.cwd
    full = [os.path.normpath(os.path.join(cwd, each)) for each in paths]
    from_root = (os.path.normpath(os.path.join(os.path.relpath(cwd, root), p)) for p in paths)
    # Given a path that leaves the work tree, even to come back, `git diff` compares plain files.
    if not all(within(p, root) for p in full) or any(within(p, "..") for p in from_root):
        raise Unreadable("a path lies outside the repository; give one from within it")
    magic = any(re.search(r"^:|[*?[\\]", each) for each in paths)
    every = magic or not paths or root in full or "GIT_ICASE_PATHSPECS" in command.run.env
    ends = [target(each.removeprefix(root)) + "/" for each in full]
    for each in found:
        path = each.effect.target + "/" if isinstance(each, Entailed) else None
        if every or path is None or any(end in path for end in ends):
            yield each


def commit_of(command: Command, revision: str) -> str:
    found = objects.resolve(command.repository, revision or "HEAD")
    if found.kind != "commit" or revision.startswith(("^", ".")):
        raise Unreadable(f"'{revision[:200]}' is not one commit; give a branch, a tag or an id")
    return found.id
