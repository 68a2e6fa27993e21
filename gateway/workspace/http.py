"""The `http` section of gateway.yaml: who may call, and under which names."""

import re
from contextlib import suppress
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from adapters.document import Model, Several, about
from adapters.effects.url import is_loopback, read_host, read_url
from adapters.errors import Unreadable

T = TypeVar("T")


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


def guarded_url(text: str) -> str:
    """One that the network can neither read nor alter. It stays as written."""
    with suppress(Unreadable):
        url = read_url(text)
        guarded = url.scheme == "https" or (url.scheme == "http" and is_loopback(url.host))
        if guarded and re.fullmatch(r"[!-~]+", text) and "@" not in re.split("[/?#]", text)[2]:
            return text
    raise ValueError("write an https URL, as in https://login.example. Only loopback may use http.")


def _identifier(text: str) -> str:
    if set(text) & set("?#"):
        raise ValueError("this URL may have no query or fragment. Remove it.")
    return guarded_url(text)


def scopes_in(text: str) -> list[str]:
    if not re.fullmatch(r"[\s!#-\[\]-~]*", text, re.ASCII):
        raise ValueError("a scope is a word of ASCII, with no quote or backslash.")
    return text.split()


#: A URL that names something, and is compared as text.
Identifier = Annotated[str, AfterValidator(_identifier)]
_Text = Annotated[str, Field(min_length=1)]


class Certificate(Model):
    cert: str = about("A PEM file with the certificate chain.")
    key: str = about("A PEM file with its key, which has no passphrase.")


class Http(Model):
    auth: Literal["token", "oidc", "none"] = about("How callers prove who they are.", "token")
    issuer: Identifier = about("For `oidc`: the `iss` of its tokens.", "")
    audience: Several[_Text] = about("For `oidc`: `aud` must hold one. Default: `url`.", [])
    jwks: _Text = about("For `oidc`: a URL or a file of keys. Default: the issuer's.", "")
    principal_claim: _Text = about("For `oidc`: the claim that names the principal.", "sub")
    scopes: Several[str] = about("For `oidc`: those that every token needs.", [])
    url: Identifier = about("For `oidc`: the gateway's public URL.", "")
    hosts: Several[Annotated[str, AfterValidator(_host)]] = about(
        "Further names that the gateway answers to.", [], validate_default=True
    )
    origins: Several[Annotated[str, AfterValidator(_origin)]] = about("Pages that may call it.", [])
    tls: Certificate | None = about("The files to serve TLS with.", None)
    metrics: Several[_Text] = about("The principals that may read /metrics.", ["local"])

    @property
    def audiences(self) -> list[str]:
        """Never the request's own Host, which its sender chooses."""
        return self.audience or [self.url]

    @property
    def jwks_file(self) -> str | None:
        return self.jwks if self.jwks and "://" not in self.jwks else None

    @field_validator("issuer", "audience", "jwks", "principal_claim", "scopes", "url")
    @classmethod
    def _for_oidc(cls, value: T, info: ValidationInfo) -> T:
        if (auth := info.data.get("auth", "oidc")) != "oidc":
            raise ValueError(f"has no effect with `auth: {auth}`. Remove it, or set `auth: oidc`.")
        return value

    @field_validator("jwks")
    @classmethod
    def _url_or_file(cls, text: str) -> str:
        return guarded_url(text) if "://" in text else text

    @field_validator("scopes")
    @classmethod
    def _words(cls, written: list[str]) -> list[str]:
        return scopes_in(" ".join(written))

    @field_validator("hosts")
    @classmethod
    def _with_the_public_one(cls, hosts: list[str], info: ValidationInfo) -> list[str]:
        return [*hosts, read_url(url).host] if (url := info.data.get("url")) else hosts

    @model_validator(mode="after")
    def _complete(self) -> "Http":
        if self.auth == "oidc" and not self.issuer:
            raise ValueError("`auth: oidc` needs an `issuer`. Add it.")
        if self.auth == "oidc" and not (self.audience or self.url):
            raise ValueError("`auth: oidc` needs an `audience`, or the gateway's public `url`.")
        return self
