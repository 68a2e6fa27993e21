"""The `http` section of gateway.yaml: who may call, and under which names."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from adapters.document import Model, Several
from adapters.effects.url import read_host, read_url
from adapters.errors import Unreadable


def _host(text: str) -> str:
    try:
        return read_host(text)
    except Unreadable:
        raise ValueError("write a host's name alone, with no scheme, port or wildcard.") from None


def _origin(text: str) -> str:
    try:
        if (url := read_url(text)).path == "/" and not url.query:
            return url.origin
    except Unreadable:
        pass
    raise ValueError("an origin is a scheme, a host and maybe a port, as in https://app.example.")


class Certificate(Model):
    cert: str
    key: str


class Http(Model):
    auth: Literal["token", "oidc", "none"] = "token"
    hosts: Several[Annotated[str, AfterValidator(_host)]] = []
    origins: Several[Annotated[str, AfterValidator(_origin)]] = []
    tls: Certificate | None = None
