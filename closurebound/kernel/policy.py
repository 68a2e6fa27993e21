"""Effect policies: finite relations of whole clauses, and their relational meet."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Clause
from closurebound.kernel.effect import Effect


@dataclass(frozen=True)
class Policy:
    """The effects that some `allow` clause admits and no `deny` clause does."""

    allow: tuple[Clause, ...] = ()
    deny: tuple[Clause, ...] = ()

    @cached_property
    def _by_op(self) -> dict[str, tuple[list[Clause], list[Clause]]]:
        return {}

    @cached_property
    def has_terms(self) -> bool:
        return any(clause.ask or clause.budgets for clause in self.allow)

    def about(self, op: str) -> tuple[list[Clause], list[Clause]]:
        """The allow and deny clauses that can concern `op`."""
        if op not in self._by_op:
            allow, deny = (
                [clause for clause in clauses if clause.op is None or op in clause.op]
                for clauses in (self.allow, self.deny)
            )
            self._by_op[op] = allow, deny
        return self._by_op[op]

    def admitting(self, effect: Effect) -> list[Clause]:
        return [clause for clause in self.about(effect.op)[0] if clause.admits(effect)]

    def prohibiting(self, effect: Effect) -> Clause | None:
        return next((clause for clause in self.about(effect.op)[1] if clause.admits(effect)), None)

    def __contains__(self, effect: Effect) -> bool:
        return self.prohibiting(effect) is None and bool(self.admitting(effect))

    def meet(self, other: "Policy") -> "Policy":
        """C1 ⊗ C2: pairwise intersections of whole clauses, never a union of their fields."""
        pairs = (ours.meet(theirs) for ours in self.allow for theirs in other.allow)
        return Policy(
            _minimal(clause for clause in pairs if clause is not None),
            tuple(dict.fromkeys(self.deny + other.deny)),
        )

    def record(self) -> Json:
        return {
            "allow": [clause.record() for clause in self.allow],
            "deny": [clause.record() for clause in self.deny],
        }

    @classmethod
    def from_record(cls, record: Json) -> "Policy":
        return cls(*(tuple(map(Clause.from_record, record[key])) for key in ("allow", "deny")))


def _minimal(clauses: Iterable[Clause]) -> tuple[Clause, ...]:
    """Min: drops each clause that a retained one dominates."""
    kept: list[Clause] = []
    for clause in clauses:
        if not any(other.dominates(clause) for other in kept):
            kept = [*(other for other in kept if not clause.dominates(other)), clause]
    return tuple(kept)
