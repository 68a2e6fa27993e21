"""Every spot that some answer rests on, and which of them changed."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from stat import S_ISLNK, S_ISREG
from typing import TYPE_CHECKING

from adapters.closure.disk.content import Progress, Reader
from adapters.closure.disk.mounts import Mounts
from adapters.closure.disk.spot import Spot

if TYPE_CHECKING:
    from adapters.closure.disk.inotify import Watcher


class Mirror:
    def __init__(self, cache: Path | None, notify: bool, progress: Progress | None) -> None:
        self.seen: set[Spot] = set()  # by the question under way
        self._spots: dict[str, Spot] = {}  # each comes after its parent
        self._polled: set[Spot] = set()  # not watched, so each refresh looks at them
        self._due: set[Spot] = set()  # count as changed, whatever their stamp says
        self._complete = True  # no event was lost
        self._current = False  # a refresh has just checked every spot
        mounts = Mounts()
        self.reader = Reader(cache, progress, mounts, self._due)
        self._watcher: Watcher | None = None
        if notify and sys.platform == "linux":
            with suppress(OSError, ImportError):
                from adapters.closure.disk import inotify

                self._watcher = inotify.Watcher(mounts)

    def spot(self, parent: Spot | None, name: str, *, leaf: bool = False) -> Spot:
        """What is there now. Without a parent, the root."""
        path = f"{parent.path}/{name}" if parent and parent.parent else f"/{name}"
        if (spot := self._spots.get(path)) is None:
            if parent:
                parent.has_children = True
            spot = Spot(path, parent, leaf)
            spot.look()
            self._watch(spot)
            self._spots[path] = spot
        else:
            if not self._current and spot.look():
                self._due.add(spot)  # for the answers that saw it as it was
            if leaf:
                self.end_at(spot)
        self.seen.add(spot)
        return spot

    def end_at(self, spot: Spot) -> None:
        if not spot.leaf:
            spot.leaf = True
            self._watch(spot)

    def quiet(self) -> bool:
        self._drain()
        return self._complete and not self._due and not self._polled

    @contextmanager
    def caught_up(self, everything: bool) -> Iterator[set[Spot]]:
        """The spots that may have changed. Within the block, no other is looked at again."""
        self._drain()
        changed = set(self._spots.values() if everything else self._due)
        self._due.clear()
        for spot in changed:
            self._distrust(spot)
        for spot in self._polled:
            if spot.look() or spot.unsettled:
                self._distrust(spot)
                changed.add(spot)
        for spot in self._in_doubt(changed):
            if spot.look() or spot.unsettled:
                self._distrust(spot)
                changed.add(spot)
            self._watch(spot)
        self._complete = self._current = True
        try:
            yield changed | self._due
        finally:
            self._current = False

    def keep_only(self, used: set[Spot]) -> None:
        for spot in [spot for spot in self._spots.values() if spot not in used]:
            del self._spots[spot.path]
            self._polled.discard(spot)
            self._due.discard(spot)
            if self._watcher:
                self._watcher.release(spot)

    def close(self) -> None:
        if self._watcher:
            self._drain()
            self._watcher.close()
            self._watcher, self._polled = None, set(self._spots.values())
        for spot in self._due:
            self._distrust(spot)
        self.reader.digests.save()

    def _drain(self) -> None:
        if self._watcher:
            complete, self._complete = self._complete, False  # in case this is interrupted
            self._complete = self._watcher.drain(self._due) and complete

    def _distrust(self, spot: Spot) -> None:
        if S_ISREG(spot.mode) and spot.content:
            self.reader.digests.distrust(spot.stamp)
        if not S_ISLNK(spot.mode):
            spot.content, spot.unsettled = None, False

    def _in_doubt(self, changed: set[Spot]) -> list[Spot]:
        """Parents first. Below a changed folder, the watches may be on another folder's files."""
        if not self._complete:
            return list(self._spots.values())
        if not any(spot.has_children for spot in changed):
            return list(changed)
        below: dict[Spot, None] = {}
        for spot in self._spots.values():
            if spot in changed or spot.parent in below:
                below[spot] = None
        return list(below)

    def _watch(self, spot: Spot) -> None:
        """Comes before any reading. The second look finds what changed before the watch began."""
        self._polled.add(spot)
        if self._watcher:
            self._watcher.watch(spot)
            if spot.watches:
                if spot.look():
                    self._due.add(spot)
                self._polled.remove(spot)
