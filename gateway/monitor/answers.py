"""The result that a client gets, for a refusal and for an admitted call."""

import re
from pathlib import Path

from adapters.errors import Problem
from adapters.text import visible
from closurebound.kernel.admission import Decision, Settlement
from closurebound.kernel.canonical import Json
from closurebound.kernel.replies import refusal_in
from gateway.log import log
from gateway.monitor.call import DECISION_KEY, OUR_KEYS, Call, Refused
from gateway.monitor.refusals import command, sentence
from gateway.store import StoreFailure
from gateway.upstream.transport import UpstreamFailure
from gateway.wire.jsonrpc import INTERNAL_ERROR, INVALID_PARAMS, REFUSED, Message, RpcError, members
from gateway.wire.protocol import RESOURCE_NOT_FOUND


def as_refusal(error: Exception, home: Path) -> Refused:
    """Whatever stops a call before dispatch, a bug of ours included, denies it."""
    if isinstance(error, Refused):
        return error
    if isinstance(error, UpstreamFailure):
        advice = f"Call again; the operator can see why with {command('diff', home)}."
        return Refused("upstream_unavailable", f"{error} {advice}")
    if isinstance(error, StoreFailure):
        return Refused("store_unavailable", str(error))
    if isinstance(error, Problem):
        return Refused("workspace_invalid", str(error))
    log("call failed", exc_info=error)
    advice = "The operator can find the cause in the gateway's stderr, and report it."
    return Refused("internal_error", f"the gateway itself failed. {advice}")


def refused(call: Call, refusal: Refused) -> Json:
    """Raises RpcError where the method's result has no way to say that it is an error."""
    stamp = {"decision": refusal.decision.value, "reason": refusal.reason, "id": call.id}
    return _failure(call, sentence(call, refusal), stamp)


def admitted(call: Call, answer: Json | BaseException, settlement: Settlement) -> Json:
    """The upstream's result, whole. Its JSON-RPC error, like a cancellation, is raised again."""
    stamp = {"decision": Decision.ALLOW_COMMIT.value, "reason": "admitted", "id": call.id}
    stamp["settlement"] = settlement.value
    if isinstance(answer, RpcError) and (reason := refusal_in(answer.error)):
        named = f" ({reason})" if re.fullmatch(r"[a-z_]{1,40}", reason) else ""
        answer = UpstreamFailure(f"server '{call.server}' refused its fence{named}.")
    if isinstance(answer, UpstreamFailure):
        advice = {
            Settlement.COMMITTED: "It did take effect, so do not call again.",
            Settlement.ABORTED: "Nothing happened, so it is safe to call again.",
            Settlement.INDETERMINATE: "It may have taken effect, so check before calling again.",
        }[settlement]
        told = f"ClosureBound admitted {call.name[:100]} as call {call.id}, but {answer} {advice}"
        return _failure(call, visible(told), stamp)
    if isinstance(answer, RpcError) and isinstance(answer.error.get("data"), dict):
        raise RpcError(answer.error | {"data": _theirs(answer.error["data"])})
    if isinstance(answer, BaseException):
        raise answer
    return _stamped(answer, stamp)


def _failure(call: Call, text: str, stamp: dict[str, str]) -> Json:
    reason, data = stamp["reason"], {DECISION_KEY: stamp}
    if call.method == "tools/call" and reason != "state_invalid":
        return _stamped({"content": [{"type": "text", "text": text}], "isError": True}, stamp)
    if reason == "unknown_resource":
        raise RpcError.of(RESOURCE_NOT_FOUND, text, data | {"uri": call.name})
    code = INVALID_PARAMS if reason in ("unknown_prompt", "state_invalid") else REFUSED
    raise RpcError.of(INTERNAL_ERROR if reason == "admitted" else code, text, data)


def _stamped(result: Json, stamp: dict[str, str]) -> Json:
    return result | {"_meta": _theirs(result.get("_meta")) | {DECISION_KEY: stamp}}


def _theirs(said: Json) -> Message:
    return {key: value for key, value in members(said).items() if not key.startswith(OUR_KEYS)}
