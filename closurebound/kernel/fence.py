"""The fence: a one-shot JWS that ties one admission to one exact request."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel import jwk
from closurebound.kernel.admission import Admission
from closurebound.kernel.canonical import Json, canonical_json

FENCE_KEY = "dev.closurebound/fence"
LIFETIME = 30  # seconds


def request_digest(params: Mapping[str, Json]) -> str:
    """The `request` claim for these `tools/call` params. A member that is absent stays absent."""
    members = ("name", "arguments", "inputResponses", "requestState")
    bound = {name: params[name] for name in members if name in params}
    return hashlib.sha256(canonical_json(bound)).hexdigest()


@dataclass(frozen=True)
class Fence:
    """A token with the params that it signs, so that nothing else can be sent under it."""

    token: str
    params: Mapping[str, Json]


class FenceSigner:
    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self.jwk = jwk.public_jwk(jwk.public_key(key))
        header = {"alg": "EdDSA", "kid": self.jwk["kid"], "typ": "JWT"}
        self._header = jwk.encode(canonical_json(header))

    def sign(
        self, admission: Admission, params: Mapping[str, Json], audience: str, tool: str, now: float
    ) -> Fence:
        witness = admission.witness
        claims = {
            "iss": "closurebound",
            "aud": audience,
            "iat": int(now),
            "exp": int(now) + LIFETIME,
            "jti": witness.reservation,
            "grant": witness.grant,
            "root": witness.prepare_root,
            "effect": witness.effect,
            "state": witness.state,
            "epochs": witness.epochs,
            "nonce": witness.nonce,
            "request": request_digest(params),
            "tool": tool,
        }
        signed = f"{self._header}.{jwk.encode(canonical_json(claims))}"
        return Fence(f"{signed}.{jwk.encode(self._key.sign(signed.encode()))}", params)
