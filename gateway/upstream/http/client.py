"""HTTP clients that follow no redirect and repeat no request, and why one could not connect."""

import ssl
from collections.abc import Iterator

import httpx2

from adapters.closure.endpoint import Address
from adapters.effects.url import is_loopback, read_url
from gateway.upstream.http.tls import WrongKey, server_context, system_context
from gateway.upstream.transport import NotSent

_CONNECT = 15  # seconds
#: Below the five seconds after which common servers drop an idle connection: a request that
#: crosses the drop would have an unknown outcome.
_IDLE = 4


def client_for(address: Address) -> httpx2.AsyncClient:
    return _client(address.url, server_context(address.ca, address.pins))


def plain_client(url: str, ca: str | None = None) -> httpx2.AsyncClient:
    """For an issuer. `ca` is trusted besides the system's authorities."""
    return _client(url, system_context(ca))


def _client(url: str, context: ssl.SSLContext) -> httpx2.AsyncClient:
    try:
        return httpx2.AsyncClient(
            verify=context,
            trust_env=not is_loopback(read_url(url).host),
            follow_redirects=False,
            timeout=httpx2.Timeout(None, connect=_CONNECT),
            limits=httpx2.Limits(max_connections=None, keepalive_expiry=_IDLE),
        )
    except (ImportError, ValueError, httpx2.InvalidURL):  # their text may hold the proxy's password
        advice = "Set HTTPS_PROXY, HTTP_PROXY and ALL_PROXY to http:// URLs, or unset them."
        raise NotSent(f"the gateway's proxy settings cannot be used. {advice}") from None


async def tls_fault(error: BaseException, address: Address) -> str | None:
    """What the operator is told if TLS is why a server was not reached."""
    found = next(_tls_errors(error), None)
    if isinstance(found, WrongKey):
        fault, seen = "Its key is none of those in `tls.pin`.", found.seen
    elif isinstance(found, ssl.SSLCertVerificationError):
        fault = f"Its certificate is not trusted: {found.verify_message.rstrip('.')}."
        seen = await _pin_at(address.url)
    else:
        return None if found is None else str(found)
    advice = f"The key that it showed has the pin {seen}\nTrust that only if its owner confirms it."
    return f"{fault}\n{advice}" if seen else fault


async def _pin_at(url: str) -> str:
    """A handshake under a pin that no key has, which therefore ends before any request."""
    try:
        async with _client(url, server_context(None, ("",))) as client:
            await client.head(read_url(url).origin)
    except (httpx2.HTTPError, OSError) as error:
        return next((each.seen for each in _tls_errors(error) if isinstance(each, WrongKey)), "")
    return ""


def _tls_errors(error: BaseException) -> Iterator[ssl.SSLError]:
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    waits = (ssl.SSLWantReadError, ssl.SSLWantWriteError)
    return (e for e in causes if isinstance(e, ssl.SSLError) and not isinstance(e, waits))
