"""`store move` and `store accept-clock`."""

from contextlib import closing

import typer

from adapters.errors import Problem
from gateway.cli.context import Home, open_store
from gateway.cli.output import moment, show
from gateway.store import clock, move
from gateway.store.sqlite import SqliteStore
from gateway.workspace.layout import Layout
from gateway.workspace.store import shared_store, written_store

steps = typer.Typer(help="Look after the store.", no_args_is_help=True)


@steps.command("move")
def move_store(home: Home = None) -> None:
    """Move all that is in SQLite to the empty database that `store` in gateway.yaml names.

    Grants and tokens stay valid. The old file admits nothing afterwards.
    """
    layout = Layout.find(home)
    file = layout.state / "store.db"
    if not (written := written_store(layout)):
        raise Problem(f"{layout.settings} has no `store`. Add `store: postgresql://...` first.")
    with (
        closing(shared_store(layout, written)) as target,
        closing(SqliteStore(layout.state, patience=5, moving=True)) as source,
    ):
        if not file.exists():
            raise Problem(f"{file} does not exist, so there is nothing to move.")
        last = move.move(source, target)
    show(f"Moved the store, with its audit trail up to record {last:,}. Restart the gateways.")


@steps.command("accept-clock")
def accept_clock(home: Home = None) -> None:
    """Go on from the present time, after the store's clock was ahead and has been corrected.

    Grants and tokens that expired only by the wrong time are valid again. Open questions end.
    """
    with open_store(home) as store, store.transaction() as tx:
        now, gap = tx.now, clock.behind(tx)
        if gap:
            clock.accept(tx)
    if gap:
        show(f"The store's time is {moment(now)}, and no longer {moment(now + gap)}.")
        show("Approve again any task that was approved while the clock was ahead.")
    else:
        show(f"The store's clock shows {moment(now)}, and was never later. Nothing changed.")
