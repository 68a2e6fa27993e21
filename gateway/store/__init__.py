"""The store: grants' standing, reservations, state across calls, and the audit trail.

An engine provides `Store`. The other modules hold the queries, in SQL that engines share.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from adapters.errors import Problem


class StoreFailure(Problem):
    """Nothing of the transaction was recorded."""


class Busy(StoreFailure):
    """Another process holds the store. What was read before the wait may be stale."""


class Transaction(Protocol):
    """Serializable: no other transaction, in any process, runs between its statements."""

    #: The store's clock, in seconds since the epoch, read once the transaction holds the store.
    now: float
    #: Random, and made with the store. Every grant binds it as an epoch.
    identity: str

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]: ...

    def owner(self) -> str:
        """This process's name. `alive` holds for it until the process ends, however it ends."""

    def alive(self, owner: str) -> bool: ...


class Store(Protocol):
    def transaction(self, *, sync: bool = True) -> AbstractContextManager[Transaction]:
        """Commits unless the block raises. With `sync`, it is on disk when the block ends."""

    def close(self) -> None: ...
