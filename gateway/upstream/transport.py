"""What a connection needs from whatever carries its messages."""

from typing import Protocol

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.wire.jsonrpc import Message


class UpstreamFailure(Problem):
    """The message is ours, and safe to show the agent. `detail` is the server's own text."""

    def __init__(self, message: str, detail: str = "") -> None:
        super().__init__(message)
        self.detail = detail


class NotSent(UpstreamFailure):
    """The request is known not to have reached the server's own code."""


class Lapsed(NotSent):
    """Its session or its credentials had run out. A new request gets new ones."""


class NotUnderstood(UpstreamFailure):
    """The server turned a request down, as one of another era or transport would."""


class Ended(UpstreamFailure):
    """The server's process or stream is gone."""


class StillRunning(UpstreamFailure):
    """No answer could be read, and the server may yet carry the request out."""


class Unanswered(StillRunning):
    """We gave up waiting."""


class Receiver(Protocol):
    """`via` is the request on whose own stream something came, where streams are apart."""

    def received(self, line: bytes, via: int | None = None) -> None: ...

    def overflowed(self, ends: bytes, via: int | None = None) -> None: ...

    def awaits(self, request: int) -> bool: ...

    def missed(self) -> None:
        """Notifications may have been lost."""

    def failed(self, request: int, failure: Exception) -> None:
        """Without effect on a request that has its answer."""

    def ended(self, failure: UpstreamFailure) -> None: ...


class Transport(Protocol):
    #: Whether each request has a stream of its own.
    has_streams: bool

    @property
    def facts(self) -> Message:
        """What the closure binds of it, once it is open: its kind, and who we are there."""

    @property
    def usable(self) -> bool: ...

    async def open(self, receiver: Receiver) -> None: ...

    def send(self, message: Message, schema: Json = None) -> None:
        """A fenced request is sent once, and never again. `schema` is that of its arguments."""

    async def conclude(self, revision: str, initialized: Message) -> None:
        """Ends a handshake. Nothing that is sent afterwards overtakes `initialized`."""

    def abandon(self, request: int) -> None:
        """Its answer is awaited no longer."""

    async def close(self) -> None: ...
