"""A progress bar for hashing, shown only on a terminal and only once the work proves long."""

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET = 0.5  # seconds


class HashingBar:
    def __init__(self) -> None:
        self._began = time.monotonic()
        self._bar: Progress | None = None

    def update(self, files: int, size: int, total: int) -> None:
        if files >= total:
            self.close()
        elif sys.stderr.isatty() and time.monotonic() - self._began > _QUIET:
            bar = self._bar or self._start()
            text = f"Hashing: {files:,} files, {size >> 20:,} MiB"
            bar.update(bar.task_ids[0], description=text, completed=files, total=total)

    def _start(self) -> "Progress":
        from rich.console import Console
        from rich.progress import Progress

        self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._bar.add_task("")
        self._bar.start()
        return self._bar

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None
