"""Server-minted handles. A handle may be a secret, so only its digest is kept."""

from collections.abc import Iterable
from typing import NamedTuple

from closurebound.kernel.canonical import digest
from gateway.store import Transaction


class Holder(NamedTuple):
    principal: str
    root: str
    server: str


def _keys(holder: Holder, handles: Iterable[tuple[str, str]]) -> Iterable[str]:
    return (digest("CB:handle:v1", [holder, handle]) for handle in handles)


def give(tx: Transaction, holder: Holder, handles: Iterable[tuple[str, str]]) -> None:
    for key in _keys(holder, handles):
        tx.execute("INSERT INTO handles VALUES (?) ON CONFLICT DO NOTHING", [key])


def held(tx: Transaction, holder: Holder, handles: Iterable[tuple[str, str]]) -> bool:
    keys = _keys(holder, handles)
    return all(tx.execute("SELECT 1 FROM handles WHERE key = ?", [key]) for key in keys)
