"""A call that a client carries out itself: what it is told, and what is known of the outcome."""

from collections.abc import Callable
from pathlib import Path

from adapters.text import visible
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json, digest
from gateway.monitor.call import Call, Refused
from gateway.monitor.refusals import command, describe
from gateway.monitor.ruling import Ruling
from gateway.monitor.waiting import rejected
from gateway.store import Transaction, confirmations, reservations, rounds
from gateway.store.confirmations import Answer

HANDED = "handed to client"  # what settles a call until the client reports on it
_NAMED = 5  # effects in a prompt
_READS = "reads"  # in the place of a round's sinks: if the call fails, nothing happened


def question(call: Call, home: Path, tx: Transaction) -> Refused:
    """A hook cannot wait for the answer: a client lets the call through when one times out."""
    found, call.question = confirmations.find(tx, call.question), ""  # the retry is to use it
    if found and found[1] is Answer.REJECTED:
        return rejected()
    run = command(f"confirm {found[0]}" if found else "pending", home)
    advice = f"Once the operator has run {run}, make exactly the same call again."
    return Refused("unconfirmed", f"it needs a person's confirmation. {advice}")


def result(decided: Ruling) -> Json:
    """Its text, if it has any, is what the client must ask its user."""
    if not (asked := decided.prompts_for):
        return {"content": []}
    # A payment or an unknown program must not hide behind "and more".
    first = sorted(asked, key=lambda effect: effect.op.startswith(("file.", "vcs.")))[:_NAMED]
    more = f", and {len(asked) - _NAMED:,} more" if len(asked) > _NAMED else ""
    text = f"ClosureBound asks you about {'; '.join(describe(e)[:300] for e in first)}{more}."
    return {"content": [{"type": "text", "text": visible(text)}]}


def record_of(decided: Ruling) -> Callable[[Transaction], None]:
    """It is indeterminate from the start, since no report comes of a call that a user declines."""
    call, sinks = decided.scene.call, _READS if decided.scene.fails_whole else ""

    def write(tx: Transaction) -> None:
        reservations.settle(tx, call.id, Settlement.INDETERMINATE, HANDED)
        if call.hooked and call.hooked.use:
            last = rounds.Round([call.id], decided.survey.task.name, sinks, "")
            rounds.leave_open(tx, _key(call.principal, call.hooked.use), last)

    return write


def report(principal: str, use: str, succeeded: bool, tx: Transaction) -> None:
    """The client's word is taken as a server's is. Only a read is known to have failed whole."""
    if not (found := rounds.find(tx, _key(principal, use))):
        return
    (call,) = found.calls
    rounds.close(tx, call)
    if succeeded:
        reservations.settle(tx, call, Settlement.COMMITTED, "client")
    elif found.sinks == _READS:
        reservations.settle(tx, call, Settlement.ABORTED, "failed read")


def _key(principal: str, use: str) -> str:
    return digest("CB:handover:v1", [principal, use])
