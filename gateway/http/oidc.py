"""An issuer's access token, checked, and the principal that it stands for."""

import time
from typing import Any

import jwt

from gateway.http.jwks import ALGORITHMS, Fetched, Key, Saved
from gateway.workspace.http import Http
from gateway.workspace.layout import Layout
from gateway.workspace.policy import LOCAL_PRINCIPAL

_SKEW = 60  # seconds that the issuer's clock may be ahead. Expiry gets none.
_FAULTS = {
    jwt.ExpiredSignatureError: "has expired",
    jwt.ImmatureSignatureError: "is not valid yet",
    jwt.InvalidIssuerError: "is from another issuer",
    jwt.InvalidAudienceError: "is meant for another audience",
    jwt.MissingRequiredClaimError: "lacks one of `iss`, `aud` and `exp`",
}


class Declined(Exception):
    def __init__(self, why: str, status: int, error: str = "") -> None:
        """`error` is a code of RFC 6750."""
        super().__init__(why)
        self.status, self.error = status, error


def _invalid(http: Http, fault: str) -> Declined:
    return Declined(f"This token {fault}. Get a new one from {http.issuer}.", 401, "invalid_token")


class Verifier:
    def __init__(self, http: Http, layout: Layout) -> None:
        self._source = http.issuer, http.jwks
        file = http.jwks_file
        self._keys = Saved(layout.absolute(file)) if file else Fetched(http.issuer, http.jwks)

    def is_for(self, http: Http) -> bool:
        return self._source == (http.issuer, http.jwks)

    def close(self) -> None:
        self._keys.close()

    async def principal(self, http: Http, token: str) -> str:
        """Raises Declined, or Unavailable if there is no telling."""
        try:
            header = jwt.get_unverified_header(token)
        except (jwt.PyJWTError, RecursionError):
            raise _invalid(http, "is no JWT") from None
        if not isinstance(header.get("alg"), str) or header["alg"] not in ALGORITHMS:
            raise _invalid(http, "is not signed with a public-key algorithm")
        keys = await self._keys.current()
        claims = _claims(http, token, header, keys)
        if claims is None and not any(key.id and key.id == header.get("kid") for key in keys):
            claims = _claims(http, token, header, await self._keys.newest())
        if claims is None:
            raise _invalid(http, "is not signed by a key of the issuer")
        return _principal(http, claims)


def _claims(
    http: Http, token: str, header: dict[str, Any], keys: list[Key]
) -> dict[str, Any] | None:
    """None if none of the keys signed it."""
    for key in keys:
        named = header.get("kid") in (None, key.id) or key.id is None
        if not named or key.algorithm != header["alg"]:
            continue
        try:
            claims = jwt.decode(
                token,
                key.public,
                [key.algorithm],
                {"require": ["iss", "aud", "exp"], "verify_iat": False},
                audience=http.audiences,
                issuer=[http.issuer],
                leeway=_SKEW,
            )
            if float(claims["exp"]) <= time.time():
                raise jwt.ExpiredSignatureError
            return claims
        except jwt.InvalidSignatureError:
            continue
        except (jwt.PyJWTError, TypeError, OverflowError) as error:
            said = (fault for kind, fault in _FAULTS.items() if isinstance(error, kind))
            raise _invalid(http, next(said, "is malformed")) from None
    return None


def _principal(http: Http, claims: dict[str, Any]) -> str:
    name = claims.get(http.principal_claim)
    if not isinstance(name, str) or not name or not name.isprintable():
        raise _invalid(http, f"has no name in its claim `{http.principal_claim}`")
    if "cnf" in claims:
        raise _invalid(http, "is bound to a key, and so is no bearer token")
    if http.principal_claim == "email" and claims.get("email_verified") in (False, "false"):
        raise Declined("The issuer has not verified this email address. Verify it there.", 403)
    # Whoever can choose a name at the issuer would otherwise get every task that names nobody.
    if name == LOCAL_PRINCIPAL:
        advice = "Use another account, which the operator can name as a task's `principal`."
        raise Declined(f"No issuer's token can stand for '{LOCAL_PRINCIPAL}'. {advice}", 403)
    written = claims.get("scope", claims.get("scp"))
    held = written.split() if isinstance(written, str) else written
    if lacking := [s for s in http.scopes if not (isinstance(held, list) and s in held)]:
        why = f"This token lacks the scope {' '.join(lacking)}. Ask {http.issuer} for one with it."
        raise Declined(why, 403, "insufficient_scope")
    return name
