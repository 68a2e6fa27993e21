"""How much each principal has in flight, over all its clients. One at its limit stops no other."""

from collections import Counter

from gateway.wire.jsonrpc import BUSY, RpcError
from gateway.wire.lines import MAX_MESSAGE

MAX_REQUESTS = 1024
MAX_BYTES = 2 * MAX_MESSAGE


class Load:
    def __init__(self) -> None:
        self._requests: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()

    def add(self, principal: str, requests: int, size: int) -> None:
        """Raises RpcError, and adds nothing, past a limit."""
        if self._requests[principal] + requests > MAX_REQUESTS:
            held = f"{MAX_REQUESTS} requests are"
        elif self._bytes[principal] + size > MAX_BYTES:
            held = f"{MAX_BYTES >> 20} MiB of requests are"
        else:
            self._requests[principal] += requests
            self._bytes[principal] += size
            return
        raise RpcError.of(BUSY, f"Not forwarded: {held} in flight. Try when some have finished.")

    def remove(self, principal: str, requests: int, size: int) -> None:
        self._requests[principal] -= requests
        self._bytes[principal] -= size
