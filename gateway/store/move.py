"""From SQLite to PostgreSQL. At no moment can both admit, and a move that was cut off can rerun."""

from adapters.errors import Problem
from gateway.store import Store, Transaction, audit, reservations
from gateway.store.sqlite import SqliteStore

_PAGE = 2000
_FROZEN, _DONE = 1, 2  # `identity.moved`


def awaits(source: SqliteStore) -> bool:
    """Whether it holds anything that a move has yet to take."""
    with source.reading() as old:
        ((moved,),) = old.execute("SELECT moved FROM identity")
        return moved != _DONE and bool(old.execute("SELECT 1 FROM audit LIMIT 1"))


def move(source: SqliteStore, target: Store) -> int:
    """Gives the number of the last audit record."""
    if not awaits(source):  # a second copy would bring back what the first has revoked or spent
        raise Problem("the SQLite store is empty, or was moved before. There is nothing to do.")
    # The inner one commits first: the old store is frozen before the new one has a grant.
    with target.transaction() as new, source.transaction() as old:
        ((moved,),) = old.execute("SELECT moved FROM identity")
        if not (moved and new.identity == old.identity):
            if audit.head(new).seq:
                raise Problem("the database is in use as a store already. Name an empty one.")
            if not moved:
                _freeze(old)
            _copy(old, new)
        last = audit.head(old).seq
    with source.transaction() as old:
        old.execute("UPDATE identity SET moved = ?", [_DONE])
    return last


def _freeze(old: Transaction) -> None:
    reservations.recover(old)
    if old.execute("SELECT 1 FROM reservations WHERE state <> 'indeterminate'"):
        raise Problem("a gateway has calls in flight. Let them end or stop it, then try again.")
    audit.append(old, "move", old.identity, {})
    old.execute("UPDATE identity SET moved = ?", [_FROZEN])
    # Every admission appends, so this also stops a process that has the file open.
    old.execute(
        "CREATE TRIGGER moved BEFORE INSERT ON audit "
        "BEGIN SELECT RAISE(ABORT, 'this store was moved to PostgreSQL'); END"
    )


def _copy(old: Transaction, new: Transaction) -> None:
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    for (table,) in old.execute(tables):
        if table == "identity":
            new.execute("UPDATE identity SET id = ?", [old.identity])
        elif table == "audit":
            page, after = "SELECT * FROM audit WHERE seq > ? ORDER BY seq LIMIT ?", 0
            while rows := old.execute(page, [after, _PAGE]):
                _insert(new, table, rows)
                after = rows[-1][0]
        else:
            _insert(new, table, old.execute(f"SELECT * FROM {table}"))
    new.execute("SELECT 1")  # sends the last rows, while a failure still leaves the old one whole


def _insert(new: Transaction, table: str, rows: list[tuple[object, ...]]) -> None:
    for row in rows:
        new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
