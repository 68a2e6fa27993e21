"""The answer to one request, in an HTTP body that is JSON or a stream of events."""

import re
from collections.abc import Callable

from closurebound.kernel.canonical import Json
from closurebound.receiver.messages import MAX_MESSAGE, answer_in
from closurebound.strict import serialize

_BLANK_LINE = re.compile(rb"(?>\r\n|\n|\r){2}")


class Body:
    """Gives back what it is fed, with the answer replaced. Each event leaves once it is whole."""

    def __init__(self, content_type: str, request_id: Json, change: Callable[[Json], Json]) -> None:
        self.streams = content_type.lower().startswith("text/event-stream")
        self._id, self._change = request_id, change
        self._held, self._done = bytearray(), False

    def feed(self, data: bytes, *, last: bool) -> bytes:
        start, ready = max(len(self._held) - 3, 0), []
        self._held += data
        while self.streams and not self._done and (end := _BLANK_LINE.search(self._held, start)):
            start, cut = 0, end.end()
            ready.append(self._event(bytes(self._held[:cut])))
            del self._held[:cut]
        self._done |= len(self._held) > MAX_MESSAGE
        if last or self._done:
            rest = bytes(self._held)
            self._held.clear()
            ready.append(rest if self.streams or self._done else self._replaced(rest) or rest)
        return b"".join(ready)

    def _event(self, event: bytes) -> bytes:
        lines = event.removeprefix(b"\xef\xbb\xbf").splitlines()
        new = self._replaced(b"\n".join(line[5:] for line in lines if line.startswith(b"data:")))
        if new is None:
            return event
        others = [line for line in lines if line and not line.startswith(b"data:")]
        late = b"\n" * event.startswith(b"\n")  # the rest of the CRLF that ended the last event
        return late + b"\n".join([*others, b"data: " + new, b"\n"])

    def _replaced(self, data: bytes) -> bytes | None:
        answer = answer_in(data)
        if answer is None or answer["id"] != self._id:
            return None
        self._done = True
        return serialize(self._change(answer))
