"""JSON-RPC envelopes."""

import json
import re

from closurebound.kernel.canonical import Json

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603
#: Ours: a refusal of a request whose result cannot say that it is an error.
REFUSED = 4030
BUSY = 4290

Message = dict[str, Json]
RequestId = str | int

_ID = rb'"id"\s*:\s*(-?\d{1,30}|"[^"\\]{0,200}")'
_VERSION = rb'"jsonrpc"\s*:\s*"2\.0"'
_METHOD = rb'"method"\s*:\s*"[\w/]*"'
_LEADING_ID = re.compile(rb"\s*\{\s*(?:(?:%b|%b)\s*,\s*)*%b" % (_VERSION, _METHOD, _ID))
_TRAILING_ID = re.compile(rb"%b\s*(?:,\s*%b\s*)?\}\s*\Z" % (_ID, _VERSION))


class RpcError(Exception):
    """Answered as a JSON-RPC error. `error` is sent whole, so an upstream's can pass through."""

    def __init__(self, error: Json) -> None:
        super().__init__(error)
        self.error = error

    @classmethod
    def of(cls, code: int, message: str, data: Json = None) -> "RpcError":
        return cls({"code": code, "message": message} | ({} if data is None else {"data": data}))


def unknown_method() -> RpcError:
    return RpcError.of(METHOD_NOT_FOUND, "Method not found")


def members(value: Json) -> Message:
    """For a member that should be an object, and may be anything."""
    return value if isinstance(value, dict) else {}


def is_id(value: Json) -> bool:
    return type(value) in (str, int)


def notification(method: str, params: Json = None) -> Message:
    return {"jsonrpc": "2.0", "method": method} | ({} if params is None else {"params": params})


def success(request: RequestId, result: Json) -> Message:
    return {"jsonrpc": "2.0", "id": request, "result": result}


def failure(request: RequestId | None, error: RpcError) -> Message:
    return {"jsonrpc": "2.0", "id": request, "error": error.error}


def id_span(line: bytes) -> tuple[int, int] | None:
    """Where the id is, if it stands at either end of the message."""
    match = _LEADING_ID.match(line) or _TRAILING_ID.search(line, max(0, len(line) - 300))
    return match.span(1) if match else None


def salvage_id(line: bytes) -> RequestId | None:
    """The id of a message that was refused, so that its sender does not hang."""
    span = id_span(line)
    try:
        found: RequestId | None = span and json.loads(line[slice(*span)].decode())
    except ValueError:
        return None
    return found
