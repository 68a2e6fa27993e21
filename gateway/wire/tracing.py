"""W3C trace context. MCP carries it in `_meta`, and HTTP in headers of the same names."""

import re
from collections.abc import Mapping

from closurebound.kernel.canonical import Json

_PARENT = re.compile(r"[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}")
_ONE_LINE = re.compile(r"[!-~]([ -~]{0,8190}[!-~])?")


def trace_id(carrier: Mapping[str, Json]) -> str | None:
    parent = carrier.get("traceparent")
    found = _PARENT.fullmatch(parent) if isinstance(parent, str) else None
    return found[1] if found else None


def context_in(carrier: Mapping[str, Json]) -> dict[str, str]:
    """What can be moved from one carrier to the other."""
    if trace_id(carrier) is None:
        return {}
    given = ((name, carrier.get(name)) for name in ("traceparent", "tracestate", "baggage"))
    return {name: v for name, v in given if isinstance(v, str) and _ONE_LINE.fullmatch(v)}
