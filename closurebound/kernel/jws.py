"""Compact JWS with Ed25519, which fences, attestations and receipts all are."""

import json
from collections.abc import Mapping

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json, canonical_json

MAX_TOKEN = 16_384


class Signer:
    """Signs one kind of token. `kind` is its `typ`, so that no kind can pass for another."""

    def __init__(self, key: Ed25519PrivateKey, kind: str) -> None:
        self._key = key
        header = {"alg": "EdDSA", "kid": jwk.public_jwk(jwk.public_key(key))["kid"], "typ": kind}
        self._header = jwk.encode(canonical_json(header))

    def sign(self, claims: Mapping[str, Json]) -> str:
        signed = f"{self._header}.{jwk.encode(canonical_json(claims))}"
        return f"{signed}.{jwk.encode(self._key.sign(signed.encode()))}"


def key_id_in(token: Json) -> str:
    """The `kid` that a token claims. Raises ValueError."""
    if not isinstance(token, str) or len(token) > MAX_TOKEN or token.count(".") != 2:
        raise ValueError("it is no compact JWS")
    found = _object(token.partition(".")[0]).get("kid")
    if not isinstance(found, str):
        raise ValueError("it names no key")
    return found


def verified(token: Json, keys: Mapping[str, str], kind: str) -> dict[str, Json]:
    """The claims, if one of `keys` (public, by `kid`) signed them. Raises ValueError."""
    name = key_id_in(token)
    header, claims, signature = token.split(".")
    if name not in keys:
        raise ValueError("its key is not known")
    if _object(header) != {"alg": "EdDSA", "kid": name, "typ": kind}:
        raise ValueError(f"it is no token of type {kind}")
    try:
        key = Ed25519PublicKey.from_public_bytes(jwk.decode(keys[name]))
        key.verify(jwk.decode(signature), f"{header}.{claims}".encode())
    except InvalidSignature:
        raise ValueError("its signature does not match") from None
    return _object(claims)


def _object(part: str) -> dict[str, Json]:
    try:
        found = json.loads(jwk.decode(part))
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise ValueError("it is no compact JWS")
    return found
