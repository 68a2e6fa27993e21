"""git's everyday commands. What each reveals or changes is known to `adapters.effects.git`."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from adapters.effects.git import files, objects, programs
from adapters.effects.git.repository import Repository
from adapters.effects.path import follow, target
from adapters.effects.reader import Entailed, Found
from adapters.effects.shell.disk import Change, Disk, too_soon, within
from adapters.effects.shell.options import Options, Run, placed
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

_SIGNS = (r"gpg\.(.*\.)?(program|defaultkeycommand)",)
#: The settings that name a file or folder from which git takes its orders.
_POINTS = re.compile(r"include(if\..*)?\.path|core\.(hookspath|attributesfile|excludesfile)")
_NAMES_ONLY = ("stat", "numstat", "shortstat", "name-only", "name-status", "s")
_SUMMARY = "stat? numstat shortstat name-only name-status s,no-patch color? no-color"
_PATCH = f"{_SUMMARY} p,patch U,unified? w,ignore-all-space no-ext-diff no-renames"
_FORMAT = "oneline pretty? format? date= abbrev-commit decorate? no-decorate"


class _Command(NamedTuple):
    run: Run
    options: Options
    repository: Repository


def git(run: Run) -> Iterator[Found] | None:
    """None for a subcommand that is not in the table."""
    words, disk = list(run.words), run.disk
    while words and placed(words[0]).startswith("-") and words != ["--version"]:
        if words[0] == "-C" and words[1:]:
            disk, words = Disk(disk.path(placed(words[1])).real, disk.changes), words[2:]
        elif words[0] in ("--no-pager", "-P"):
            words = words[1:]
        else:
            raise run.unknown(words[0])
    if not words or words[0] not in _COMMANDS:
        return None
    return _read(run._replace(name=f"git {words[0]}", words=words[1:], disk=disk), words[0])


def _read(run: Run, name: str) -> Iterator[Found]:
    op, spec, rest = _COMMANDS[name]
    options = run.options(spec, getopt=False)
    if name == "branch" and (options.has("l") or not options.operands):
        op, rest = "vcs.read", _log
    cwd = folder = run.disk.path(".").real
    while not (repository := Repository.at(folder, run.env)):
        if folder == "/":
            # First, so that a caller who may not use the folder learns nothing about it.
            yield Effect(op, target(cwd))
            raise Unreadable(f"'{target(cwd)}' is in no git repository's work tree")
        folder = os.path.dirname(folder)
    repository.cwd = cwd
    yield from repository.effects(op, run.site)
    _check_orders(run, repository)
    yield from rest(_Command(run, options, repository))
    if op == "vcs.write":
        run.disk.note(Change.HISTORY, repository.common)


def _check_orders(run: Run, repository: Repository) -> None:
    """Git is asked now, so the call must leave alone whatever its answers depend on."""
    pointers = [each for each in repository.settings if _POINTS.fullmatch(each.name)]
    home = run.env.get("HOME", "/")
    config = run.env.get("XDG_CONFIG_HOME") or f"{home}/.config"
    places = [repository.git_dir, repository.common, f"{home}/.gitconfig", f"{config}/git"]
    places += [f"{repository.common}/{name}" for name in ("config", "hooks", "info")]
    places += [value for name, value in run.env.items() if re.match("GIT_CONFIG_[GS]", name)]
    watched = [follow(each) for each in ("/etc/gitconfig", *places)]
    names = {os.path.basename(each.value.rstrip("/")) for each in pointers}
    for change, path in sorted(run.disk.changes, key=lambda each: each[1]):
        parts = set(path.split("/"))
        if change is Change.HISTORY:
            doubt = any("onbranch:" in each.name for each in pointers)
        else:
            doubt = (
                change in (Change.REPLACED, Change.MODE)
                or bool(parts & {*names, ".git", ".gitattributes", ".gitignore", ".gitmodules"})
                or os.path.basename(path) == "HEAD"  # it could make a folder a bare repository
                or any(within(path, each) or within(each, path) for each in watched)
            )
        if doubt:
            raise too_soon(path)


def _settled(command: _Command) -> None:
    """For a command whose files depend on the index and the refs."""
    if (Change.HISTORY, command.repository.common) in command.run.disk.changes:
        raise too_soon(command.repository.root)


def _changed(command: _Command) -> Iterator[Found]:
    """The files that differ only once the call is under way."""
    disk, root = command.run.disk, command.repository.root
    names = [os.path.relpath(path, root) for path in disk.made_in(root)]
    if any(change is Change.REMOVED for change, _ in disk.changes):
        tracked = (entry.partition("\t")[2] for entry in command.repository.index)
        names += (name for name in tracked if disk.may_have(Change.REMOVED, f"{root}/{name}"))
    return command.repository.on_files("file.read", names)


def _below(command: _Command, paths: list[str], found: Iterable[Found]) -> Iterator[Found]:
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


def _status(command: _Command) -> Iterator[Found]:
    return programs.scanning(command.repository, programs.READS_FILES)


def _log(command: _Command) -> Iterator[Found]:
    summary = command.options.has(*_NAMES_ONLY)
    return programs.commands(command.repository, (*_SIGNS, *programs.SHOWS_PATCH * summary))


def _shows_content(options: Options) -> bool:
    return options.has("p", "U") or not options.has(*_NAMES_ONLY)


def _split(command: _Command) -> tuple[list[str], list[str]]:
    """Revisions, then paths."""
    words, count = command.options.operands, command.options.dashes
    if count is None:
        named = (objects.find(command.repository, word.split("..")[0] or "HEAD") for word in words)
        on_disk = (os.path.lexists(f"{command.repository.cwd}/{word}") for word in words)
        are_paths = (exists or not found for exists, found in zip(on_disk, named, strict=True))
        count = next((at for at, is_path in enumerate(are_paths) if is_path), len(words))
        for word in words[count:]:
            if not os.path.lexists(f"{command.repository.cwd}/{word}"):
                raise Unreadable(f"'{word[:200]}' is no revision or file; put paths after `--`")
    return [placed(each) for each in words[:count]], words[count:]


def _commit_of(command: _Command, revision: str) -> str:
    found = objects.resolve(command.repository, revision or "HEAD")
    if found.kind != "commit" or revision.startswith(("^", ".")):
        raise Unreadable(f"'{revision[:200]}' is not one commit; give a branch, a tag or an id")
    return found.id


def _diff(command: _Command) -> Iterator[Found]:
    repository, options = command.repository, command.options
    yield from programs.scanning(repository, programs.SHOWS_PATCH)
    revisions, paths = _split(command)
    commits = [_commit_of(command, end) for each in revisions for end in each.split("..")]
    if not _shows_content(options):
        yield from _below(command, paths, ())
        return
    _settled(command)
    if len(commits) > (0 if options.has("cached") else 2):
        raise Unreadable("compare two commits, one with the work tree, or HEAD with the index")
    if len(commits) == 2:
        found = _between(command, *commits)
    elif options.has("cached"):
        found = files.diff_staged(repository)
    else:
        yield from _below(command, paths, _changed(command))
        found = (
            files.diff_against(repository, *commits) if commits else files.diff_unstaged(repository)
        )
    yield from _below(command, paths, found)


def _between(command: _Command, *commits: str) -> Iterator[Found]:
    patch = objects.changes(command.repository, "diff-tree", "-r", *commits, "--")
    if command.repository.setting("diff.submodule") == "diff" and any(c.submodule for c in patch):
        raise Unreadable("git's setting diff.submodule would take it into a submodule; unset that")
    return command.repository.on_files("file.read", (each.name for each in patch))


def _show(command: _Command) -> Iterator[Found]:
    repository = command.repository
    yield from programs.commands(repository, (*_SIGNS, *programs.SHOWS_PATCH))
    _settled(command)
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
                yield from _below(command, paths, _between(command, parent, found.id))


def _add(command: _Command) -> Iterator[Found]:
    repository, paths = command.repository, command.options.operands
    yield from programs.scanning(repository, programs.READS_FILES)
    yield from _below(command, paths, _changed(command))
    if command.options.has("u"):
        yield from _below(command, paths, files.diff_unstaged(repository))
    else:
        yield from files.add(repository, paths or [":/"])


def _commit(command: _Command) -> Iterator[Found]:
    repository, options = command.repository, command.options
    if options.operands or not options.has("m", "F", "no-edit"):
        raise Unreadable("stage files with `git add`, and give the message with -m")
    repository.check_no_autostash()
    for name in options.values("F"):
        yield from () if name == "-" else command.run.disk.read(name)
    yield from programs.scanning(repository, (*_SIGNS, *programs.SHOWS_PATCH))
    yield from programs.hooks(
        repository,
        *("pre-commit", "commit-msg") * (not options.has("n")),
        *("prepare-commit-msg", "post-commit", "reference-transaction", "pre-auto-gc"),
        *("post-rewrite",) * options.has("amend"),
    )
    if options.has("a"):
        yield from _changed(command)
        yield from files.diff_unstaged(repository)


def _branch(command: _Command) -> Iterator[Found]:
    yield from programs.commands(command.repository, ())
    yield from programs.hooks(command.repository, "reference-transaction")


def _checkout(command: _Command) -> Iterator[Found]:
    run, options, repository = command
    yield from programs.scanning(repository, programs.WRITES_FILES)
    yield from programs.hooks(repository, "post-checkout", "reference-transaction")
    words, creates = options.operands, options.has("b", "c")
    if creates and not words:
        found = files.switch(repository, repository.head)
    else:
        _settled(command)
        if options.dashes == 0 and words and not creates and run.name == "git checkout":
            found = files.restore(repository, words)
        elif options.dashes is not None or len(words) != 1:
            raise Unreadable("give one branch or commit, or `git checkout -- PATHS`")
        elif creates:
            found = files.switch(repository, _commit_of(command, words[0]))
        else:
            found = files.checkout(repository, "@{-1}" if words[0] == "-" else words[0])
        # Git would put back, or clear away, files that are not yet as it will find them.
        if early := [path for _, path in run.disk.changes if within(path, repository.root)]:
            raise too_soon(min(early))
    for each in found:
        yield each
        path = each.effect.target if isinstance(each, Entailed) else each.target
        run.disk.note(Change.REPLACED, path)
        while not os.path.isdir(path := os.path.dirname(path)):
            run.disk.note(Change.REPLACED, path)
        # Git removes each folder that it empties.
        while path != repository.root and within(path, repository.root):
            run.disk.note(Change.REMOVED, path)
            path = os.path.dirname(path)


_COMMANDS: dict[str, tuple[str, str, Callable[[_Command], Iterable[Found]]]] = {
    "add": ("vcs.write", "A,all u,update v,verbose n,dry-run", _add),
    "branch": (
        "vcs.write",
        "a,all r,remotes l,list v,verbose show-current no-color d,delete D m,move M f,force",
        _branch,
    ),
    "checkout": ("vcs.write", "b= q,quiet detach", _checkout),
    "commit": (
        "vcs.write",
        "m,message= F,file= a,all q,quiet s,signoff n,no-verify amend no-edit allow-empty",
        _commit,
    ),
    "diff": ("vcs.read", f"{_PATCH} cached,staged exit-code quiet", _diff),
    "log": (
        "vcs.read",
        f"{_SUMMARY} {_FORMAT} # n,max-count= skip= all graph reverse merges no-merges "
        "first-parent follow since,after= until,before= author= grep=",
        _log,
    ),
    "show": ("vcs.read", f"{_PATCH} {_FORMAT}", _show),
    "status": ("vcs.read", "s,short b,branch porcelain? u,untracked-files? ignored? z", _status),
    "switch": ("vcs.write", "c,create= q,quiet d,detach", _checkout),
}
