"""What a connection needs from whatever carries its messages."""

from typing import Protocol

from adapters.errors import Problem
from gateway.wire.jsonrpc import Message


class UpstreamFailure(Problem):
    """The message is ours, and safe to show the agent. `detail` is the server's own text."""

    def __init__(self, message: str, detail: str = "") -> None:
        super().__init__(message)
        self.detail = detail


class NotSent(UpstreamFailure):
    """The request is known not to have left the gateway."""


class StillRunning(UpstreamFailure):
    """No answer could be read, and the server may yet carry the request out."""


class Unanswered(StillRunning):
    """We gave up waiting."""


class Receiver(Protocol):
    def received(self, line: bytes) -> None: ...

    def overflowed(self, ends: bytes) -> None: ...

    def ended(self, failure: UpstreamFailure) -> None: ...


class Transport(Protocol):
    @property
    def usable(self) -> bool: ...

    async def open(self, receiver: Receiver) -> None: ...

    def send(self, message: Message) -> None:
        """Sends once, and never again."""

    async def close(self) -> None: ...
