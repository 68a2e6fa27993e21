"""Linux's change notification. The call that makes a change queues its event before it returns,
so reading the queue at decision time leaves no race. No thread is involved."""

import ctypes
import fcntl
import os
import select
import struct
import termios
import unicodedata
import weakref
from pathlib import Path
from stat import S_ISDIR, S_ISREG

from adapters.closure.disk.mounts import LOCAL, OVERLAY, Mounts
from adapters.closure.disk.spot import ABSENT, LISTING, Spot

_MODIFY, _ATTRIB, _CLOSE_WRITE = 0x2, 0x4, 0x8
_MOVED_FROM, _MOVED_TO, _CREATE, _DELETE = 0x40, 0x80, 0x100, 0x200
_DELETE_SELF, _MOVE_SELF, _OVERFLOW = 0x400, 0x800, 0x4000
_DONT_FOLLOW, _MASK_ADD = 0x0200_0000, 0x2000_0000

_IDENTITY = _ATTRIB | _DELETE_SELF | _MOVE_SELF  # ATTRIB: also unlinked, or renamed over
_BYTES = _MODIFY | _CLOSE_WRITE  # CLOSE_WRITE: all that a shared mapping ever reports
_ARRIVALS = _CREATE | _MOVED_TO
_NAMES = _ARRIVALS | _DELETE | _MOVED_FROM

_EVENT = struct.Struct("iIII")
_ITSELF, _ANY_NAME = "", "/"


class Watcher:
    """Raises OSError where inotify cannot be had."""

    def __init__(self, mounts: Mounts) -> None:
        self._mounts, self._libc = mounts, ctypes.CDLL(None)
        # The user's editor needs watches too.
        self._budget = int(Path("/proc/sys/fs/inotify/max_user_watches").read_bytes()) // 2
        handles = [os.open("/proc/self/mountinfo", os.O_RDONLY)]
        self.close = weakref.finalize(self, _close_all, handles)
        self._queue: int = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        if self._queue < 0:
            self.close()
            raise OSError("no inotify instance is left")
        handles.append(self._queue)
        self._poll = select.poll()
        self._poll.register(handles[0], select.POLLPRI)  # signals each change of the mount table
        self._poll.register(self._queue, select.POLLIN)
        self._listeners: dict[int, dict[str, list[Spot]]] = {}  # by watch, then by name

    def watch(self, spot: Spot) -> None:
        """Replaces the spot's watches. It is left with none if they could not tell everything."""
        wanted = self._needs(spot)
        placed = [watch for need in wanted if (watch := self._add(spot, *need))]
        old, spot.watches = spot.watches, tuple(placed)
        self._remove(spot, old)
        if len(placed) < len(wanted):
            self.release(spot)

    def release(self, spot: Spot) -> None:
        old, spot.watches = spot.watches, ()
        self._remove(spot, old)

    def drain(self, touched: set[Spot]) -> bool:
        """Adds the spots that events name. False if there may be changes that no event names."""
        complete = True
        for handle, _ in self._poll.poll(0):
            if handle == self._queue:
                complete &= self._read(touched)
            else:
                self._mounts.forget()
                complete = False
        return complete

    def _needs(self, spot: Spot) -> list[tuple[str, int, str]]:
        """Each as: the path to watch, the events, and the name in them that concerns the spot."""
        if spot.parent and not spot.parent.watches:
            return []
        folder = spot.parent.path if spot.parent else "/"
        if spot.error:
            return [(folder, _ARRIVALS, _fold(spot.name))] if spot.error in ABSENT else []
        if (system := self._mounts.type_of(spot)) not in LOCAL:
            return []
        # The inode itself is watched: its folder hears nothing of a write through another hard
        # link, and would report every neighbour.
        if spot.leaf and S_ISREG(spot.mode):
            needs = [(spot.path, _IDENTITY | _BYTES, _ITSELF)]
        elif spot.name == LISTING:
            return [(folder, _NAMES, _ANY_NAME)]
        else:
            needs = [(spot.path, _IDENTITY, _ITSELF)]
        if S_ISDIR(spot.mode):
            if spot.leaf and spot.parent:  # while a removed folder is in use, only its parent hears
                needs.append((folder, _DELETE, _fold(spot.name)))
        elif spot.shared and system == OVERLAY:  # which may give a hard link a new inode unasked
            needs.append((folder, _NAMES | _BYTES | _ATTRIB, _fold(spot.name)))
        return needs

    def _add(self, spot: Spot, path: str, events: int, name: str) -> tuple[int, str] | None:
        if len(self._listeners) >= self._budget and not spot.watches:
            return None
        flags = events | _DONT_FOLLOW | _MASK_ADD
        watch = self._libc.inotify_add_watch(self._queue, os.fsencode(path), flags)
        if watch < 0:
            return None
        self._listeners.setdefault(watch, {}).setdefault(name, []).append(spot)
        return watch, name

    def _remove(self, spot: Spot, watches: tuple[tuple[int, str], ...]) -> None:
        for watch, name in watches:
            names = self._listeners[watch]
            names[name].remove(spot)
            if not names[name]:
                del names[name]
            if not names:
                del self._listeners[watch]
                self._libc.inotify_rm_watch(self._queue, watch)

    def _read(self, touched: set[Spot]) -> bool:
        # Only what is queued now, so that a flood cannot keep us here.
        (size,) = struct.unpack("i", fcntl.ioctl(self._queue, termios.FIONREAD, bytes(4)))
        data, at, complete = os.read(self._queue, size), 0, True
        while at < len(data):
            watch, events, _, length = _EVENT.unpack_from(data, at)
            at += _EVENT.size + length
            if events & _OVERFLOW:
                complete = False
            elif names := self._listeners.get(watch):
                name = os.fsdecode(data[at - length : at].rstrip(b"\0"))
                touched.update(names.get(_fold(name), ()))
                if events & _NAMES:
                    touched.update(names.get(_ANY_NAME, ()))
        return complete


def _fold(name: str) -> str:
    """A folder may ignore case, so a name can arrive in another spelling."""
    return name.lower() if name.isascii() else unicodedata.normalize("NFD", name.casefold())


def _close_all(handles: list[int]) -> None:
    for handle in handles:
        os.close(handle)
