"""What is known of an effect once its server has answered, or failed to."""

from collections.abc import Callable
from typing import NamedTuple

from adapters.effects.ops import carries_data
from adapters.effects.results import first_text, minted
from adapters.effects.rules import Postcondition
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import request_digest, sinks_digest
from closurebound.kernel.replies import (
    RECEIPT_KEY,
    REPLAYED,
    is_receipt,
    receipt_claims,
    refusal_in,
)
from gateway.monitor.ruling import Ruling
from gateway.monitor.scene import Scene
from gateway.store import Transaction, handles, reservations, rounds
from gateway.upstream.transport import NotSent, StillRunning
from gateway.wire.jsonrpc import RpcError, members

#: Open until the call's next round, which settles this one too.
ASKED = "input required"


class Settled(NamedTuple):
    outcome: Settlement
    by: str  # how it is known
    receipt: str | None = None


def by_answer(scene: Scene, answer: Json | BaseException) -> Settled:
    """An error alone does not show that nothing happened."""
    errors, clean = (scene.tool.errors, scene.tool.clean_errors) if scene.tool else ((), ())
    reads = not any(map(carries_data, scene.normalized.effects))
    refusal = refusal_in(answer.error) if isinstance(answer, RpcError) else None
    if isinstance(answer, NotSent) or refusal:
        # An earlier round, or whoever delivered this fence first, may have had the effect.
        doubt = not reads and (scene.call.earlier is not None or refusal == REPLAYED)
        outcome = Settlement.INDETERMINATE if doubt else Settlement.ABORTED
        return Settled(outcome, "fence refused" if refusal else "not sent")
    if isinstance(answer, RpcError):
        said = str(answer.error.get("message"))
    elif isinstance(answer, BaseException):
        return Settled(Settlement.INDETERMINATE, "no answer")
    elif "resultType" in answer:
        return Settled(Settlement.INDETERMINATE, ASKED)
    else:
        said = first_text(answer)
        if not answer.get("isError") and not said.startswith(errors):
            receipt = _receipt(scene, answer)
            return Settled(Settlement.COMMITTED, "receipt" if receipt else "receiver", receipt)
    if scene.fails_whole:
        return Settled(Settlement.ABORTED, "failed read")
    if said.startswith(clean) and not scene.call.earlier:  # it speaks for its own round alone
        return Settled(Settlement.ABORTED, "clean error")
    return Settled(Settlement.INDETERMINATE, "error")


def _receipt(scene: Scene, result: Json) -> str | None:
    call, token = scene.call, members(result.get("_meta")).get(RECEIPT_KEY)
    if not isinstance(token, str) or scene.plan is None or call.reached is None:
        return None
    terms, (_, params) = scene.plan.terms, call.reached.wire_form(call.method, call.params)
    expected = receipt_claims(terms.audience, call.id, request_digest(params))
    return token if is_receipt(token, terms.keys_by_id, expected) else None


def by_postcondition(
    rule: Postcondition, answer: Json | BaseException, found: Json
) -> Settled | None:
    said = first_text(found)
    if not found.get("isError") and said.startswith(tuple(rule.committed)):
        return Settled(Settlement.COMMITTED, "postcondition")
    # "Not there" means nothing while the server may still be at work on the call.
    if said.startswith(tuple(rule.aborted)) and not isinstance(answer, StillRunning):
        return Settled(Settlement.ABORTED, "postcondition")
    return None


def record_of(
    ruling: Ruling, settled: Settled, answer: Json | BaseException
) -> Callable[[Transaction], None]:
    """Reads all that it needs now, so that writing it later can fail only with the store."""
    call, tool = ruling.scene.call, ruling.scene.tool
    before = call.earlier.calls if call.earlier else []
    mints = tool and settled.by in ("receiver", "receipt") and tool.rules.mints
    given = list(minted(mints, answer)) if mints else []
    left_open = None
    if settled.by == ASKED and isinstance(answer, dict):
        sinks = sinks_digest(ruling.seen.effects)
        last = rounds.Round([*before, call.id], ruling.survey.task.name, sinks, ruling.confirmed)
        left_open = call.round_key(answer["requestState"]), last

    def write(tx: Transaction) -> None:
        reservations.settle(tx, call.id, *settled)
        if left_open:
            rounds.leave_open(tx, *left_open)
        for each in () if left_open else before:
            reservations.settle(tx, each, settled.outcome, "last round")
        if given:
            handles.give(tx, handles.Holder(call.principal, ruling.seen.root, call.server), given)

    return write
