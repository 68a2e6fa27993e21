"""Server-sent events, read in bounded memory and linear time."""

from typing import NamedTuple

from gateway.wire.lines import MAX_MESSAGE


class Event(NamedTuple):
    name: bytes
    data: bytes


class TooLong(Exception):
    pass


class Events:
    def __init__(self, limit: int = MAX_MESSAGE, last_id: bytes = b"", retry: float = 1) -> None:
        self._limit = limit
        self._line, self._data, self._name = bytearray(), bytearray(), b""
        self._after_return, self._first, self._id = False, True, last_id
        #: Where a stream that broke can be taken up again, and after how many seconds.
        self.last_id, self.retry = last_id, retry

    def feed(self, chunk: bytes) -> list[Event]:
        """The events that `chunk` completes. Raises TooLong."""
        if not chunk:
            return []
        skipped = self._after_return and chunk.startswith(b"\n")
        self._after_return = chunk.endswith(b"\r")
        *ends, rest = chunk[skipped:].replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        events = []
        for end in ends:
            self._hold(end)
            line = bytes(self._line).removeprefix(b"\xef\xbb\xbf" * self._first)
            self._line.clear()
            self._first = False
            if line:
                self._field(*line.partition(b":")[::2])
                continue
            if self._data:
                events.append(Event(self._name or b"message", bytes(self._data[:-1])))
            self._data, self._name, self.last_id = bytearray(), b"", self._id
        self._hold(rest)
        return events

    def _hold(self, piece: bytes) -> None:
        if len(self._line) + len(self._data) + len(piece) > self._limit + len(b"data: \n"):
            raise TooLong
        self._line += piece

    def _field(self, name: bytes, value: bytes) -> None:
        value = value.removeprefix(b" ")
        if name == b"data":
            self._data += value + b"\n"
        elif name == b"event":
            self._name = value
        elif name == b"id" and b"\0" not in value:
            self._id = value
        elif name == b"retry" and value.isdigit() and len(value) < 10:
            self.retry = int(value) / 1000
