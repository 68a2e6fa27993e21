"""The HTTP client for one server: it follows no redirect and repeats no request."""

import ssl

import httpx2

from adapters.closure.endpoint import Address
from adapters.effects.url import is_loopback, read_url

_CONNECT = 15  # seconds
#: Below the five seconds after which common servers drop an idle connection: a request that
#: crosses the drop would have an unknown outcome.
_IDLE = 4


def client_for(address: Address) -> httpx2.AsyncClient:
    return httpx2.AsyncClient(
        verify=ssl.create_default_context(cadata=address.ca.decode()) if address.ca else True,
        trust_env=not is_loopback(read_url(address.url).host),
        follow_redirects=False,
        timeout=httpx2.Timeout(None, connect=_CONNECT),
        limits=httpx2.Limits(max_connections=None, keepalive_expiry=_IDLE),
    )
