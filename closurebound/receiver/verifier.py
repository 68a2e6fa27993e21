"""The checks on a fence, and what the server signs in return."""

import json
import os
import time
from collections.abc import Callable, Iterable, Mapping

from closurebound.kernel import jwk, jws, replies
from closurebound.kernel.canonical import Json
from closurebound.kernel.definition import definition_digest
from closurebound.kernel.fence import FENCE_KEY, FENCE_TYPE, ISSUER, request_digest, sinks_digest
from closurebound.kernel.replies import REPLAYED, Deployment
from closurebound.receiver.fence import Effect, Fence, in_kernel_terms
from closurebound.receiver.keys import KeySource, open_keys, private_key
from closurebound.receiver.log import log
from closurebound.receiver.messages import meta_of, needs_fence
from closurebound.receiver.refusal import Refused
from closurebound.receiver.spent import Arrivals, Connection

#: The methods that name a definition, and the kind of list that holds it.
DEFINED = {"tools/call": "tools", "prompts/get": "prompts"}
_CLAIMS = {"aud": str, "jti": str, "method": str, "request": str, "iat": int, "exp": int}
_MAX_TIME = 2**53
_MAX_CHALLENGE = 1024


class Verifier:
    """One server's checks. Threads and worker processes may share it, or its `state`.

    `keys` is the gateway's JWKS: a value, a file or a URL. `state` is a SQLite file, or a function
    that opens a DB-API connection. `effects(tool, arguments)` gives what a call would do, or None
    for a tool that it does not know. With `signing_key`, a PEM file, and `deployment`, an
    `(id, epoch)` or a function that gives one, the server attests and signs receipts.
    """

    def __init__(
        self,
        audience: str,
        *,
        keys: KeySource,
        state: str | os.PathLike[str] | Callable[[], Connection],
        effects: Callable[[str, Mapping[str, Json]], Iterable[Effect] | None] | None = None,
        signing_key: str | os.PathLike[str] | None = None,
        deployment: tuple[str, str] | Callable[[], tuple[str, str]] | None = None,
    ) -> None:
        if not audience or not isinstance(audience, str):
            raise ValueError("the audience is empty. Give the server's name in gateway.yaml.")
        if (signing_key is None) != (deployment is None):
            raise ValueError("`signing_key` and `deployment` go together. Give both, or neither.")
        self._audience, self._effects, self._given = audience, effects, deployment
        self._key = None if signing_key is None else private_key(signing_key)
        if not callable(deployment):
            self._deployment()
        self._keys, self._arrivals = open_keys(keys), Arrivals(state)

    def verify(
        self,
        method: str,
        params: Mapping[str, Json] | None,
        *,
        definition: Mapping[str, Json] | None = None,
        header: str | None = None,
    ) -> Fence | None:
        """Spends the request's fence, or raises Refused. None if the method needs no fence.

        `definition` is the named tool or prompt as the server would list it now, and `header` the
        request's `ClosureBound-Fence`. This blocks on the disk, and at times on the keys' URL.
        """
        if not needs_fence(method, params, has_id=False):
            return None
        fence = self._spend(method, params or {}, header)
        if method in DEFINED:
            match_definition(fence, definition)
        return fence

    def sign(
        self, method: str, params: Mapping[str, Json] | None, result: Json, fence: Fence | None
    ) -> Json:
        """The result to send: with an attestation or a receipt in `_meta`, where one is due."""
        if not (self._key and isinstance(result, dict) and self._signs(method, params, fence)):
            return result
        if fence:
            unfinished = result.get("resultType", "complete") != "complete" or "task" in result
            if unfinished or result.get("isError"):
                return result
            name, kind = replies.RECEIPT_KEY, replies.RECEIPT_TYPE
            jti, request = fence.claims["jti"], fence.claims["request"]
            claims = replies.receipt_claims(self._audience, jti, request)
        elif deployment := self._deployment():
            name, kind = replies.ATTESTATION_KEY, replies.ATTESTATION_TYPE
            challenge = meta_of(params)[replies.CHALLENGE_KEY]
            claims = replies.attestation_claims(self._audience, deployment, challenge)
        token = jws.Signer(self._key, kind).sign(claims)
        return result | {"_meta": {**meta_of(result), name: token}}

    def _signs(self, method: str, params: Json, fence: Fence | None) -> bool:
        challenge = meta_of(params).get(replies.CHALLENGE_KEY) if method == "tools/list" else None
        challenged = isinstance(challenge, str) and len(challenge) <= _MAX_CHALLENGE
        return self._key is not None and (fence is not None or challenged)

    def _deployment(self) -> Deployment | None:
        if self._given is None:
            return None
        found: Json = self._given() if callable(self._given) else self._given
        if not isinstance(found, tuple | list) or list(map(type, found)) != [str, str]:
            raise ValueError('a deployment is two strings, such as ("bank-eu", "42").')
        return Deployment(*found)

    def _spend(self, method: str, params: Mapping[str, Json], header: str | None) -> Fence:
        """First what no later delivery could change. Whatever can change comes after spending."""
        token = meta_of(params).get(FENCE_KEY)
        if token is None:
            raise Refused("missing")
        if header is not None and header != token:
            raise Refused("header_mismatch")
        claims = self._claims(token)
        if claims["aud"] != self._audience:
            raise Refused("wrong_audience")
        if (claims["method"], claims["request"]) != (method, _digest(params)):
            raise Refused("wrong_request")
        if not self._arrivals.first(claims["jti"], claims["exp"], time.time()):
            raise Refused(REPLAYED)
        fence = Fence(claims, self._deployment)
        if reason := fence._stale():
            raise Refused(reason)
        if method == "tools/call" and not self._has_effects(params, claims.get("sinks")):
            raise Refused("wrong_effect")
        return fence

    def _claims(self, token: Json) -> dict[str, Json]:
        try:
            kid = jws.key_id_in(token)
            if kid in (keys := self._keys(kid)):
                claims = jws.verified(token, keys, FENCE_TYPE)
            else:
                claims = json.loads(jwk.decode(token.split(".")[1]))
        except (ValueError, RecursionError):
            raise Refused("invalid") from None
        if not (
            isinstance(claims, dict)
            and claims.get("iss") == ISSUER
            and all(type(claims.get(name)) is kind for name, kind in _CLAIMS.items())
            and abs(claims["exp"]) < _MAX_TIME
        ):
            raise Refused("invalid")
        if kid not in keys:  # it may have been known when this fence first came
            raise Refused(REPLAYED if self._arrivals.has(claims["jti"]) else "unknown_key")
        return claims

    def _has_effects(self, params: Mapping[str, Json], sinks: Json) -> bool:
        try:
            found = self._effects and self._effects(params["name"], params.get("arguments") or {})
            return found is None or sinks == sinks_digest(map(in_kernel_terms, found))
        except Exception:
            log.exception("The effects of a call could not be told.")
            return False


def match_definition(fence: Fence, definition: Mapping[str, Json] | None) -> None:
    if definition is None or definition_digest(definition) != fence.claims.get("tool"):
        raise Refused("stale_definition")


def _digest(params: Mapping[str, Json]) -> str | None:
    try:
        return request_digest(params)
    except ValueError:  # a lenient parser let through what no gateway signs
        return None
