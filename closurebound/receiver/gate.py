"""What every middleware does: spend the fence, then ask the server for its definition."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Mapping

from closurebound.kernel.canonical import Json
from closurebound.receiver.fence import Fence
from closurebound.receiver.log import log
from closurebound.receiver.messages import meta_of
from closurebound.receiver.refusal import Refused
from closurebound.receiver.verifier import DEFINED, Verifier, match_definition

#: Puts a request to the server, as the same client, and gives the result.
Ask = Callable[[dict[str, Json]], Awaitable[Json]]

_MAX_PAGES = 1000
_PATIENCE = 300  # seconds: a server that does one thing at a time lists only after its last call
_ENVELOPE = tuple(
    f"io.modelcontextprotocol/{name}"
    for name in ("protocolVersion", "clientCapabilities", "clientInfo")
)


async def admit(
    verifier: Verifier, method: str, params: Json, header: str | None, ask: Ask
) -> Fence:
    """For a request that needs a fence. Raises Refused."""
    fence = await asyncio.to_thread(verifier._spend, method, params or {}, header)
    if method in DEFINED:
        try:
            async with asyncio.timeout(_PATIENCE):
                definition = await _definition(DEFINED[method], params, ask)
        except Exception as error:
            log.warning("The server did not list its %s: %r", DEFINED[method], error)
            raise Refused("unavailable") from error
        match_definition(fence, definition)
    return fence


async def _definition(kind: str, params: Mapping[str, Json], ask: Ask) -> Json:
    """What a server lists can differ by revision and by client, so the call's own are named."""
    meta = {name: value for name, value in meta_of(params).items() if name in _ENVELOPE}
    asked: dict[str, Json] = {"_meta": meta} if meta else {}
    found = []
    for _ in range(_MAX_PAGES):
        request = {"jsonrpc": "2.0", "id": own_id(), "method": f"{kind}/list", "params": asked}
        page = await ask(request)
        found += [each for each in page[kind] if each.get("name") == params.get("name")]
        if page.get("nextCursor") is None:
            return found[0] if found and all(each == found[0] for each in found) else None
        asked = asked | {"cursor": page["nextCursor"]}
    raise ValueError(f"the list has over {_MAX_PAGES} pages")


def own_id() -> str:
    """A request id that no client can guess, and so none can have taken."""
    return f"closurebound-{secrets.token_hex(8)}"


def result_of(answer: Json) -> Json:
    if answer is None or "result" not in answer:
        raise ValueError(answer.get("error") if answer else "no answer came")
    return answer["result"]


def signed(verifier: Verifier, request: Json, answer: Json, fence: Fence | None) -> Json:
    if "result" not in answer:
        return answer
    result = verifier.sign(request["method"], request.get("params"), answer["result"], fence)
    return answer | {"result": result}


def is_signed(verifier: Verifier, message: Json, fence: Fence | None) -> bool:
    """Whether the answer to this message must be read. Any other passes untouched."""
    is_request = isinstance(message, dict) and "id" in message and "method" in message
    return is_request and verifier._signs(message["method"], message.get("params"), fence)
