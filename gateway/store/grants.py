"""Which grant of each task is current. A grant that stopped being so never is again."""

from adapters.errors import Problem
from closurebound.kernel.grant import Grant
from closurebound.kernel.witness import Status
from gateway.store import Reader, Transaction, audit


def epochs(tx: Transaction) -> dict[str, str]:
    return {"store": tx.identity}


def status(tx: Reader, grant: Grant) -> Status:
    rows = tx.execute("SELECT status FROM grants WHERE hash = ?", [grant.hash])
    return Status(rows[0][0]) if rows else Status.UNKNOWN


def tasks(tx: Transaction) -> list[str]:
    return [task for (task,) in tx.execute("SELECT DISTINCT task FROM grants")]


def next_serial(tx: Transaction) -> int:
    """One sequence for all tasks, so that any two grants have an order."""
    ((last,),) = tx.execute("SELECT MAX(serial) FROM grants")
    return int(last or 0) + 1


def activate(tx: Transaction, grant: Grant) -> None:
    again = f"Make a new one with `closurebound approve {grant.task}` or `grant request`."
    if grant.epochs != epochs(tx):
        raise Problem(f"grant {grant.atom} was made for another store. {again}")
    known = status(tx, grant)
    if known is Status.CURRENT:
        return
    newer = "SELECT 1 FROM grants WHERE task = ? AND serial >= ?"
    if tx.execute(newer, [grant.task, grant.serial]):
        why = "was revoked" if known is Status.REVOKED else "is superseded by a newer one"
        raise Problem(f"grant {grant.atom} {why}. {again}")
    _end(tx, grant.task, Status.SUPERSEDED)
    row = [grant.hash, grant.task, grant.serial, Status.CURRENT.value]
    tx.execute("INSERT INTO grants VALUES (?, ?, ?, ?)", row)
    audit.append(tx, "grant", grant.hash, {"task": grant.atom, "root": grant.root})


def revoke(tx: Transaction, task: str) -> bool:
    """False if the task had no current grant."""
    ended = _end(tx, task, Status.REVOKED)
    for grant in ended:
        audit.append(tx, "revocation", grant, {"task": task})
    return bool(ended)


def _end(tx: Transaction, task: str, how: Status) -> list[str]:
    where = [task, Status.CURRENT.value]
    ended = tx.execute("SELECT hash FROM grants WHERE task = ? AND status = ?", where)
    tx.execute("UPDATE grants SET status = ? WHERE task = ? AND status = ?", [how.value, *where])
    return [grant for (grant,) in ended]
