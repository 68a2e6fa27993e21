"""Changed listings that a running gateway saw.

A server can change its tools only once it has been in use. A fresh start would then show `diff`
nothing, so the gateway keeps what it refused over.
"""

import json

from adapters.closure.listing import Listing
from gateway.store import Transaction


def keep(tx: Transaction, server: str, listing: Listing) -> None:
    parts = [
        listing.session,
        listing.instructions,
        listing.tools,
        listing.prompts,
        listing.templates,
    ]
    forget(tx, server)
    tx.execute("INSERT INTO sightings VALUES (?, ?, ?)", [server, tx.now, json.dumps(parts)])


def forget(tx: Transaction, server: str) -> None:
    tx.execute("DELETE FROM sightings WHERE server = ?", [server])


def kept(tx: Transaction) -> dict[str, tuple[float, Listing]]:
    rows = tx.execute("SELECT server, at, listing FROM sightings")
    return {server: (at, Listing(*json.loads(text))) for server, at, text in rows}
