"""git's everyday commands. What each reveals or changes is known to `adapters.effects.git`."""

import os
from collections.abc import Callable, Iterable, Iterator

from adapters.effects.git.repository import Repository
from adapters.effects.path import target
from adapters.effects.reader import Found
from adapters.effects.shell.disk import Change
from adapters.effects.shell.git import changing, showing
from adapters.effects.shell.git.command import Command, check_orders
from adapters.effects.shell.options import Options, Run, placed
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

_SUMMARY = (
    "stat? numstat shortstat name-only name-status s,no-patch color? no-color diff-filter= "
    "M,find-renames? p,patch"
)
_PATCH = f"{_SUMMARY} U,unified? w,ignore-all-space no-ext-diff no-renames check word-diff?"
_FORMAT = "oneline pretty? format? date= abbrev-commit decorate? no-decorate"
#: With one of these, the operands of `git branch` choose what it lists.
_LISTS = ("l", "merged", "no-merged", "contains", "no-contains")


def git(run: Run) -> Iterator[Found] | None:
    """None for a subcommand that is not in the table."""
    words, disk = list(run.words), run.disk
    while words and placed(words[0]).startswith("-"):
        if words[0] == "-C" and words[1:]:
            disk, words = disk.view(disk.path(placed(words[1])).real, disk.changes), words[2:]
        elif words[0] in ("--no-pager", "-P"):
            words = words[1:]
        else:
            raise run.unknown(words[0])
    if not words or words[0] not in _COMMANDS:
        return None
    if words[0] == "remote" and words[1:2] != ["get-url"] and set(words[1:]) - {"-v", "--verbose"}:
        return None
    return _read(run._replace(name=f"git {words[0]}", words=words[1:], disk=disk), words[0])


def _read(run: Run, name: str) -> Iterator[Found]:
    op, spec, rest = _COMMANDS[name]
    options = run.options(spec, getopt=False)
    if name == "branch" and _only_lists(options):
        op, rest = "vcs.read", showing.log
    cwd = folder = run.disk.path(".").real
    while not (repository := Repository.at(folder, run.env)):
        if folder == "/":
            # First, so that a caller who may not use the folder learns nothing about it.
            yield Effect(op, target(cwd))
            raise Unreadable(f"'{target(cwd)}' is in no git repository's work tree")
        folder = os.path.dirname(folder)
    repository.cwd = cwd
    yield from repository.effects(op, run.site)
    check_orders(run, repository)
    yield from rest(Command(run, options, repository))
    if op == "vcs.write":
        run.disk.note(Change.HISTORY, repository.common)


def _only_lists(options: Options) -> bool:
    return not options.has("d", "D", "m", "M") and (options.has(*_LISTS) or not options.operands)


_COMMANDS: dict[str, tuple[str, str, Callable[[Command], Iterable[Found]]]] = {
    "add": ("vcs.write", "A,all u,update v,verbose n,dry-run", changing.add),
    "blame": ("vcs.read", "L= w l s e,show-email date= porcelain line-porcelain", showing.blame),
    "branch": (
        "vcs.write",
        "a,all r,remotes l,list v,verbose show-current no-color d,delete D m,move M f,force "
        "merged? no-merged? contains? no-contains? sort= format=",
        changing.branch,
    ),
    "checkout": ("vcs.write", "b= B= q,quiet detach", changing.checkout),
    "commit": (
        "vcs.write",
        "m,message= F,file= a,all q,quiet s,signoff n,no-verify amend no-edit allow-empty "
        "author= date=",
        changing.commit,
    ),
    "diff": ("vcs.read", f"{_PATCH} cached,staged exit-code quiet", showing.diff),
    "log": (
        "vcs.read",
        f"{_SUMMARY} {_FORMAT} # n,max-count= skip= all graph reverse merges no-merges left-right "
        "first-parent follow since,after= until,before= author= grep= i,regexp-ignore-case",
        showing.log,
    ),
    "ls-files": (
        "vcs.read",
        "c,cached d,deleted m,modified o,others i,ignored s,stage u,unmerged z directory "
        "exclude-standard error-unmatch full-name",
        showing.status,
    ),
    "mv": ("vcs.write", "f,force v,verbose", changing.move),
    "remote": ("vcs.read", "v,verbose push all", showing.remote),
    "restore": ("vcs.write", "S,staged q,quiet", changing.checkout),
    "rev-parse": (
        "vcs.read",
        "verify q,quiet short? abbrev-ref? symbolic-full-name show-toplevel show-prefix git-dir "
        "absolute-git-dir git-common-dir is-inside-work-tree is-shallow-repository",
        showing.rev_parse,
    ),
    "rm": ("vcs.write", "r f,force q,quiet n,dry-run cached ignore-unmatch", changing.remove),
    "show": ("vcs.read", f"{_PATCH} {_FORMAT}", showing.show),
    "status": (
        "vcs.read",
        "s,short b,branch porcelain? u,untracked-files? ignored? z",
        showing.status,
    ),
    "switch": ("vcs.write", "c,create= C,force-create= q,quiet d,detach", changing.checkout),
}
