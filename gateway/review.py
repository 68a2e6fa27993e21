"""What an operator decides from: a task as it was approved, beside the task as it is now."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from adapters.closure.closure import Closure
from adapters.closure.coverage import declared_effects
from closurebound.kernel.clause import Clause
from closurebound.kernel.diff import Diff, diff
from closurebound.kernel.grant import Grant
from closurebound.kernel.graph import Graph, NodeKind
from closurebound.kernel.pattern import Values
from gateway.workspace.grants import Approval
from gateway.workspace.policy import PROBES


@dataclass(frozen=True)
class Review:
    approved: Approval | None
    #: What `approve` would sign, and over what.
    grant: Grant
    closure: Closure
    notes: tuple[str, ...] = ()

    @cached_property
    def delta(self) -> Diff:
        before = self.approved.closure if self.approved else None
        return closure_diff(before, self.closure)

    @cached_property
    def terms(self) -> dict[str, tuple[object, object]]:
        """Each of the grant's own terms that differs, before and after."""
        before, after = terms_of(self.approved.grant) if self.approved else {}, terms_of(self.grant)
        keys = dict.fromkeys([*after, *before])
        return {k: (before.get(k), after.get(k)) for k in keys if before.get(k) != after.get(k)}

    def clauses(self, kind: str) -> tuple[list[Clause], list[Clause]]:
        """The `allow` or `deny` clauses that were added, and those removed."""
        before = getattr(self.approved.grant.ceiling, kind) if self.approved else ()
        after = getattr(self.grant.ceiling, kind)
        old, new = {*before, PROBES}, {*after, PROBES}
        return [c for c in after if c not in old], [c for c in before if c not in new]

    @property
    def drifted(self) -> bool:
        return self.approved is None or self.approved.grant.root != self.closure.root

    @property
    def changed(self) -> bool:
        edited = any(any(self.clauses(kind)) for kind in ("allow", "deny"))
        return self.drifted or edited or bool(self.terms)


def terms_of(grant: Grant) -> Mapping[str, object]:
    name, _, rules = grant.profile.rpartition(":")
    labels: dict[str, Values] = {f"label {name}": each for name, each in grant.labels.items()}
    return {
        "principal": grant.principal,
        "tenant": grant.tenant,
        "purpose": grant.purpose,
        "valid for": grant.expires - grant.not_before,
        "profile": f"{name} ({rules[:8]})",
        "effect engine": grant.contract_version,
        "canonicalizer": grant.canonicalizer,
        **{f"{name} epoch": epoch for name, epoch in grant.epochs.items()},
        **labels,
    }


def closure_diff(before: Closure | None, after: Closure) -> Diff:
    old = before.graph if before else Graph(after.graph.root, (), ())
    effects = [
        frozenset(f"{op} by {tool}" for op, tool in declared_effects(each)) if each else frozenset()
        for each in (before, after)
    ]
    delta = diff(old, after.graph, (effects[0], effects[1]))
    # Ops alone do not tell what an edited contract or opaque tool does, nor a Skill's ceiling.
    opaque = {f"tool:{tool}" for op, tool in declared_effects(after) if op == "tool.call"}
    edited = [change.after for change in delta.changed]
    moved = [node for node in delta.added + delta.removed if before]
    ceilings = [node for node in moved if not node.locator.startswith("contract:")]
    contracts = [node for node in edited + ceilings if node.kind is NodeKind.EFFECT_CONTRACT]
    if contracts or any(node.locator in opaque for node in edited):
        return replace(delta, effects_gained=None, effects_lost=None)
    return delta
