"""Commit admissibility: the paper's conditions A1 to A6, one function each.

Each returns a refusal, or None when it holds. `eligible` is the prospective form of A1 to A4;
`admit` is all six, and the only source of the `Admission` that a fence needs.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache, partial
from typing import NamedTuple

from closurebound.kernel.budget import Spending, affords
from closurebound.kernel.clause import Clause
from closurebound.kernel.effect import Effect
from closurebound.kernel.grant import Grant, SignedGrant
from closurebound.kernel.policy import Policy
from closurebound.kernel.witness import Reservation, Snapshot, Standing, Status, Witness


class Decision(StrEnum):
    ALLOW_COMMIT = "ALLOW_COMMIT"
    DENY = "DENY"
    REAUTHORIZE = "REAUTHORIZE"


class Settlement(StrEnum):
    COMMITTED = "COMMITTED"
    ABORTED = "ABORTED"
    INDETERMINATE = "INDETERMINATE"


class Refusal(NamedTuple):
    check: str
    reason: str
    decision: Decision = Decision.DENY
    effect: Effect | None = None
    clause: Clause | None = None


@dataclass(frozen=True)
class Admission:
    """ALLOW_COMMIT. The witness equals the commit-time facts, or A2 to A6 would have failed."""

    witness: Witness


def eligible(signed: SignedGrant, seen: Snapshot, standing: Standing) -> Refusal | None:
    """PrepareEligible: A1 to A4, with the snapshot's own values where W's would stand."""
    grant = signed.grant
    return (
        a1_authority(signed, seen, standing)
        or a2_closure(grant, seen, seen.root)
        or a3_currency(grant, seen, standing, dict(grant.epochs))
        or a4_ceiling(grant, seen, standing)
    )


def admit(
    signed: SignedGrant,
    witness: Witness,
    seen: Snapshot,
    standing: Standing,
    reservation: Reservation | None,
) -> Admission | Refusal:
    """Admit(grant, W, e, S) at the linearization point."""
    grant = signed.grant
    return (
        a1_authority(signed, seen, standing)
        or a2_closure(grant, seen, witness.prepare_root)
        or a3_currency(grant, seen, standing, dict(witness.epochs))
        or a4_ceiling(grant, seen, standing)
        or a5_freshness(grant, witness, seen, reservation)
        or a6_binding(grant, witness, seen, reservation)
        or Admission(witness)
    )


def a1_authority(signed: SignedGrant, seen: Snapshot, standing: Standing) -> Refusal | None:
    """Authn, validity and TaskCurrent. Stops forged, expired, revoked and borrowed grants."""
    grant, task = signed.grant, seen.task
    if not signed.verifies or signed.issuer not in seen.issuers:
        return Refusal("A1", "grant_invalid")
    if standing.status is Status.UNKNOWN and standing.epochs != grant.epochs:
        # Another store cannot know what the grant's own store had revoked or spent.
        return Refusal("A1", "epoch_changed", Decision.REAUTHORIZE)
    if standing.status is not Status.CURRENT:
        return Refusal("A1", f"grant_{standing.status}")
    if task is None or (task.principal, task.tenant) != (grant.principal, grant.tenant):
        return Refusal("A1", "task_withdrawn")
    if seen.principal != grant.principal:
        return Refusal("A1", "wrong_principal")
    if standing.now < grant.not_before:
        return Refusal("A1", "grant_not_yet_valid")
    if standing.now >= min(grant.expires, grant.not_before + task.valid_for):
        return Refusal("A1", "grant_expired")
    return None


def a2_closure(grant: Grant, seen: Snapshot, prepare_root: str) -> Refusal | None:
    """Exact, and one root at grant, prepare and commit. Stops an update inheriting approval."""
    if seen.flaw is not None:
        return Refusal("A2", "closure_unresolved")
    if not seen.root == prepare_root == grant.root:
        return Refusal("A2", "closure_changed", Decision.REAUTHORIZE)
    return None


def a3_currency(
    grant: Grant, seen: Snapshot, standing: Standing, epochs: dict[str, str]
) -> Refusal | None:
    """Epochs, contract and profile are current. Stops redeployments and downgrades."""
    if standing.epochs != epochs:
        return Refusal("A3", "epoch_changed", Decision.REAUTHORIZE)
    if seen.contract_version != grant.contract_version:
        return Refusal("A3", "contract_changed", Decision.REAUTHORIZE)
    if (seen.profile, seen.canonicalizer) != (grant.profile, grant.canonicalizer):
        return Refusal("A3", "profile_changed", Decision.REAUTHORIZE)
    return None


def a4_ceiling(grant: Grant, seen: Snapshot, standing: Standing) -> Refusal | None:
    """Every effect is in the ceiling and in A_cur, and the label fits. Stops amplification.

    Lying in each operand is lying in their meet, so the operands are asked one by one.
    """
    if not seen.effects or seen.task is None:
        return Refusal("A4", "effect_unreadable")
    ceiling, current = grant.ceiling, seen.task.policy
    for effect in seen.effects + seen.entailed:
        if clause := current.prohibiting(effect) or ceiling.prohibiting(effect):
            return Refusal("A4", "prohibited", effect=effect, clause=clause)
    for effect in seen.effects:
        if not ceiling.admitting(effect):
            return Refusal("A4", "outside_ceiling", effect=effect)
        if not current.admitting(effect):
            return Refusal("A4", "outside_policy", effect=effect)
        if effect.op in seen.contracts and effect not in seen.contracts[effect.op]:
            return Refusal("A4", "outside_contract", effect=effect)
    for effect in seen.entailed:
        if effect.op in seen.contracts and seen.contracts[effect.op].prohibiting(effect):
            return Refusal("A4", "outside_contract", effect=effect)
    if not _label_fits(grant, seen):
        return Refusal("A4", "label_misfit")
    return _state_allows((current, ceiling), seen, standing)


def _label_fits(grant: Grant, seen: Snapshot) -> bool:
    label = seen.label
    return (
        label.purpose == grant.purpose
        and all((e.purpose, e.task_atom) == (grant.purpose, grant.atom) for e in seen.effects)
        and all(recipient in grant.recipients for recipient in label.recipients)
        and label.resource in grant.resources
        and grant.data.issuperset(label.data)
    )


def _state_allows(
    policies: tuple[Policy, ...], seen: Snapshot, standing: Standing
) -> Refusal | None:
    """A_state: no repeat, no foreign handle, and per policy a clause whose terms are met."""
    if standing.repeats is not None:
        return Refusal("A4", "repeat")
    if not standing.owns_handles:
        return Refusal("A4", "foreign_handle")
    unconfirmed = None
    for policy in (each for each in policies if each.has_terms(seen.ops)):
        after = [*standing.history, *(Spending("", standing.now, e) for e in seen.effects)]
        affordable = cache(partial(affords, policy, history=after, now=standing.now))
        for effect in seen.effects:
            clauses = policy.admitting(effect)
            usable = [clause for clause in clauses if not clause.budgets or affordable(clause)]
            if not usable:
                return Refusal("A4", "budget_exhausted", effect=effect, clause=clauses[0])
            if not standing.confirmed and all(clause.ask for clause in usable):
                unconfirmed = Refusal("A4", "unconfirmed", effect=effect, clause=usable[0])
    return unconfirmed


def a5_freshness(
    grant: Grant, witness: Witness, seen: Snapshot, reservation: Reservation | None
) -> Refusal | None:
    """The pre-state is the prepared one, and the reservation unused. Stops races and replays."""
    if seen.state_hash != witness.state:
        return Refusal("A5", "state_changed")
    if reservation is None or not reservation.fresh or reservation.nonce != grant.nonce:
        return Refusal("A5", "reservation_spent")
    return None


def a6_binding(
    grant: Grant, witness: Witness, seen: Snapshot, reservation: Reservation | None
) -> Refusal | None:
    """The prepared effect and label, and BindingIntact. Stops splicing parts of several grants."""
    if seen.effect_hash != witness.effect or seen.label.hash != witness.label:
        return Refusal("A6", "effect_changed")
    intact = (
        witness.grant == grant.hash
        and witness.grant_root == witness.prepare_root == grant.root
        and witness.epochs == grant.epochs
        and witness.profile == grant.profile
        and witness.canonicalizer == grant.canonicalizer
        and witness.nonce == grant.nonce
        and reservation is not None
        and (reservation.binding, reservation.fresh) == (witness.binding, True)
    )
    return None if intact else Refusal("A6", "binding_broken")
