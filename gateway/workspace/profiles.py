"""The built-in evidence profiles, and those that an operator derives from them."""

from dataclasses import replace
from typing import Literal

from adapters.document import Model, about
from adapters.effects.clauses import Duration
from closurebound.kernel.graph import Evidence, NodeKind
from closurebound.kernel.profile import Profile

_LOCAL = dict.fromkeys(
    (NodeKind.SKILL, NodeKind.FILE, NodeKind.EFFECT_CONTRACT), Evidence.DIGEST
) | dict.fromkeys((NodeKind.TOOL, NodeKind.INSTRUCTION), Evidence.OBSERVED)

PROFILES = {
    "standard": Profile("standard", _LOCAL, admits_unknowns=True, listing_bound=10),
    "strict": Profile(
        "strict",
        _LOCAL
        | dict.fromkeys((NodeKind.PACKAGE, NodeKind.MODEL, NodeKind.SERVICE), Evidence.DIGEST),
        binds_caches=True,
    ),
}

_Least = dict[NodeKind, Literal["declared", "observed", "digest", "attested"]]


class ProfileSpec(Model):
    base: Literal["standard", "strict"] = about("The profile that it starts from.", "standard")
    evidence: _Least = about("The least evidence, by kind of node.", {})
    durable_evidence: _Least = about("The same, asked as well before a durable effect.", {})
    unknowns: Literal["freeze", "refuse"] | None = about("For code that cannot be bound.", None)
    caches: Literal["skip", "bind"] | None = about("For `__pycache__`, `.git` and the like.", None)
    listing_bound: Duration | None = about("How long a listing is believed for reads.", None)

    def profile(self, name: str) -> Profile:
        base = PROFILES[self.base]
        least, durable = (
            {kind: Evidence[level.upper()] for kind, level in written.items()}
            for written in (self.evidence, self.durable_evidence)
        )
        return replace(
            base,
            name=name,
            least={**base.least, **least},
            least_durable=durable,
            admits_unknowns=self.unknowns == "freeze" if self.unknowns else base.admits_unknowns,
            binds_caches=self.caches == "bind" if self.caches else base.binds_caches,
            listing_bound=self.listing_bound or base.listing_bound,
        )
