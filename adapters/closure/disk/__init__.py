"""The file system as resolvers see it: every answer is remembered until it changes.

Memos use answers (`questions`), answers use spots (`mirror`), and a spot is watched (`inotify`)
or else compared by `stat`. A change travels up that chain, and stops where nothing differs.
"""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from adapters.closure.disk import questions
from adapters.closure.disk.content import Progress
from adapters.closure.disk.mirror import Mirror
from adapters.closure.disk.questions import Kind
from adapters.closure.disk.spot import Spot
from adapters.errors import Unresolved

__all__ = ["Disk", "Kind", "Progress"]

T = TypeVar("T")

#: What was not used during this many generations, or this many newcomers, is forgotten.
SWEEP_GENERATIONS = 8
SWEEP_NEWCOMERS = 500_000


@dataclass(eq=False, slots=True)
class _Answer:
    value: Any
    failure: str
    spots: set[Spot]


@dataclass(eq=False, slots=True)
class _Memo:
    value: Any
    uses: "set[_Answer | _Memo]"


class Disk:
    """Not thread-safe: one caller at a time, though not always on the same thread.

    Paths are absolute. Answers hold as of the last `refresh`, or of a `quiet` that said True.
    """

    def __init__(
        self, cache: Path | None = None, *, notify: bool = True, progress: Progress | None = None
    ) -> None:
        #: Rises whenever an answer that was given is no longer true. Ask again after it does:
        #: an answer that nobody asks for any more is in time no longer checked.
        self.generation = 0
        self._mirror = Mirror(cache, notify, progress)
        self._answers: dict[tuple[Any, ...], _Answer] = {}
        self._memos: dict[Hashable, _Memo] = {}  # each comes after all that it uses
        #: What callers used since the last sweep, then what each memo under way has used.
        self._using: list[set[_Answer | _Memo]] = [set()]
        self._generations = self._newcomers = 0  # since the last sweep
        self._interrupted = False

    def quiet(self) -> bool:
        """True only if nothing that was asked about has changed. Cheap, and never hashes."""
        return self._mirror.quiet() and not self._interrupted and self._newcomers < SWEEP_NEWCOMERS

    def refresh(self) -> None:
        """Catches up with every change that completed before this call. May hash."""
        everything, self._interrupted = self._interrupted, True
        with self._mirror.caught_up(everything) as changed:
            again = [
                (answer, self._revise(question, answer, changed))
                for question, answer in (self._answers.items() if changed else ())
                if not answer.spots.isdisjoint(changed)
            ]
        stale = {old for old, new in again if _differ(old, new)}
        rerouted = any(old.spots is not new.spots and old.spots != new.spots for old, new in again)
        crowded = self._newcomers >= SWEEP_NEWCOMERS
        if stale or crowded:
            self.generation += 1
            self._generations += bool(self._using[0])
            self._drop_memos(set(stale))
        for old, new in again:
            old.spots = new.spots
            if old in stale:
                old.value, old.failure = new.value, new.failure
        if sweep := crowded or self._generations >= SWEEP_GENERATIONS:
            self._sweep()
        if sweep or rerouted:
            self._mirror.keep_only(set().union(*(a.spots for a in self._answers.values())))
        self._interrupted = False

    def close(self) -> None:
        """Saves digests and releases watches."""
        self._mirror.close()

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, kept until an answer that it used changes. Memos may nest."""
        if (memo := self._memos.get(key)) is None:
            memo, generation = _Memo(None, set()), self.generation
            self._using.append(memo.uses)
            try:
                memo.value = compute()
                if generation == self.generation:  # else `compute` refreshed, and may be outdated
                    self._memos[key] = memo
                    self._newcomers += 1
            finally:
                self._using.pop()
                if self._memos.get(key) is not memo:
                    self._using[-1] |= memo.uses
        self._using[-1].add(memo)
        result: T = memo.value
        return result

    def kind(self, path: str) -> Kind:
        """What `path` leads to, through any links."""
        return self._ask(questions.kind, path)

    def real(self, path: str) -> str:
        return self._ask(questions.real, path)

    def link(self, path: str) -> str | None:
        """The text of a symlink; None for anything else."""
        return self._ask(questions.link, path)

    def names(self, folder: str) -> tuple[str, ...]:
        """Sorted; none for a folder that is absent."""
        return self._ask(questions.names, folder)

    def read(self, path: str, limit: int) -> bytes:
        """At most the first `limit` bytes of a regular file."""
        return self._ask(questions.read, path, limit)

    def entry(self, path: str) -> str:
        """A regular file's hex SHA-256, with " x" after it if it is executable."""
        return self._ask(questions.entry, path)

    def tree(self, folder: str, skip: frozenset[str] = frozenset()) -> Mapping[str, str]:
        """The entry of each file below `folder`, by relative path; "-> text" for a symlink.

        Links are not followed. `skip` holds names to leave out at any depth, and "/a/b" paths.
        """
        return self._ask(questions.tree, folder, skip)

    def _ask(self, question: Callable[..., T], *arguments: Any) -> T:
        key = (question, *arguments)
        if (answer := self._answers.get(key)) is None:
            answer = self._answers[key] = self._attempt(question, *arguments)
            self._newcomers += 1
        self._using[-1].add(answer)
        if answer.failure:
            raise Unresolved(answer.failure)
        result: T = answer.value
        return result

    def _attempt(self, question: Callable[..., Any], path: str, *more: Any) -> _Answer:
        spots = self._mirror.seen = set()
        try:
            return _Answer(question(self._mirror, os.fspath(path), *more), "", spots)
        except OSError as error:
            place = questions.printable(os.fspath(error.filename or path))
            return _Answer(None, f"{place}: {error.strerror}. Fix or remove it.", spots)

    def _revise(self, key: tuple[Any, ...], old: _Answer, changed: set[Spot]) -> _Answer:
        if key[0] is questions.tree and not old.failure:
            # An edit in a large tree must not cost a walk through all of it.
            patched = self._attempt(questions.patched, key[1], old.value, changed & old.spots)
            if patched.value is not None:
                return _Answer(patched.value, "", old.spots)
        return self._attempt(*key)

    def _drop_memos(self, stale: set[_Answer | _Memo]) -> None:
        for key, memo in list(self._memos.items()):
            if not memo.uses.isdisjoint(stale):
                stale.add(memo)
                del self._memos[key]
                memo.value = None

    def _sweep(self) -> None:
        """Only as the generation rises, so no caller still counts on what is forgotten."""
        pending = [each for used in self._using for each in used]
        live = set(pending)
        while pending:
            if isinstance(memo := pending.pop(), _Memo):
                pending += memo.uses - live
                live |= memo.uses
        self._answers = {key: each for key, each in self._answers.items() if each in live}
        self._memos = {key: each for key, each in self._memos.items() if each in live}
        self._using[0].clear()
        self._generations = self._newcomers = 0


def _differ(old: _Answer, new: _Answer) -> bool:
    return old.failure != new.failure or (old.value is not new.value and old.value != new.value)
