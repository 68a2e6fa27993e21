"""Task grants: what an issuer signs, and the check of that signature."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json, canonical_json, digest, texts, typed
from closurebound.kernel.pattern import Values
from closurebound.kernel.policy import Policy


@dataclass(frozen=True)
class Grant:
    """The paper's grant tuple, in its order, then what a deployment needs signed with it."""

    principal: str
    tenant: str
    task: str  # with `serial`, the task atom
    serial: int
    purpose: str
    recipients: Values  # R
    resources: frozenset[str]  # D: the servers that may be called
    data: frozenset[str]  # D: the labels that effects may carry
    ceiling: Policy  # A
    root: str
    contract_version: str
    epochs: Mapping[str, str]
    profile: str
    canonicalizer: str
    not_before: int
    expires: int
    nonce: str
    #: The targets that each label marks. Signed, because dropping one would widen the grant.
    labels: Mapping[str, Values]
    #: Per server, where its programs were found. Outside the root, as PATH differs by shell.
    pins: Mapping[str, Json]

    @property
    def atom(self) -> str:
        return f"{self.task}@{self.serial}"

    @cached_property
    def hash(self) -> str:
        return digest("CB:grant:v1", self.record())

    def record(self) -> Json:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "recipients": self.recipients.record(),
            "resources": sorted(self.resources),
            "data": sorted(self.data),
            "ceiling": self.ceiling.record(),
            "labels": {name: targets.record() for name, targets in self.labels.items()},
        }

    @classmethod
    def from_record(cls, record: Json) -> "Grant":
        """Raises ValueError unless the record is exactly what `record` would write."""
        try:
            decoded = {
                "recipients": Values.from_record(record["recipients"]),
                "resources": texts(record["resources"]),
                "data": texts(record["data"]),
                "ceiling": Policy.from_record(record["ceiling"]),
                "labels": {name: Values.from_record(r) for name, r in record["labels"].items()},
                "epochs": {name: typed(each, str) for name, each in record["epochs"].items()},
                "pins": typed(record["pins"], dict),
            }
            grant = cls(**(record | decoded))
            for each in fields(cls):
                if each.type is str or each.type is int:
                    typed(getattr(grant, each.name), each.type)
            if canonical_json(grant.record()) == canonical_json(record):
                return grant
        except (KeyError, TypeError, AttributeError, ValueError):
            pass
        raise ValueError("its fields are not those of a grant")


@dataclass(frozen=True)
class SignedGrant:
    grant: Grant
    issuer: str  # an Ed25519 public key
    signature: str

    @classmethod
    def sign(cls, grant: Grant, key: Ed25519PrivateKey) -> "SignedGrant":
        return cls(grant, jwk.public_key(key), jwk.encode(key.sign(_signed_bytes(grant))))

    @cached_property
    def verifies(self) -> bool:
        """Whether `issuer` signed exactly this grant. Whether it is trusted is A1's question."""
        try:
            key = Ed25519PublicKey.from_public_bytes(jwk.decode(self.issuer))
            key.verify(jwk.decode(self.signature), _signed_bytes(self.grant))
        except (InvalidSignature, ValueError, TypeError):
            return False
        return True


def _signed_bytes(grant: Grant) -> bytes:
    return b"CB:grant-signature:v1\0" + grant.hash.encode()
