"""The fence: a one-shot JWS that ties one admission to one exact request."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel import jws
from closurebound.kernel.admission import Admission
from closurebound.kernel.canonical import Json, canonical_json
from closurebound.kernel.effect import Effect

FENCE_KEY = "dev.closurebound/fence"
FENCE_HEADER = "ClosureBound-Fence"
FENCE_TYPE = "JWT"
ISSUER = "closurebound"
LIFETIME = 30  # seconds


def request_digest(params: Mapping[str, Json]) -> str:
    """The `request` claim: it covers every member of `params` but `_meta`."""
    bound = {name: value for name, value in params.items() if name != "_meta"}
    return hashlib.sha256(canonical_json(bound)).hexdigest()


def sinks_digest(effects: Iterable[Effect]) -> str:
    """The `sinks` claim: what a receiver can tell of the effects without knowing the grant."""
    rows = sorted(
        canonical_json([e.op, e.target, e.recipient, e.amount and str(e.amount)]) for e in effects
    )
    return hashlib.sha256(b"[%b]" % b",".join(rows)).hexdigest()


def prestate_digest(text: str) -> str:
    """The `prestate` claim, for the text that a contract's witness answered."""
    return hashlib.sha256(text.encode()).hexdigest()


class Request(NamedTuple):
    """What is about to be sent, and what its receiver can check. A None gives no claim."""

    method: str
    params: Mapping[str, Json]
    audience: str
    call: str  # the reservation of its first round
    sinks: str
    tool: str | None = None
    prestate: str | None = None
    deployment: Mapping[str, str] | None = None


@dataclass(frozen=True)
class Fence:
    """A token with the request that it signs, so that nothing else can be sent under it."""

    token: str
    request: Request


class FenceSigner:
    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._signer = jws.Signer(key, FENCE_TYPE)

    def sign(self, admission: Admission, request: Request, now: float) -> Fence:
        witness = admission.witness
        claims = {
            "iss": ISSUER,
            "aud": request.audience,
            "iat": int(now),
            "exp": int(now) + LIFETIME,
            "jti": witness.reservation,
            "grant": witness.grant,
            "root": witness.prepare_root,
            "effect": witness.effect,
            "state": witness.state,
            "epochs": witness.epochs,
            "nonce": witness.nonce,
            "method": request.method,
            "request": request_digest(request.params),
            "call": request.call,
            "sinks": request.sinks,
            "tool": request.tool,
            "prestate": request.prestate,
            "deployment": request.deployment,
        }
        return Fence(self._signer.sign({k: v for k, v in claims.items() if v is not None}), request)
