"""An `ask` call's wait for a person."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from gateway.log import log
from gateway.monitor.call import Call, Refused
from gateway.monitor.refusals import command
from gateway.store import Transaction, confirmations
from gateway.store.confirmations import Answer

_POLL = 0.1
_REMIND = 2.0  # seconds between progress notifications, which keep a client from timing out
_Found = tuple[str, Answer] | None


def rejected() -> Refused:
    return Refused("rejected", "the operator rejected it. Do not retry; ask what they want.")


async def wait_for_person(
    call: Call,
    transact: Callable[[Callable[[Transaction], _Found]], Awaitable[_Found]],
    leaving: asyncio.Event,
    home: Path,
) -> None:
    """Returns on a yes, which commit then checks again and uses up."""
    reminded = 0.0
    while found := await transact(lambda tx: confirmations.find(tx, call.question)):
        question, answer = found
        if answer is Answer.CONFIRMED:
            return
        if answer is Answer.REJECTED:
            raise rejected()
        if leaving.is_set():
            raise Refused("cancelled", "the gateway is stopping. Call again once it is back.")
        if time.monotonic() - reminded >= _REMIND:
            message = f"Waiting for the operator to run {command(f'confirm {question}', home)}."
            if not reminded:
                log("call waits", tool=call.name, message=message)
            reminded = time.monotonic()
            call.caller.report(message)
        await asyncio.sleep(_POLL)
    raise Refused(
        "unconfirmed",
        "no confirmation came in time, or an identical call used it. Call again, and the "
        f"operator can answer from {command('pending', home)}.",
    )
