"""Why a fence is refused, and the JSON-RPC error that says so."""

import sys
from functools import cache

from closurebound.kernel.canonical import Json
from closurebound.kernel.replies import FENCE_REFUSED, REFUSAL_KEY, REPLAYED

_APPROVE = "Run `closurebound diff`, then `closurebound approve`."
_CLOCKS = "Call again. If it persists, set the clocks of this server and the gateway."
REASONS = {
    "missing": "the request has no fence. Call this server through its ClosureBound gateway.",
    "header_mismatch": "the header and `_meta` hold different fences. Check the proxies between.",
    "invalid": "the fence is malformed or badly signed. Call this server through its gateway.",
    "unknown_key": "the fence's key is not known. Give this server `closurebound keys --json`.",
    "wrong_audience": "the fence is for another server. Check `audience` in gateway.yaml.",
    "wrong_request": "the fence is for another request. Check the proxies between.",
    REPLAYED: "the fence came before, or is too old to tell. See what was done before you retry.",
    "expired": f"the fence has expired. {_CLOCKS}",
    "not_yet_valid": f"the fence is dated in the future. {_CLOCKS}",
    "not_attested": "the fence names no deployment. List this server's key under its `keys:`.",
    "stale_deployment": f"the fence is for another deployment. {_APPROVE}",
    "stale_definition": f"the definition is not the approved one. {_APPROVE}",
    "wrong_effect": "the request would not have the admitted effect. Check the server's contract.",
    "no_prestate": "the fence names no pre-state. Give the tool a `witness` in its contract.",
    "stale_state": "the state has changed since the call was admitted. Call again.",
    "unavailable": "the server could not list its own definitions. See its log, and call again.",
}


class Refused(Exception):
    """The request must not be carried out. Answer it with `rpc_error`."""

    def __init__(self, reason: str) -> None:
        self.reason = reason
        super().__init__(reason)

    def __str__(self) -> str:
        return f"Fence refused ({self.reason}): {REASONS[self.reason]}"

    @property
    def rpc_error(self) -> dict[str, Json]:
        return {"code": FENCE_REFUSED, "message": str(self), "data": {REFUSAL_KEY: self.reason}}


def through_handlers(reason: str) -> Refused:
    """The SDK turns whatever a tool raises into a result, unless it is the SDK's own error."""
    return (_sdk_refusal() if "mcp" in sys.modules else Refused)(reason)


@cache
def _sdk_refusal() -> type[Refused]:
    from mcp import MCPError

    class SdkRefused(Refused, MCPError):
        def __init__(self, reason: str) -> None:
            self.reason = reason
            MCPError.__init__(self, **self.rpc_error)

    return SdkRefused
