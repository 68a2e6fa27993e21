"""Ed25519 public keys as JOSE writes them."""

import base64
import hashlib

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel.canonical import canonical_json


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def decode(text: str) -> bytes:
    """The inverse of `encode`, refusing every other spelling of the same bytes."""
    data = base64.urlsafe_b64decode(text + "==")
    if encode(data) != text:
        raise ValueError("not base64url")
    return data


def public_key(key: Ed25519PrivateKey) -> str:
    return encode(key.public_key().public_bytes_raw())


def public_jwk(public: str) -> dict[str, str]:
    """The JWK, with its RFC 7638 thumbprint as `kid`."""
    members = {"crv": "Ed25519", "kty": "OKP", "x": public}
    kid = encode(hashlib.sha256(canonical_json(members)).digest())
    return members | {"kid": kid, "alg": "EdDSA", "use": "sig"}
