"""Diagnostics, to stderr. A client that never reads them must not be able to stall a call."""

import atexit
import contextlib
import os
import queue
import threading
import time
from functools import cache
from typing import Any

from adapters.text import visible

_BACKLOG = 1000  # lines; more are dropped
_PER_SECOND = 200  # lines of one server's own output


class _Stderr:
    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()
        atexit.register(self._flush)

    def info(self, line: str | None) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                os.write(2, f"{visible(line)}\n".encode())

    def _flush(self) -> None:
        self.info(None)
        self._writer.join(0.5)


@cache
def _logger() -> Any:
    import structlog

    stamp = structlog.processors.TimeStamper("iso")
    render = structlog.processors.LogfmtRenderer(key_order=["timestamp", "event"])
    return structlog.wrap_logger(_Stderr(), [stamp, structlog.processors.format_exc_info, render])


def log(event: str, **fields: object) -> None:
    _logger().info(event, **fields)


class Relay:
    """Logs what a server prints, up to a rate: a flood would otherwise slow every call."""

    def __init__(self, server: str, stream: str) -> None:
        self._server, self._event = server, f"server {stream}"
        self._second, self._lines = 0, 0

    def __call__(self, line: bytes) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._lines = second, 0
        self._lines += 1
        if self._lines <= _PER_SECOND:
            text = line[:4096].decode(errors="replace").rstrip()
            last = {"more": "dropped for a second"} if self._lines == _PER_SECOND else {}
            log(self._event, server=self._server, line=text, **last)
