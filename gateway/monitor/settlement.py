"""What is known of an effect once its server has answered, or failed to."""

from adapters.effects.ops import carries_data
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json
from gateway.monitor.scene import Scene
from gateway.upstream.transport import NotSent
from gateway.wire.jsonrpc import RpcError


def settlement(scene: Scene, outcome: Json | BaseException) -> tuple[Settlement, str]:
    """With how it is known. An error alone does not show that nothing happened."""
    if isinstance(outcome, NotSent):
        return Settlement.ABORTED, "not sent"
    if isinstance(outcome, RpcError):
        said = outcome.error.get("message")
    elif isinstance(outcome, BaseException):
        return Settlement.INDETERMINATE, "no answer"
    elif outcome.get("isError") in (None, False):
        return Settlement.COMMITTED, "receiver"
    else:
        said = _first_text(outcome)

    if not any(map(carries_data, scene.normalized.effects)):
        return Settlement.ABORTED, "failed read"
    contract = scene.plan and scene.plan.contract
    tool = contract.tools.get(scene.call.tool) if contract else None
    if tool and isinstance(said, str) and said.startswith(tool.clean_errors):
        return Settlement.ABORTED, "clean error"
    return Settlement.INDETERMINATE, "error"


def _first_text(result: Json) -> Json:
    match result.get("content"):
        case [{"text": text}, *_]:
            return text
    return None
