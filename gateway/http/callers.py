"""Who is calling. Only the Authorization header can say: a URL ends up in logs."""

import re
from typing import TYPE_CHECKING

from adapters.effects.url import Url, read_url
from closurebound.kernel.canonical import Json
from gateway.http.exchange import Rejection
from gateway.log import log
from gateway.monitor.monitor import Monitor
from gateway.store import Reader, StoreFailure, tokens
from gateway.workspace.http import Http
from gateway.workspace.layout import Layout

if TYPE_CHECKING:
    from gateway.http.oidc import Verifier

_BEARER = re.compile(r"(?i:bearer) +([!-~]{1,16384})")
_ISSUE = "The operator can make one with `closurebound token issue PRINCIPAL`."
PATH, METADATA = "/mcp", "/.well-known/oauth-protected-resource"


class Callers:
    def __init__(self, layout: Layout, monitor: Monitor, anonymous: str | None) -> None:
        """`anonymous` is the principal under `auth: none`. None where others can connect."""
        self._layout, self._monitor, self._anonymous = layout, monitor, anonymous
        self._verifier: Verifier | None = None

    async def principal(self, http: Http, address: Url, authorization: str | None) -> str:
        """Raises Rejection."""
        if http.auth == "none":
            if self._anonymous is None:
                advice = "The operator can set it to `token` or `oidc`."
                raise Rejection(503, f"`auth: none` is for loopback only. {advice}")
            return self._anonymous
        bearer = _BEARER.fullmatch((authorization or "").strip())
        if not bearer:
            source = _ISSUE if http.auth == "token" else f"Get one from {http.issuer}."
            why = f"Send a token in the header `Authorization: Bearer TOKEN`. {source}"
            raise Rejection(401, why, _challenge(http, address))
        if http.auth == "token":
            return await self._holder(http, address, bearer[1])
        return await self._subject(http, address, bearer[1])

    def metadata(self, http: Http, address: Url) -> Json:
        """The protected-resource metadata (RFC 9728), or None."""
        if http.auth != "oidc":
            return None
        return {
            "resource": http.url or address.origin + PATH,
            "authorization_servers": [http.issuer],
            "bearer_methods_supported": ["header"],
        } | ({"scopes_supported": http.scopes} if http.scopes else {})

    async def close(self) -> None:
        if self._verifier:
            self._verifier.close()

    async def _holder(self, http: Http, address: Url, secret: str) -> str:
        def look_up(tx: Reader) -> tuple[str, str]:
            token = tokens.find(tx, secret)
            return (token.status(tx.now), token.principal) if token else ("not known", "")

        try:
            status, principal = await self._monitor.clerk.read(look_up)
        except StoreFailure as failure:
            log("token not checked", cause=str(failure))
            raise _unavailable("its store") from None
        if status != "valid":
            challenge = _challenge(http, address, "invalid_token")
            raise Rejection(401, f"This token is {status}. {_ISSUE}", challenge)
        return principal

    async def _subject(self, http: Http, address: Url, token: str) -> str:
        from gateway.http import jwks, oidc

        if self._verifier is None or not self._verifier.is_for(http):
            await self.close()
            self._verifier = oidc.Verifier(http, self._layout)
        try:
            return await self._verifier.principal(http, token)
        except jwks.Unavailable:
            raise _unavailable("the issuer's keys") from None
        except oidc.Declined as declined:
            challenge = _challenge(http, address, declined.error) if declined.error else {}
            raise Rejection(declined.status, str(declined), challenge) from None


def _unavailable(what: str) -> Rejection:
    """Not a 401, on which a client would throw a good token away."""
    advice = "Try again shortly. The operator can find why in its stderr."
    return Rejection(503, f"The gateway cannot read {what}. {advice}", {"retry-after": "5"})


def _challenge(http: Http, address: Url, error: str = "") -> dict[str, str]:
    fields = {"realm": "closurebound", "error": error, "scope": " ".join(http.scopes)}
    if http.auth == "oidc":
        # Below the proxy's own prefix, which it is sure to pass on.
        public = read_url(http.url) if http.url else address
        path = public.path.rstrip("/")
        prefix = path.removesuffix(PATH) if path.endswith(PATH) else ""
        fields["resource_metadata"] = public.origin + prefix + METADATA + PATH
    listed = ", ".join(f'{name}="{value}"' for name, value in fields.items() if value)
    return {"www-authenticate": f"Bearer {listed}"}
