"""Middleware for servers of the Python SDK, on any transport."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FENCE_HEADER
from closurebound.kernel.replies import FENCE_REFUSED
from closurebound.receiver.fence import handling
from closurebound.receiver.gate import admit
from closurebound.receiver.log import log
from closurebound.receiver.messages import CHECK_FAILED, needs_fence
from closurebound.receiver.refusal import Refused
from closurebound.receiver.verifier import Verifier


def require_fences(server: Any, verifier: Verifier) -> None:
    """Makes an `MCPServer` or a low-level `Server` refuse every request without a valid fence."""
    from mcp import MCPError

    async def check(context: Any, call_next: Callable[[Any], Awaitable[Json]]) -> Json:
        async def ask(request: dict[str, Json]) -> Json:
            asking = replace(context, method=request["method"], params=request["params"], meta=None)
            return _on_the_wire(await call_next(asking))

        method, params, fence = context.method, context.params, None
        has_id = context.request_id is not None
        if needs_fence(method, params, has_id=has_id):
            if not has_id:
                return None
            headers = context.request.headers.getlist(FENCE_HEADER) if context.request else ()
            try:
                fence = await admit(verifier, method, params, ",".join(headers) or None, ask)
            except Refused as refused:
                raise MCPError(**refused.rpc_error) from None
            except Exception:
                log.exception("A fence could not be checked.")
                raise MCPError(**CHECK_FAILED) from None
        try:
            with handling(fence):
                result = await call_next(context)
        except MCPError as error:
            # One that the handler got from another receiver would say that nothing was done here.
            if error.code == FENCE_REFUSED and not isinstance(error, Refused):
                said = f"Another server refused this one's request. {error.message}"
                raise MCPError(CHECK_FAILED["code"], said) from error
            raise
        return verifier.sign(method, params, _on_the_wire(result), fence)

    # Outermost: the SDK's own middleware rewrites `requestState`, which the fence covers.
    server.middleware.insert(0, check)


def _on_the_wire(result: Any) -> Json:
    """A middleware further in may answer with a model."""
    if hasattr(result, "model_dump"):
        return result.model_dump(by_alias=True, mode="json", exclude_none=True)
    return result
