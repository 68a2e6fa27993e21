"""Which messages need a fence, and which may not pass at all."""

import json
from collections.abc import Mapping

from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse

MAX_MESSAGE = 64 << 20
_UNFENCED = frozenset(
    {
        "initialize",
        "ping",
        "server/discover",
        "tools/list",
        "prompts/list",
        "resources/templates/list",
        "logging/setLevel",
        "resources/unsubscribe",
    }
)
_LIST_CHANGES = frozenset({"toolsListChanged", "promptsListChanged", "resourcesListChanged"})
# Some parsers read `Method` as `method`, so no other member may come along.
_OF_REQUEST = frozenset({"jsonrpc", "id", "method", "params"})
_OF_ANSWER = frozenset({"jsonrpc", "id", "result", "error"})
_INVALID_REQUEST, _INTERNAL_ERROR, _PARSE_ERROR = -32600, -32603, -32700
#: No refusal: whether the fence came before is not known.
CHECK_FAILED: dict[str, Json] = {
    "code": _INTERNAL_ERROR,
    "message": "The fence could not be checked. See the log.",
}


class Malformed(Exception):
    """`answer` is what to send back."""

    def __init__(self, why: str, message: Json = None, code: int = _INVALID_REQUEST) -> None:
        super().__init__(why)
        error = {"code": code, "message": f"The message is refused: {why}."}
        members = message if isinstance(message, list) else ()
        each = [failure(member, error) for member in members if id_of(member) is not None]
        self.answer: Json = each or failure(message, error)


def too_long() -> Json:
    """The answer to a message past the limit."""
    return Malformed(f"it is over {MAX_MESSAGE >> 20} MiB. Send less").answer


def id_of(message: Json) -> str | int | None:
    """Of a request. An answer's id is the other side's, and must not be answered."""
    found = message.get("id") if isinstance(message, dict) and "method" in message else None
    return found if type(found) is int or (type(found) is str and found.isprintable()) else None


def failure(request: Json, error: Json) -> dict[str, Json]:
    return {"jsonrpc": "2.0", "id": id_of(request), "error": error}


def meta_of(holder: Json) -> Mapping[str, Json]:
    meta = holder.get("_meta") if isinstance(holder, Mapping) else None
    return meta if isinstance(meta, Mapping) else {}


def needs_fence(method: str, params: Json, *, has_id: bool = True) -> bool:
    if method == "subscriptions/listen":
        if not isinstance(params, Mapping) or params.keys() - {"_meta"} != {"notifications"}:
            return True
        wanted = params["notifications"]
        return not isinstance(wanted, Mapping) or any(
            value not in (None, []) for name, value in wanted.items() if name not in _LIST_CHANGES
        )
    return method not in _UNFENCED and (has_id or not method.startswith("notifications/"))


def is_fenced(message: Json) -> bool:
    if not isinstance(message, dict) or "method" not in message:
        return False
    return needs_fence(message["method"], message.get("params"), has_id="id" in message)


def read(data: bytes) -> Json:
    """The message or batch. Pass on this value, never the bytes. Raises Malformed."""
    try:
        message = parse(data)
    except NotStrict as error:
        raise Malformed(f"{error}. Send strict JSON", _leniently(data), _PARSE_ERROR) from None
    members = message if isinstance(message, list) and message else [message]
    if not all(map(_is_well_formed, members)):
        raise Malformed("it is not plain JSON-RPC 2.0. Send no other members", message)
    if isinstance(message, list) and any(map(is_fenced, members)):
        raise Malformed("a request that needs a fence cannot be in a batch. Send it alone", message)
    if is_fenced(message) and id_of(message) is None:
        raise Malformed("a request that needs a fence needs an id. Give it one", message)
    return message


def _is_well_formed(message: Json) -> bool:
    if not isinstance(message, dict):
        return False
    if "method" not in message:
        return message.keys() <= _OF_ANSWER and ("result" in message or "error" in message)
    plain = isinstance(message["method"], str) and isinstance(message.get("params"), dict | None)
    return plain and message.keys() <= _OF_REQUEST


def _leniently(data: bytes) -> Json:
    """Only for the id, so that the sender does not wait for ever."""
    try:
        return json.loads(data.decode(errors="replace"))
    except (ValueError, RecursionError):
        return None


def answer_in(data: bytes) -> dict[str, Json] | None:
    """A server's message, if it is an answer that can be read."""
    try:
        message = parse(data, max_depth=None)
    except NotStrict:
        return None
    is_answer = isinstance(message, dict) and "method" not in message
    return message if is_answer and type(message.get("id")) in (str, int) else None
