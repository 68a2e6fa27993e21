"""Where GitPython, on which mcp-server-git is built, reads a value otherwise than git."""

import os
import re
from collections.abc import Iterator

from adapters.effects.git.programs import hooks_in
from adapters.effects.git.repository import Repository, core_settings, is_true, read_line
from adapters.effects.path import MAX_PATH, follow
from adapters.effects.reader import Site
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

_NAME = r"[^\0- ~^:?*[\\\x7f]+"
_BAD_NAME = re.compile(r"(^|/)[./]|\.\.|@\{|\.lock(/|$)|[./]$")
_STEPS = r"(?:[~^][0-9]*|\^\{(?:commit|tree|blob|tag|object|)\})*"
_REVISION = re.compile(rf"({_NAME})({_STEPS})(?::.*)?")
_DESCRIBED = re.compile(r".+-g[0-9a-fA-F]{4,40}")
_PLACES = (
    "{}",
    "refs/{}",
    "refs/tags/{}",
    "refs/heads/{}",
    "refs/remotes/{}",
    "refs/remotes/{}/HEAD",
)
_PER_WORK_TREE = ("HEAD", "ORIG_HEAD", "FETCH_HEAD")
_SHARED = re.compile(r"refs/(?!bisect/|worktree/|rewritten/)")


def spelled_folder(site: Site, text: str) -> str:
    """`~` is expanded, and `..` collapsed before links are followed."""
    names = [name for name in text.split("/") if name not in ("", ".")]
    first = names[0] if names and not text.startswith("/") else ""
    if first == "~" and "HOME" in site.env:
        text = "/".join([site.env["HOME"], *names[1:]])
    elif first.startswith("~"):
        raise Unreadable(f"the server may expand '{first}'; give an absolute path")
    if "$" in text:
        raise Unreadable(f"the server may expand the '$' in '{text}'; give a path without one")
    return site.paths.read(os.path.join(follow(site.cwd), text)).spelled


def open_repository(site: Site, folder: str) -> Repository | None:
    """`folder` holds a `.git` or is one. GitPython then starts git where it expects the files."""
    if found := Repository.at(folder, site.env):
        return Repository(found.git_dir, found.git_dir, site.env) if found.bare else found
    if not os.path.lexists(f"{folder}/HEAD"):
        return None
    core = core_settings(f"{folder}/config")
    if back := read_line(f"{folder}/gitdir"):
        cwd = os.path.dirname(os.path.normpath(os.path.join(folder, back)))
    elif is_true(core.get("bare")):
        cwd = folder
    else:
        cwd = os.path.join(site.cwd, core.get("worktree", os.path.dirname(folder)))
    return Repository(cwd, folder, site.env)


def check_branch_name(name: str) -> None:
    """GitPython writes the ref's file itself, and not every release keeps it below refs/."""
    if len(name) > MAX_PATH or not re.fullmatch(_NAME, name) or _BAD_NAME.search(name):
        raise Unreadable(f"'{name[:200]}' is not a valid branch name")


def check_revision(repository: Repository, revision: str) -> None:
    """Raises unless GitPython's own parser finds the object that git does, or none."""
    if revision.startswith(":"):
        return  # a path in the index, or a search that it leaves to git
    match = _REVISION.fullmatch(revision) if len(revision) <= MAX_PATH else None
    if (
        match is None
        or _BAD_NAME.search(name := match[1])
        or (match[2] and os.path.lexists(f"{repository.common}/info/grafts"))
        or not all(_read_alike(repository, place.format(name)) for place in _PLACES)
        or (_DESCRIBED.fullmatch(name) and not _is_ref(repository, name))
    ):
        raise Unreadable(
            f"the server and git may take '{revision[:200]}' for different objects; give a "
            "branch, a tag or an id, with ~N, ^N or :PATH after it if needed"
        )


def _is_ref(repository: Repository, name: str) -> bool:
    return not name.startswith("-") and bool(
        repository.ask("rev-parse", "--symbolic-full-name", name)
    )


def _read_alike(repository: Repository, ref: str, depth: int = 0) -> bool:
    """Whether a ref's file, if it has one, is in the usual form and where both look for it."""
    own, shared = (read_line(f"{each}/{ref}") for each in (repository.git_dir, repository.common))
    content = own if ref in _PER_WORK_TREE else own or shared
    if not re.match(r"\s*(ref:|[0-9a-fA-F]{40})", content):
        return True
    if repository.linked and ref not in _PER_WORK_TREE and (own or not _SHARED.match(ref)):
        return False
    if pointer := re.fullmatch(rf"ref: (refs/{_NAME})", content):
        return depth < 3 and _read_alike(repository, pointer[1], depth + 1)
    return bool(re.match(r"[0-9a-f]{40}(\s|\Z)", content))


def commit_hooks(repository: Repository) -> Iterator[Effect]:
    """It runs these itself. Whether it heeds core.hooksPath depends on its release."""
    moved = (each.value for each in repository.settings if each.name.endswith(".hookspath"))
    folders = [f"{repository.git_dir}/hooks", *filter(None, moved)]
    return hooks_in(repository, folders, ("pre-commit", "commit-msg", "post-commit"))
