"""Limits on connections, which anyone can open before they have shown a token."""

import asyncio
import resource
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_CONNECTIONS = 4096
MAX_HEAD = 64 << 10  # bytes of a request's line and headers
#: Seconds. Longer than clients and load balancers keep one idle, so that it is they who close it.
IDLE = 75


def bounded_protocol() -> type[asyncio.Protocol]:
    """Half the process's descriptors are left for the store, the files and the servers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = 2 * MAX_CONNECTIONS if hard < 0 else min(2 * MAX_CONNECTIONS, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    most = min(MAX_CONNECTIONS, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)
    return type("Bounded", (_Bounded,), {"most": most, "idle": {}})


class _Bounded(HttpToolsProtocol):
    most: int
    #: The connections with no whole request to answer, the longest idle first, and since when.
    idle: dict["_Bounded", float]
    _head = 0  # bytes of the request that is arriving; below 0 once its headers are whole

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._rest()
        self._expiry = self.loop.call_later(IDLE, self._expire)
        if len(self.connections) > self.most:
            oldest = next(iter(self.idle))
            del self.idle[oldest]
            if oldest is self:
                self._turn_away(
                    b"503 Service Unavailable", "Too many requests are open. Try later."
                )
            oldest.transport.abort()  # closing would wait for it to read

    def connection_lost(self, exc: Exception | None) -> None:
        self.idle.pop(self, None)
        self._expiry.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        earlier = self.cycle
        super().data_received(data)
        if self._head >= 0 and self.cycle is earlier:  # else some of it was an earlier request
            self._head += len(data)
            if self._head > MAX_HEAD and not self.transport.is_closing():
                self._turn_away(b"431 Request Header Fields Too Large", "Send fewer headers.")

    def pause_writing(self) -> None:
        super().pause_writing()
        self._rest()  # one that does not read is as good as idle

    def resume_writing(self) -> None:
        super().resume_writing()
        if self.cycle and not self.cycle.response_complete:
            self.idle.pop(self, None)

    def on_message_begin(self) -> None:
        self._head = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head = -1
        self._rest()  # its body has as long again
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        if self.cycle and not (self.cycle.response_complete or self.flow.write_paused):
            self.idle.pop(self, None)
        super().on_message_complete()

    def on_response_complete(self) -> None:
        waiting = bool(self.pipeline)
        super().on_response_complete()
        if not waiting and not self.transport.is_closing():
            self._rest()

    def _rest(self) -> None:
        self.idle.pop(self, None)
        self.idle[self] = self.loop.time()

    def _expire(self) -> None:
        """uvicorn's own timer stops at a request's first byte, however slowly the rest comes."""
        left = self.idle.get(self, self.loop.time()) + IDLE - self.loop.time()
        if left > 0:
            self._expiry = self.loop.call_later(max(left, 1), self._expire)
        else:
            self.transport.abort()

    def _turn_away(self, status: bytes, why: str) -> None:
        head = b"HTTP/1.1 %b\r\nconnection: close\r\ncontent-length: %d\r\n\r\n"
        self.transport.write(head % (status, len(why)) + why.encode())
        self.transport.close()
