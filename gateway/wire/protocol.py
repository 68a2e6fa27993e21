"""MCP's own names: its revisions, its reserved keys, and what a server may ask of a client."""

from gateway.wire.jsonrpc import Message

#: The revisions that open with `initialize`, oldest first.
HANDSHAKE = ("2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25")
#: The revision in which each request stands alone.
STATELESS = "2026-07-28"
REVISIONS = (*HANDSHAKE, STATELESS)

PREFIX = "io.modelcontextprotocol/"
REVISION_KEY = f"{PREFIX}protocolVersion"
CAPABILITIES_KEY = f"{PREFIX}clientCapabilities"
CLIENT_KEY = f"{PREFIX}clientInfo"
SERVER_KEY = f"{PREFIX}serverInfo"
LEVEL_KEY = f"{PREFIX}logLevel"
SUBSCRIPTION_KEY = f"{PREFIX}subscriptionId"

RESOURCE_NOT_FOUND = -32002  # in the handshake revisions
HEADER_MISMATCH = -32020
MISSING_CAPABILITY = -32021
UNSUPPORTED_REVISION = -32022

#: Each question, with the capability that a client declares for it.
QUESTIONS = {
    "elicitation/create": "elicitation",
    "sampling/createMessage": "sampling",
    "roots/list": "roots",
}
#: The methods whose answer may be questions, and which then take several rounds.
MULTI_ROUND = ("tools/call", "prompts/get", "resources/read")
MAX_ROUNDS = 32
LEVELS = ("debug", "info", "notice", "warning", "error", "critical", "alert", "emergency")

LISTEN = "subscriptions/listen"
ACKNOWLEDGED = "notifications/subscriptions/acknowledged"
UPDATED = "notifications/resources/updated"
CANCELLED = "notifications/cancelled"
#: Per capability, the notification that its list changed.
LIST_CHANGED = {
    what: f"notifications/{what}/list_changed" for what in ("tools", "prompts", "resources")
}


def first_round(params: Message) -> Message:
    """Less the params that only a later round has."""
    return {k: v for k, v in params.items() if k not in ("inputResponses", "requestState")}
