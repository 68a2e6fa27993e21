"""Newline framing, in bounded memory and linear time."""

from collections.abc import Callable

MAX_MESSAGE = 64 << 20
_ENDS = 512  # bytes kept from each end of a line that is too long


class Lines:
    """Calls `on_line` for each line, and `on_overflow` with the two ends of one past `limit`."""

    def __init__(
        self,
        on_line: Callable[[bytes], None],
        on_overflow: Callable[[bytes], None],
        limit: int = MAX_MESSAGE,
    ) -> None:
        self._on_line, self._on_overflow, self._limit = on_line, on_overflow, limit
        self._partial = bytearray()
        self._overflowed = False

    def feed(self, data: bytes) -> None:
        *complete, rest = data.split(b"\n")
        for piece in complete:
            if self._partial or len(piece) > self._limit:
                self._hold(piece)
                line = bytes(self._partial)
                self._partial.clear()
            else:
                line = piece
            if self._overflowed:
                self._overflowed = False
                self._on_overflow(line)
            elif line and not line.isspace():
                self._on_line(line)
        self._hold(rest)

    def _hold(self, piece: bytes) -> None:
        self._partial += piece
        if self._overflowed or len(self._partial) > self._limit:
            self._overflowed = True
            del self._partial[_ENDS:-_ENDS]
