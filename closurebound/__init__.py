"""ClosureBound's public API: what a server needs to compare a fence with a request."""

from closurebound.kernel.canonical import canonical_json
from closurebound.kernel.definition import definition_digest
from closurebound.kernel.fence import FENCE_KEY, request_digest

__version__ = "0.1.0"
__all__ = ["FENCE_KEY", "__version__", "canonical_json", "definition_digest", "request_digest"]
