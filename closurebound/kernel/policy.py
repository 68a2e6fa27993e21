"""Effect policies: finite relations of whole clauses, and their relational meet."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Clause
from closurebound.kernel.effect import Effect
from closurebound.kernel.pattern import Values


@dataclass(frozen=True)
class Policy:
    """The effects that some `allow` clause admits and no `deny` clause does."""

    allow: tuple[Clause, ...] = ()
    deny: tuple[Clause, ...] = ()

    @cached_property
    def _by_op(self) -> dict[str, tuple["_Index", "_Index"]]:
        return {}

    def has_terms(self, ops: Iterable[str]) -> bool:
        """Whether a clause for one of these ops asks, or has a budget."""
        return any(self._indexes(op)[0].has_terms for op in ops)

    def about(self, op: str) -> tuple[list[Clause], list[Clause]]:
        """The allow and deny clauses that can concern `op`."""
        allow, deny = self._indexes(op)
        return allow.clauses, deny.clauses

    def _indexes(self, op: str) -> tuple["_Index", "_Index"]:
        if op not in self._by_op:
            self._by_op[op] = _Index(self.allow, op), _Index(self.deny, op)
        return self._by_op[op]

    def admitting(self, effect: Effect) -> list[Clause]:
        return self._indexes(effect.op)[0].admitting(effect)

    def prohibiting(self, effect: Effect) -> Clause | None:
        return next(iter(self._indexes(effect.op)[1].admitting(effect)), None)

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


class _Index:
    """One op's clauses, filed by whichever field tells them apart best. It only spares asking."""

    def __init__(self, clauses: Iterable[Clause], op: str) -> None:
        self.clauses = [clause for clause in clauses if clause.op is None or op in clause.op]
        self.has_terms = any(clause.ask or clause.budgets for clause in self.clauses)
        filings = ((field, self._filed(field)) for field in ("target", "recipient"))
        self._field, self._by_stem = max(filings, key=lambda filing: len(filing[1]))
        self._lengths = sorted({len(stem) for stem in self._by_stem})
        self._last: tuple[Effect | None, list[Clause]] = None, []

    def _filed(self, field: str) -> dict[str, list[int]]:
        by_stem: dict[str, list[int]] = {}
        for place, clause in enumerate(self.clauses):
            bound: Values | None = getattr(clause, field)
            for stem in bound.stems if bound else [""]:
                by_stem.setdefault(stem, []).append(place)
        return by_stem

    def admitting(self, effect: Effect) -> list[Clause]:
        if (last := self._last)[0] is effect:  # prepare and commit ask about the very same
            return last[1]
        value, places = getattr(effect, self._field) or "", set[int]()
        for length in self._lengths:
            if filed := self._by_stem.get(value[:length]):
                places.update(filed)
        found = [clause for at in sorted(places) if (clause := self.clauses[at]).admits(effect)]
        self._last = effect, found
        return found


def _minimal(clauses: Iterable[Clause]) -> tuple[Clause, ...]:
    """Min: drops each clause that a retained one dominates."""
    kept: list[Clause] = []
    for clause in clauses:
        if not any(other.dominates(clause) for other in kept):
            kept = [*(other for other in kept if not clause.dominates(other)), clause]
    return tuple(kept)
