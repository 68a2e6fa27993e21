"""A server's entry in gateway.yaml."""

import base64
import re
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from adapters.closure.endpoint import OAuth
from adapters.closure.redaction import names_secret
from adapters.document import Model, OrEmptyList, OrEmptyMapping, Several, Unambiguous, about
from closurebound.kernel import jwk
from gateway.wire.protocol import REVISIONS
from gateway.workspace.http import Identifier, scopes_in

_NAME = "[A-Za-z0-9]+([-_.][A-Za-z0-9]+)*"


def _name(text: str) -> str:
    if not re.fullmatch(_NAME, text) or len(text) > 64:
        raise ValueError("a name is up to 64 letters and digits, with single - _ or . between.")
    return text


def _variable(text: str) -> str:
    if not text or "=" in text:
        raise ValueError("this cannot be the name of a variable.")
    return text


def _no_bare_variable(text: str) -> str:
    """Only for a secret's name: other text with a $ may be meant for the server to expand."""
    found = re.fullmatch(r"(?:\w+ )?\$([A-Z_][A-Z0-9_]+)", text)
    if found and names_secret(found[1]):
        raise ValueError("a variable is expanded only with braces. Write ${NAME}.")
    return text


Name = Annotated[str, AfterValidator(_name), WithJsonSchema({"pattern": f"^{_NAME}$"})]
_Expanded = Annotated[str, AfterValidator(_no_bare_variable)]


def _unquoted_mapping(written: object) -> object:
    """The usual complaint quotes the value, which here may be a secret."""
    if not isinstance(written, dict | None):
        raise ValueError("should be a mapping of keys to values, as in {name: value}.")
    return written or {}


_OfSecrets = BeforeValidator(_unquoted_mapping)
_OWN_HEADERS = re.compile(
    r"(?i)(mcp|closurebound|content|transfer|proxy)-.*|accept(-encoding)?|host|connection"
    r"|keep-alive|te|trailer|upgrade|expect|last-event-id"
)


def _header(text: str) -> str:
    if not re.fullmatch(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+", text):
        raise ValueError("this cannot be the name of a header.")
    if _OWN_HEADERS.fullmatch(text):
        raise ValueError("the gateway sets this header itself. Remove it.")
    return text


def _public_key(text: str) -> str:
    with suppress(ValueError):
        if len(jwk.decode(text)) == 32:
            return text
    raise ValueError("write an Ed25519 public key in base64url, as in the `x` of its JWK.")


def _pin(text: str) -> str:
    """curl writes two slashes, and base64 itself may start with one."""
    if found := re.fullmatch(r"sha256//?([A-Za-z0-9+/]{43}=)", text):
        return "sha256/" + base64.b64encode(base64.b64decode(found[1])).decode()
    raise ValueError("write sha256/ and then the SHA-256 of the server's public key, in base64.")


def _revision(text: str) -> str:
    if text not in REVISIONS:
        raise ValueError(f"unknown revision '{text}'. Choose from: {', '.join(REVISIONS)}.")
    return text


class _Tls(Model):
    ca: str | None = about("A file of the only authorities to trust.", None, min_length=1)
    pin: Several[Annotated[str, AfterValidator(_pin)]] = about(
        "sha256/ and the digest of the server's public key, in base64.", [], min_length=1
    )


class _OAuth(Model):
    client_id: str = about("A client that you registered.", "")
    client_secret: _Expanded = about("Its secret, best as ${VAR}.", "")
    scope: Annotated[Several[str], AfterValidator(lambda each: scopes_in(" ".join(each)))] = about(
        "What to ask for.", []
    )
    issuer: Identifier = about("The only issuer to use.", "")
    login: bool = about("Whether to act as a person. It is the default without a secret.", False)

    @model_validator(mode="after")
    def _one_grant(self) -> "_OAuth":
        if self.client_secret and not self.client_id:
            raise ValueError("a `client_secret` needs its `client_id`. Add it.")
        if "login" in self.model_fields_set and not (self.login or self.client_secret):
            raise ValueError(
                "with no login it needs a `client_secret`. Add one, or remove `oauth`."
            )
        return self

    def value(self) -> OAuth:
        scope, login = " ".join(sorted(set(self.scope))), self.login or not self.client_secret
        return OAuth(self.client_id, self.client_secret, scope, self.issuer, login)


_SPOKEN_TO = {"timeout", "contract", "audience", "keys", "revision", "client_capabilities"}


class ServerEntry(Model):
    forms = (
        ({"command"}, {"args", "env", "cwd", "code", *_SPOKEN_TO}),
        ({"url"}, {"headers", "tls", "oauth", *_SPOKEN_TO}),
        ({"hook"}, {"confirm", "contract"}),
    )

    command: str = about("The program to launch: a name on PATH, or a path.", "", min_length=1)
    args: Annotated[list[str], OrEmptyList] = about("Its arguments. No shell reads them.", [])
    env: Annotated[dict[Annotated[str, AfterValidator(_variable)], _Expanded], _OfSecrets] = about(
        "Its variables. Write a secret as ${VAR}.", {}
    )
    cwd: str = about("Its working directory, from the workspace folder.", ".")
    code: Annotated[Several[str], OrEmptyList] = about("Further files or folders to bind.", [])

    url: str = about("In place of `command`: a remote server.", "", min_length=1)
    headers: Annotated[dict[Annotated[str, AfterValidator(_header)], _Expanded], _OfSecrets] = (
        about("Sent with each request. Write a secret as ${VAR}.", {})
    )
    tls: Annotated[_Tls, OrEmptyMapping] = about("What it must show.", _Tls.model_construct())
    oauth: Annotated[_OAuth, _OfSecrets] = about("How to get a token.", _OAuth.model_construct())

    hook: Literal["claude-code"] | None = about("In place of `command`: a client's tools.", None)
    confirm: Literal["operator", "client"] = about("Who answers an `ask` clause.", "operator")

    timeout: Annotated[float, Field(gt=0, le=86400), Unambiguous] = about(
        "Seconds that a call may take.", 300
    )
    contract: str | None = about("A built-in one, a path, or `none`. Default: detected.", None)
    audience: str | None = about("The `aud` of its fences. Default: its name.", None)
    keys: Annotated[Several[Annotated[str, AfterValidator(_public_key)]], OrEmptyList] = about(
        "The public keys that sign its attestations and receipts.", []
    )
    revision: Annotated[str, AfterValidator(_revision)] | None = about(
        "The MCP revision to speak. Default: found out.", None
    )
    client_capabilities: Annotated[
        Several[Literal["elicitation", "sampling", "roots"]], OrEmptyList
    ] = about("What it may ask of a client.", ["elicitation"])

    @model_validator(mode="after")
    def _one_way(self) -> "ServerEntry":
        ways = [(way, more) for (way,), more in self.forms if getattr(self, way)]
        if len(ways) != 1:
            raise ValueError("a server has either a `command` or a `url`, or is a `hook`.")
        own, more = ways[0]
        if stray := sorted(self.model_fields_set - {own, *more}):
            raise ValueError(f"`{stray[0]}` has no effect on a server with a `{own}`. Remove it.")
        names = [name.lower() for name in self.headers]
        if len(set(names)) < len(names):
            raise ValueError("two `headers` differ only in case. Keep one.")
        if "authorization" in names and "oauth" in self.model_fields_set:
            raise ValueError("`oauth` sets the Authorization header. Remove one of the two.")
        return self
