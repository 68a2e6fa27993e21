"""A repository: where its parts are, what state it is in, and the effects on it as a whole."""

import hashlib
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from adapters.effects.git import process
from adapters.effects.git.links import Links, links
from adapters.effects.path import follow, target
from adapters.effects.reader import Entailed, Found, Site
from adapters.errors import Unreadable
from closurebound.kernel.canonical import digest
from closurebound.kernel.effect import Effect

_MAX_FILE = 1 << 20


class Setting(NamedTuple):
    name: str
    value: str
    own: bool  # the repository's, not the user's or the system's


class _Answers(NamedTuple):
    head: str
    empty_tree: str
    settings: list[Setting]


class Repository:
    """The repository at `git_dir`, as a git that is started in `cwd` sees it.

    Making one runs nothing: its layout is read from files. Git is asked to confirm that layout
    before it is asked anything else.
    """

    def __init__(self, cwd: str, git_dir: str, env: Mapping[str, str]) -> None:
        self.cwd, self.env, self.git_dir = cwd, env, follow(git_dir)
        self.deadline = time.monotonic() + process.PATIENCE
        self.common = follow(os.path.join(self.git_dir, read_line(f"{git_dir}/commondir")))
        self.linked = self.common != self.git_dir
        core = {} if self.linked else core_settings(f"{git_dir}/config")
        core |= core_settings(f"{git_dir}/config.worktree")
        self.bare = is_true(core.get("bare"))
        self._placed = not self.bare and "worktree" in core
        spelled = os.path.join(self.git_dir, core["worktree"]) if self._placed else cwd
        #: The work tree, or the repository itself if it is bare.
        self.root = self.git_dir if self.bare else follow(spelled)
        self._names = {self.root} if self.bare or self._placed else {self.root, spelled}
        #: The repository whose history this one holds: itself, unless `.git` leads elsewhere.
        self._owner = self.root if self.common == self.root else self.common.removesuffix("/.git")

    @classmethod
    def at(cls, folder: str, env: Mapping[str, str]) -> "Repository | None":
        """The repository whose `.git` is in `folder`."""
        git_dir = f"{folder}/.git"
        if (line := read_line(git_dir)).startswith("gitdir: "):
            git_dir = os.path.normpath(os.path.join(folder, line.removeprefix("gitdir: ")))
        return cls(folder, git_dir, env) if os.path.lexists(f"{git_dir}/HEAD") else None

    def effects(self, op: str, site: Site) -> Iterator[Found]:
        """`vcs.read` or `vcs.write` on the work tree, and on whatever else holds its history."""
        state = self._state() if op == "vcs.write" and not site.screening else ""
        yield Effect(op, target(self.root), pre_state_digest=state)
        if not self._acknowledged():
            # Anyone who can write a file can make a `.git` that leads to another repository.
            yield Effect(op, target(self._owner))
        for name in sorted({*self._names, self._owner, *self._links.shared} - {self.root}):
            yield Entailed(Effect(op, target(name)))
        for name in sorted(self._links.written) if op == "vcs.write" else ():
            yield Entailed(Effect("file.write", target(name)))

    def check_no_autostash(self) -> None:
        if os.path.exists(f"{self.git_dir}/MERGE_AUTOSTASH"):
            raise Unreadable(
                "it would end a merge and then apply its autostash to files that cannot be "
                "foreseen; have the operator run `git commit`"
            )

    def on_files(self, op: str, names: Iterable[str]) -> Iterator[Found]:
        """`op` on each of `names`, from the root. Git itself goes through no symlink below it."""
        roots = sorted({*self._names, self._owner} if op == "file.read" else self._names)
        for name in names:
            for root in roots:
                yield Entailed(Effect(op, target(os.path.normpath(f"{root}/{name}"))))

    def _acknowledged(self) -> bool:
        if not self.linked:
            return self._placed or (self.common + "/").startswith(self.root + "/")
        back = os.path.join(self.git_dir, read_line(f"{self.git_dir}/gitdir"))
        registered = os.path.dirname(self.git_dir) == f"{self.common}/worktrees"
        return registered and follow(os.path.dirname(back)) == self.root

    def _state(self) -> str:
        """What is checked out, what is staged, and whether a merge is under way."""
        # By content: any `git status`, such as an editor's, may rewrite the index file.
        marks = [read_line(f"{self.git_dir}/{name}") for name in ("HEAD", "MERGE_HEAD")]
        facts = (self.common, *marks, self.head, "\0".join(self.index))
        return digest("CB:repository:v1", [*map(target, facts)])

    def _confirm(self) -> list[str]:
        """Returns the hash function, then HEAD's commit if there is one."""
        words = ["rev-parse", "--path-format=absolute", "--git-dir", "--git-common-dir"]
        words += ["--is-bare-repository" if self.bare else "--show-toplevel"]
        words += ["--show-object-format", "--quiet", "--verify", "HEAD"]
        answer = process.ask(words, self.cwd, self.env, self.deadline, good=(0, 1))
        layout = f"{self.git_dir}\n{self.common}\n{'true' if self.bare else self.root}\n"
        if not answer.startswith(layout):
            raise Unreadable(
                f"git would not find the repository at '{target(self.root)}' from there; "
                "give the folder that holds its `.git`"
            )
        return answer.removeprefix(layout).split()

    @cached_property
    def _links(self) -> Links:
        return links(self.git_dir, self.common)

    @cached_property
    def _answers(self) -> _Answers:
        _ = self._links  # first, since git's errors quote the file that a link leads to
        algorithm, *head = self._confirm()
        empty = hashlib.new(algorithm, b"tree 0\0").hexdigest()
        words = ["config", "--list", "--show-scope", "-z"]
        fields = process.ask(words, self.cwd, self.env, self.deadline).split("\0")[:-1]
        settings = []
        for scope, entry in zip(fields[::2], fields[1::2], strict=True):
            name, given, value = entry.partition("\n")
            settings.append(
                Setting(name, value if given else "true", scope in ("local", "worktree"))
            )
        return _Answers(head[0] if head else empty, empty, settings)

    @property
    def head(self) -> str:
        """HEAD's commit, or the empty tree before the first one."""
        return self._answers.head

    @property
    def empty_tree(self) -> str:
        return self._answers.empty_tree

    @property
    def settings(self) -> list[Setting]:
        """In git's order, where the last of a name counts."""
        return self._answers.settings

    def setting(self, name: str) -> str | None:
        return next((each.value for each in reversed(self.settings) if each.name == name), None)

    def configured_path(self, written: str) -> str:
        home = self.env.get("HOME") if written.partition("/")[0] == "~" else None
        return os.path.join(self.root, home + written[1:] if home else os.path.expanduser(written))

    @cached_property
    def filters(self) -> list[str]:
        return sorted({each.name for each in self.settings if each.name.startswith("filter.")})

    def ask(self, *words: str, stdin: str = "") -> str:
        return process.ask(
            words, self.cwd, self.env, self.deadline, blank=self.filters, stdin=stdin
        )

    def fields(self, command: str, *words: str) -> list[str]:
        return self.ask(command, "-z", *words).split("\0")[:-1]

    @cached_property
    def index(self) -> list[str]:
        """Each entry as "MODE ID STAGE\\tNAME"."""
        return [] if self.bare else self.fields("ls-files", "--stage", "--full-name", "--", ":/")

    @cached_property
    def submodules(self) -> list["Repository"]:
        """Those that are checked out, at any depth."""
        names = {entry.partition("\t")[2] for entry in self.index if entry.startswith("160000")}
        found = []
        for folder in sorted(f"{self.root}/{name}" for name in names):
            if follow(folder) == folder and (inner := Repository.at(folder, self.env)):
                if inner.root != folder:
                    raise Unreadable(f"the submodule '{target(folder)}' works on another folder")
                inner.deadline = self.deadline
                found += [inner, *inner.submodules]
        return found


def is_true(value: str | None) -> bool:
    return value is not None and value.lower() not in ("", "0", "false", "no", "off")


def read_line(path: str) -> str:
    """A small file of git's without its line end, or "" if it cannot be read."""
    if not os.path.isfile(path):  # opening a pipe would block
        return ""
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read(_MAX_FILE)).rstrip("\r\n").partition("\0")[0]
    except OSError:
        return ""


def core_settings(path: str) -> dict[str, str]:
    """The plainly written ones, for what must be known before git is asked."""
    found, section = {}, ""
    for line in read_line(path).removeprefix("\ufeff").splitlines():
        plain = line.partition("#")[0].partition(";")[0].strip()
        name, assigned, value = plain.partition("=")
        if plain.startswith("["):
            section = plain.lower()
        elif assigned and section == "[core]":
            found[name.strip().lower()] = value.strip().strip('"')
    return found
