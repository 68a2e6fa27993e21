"""The HTTP transports behind. Imported on first use, as their libraries are slow to load."""

from gateway.upstream.http.old_sse import OldSse
from gateway.upstream.http.streamable import Streamable
from gateway.upstream.http.web import Web

__all__ = ["OldSse", "Streamable", "Web"]
