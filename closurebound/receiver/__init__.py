"""What a server imports to refuse whatever did not come through the gateway."""

from closurebound.receiver.asgi import FenceMiddleware
from closurebound.receiver.fence import Effect, Fence, current_fence
from closurebound.receiver.refusal import Refused
from closurebound.receiver.sdk import require_fences
from closurebound.receiver.verifier import Verifier

__all__ = [
    "Effect",
    "Fence",
    "FenceMiddleware",
    "Refused",
    "Verifier",
    "current_fence",
    "require_fences",
]
