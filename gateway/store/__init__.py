"""The store: grants' standing, reservations, state across calls, and the audit trail.

An engine provides `Store`. The other modules hold the queries, in SQL that engines share.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from adapters.errors import Problem


class StoreFailure(Problem):
    """The transaction was not recorded, or its commit went unconfirmed. Act on none of it."""


class Busy(StoreFailure):
    """Another process holds the store. What was read before the wait may be stale."""


class Unreachable(StoreFailure):
    """The database is absent or hung."""


class Head(NamedTuple):
    """The last audit record."""

    seq: int
    hash: str
    latest: float  # the latest time that the store has seen


#: Gives whether it found anything to undo.
Undo = Callable[["Transaction"], bool]


class Reader(Protocol):
    """One consistent view of the store."""

    #: The store's clock, in seconds since the epoch, read once the transaction holds the store.
    now: float
    #: Random, and made with the store. Every grant binds it as an epoch.
    identity: str

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        """Only a SELECT gives rows. Any other statement may fail as late as the commit."""


class Transaction(Reader, Protocol):
    """Serializable: no other transaction, in any process, runs between its statements."""

    #: Kept by `audit`, so that a transaction reads it at most once.
    head: Head | None
    #: Whether a commit of this process has gone unconfirmed, so that work may be done twice.
    may_repeat: bool

    def if_unconfirmed(self, undo: Undo) -> None:
        """Should this commit go unconfirmed, later transactions start with `undo`."""

    def owner(self) -> str:
        """This process's name. `alive` holds for it until the process ends, however it ends."""

    def alive(self, owner: str) -> bool:
        """Whether it is known to run. It is not while it has no connection."""

    def ended(self, owner: str) -> bool:
        """Whether it is gone, and has had its time to come back."""


class Store(Protocol):
    def transaction(self, *, sync: bool = True) -> AbstractContextManager[Transaction]:
        """Commits unless the block raises. With `sync`, it is on disk when the block ends."""

    def reading(self) -> AbstractContextManager[Reader]:
        """Takes no lock, and so holds up nobody."""

    def close(self) -> None: ...
