"""Which names the gateway answers to, and which pages may call it."""

import ipaddress
from contextlib import suppress
from functools import lru_cache

from adapters.effects.url import Url, read_url
from adapters.errors import Unreadable
from gateway.http.exchange import Exchange, Rejection
from gateway.workspace.http import Http


@lru_cache(maxsize=64)
def is_local(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


def checked_address(exchange: Exchange, http: Http, bound: str) -> Url:
    """The address that the client used. A name that another could point here is refused."""
    url = read_origin(f"{exchange.scheme}://{exchange.headers.get('host', '')}")
    if url is None:
        raise Rejection(400, "The Host header is missing or malformed.")
    numeric = url.host.startswith("[") or url.host.replace(".", "").isdigit()
    known = url.host == bound or url.host in http.hosts or is_local(url.host)
    if not known and not (numeric and not is_local(bound)):
        advice = "The operator can add it to `http.hosts` in gateway.yaml."
        raise Rejection(421, f"The gateway does not answer to this Host. {advice}")
    return url


def check_origin(exchange: Exchange, http: Http, address: Url) -> None:
    """A page may call from the gateway's own address or a listed one, and then read the answer."""
    if (written := exchange.headers.get("origin")) is None:
        return
    origin = read_origin(written)
    if origin is None or origin.origin not in (address.origin, *http.origins):
        advice = "The operator can add it to `http.origins` in gateway.yaml."
        raise Rejection(403, f"Pages of this Origin may not call the gateway. {advice}")
    exchange.extra |= {
        "access-control-allow-origin": written,
        "access-control-expose-headers": "mcp-session-id, www-authenticate",
        "vary": "origin",
    }


@lru_cache(maxsize=64)
def read_origin(text: str) -> Url | None:
    with suppress(Unreadable):
        if not set("/?#@") & set(text.partition("://")[2]):
            return read_url(text)
    return None
