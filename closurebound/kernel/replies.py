"""What a receiver says back: its refusal of a fence, its attestation, and its receipt."""

from collections.abc import Mapping
from typing import NamedTuple

from closurebound.kernel import jws
from closurebound.kernel.canonical import Json

#: The code of the JSON-RPC error that refuses a fence. Its `data[REFUSAL_KEY]` holds the reason.
FENCE_REFUSED = 4031
REFUSAL_KEY = "dev.closurebound/refusal"
#: The one reason that does not show that nothing happened: another delivery came first.
REPLAYED = "replayed"

#: In the `_meta` of `tools/list`: a nonce in the request, and the attestation in the result.
CHALLENGE_KEY = "dev.closurebound/challenge"
ATTESTATION_KEY = "dev.closurebound/attestation"
ATTESTATION_TYPE = "closurebound-attestation+jwt"
#: In the `_meta` of a fenced request's result.
RECEIPT_KEY = "dev.closurebound/receipt"
RECEIPT_TYPE = "closurebound-receipt+jwt"


class Deployment(NamedTuple):
    id: str
    epoch: str


def refusal_in(error: Json) -> str | None:
    """The reason, if this JSON-RPC error is a receiver's refusal."""
    data = error.get("data") if error.get("code") == FENCE_REFUSED else None
    reason = data.get(REFUSAL_KEY) if isinstance(data, dict) else None
    return reason if isinstance(reason, str) else None


def attestation_claims(audience: str, deployment: Deployment, challenge: str) -> dict[str, Json]:
    return {"iss": audience, "deployment": deployment._asdict(), "nonce": challenge}


def attested(token: Json, keys: Mapping[str, str], audience: str, challenge: str) -> Deployment:
    """Raises ValueError unless that server signed it in answer to this challenge."""
    claims = jws.verified(token, keys, ATTESTATION_TYPE)
    said = claims.get("deployment")
    if (claims.get("iss"), claims.get("nonce")) != (audience, challenge):
        raise ValueError("it is for another audience or another challenge")
    if not (isinstance(said, dict) and all(type(said.get(k)) is str for k in Deployment._fields)):
        raise ValueError("it names no deployment")
    return Deployment(said["id"], said["epoch"])


def receipt_claims(audience: str, jti: str, request: str) -> dict[str, Json]:
    """Says that the request under that fence was carried out."""
    return {"iss": audience, "jti": jti, "request": request}


def is_receipt(token: Json, keys: Mapping[str, str], expected: Mapping[str, Json]) -> bool:
    try:
        claims = jws.verified(token, keys, RECEIPT_TYPE)
    except ValueError:
        return False
    return all(claims.get(name) == value for name, value in expected.items())
