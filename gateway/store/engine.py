"""What both engines remember from one transaction to the next, and the steps of a migration."""

import secrets
from collections.abc import Sequence
from typing import Any

from gateway.store import Head, StoreFailure, Undo, clock, schema


class Engine:
    """It is its own `Transaction`, since a connection runs one at a time."""

    def __init__(self) -> None:
        self.now, self.identity, self.may_repeat = 0.0, "", False
        self.head: Head | None = None
        self._last_commit = 0.0
        self._undo: list[Undo] = []
        self._unsure: list[Undo] = []

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        raise NotImplementedError

    def owner(self) -> str:
        raise NotImplementedError

    def alive(self, owner: str) -> bool:
        raise NotImplementedError

    def ended(self, owner: str) -> bool:
        return not self.alive(owner)

    def if_unconfirmed(self, undo: Undo) -> None:
        self._undo.append(undo)

    def _begun(self, now: float, head: Head | None = None) -> None:
        self.now, self.head, self._undo = now, head, []
        if now < self._last_commit:
            clock.note(self, self._last_commit)
        if self._unsure:  # we hold the lock, so the commit in doubt has landed or never will
            self._unsure = [undo for undo in self._unsure if undo(self)]

    def _committed(self, now: float) -> None:
        self._last_commit, self._undo, self._unsure = now, [], []

    def _unconfirmed(self) -> None:
        self._unsure += self._undo
        self._undo, self.may_repeat = [], True

    def _migrate(self, name: str, version: int) -> None:
        """The caller holds the lock, and records the new version in the same transaction."""
        check_version(name, version)
        for step in schema.MIGRATIONS[version:]:
            for statement in step:
                self.execute(self._in_dialect(statement))
        if version == 0:
            self.execute("INSERT INTO identity (id) VALUES (?)", [secrets.token_hex(16)])

    def _in_dialect(self, statement: str) -> str:
        return statement


def check_version(name: str, version: int) -> None:
    if version > len(schema.MIGRATIONS):
        raise StoreFailure(
            f"{name} has schema version {version}, from a newer release. Upgrade closurebound."
        )
