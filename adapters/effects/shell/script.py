"""Commands in their order: where each runs, and what those before it may have changed."""

import os
import re
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import NamedTuple

from adapters.effects.folder import on_path
from adapters.effects.path import trace
from adapters.effects.reader import Entailed, Found, Site
from adapters.effects.shell import programs
from adapters.effects.shell.disk import Change, Changes, Disk
from adapters.effects.shell.globs import expand
from adapters.effects.shell.options import Run, placed
from adapters.effects.shell.syntax import MAX_WORDS, Command, Step
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

#: The commands that bash has of its own and that do as the program of that name does.
_BUILT_IN = frozenset({"[", "echo", "false", "printf", "pwd", "test", "true"})
#: Its other words. They steer what runs next, or change what later names and paths mean.
_RESERVED = re.compile(
    r"[!.{}]|\[\[|\]\]|%.*|alias|[bf]g|bind|break|builtin|caller|case|command|comp(gen|lete|opt)"
    r"|continue|coproc|declare|dirs|disown|do|done|elif|else|enable|esac|eval|exec|export|fc"
    r"|fi|for|function|getopts|hash|history|if|in|jobs|let|local|logout|mapfile|popd|pushd|read"
    r"|readarray|readonly|return|select|set|shift|shopt|source|suspend|then|time|trap|typeset"
    r"|ulimit|umask|unalias|unset|until|wait|while"
)
#: With these arguments they touch no file, and change the meaning of nothing.
_INERT = {
    "set": re.compile(r"(-[eux]+ |-[eux]*o pipefail )+"),
    "command": re.compile(r"-[vV] (\w[\w.+-]* )+"),
}
_INSTEAD = {
    **dict.fromkeys(("source", "."), "call a program by path, as in .venv/bin/pytest"),
    "export": "put the variable before its command, as in CI=1 make",
}
_MAX_READINGS = 2_000


class _Outcome(NamedTuple):
    """The working directories that the shell may be in, by how the last command ended."""

    succeeded: frozenset[str]
    failed: frozenset[str]


def _either(cwd: str) -> _Outcome:
    return _Outcome(frozenset({cwd}), frozenset({cwd}))


class Script:
    def __init__(self, site: Site, env: Mapping[str, str], *, bash: bool) -> None:
        self._site, self._env, self._bash, self._readings = site, env, bash, 0

    def effects(self, steps: list[Step], directory: str) -> Iterator[Found]:
        try:
            start = (disk := Disk(self._site.cwd, set())).path(directory)
            cwd = start.spelled if trace(start.spelled) == start.real else start.real
            found = self._steps(steps, disk.view(cwd, set()))
            yield from _tidied(found, on_path("file.read", start))
        except OSError as error:
            raise Unreadable(f"a file cannot be looked at: {error.strerror}") from None

    def _steps(self, steps: list[Step], disk: Disk) -> Iterator[Found]:
        nowhere, cwd, last = frozenset[str](), disk.cwd, _either(disk.cwd)
        for after, stages in steps:
            # What the step is skipped after is carried past it.
            kept = _Outcome(
                last.succeeded if after == "||" else nowhere,
                last.failed if after == "&&" else nowhere,
            )
            places = {"&&": last.succeeded, "||": last.failed}.get(after, nowhere.union(*last))
            if len(places) > 1:
                raise Unreadable("where it runs depends on whether `cd` did; join them with &&")
            # What follows `cd x ||` is read too, though `cd` is not expected to fail.
            cwd = min(places, default=cwd)
            ended = yield from self._pipeline(stages, disk.view(cwd, disk.changes))
            ended = ended if places else _Outcome(nowhere, nowhere)
            last = _Outcome(ended.succeeded | kept.succeeded, ended.failed | kept.failed)

    def _pipeline(self, stages: list[Command], disk: Disk) -> Generator[Found, None, _Outcome]:
        """Stages run at once, so each is read again until it has seen all the others' changes."""
        if len(stages) == 1:
            return (yield from self._command(stages[0], disk))
        own: list[Changes] = [set() for _ in stages]
        seen: dict[int, Changes] = {}
        yielded: set[Found] = set()
        settled = False
        while not settled:
            settled = True
            for at, stage in enumerate(stages):
                others = disk.changes.union(*own[:at], *own[at + 1 :])
                if seen.get(at) == others:
                    continue
                again, view = at in seen, disk.view(disk.cwd, set(others))
                seen[at], settled = others, False
                for found in self._command(stage, view):
                    if not (again and found in yielded):
                        yielded.add(found)
                        yield found
                own[at] |= view.changes - others
        disk.changes.update(*own)
        return _either(disk.cwd)

    def _command(self, command: Command, disk: Disk) -> Generator[Found, None, _Outcome]:
        self._readings += 1
        if self._readings > _MAX_READINGS:
            raise Unreadable("its commands depend too much on each other; split it up")
        words: list[str] = []
        for word in command.words:
            if not words and word.text != "[" and set("*?[") & set(word.bare):
                raise Unreadable("a program's name is a glob; write it out")
            words += yield from expand(word, disk)
            if len(words) > MAX_WORDS:
                raise Unreadable(f"a command has over {MAX_WORDS:,} words; name the folder instead")
        for writes, path in command.redirections:
            yield from disk.write(path) if writes else disk.read(path)
        yield from self._steps(command.substituted, disk)
        yield from self._steps(command.group, disk)
        if not words:
            return _either(disk.cwd)
        run = Run(
            words[0], words[1:], self._env, command.stdin, disk, self._site, command.variables
        )
        if not self._bash:
            yield from programs.start(run)
        elif any(name.startswith(f"BASH_FUNC_{run.name}{c}") for name in run.env for c in "%("):
            raise Unreadable(f"'{run.name[:80]}' is a shell function here; call a program by path")
        elif run.name == "cd":
            run.check_no_variables()
            # A redirection that fails keeps the command from running.
            return _cd(run, starts=all(path == os.devnull for _, path in command.redirections))
        else:
            yield from _in_bash(run)
        return _either(disk.cwd)


def _in_bash(run: Run) -> Iterable[Found]:
    if run.name in _BUILT_IN:
        run.check_no_variables()
        return programs.PROGRAMS[run.name](run)
    # A word with a space in it must not pass for two.
    inert = None if any(" " in each for each in run.words) else _INERT.get(run.name)
    if run.name in (":", "exit") or (inert and inert.fullmatch(" ".join([*run.words, ""]))):
        run.check_no_variables()
        return ()
    if _RESERVED.fullmatch(run.name):
        advice = _INSTEAD.get(run.name, "write simple commands")
        raise Unreadable(f"what follows bash's '{run.name}' is not known beforehand; {advice}")
    return programs.start(run)


def _cd(run: Run, *, starts: bool) -> _Outcome:
    disk, words = run.disk, run.words or [run.env.get("HOME", "")]
    if len(words) > 1 or not placed(words[0]) or words[0].startswith("-"):
        raise Unreadable("give `cd` one folder, and no option")
    # Bash drops `..` from the path as it knows it, and tries the kernel's reading after that.
    real, bases = disk.path(words[0]).real, (disk.cwd, disk.path(".").real)
    known = [os.path.normpath(os.path.join(each, words[0])) for each in bases]
    if any(disk.path(each).real != real for each in known):
        raise Unreadable(f"'{words[0]}' has '..' after a symlink; give the path without '..'")
    written = os.path.join(disk.cwd, words[0])
    doubt = any(change in (Change.REMOVED, Change.MODE) for change, _ in disk.changes)
    sure = starts and os.path.isdir(written) and os.access(written, os.X_OK) and not doubt
    return _Outcome(frozenset({known[0]}), frozenset(() if sure else {disk.cwd}))


def _tidied(found: Iterable[Found], otherwise: Iterable[Found]) -> Iterator[Found]:
    """Starts with an effect that needs an allow. A file is named once, a request each time."""
    seen, keys, early = set[Found](), set[tuple[str, str, str]](), list[Found]()
    for each in found:
        if isinstance(each, Entailed):
            if not seen:
                early.append(each)
                continue
        elif each.idempotency_scope is not None:
            if (key := (each.op, each.target, each.idempotency_scope)) in keys:
                raise Unreadable(f"it would send '{each.idempotency_scope}' twice; send it once")
            keys.add(key)
        if each not in seen or _counts(each):
            seen.add(each)
            yield each
    yield from () if seen else otherwise
    yield from early


def _counts(found: Found) -> bool:
    """Whether doing it twice is more than doing it once, as a budget sees it."""
    return isinstance(found, Effect) and bool(found.args_digest or found.op[:5] != "file.")
