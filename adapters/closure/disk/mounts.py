"""Which file systems can be changed only through this Linux kernel."""

import os
import sys

from adapters.closure.disk.spot import Spot

OVERLAY = 0x794C7630
#: Magic numbers from <linux/magic.h>. Any other, such as NFS, FUSE, 9p or /proc, is in doubt.
LOCAL = {
    0xEF53: "ext2, ext3, ext4",
    0x58465342: "XFS",
    0x9123683E: "Btrfs",
    0xF2F52010: "F2FS",
    0xCA451A4E: "bcachefs",
    0x2FC12FC1: "ZFS",
    0x01021994: "tmpfs",
    0x858458F6: "ramfs",
    0x73717368: "SquashFS",
    0xE0F5E1E2: "EROFS",
    OVERLAY: "overlay",
}


class Mounts:
    def __init__(self) -> None:
        self._types: dict[int, int] = {}

    def type_of(self, spot: Spot) -> int:
        """The magic number of its file system; 0 if that cannot be told."""
        if spot.device not in self._types:
            try:
                self._types[spot.device] = _statfs(spot) if sys.platform == "linux" else 0
            except (OSError, ImportError):
                return 0
        return self._types[spot.device]

    def forget(self) -> None:
        """After a mount, a device number may stand for another file system."""
        self._types.clear()


def _statfs(spot: Spot) -> int:
    import ctypes

    handle = os.open(spot.path, os.O_PATH | os.O_NOFOLLOW)
    try:
        fields = (ctypes.c_ulong * 64)()  # room for any `struct statfs`; f_type comes first
        if os.fstat(handle).st_dev != spot.device or ctypes.CDLL(None).fstatfs(handle, fields):
            raise OSError
        return int(fields[0]) & 0xFFFFFFFF
    finally:
        os.close(handle)
