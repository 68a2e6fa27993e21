"""What is known of an effect once its server has answered, or failed to."""

from typing import NamedTuple

from adapters.effects.ops import carries_data
from adapters.effects.results import first_text, minted
from adapters.effects.rules import Postcondition
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json
from gateway.monitor.ruling import Ruling
from gateway.monitor.scene import Scene
from gateway.store import Transaction, handles, reservations
from gateway.upstream.transport import NotSent, StillRunning
from gateway.wire.jsonrpc import RpcError


class Settled(NamedTuple):
    outcome: Settlement
    by: str  # how it is known


def by_answer(scene: Scene, answer: Json | BaseException) -> Settled:
    """An error alone does not show that nothing happened."""
    errors, clean = (scene.tool.errors, scene.tool.clean_errors) if scene.tool else ((), ())
    if isinstance(answer, NotSent):
        return Settled(Settlement.ABORTED, "not sent")
    if isinstance(answer, RpcError):
        said = str(answer.error.get("message"))
    elif isinstance(answer, BaseException):
        return Settled(Settlement.INDETERMINATE, "no answer")
    else:
        said = first_text(answer)
        if not answer.get("isError") and not said.startswith(errors):
            return Settled(Settlement.COMMITTED, "receiver")
    if not any(map(carries_data, scene.normalized.effects)):
        return Settled(Settlement.ABORTED, "failed read")
    if said.startswith(clean):
        return Settled(Settlement.ABORTED, "clean error")
    return Settled(Settlement.INDETERMINATE, "error")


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


def record(tx: Transaction, ruling: Ruling, settled: Settled, answer: Json | BaseException) -> None:
    call, tool = ruling.scene.call, ruling.scene.tool
    reservations.settle(tx, call.id, *settled)
    if tool and tool.rules.mints and settled.by == "receiver":
        holder = handles.Holder(call.principal, ruling.seen.root, call.server)
        handles.give(tx, holder, minted(tool.rules.mints, answer))
