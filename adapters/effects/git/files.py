"""The files whose content a git command reveals, stages or overwrites."""

import os
import re
from collections.abc import Iterator, Sequence

from adapters.effects.folder import THROUGH_LINK, descendants
from adapters.effects.git.objects import PLAIN, Change, changes, find, paths, resolve, unknown
from adapters.effects.git.repository import Repository, is_true
from adapters.effects.reader import Found
from adapters.errors import Unreadable

_LINK = "120000"


def show(repository: Repository, revision: str) -> Iterator[Found]:
    """A blob's content, the names in a tree, or a commit's patch against its first parent."""
    found = resolve(repository, revision)
    if found.kind != "commit":
        return repository.on_files("file.read", paths(repository, found))
    # From the object itself: in a shallow clone, git hides parents that it may still have.
    parent = re.match(r"tree \w+\nparent (\w+)\n", repository.ask("cat-file", "commit", found.id))
    patch = _between(repository, parent[1] if parent else repository.empty_tree, found.id)
    return repository.on_files("file.read", (each.name for each in patch))


def diff_unstaged(repository: Repository) -> Iterator[Found]:
    yield from _patch(repository, _on_disk(repository, "diff-files"))
    yield from _within_submodules(repository)


def diff_staged(repository: Repository, commit: str = "") -> Iterator[Found]:
    patch = changes(repository, "diff-index", "--cached", commit or repository.head, "--")
    return _patch(repository, patch)


def diff_between(repository: Repository, old: str, new: str) -> Iterator[Found]:
    return _patch(repository, _between(repository, old, new))


def diff_against(repository: Repository, revision: str) -> Iterator[Found]:
    """`git diff REVISION`: the work tree against it."""
    found = resolve(repository, _single(revision))
    if found.kind == "blob":
        yield from repository.on_files("file.read", paths(repository, found))
        return
    patch = _on_disk(repository, "diff-index", found.id)
    yield from _patch(repository, patch)
    # The files of a folder's tree are shown as if they were at the root.
    if found.kind == "tree" and (old := [each.name for each in patch if each.status != "A"]):
        for folder in filter(None, paths(repository, found)):
            yield from repository.on_files("file.read", (f"{folder}/{name}" for name in old))
    yield from _within_submodules(repository)


def add(repository: Repository, pathspecs: Sequence[str]) -> Iterator[Found]:
    """Staging a file reads it. Staging its removal does not."""
    tracked = _on_disk(repository, "diff-files", pathspecs=pathspecs)
    yield from repository.on_files("file.read", (c.name for c in tracked if c.status != "D"))
    untracked = ("--others", "--exclude-standard", "--full-name", "--", *pathspecs)
    yield from repository.on_files("file.read", repository.fields("ls-files", *untracked))


def checkout(repository: Repository, name: str) -> Iterator[Found]:
    """`git checkout NAME`: a branch before any other revision, and a revision before a path."""
    if re.fullmatch(r"@\{-\d+\}", name):
        name = repository.ask("check-ref-format", "--branch", name).removesuffix("\n")
    found = find(repository, _single(name))
    if found is None:
        # For any other name, git may make a branch from a remote's.
        if set(name).isdisjoint("*?[") and not os.path.lexists(f"{repository.cwd}/{name}"):
            raise unknown(name)
        return restore(repository, [name])
    listed = repository.ask("for-each-ref", "--format=%(refname) %(objectname)", "refs/heads/")
    branch = re.search(rf"^refs/heads/{re.escape(name)} (\w+)$", listed, re.M)
    if not branch and found.kind != "commit":
        raise Unreadable(f"'{name}' is a {found.kind}; give a branch or a commit")
    return switch(repository, branch[1] if branch else found.id)


def switch(repository: Repository, commit: str) -> Iterator[Found]:
    patch = _between(repository, repository.head, commit)
    if is_true(repository.setting("submodule.recurse")):
        _no_submodule(patch, "submodule.recurse")
    # With no index yet every file is written. Changed sparse patterns can add or remove any.
    sparse = is_true(repository.setting("core.sparsecheckout"))
    if sparse or not os.path.exists(f"{repository.git_dir}/index"):
        every = _between(repository, repository.empty_tree, commit)
        yield from repository.on_files("file.delete", (each.name for each in every if sparse))
        patch += every
    yield from repository.on_files("file.delete", (c.name for c in patch if c.status == "D"))
    yield from _overwrite(repository, [each for each in patch if each.status != "D"])


def restore(repository: Repository, pathspecs: Sequence[str]) -> Iterator[Found]:
    """Files are put back as the index has them."""
    patch = _on_disk(repository, "diff-files", pathspecs=pathspecs)
    if is_true(repository.setting("submodule.recurse")) and repository.submodules:
        raise _enters_submodule("submodule.recurse")
    return _overwrite(repository, patch)


def _overwrite(repository: Repository, patch: list[Change]) -> Iterator[Found]:
    """Git clears away what is in a file's way, if it is ignored: a folder, or a file above it."""
    yield from repository.on_files("file.write", (each.name for each in patch))
    links = (each.name for each in patch if _LINK in (each.old_mode, each.new_mode))
    yield from repository.on_files("file.write", (name + THROUGH_LINK for name in links))
    root, parents = repository.root, set[str]()
    for name in (each.name for each in patch if not each.submodule):
        if (
            os.path.isdir(f"{root}/{name}")
            and os.path.realpath(f"{root}/{name}") == f"{root}/{name}"
        ):
            cleared = (name + below for below in ("", *descendants(f"{root}/{name}")))
            yield from repository.on_files("file.delete", cleared)
        while (name := os.path.dirname(name)).strip("/") and name not in parents:
            parents.add(name)
            if os.path.islink(f"{root}/{name}") or os.path.isfile(f"{root}/{name}"):
                yield from repository.on_files("file.delete", [name])


def _between(repository: Repository, old: str, new: str) -> list[Change]:
    return changes(repository, "diff-tree", "-r", old, new, "--")


def _on_disk(repository: Repository, *command: str, pathspecs: Sequence[str] = ()) -> list[Change]:
    """What differs in the work tree. A file that was only touched does not."""
    found = changes(repository, *command, "--", *pathspecs)
    touched = {
        each.name
        for each in found
        if each.status == "M" and each.old_mode == each.new_mode and not each.submodule
        if not each.new_id.strip("0")
    }
    if touched:
        # `git diff` would tell these apart too, but it rewrites the index as it does.
        any_line = ("--name-only", "--text", "-G^", *PLAIN, *command[1:], "--", *pathspecs)
        touched -= set(repository.fields(command[0], *any_line))
    if touched and repository.filters:
        # What a filter makes of a file cannot be known without running it.
        filtered = ("--full-name", "--", ":/", ":(top,exclude,attr:!filter)")
        touched -= set(repository.fields("ls-files", *filtered))
    unmerged = {each.name for each in found if each.status == "U"}
    return [each for each in found if each.name not in touched or each.name in unmerged]


def _patch(repository: Repository, patch: list[Change]) -> Iterator[Found]:
    if repository.setting("diff.submodule") == "diff":
        _no_submodule(patch, "diff.submodule")
    return repository.on_files("file.read", (each.name for each in patch))


def _within_submodules(repository: Repository) -> Iterator[Found]:
    if repository.setting("diff.submodule") == "diff":
        for inner in repository.submodules:
            patch = _on_disk(inner, "diff-index", inner.head)
            _no_submodule(patch, "diff.submodule")
            yield from inner.on_files("file.read", (each.name for each in patch))


def _no_submodule(patch: list[Change], setting: str) -> None:
    if any(each.submodule for each in patch):
        raise _enters_submodule(setting)


def _enters_submodule(setting: str) -> Unreadable:
    return Unreadable(f"git's setting {setting} would take it into a submodule; unset that")


def _single(revision: str) -> str:
    if ".." in revision:
        raise Unreadable(f"git may take '{revision}' for a range; give one revision")
    return revision
