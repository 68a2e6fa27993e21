"""What a gateway does for its store between calls."""

import asyncio
from collections.abc import Awaitable, Callable

from gateway.log import log
from gateway.store import Busy, StoreFailure, Transaction, reservations

_EVERY, _WHILE_BUSY = 2.0, 0.2  # seconds


async def with_upkeep(
    serving: Awaitable[None], transact: Callable[[Callable[[Transaction], None]], None]
) -> None:
    """Settles dead gateways' calls. This also renews a lost connection, and watches the clock."""

    async def keep() -> None:
        failing, pause = False, _EVERY
        while True:
            await asyncio.sleep(pause)
            pause = _EVERY
            try:
                transact(reservations.recover)
            except Busy:
                pause = _WHILE_BUSY
            except (StoreFailure, OSError) as failure:
                if not failing:
                    log("store unavailable", cause=str(failure))
                failing = True
            else:
                if failing:
                    log("store available again")
                failing = False

    keeping = asyncio.create_task(keep())
    try:
        await serving
    finally:
        keeping.cancel()
