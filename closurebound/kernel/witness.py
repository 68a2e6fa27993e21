"""What admission looks at: the snapshot, the store's standing, and the witness W."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from closurebound.kernel.budget import Spending
from closurebound.kernel.canonical import digest
from closurebound.kernel.effect import Effect
from closurebound.kernel.grant import Grant
from closurebound.kernel.policy import Policy


class Task(NamedTuple):
    """A task as the operator's policy states it now."""

    principal: str
    tenant: str
    valid_for: int
    policy: Policy  # A_task


class Label(NamedTuple):
    """λ: why the call is made, where it goes, and what its author has read."""

    purpose: str
    resource: str
    recipients: tuple[str, ...]
    data: tuple[str, ...]

    @property
    def hash(self) -> str:
        return digest("CB:label:v1", self)


@dataclass(frozen=True)
class Snapshot:
    """ξ: one consistent reading of the world, for one call under one grant."""

    principal: str
    issuers: frozenset[str]
    task: Task | None  # None once the policy no longer has it
    root: str
    flaw: str | None  # why the closure is not exactly resolvable
    profile: str
    canonicalizer: str
    contract_version: str
    contracts: Mapping[str, Policy]  # A_closure: per op, the meet of the contracts that name it
    label: Label
    effects: tuple[Effect, ...]  # none is ⊥
    #: What the effects imply, such as the files in a diff. Only prohibitions apply to these.
    entailed: tuple[Effect, ...] = ()

    @cached_property
    def ops(self) -> set[str]:
        return {effect.op for effect in self.effects}

    @cached_property
    def effect_hash(self) -> str:
        """H(e)."""
        groups = (self.effects, self.entailed)
        return digest("CB:effect:v1", [[each.record() for each in group] for group in groups])

    @cached_property
    def state_hash(self) -> str:
        """H(S)."""
        return digest("CB:state:v1", [each.pre_state_digest for each in self.effects])


class Status(StrEnum):
    CURRENT = "current"
    REVOKED = "revoked"
    SUPERSEDED = "superseded"
    UNKNOWN = "unknown"


class Standing(NamedTuple):
    """What the store says, read in the transaction that decides."""

    now: float
    status: Status
    epochs: Mapping[str, str]
    history: Sequence[Spending] = ()
    repeats: str | None = None  # an earlier call that this one might carry out a second time
    confirmed: bool = False
    #: Whether each handle in the call was minted for this principal, under this closure.
    owns_handles: bool = True


class Reservation(NamedTuple):
    """Rec(r)."""

    binding: str
    nonce: str
    fresh: bool


class Witness(NamedTuple):
    """W, in the paper's order."""

    grant: str
    grant_root: str
    prepare_root: str
    effect: str
    label: str
    epochs: Mapping[str, str]
    state: str
    profile: str
    canonicalizer: str
    reservation: str
    nonce: str
    prepared_at: float

    @classmethod
    def of(cls, grant: Grant, seen: Snapshot, standing: Standing, reservation: str) -> "Witness":
        return cls(
            grant.hash,
            grant.root,
            seen.root,
            seen.effect_hash,
            seen.label.hash,
            standing.epochs,
            seen.state_hash,
            seen.profile,
            seen.canonicalizer,
            reservation,
            grant.nonce,
            standing.now,
        )

    @property
    def binding(self) -> str:
        """H(enc(W without r)), which the store keeps under r."""
        return digest("CB:witness:v1", self._replace(reservation=""))
