"""Reviews, clauses and coverage as text and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict

from adapters.closure.closure import Closure
from adapters.closure.coverage import coverage
from adapters.closure.files import CACHES
from adapters.effects.clauses import duration_text
from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Budget, Clause
from closurebound.kernel.effect import decimal_text
from closurebound.kernel.graph import Node
from closurebound.kernel.pattern import Values
from gateway.reports.changes import Changes
from gateway.reports.words import count
from gateway.review import Review

_FEW = 8
_SPELLED = ("op", "target", "recipient", "amount", "data_class", "ask", "budgets", "provenance")


def values_text(values: Values) -> str:
    return " and ".join(", ".join(group) for group in values.record())


def budget_text(budget: Budget) -> str:
    limits = [count(budget.calls, "call")] if budget.calls is not None else []
    limits += [str(budget.total)] if budget.total else []
    return " and ".join(limits) + (f" per {duration_text(budget.per)}" if budget.per else "")


def clause_text(clause: Clause) -> str:
    parts = [values_text(clause.op) if clause.op else "any op"]
    parts += [f"on {values_text(clause.target)}"] if clause.target else []
    parts += [f"to {values_text(clause.recipient)}"] if clause.recipient else []
    if amount := clause.amount:
        high = "any amount" if amount.high is None else decimal_text(amount.high)
        parts.append(f"of {decimal_text(amount.low)} to {high} {amount.currency}")
    parts += [f"with data {', '.join(sorted(clause.data_class))}"] if clause.data_class else []
    parts += [f"(budget: {budget_text(budget)})" for budget in clause.budgets]
    parts += ["(ask)"] if clause.ask else []
    # No policy.yaml writes the other fields, but a request brought to be signed might.
    rest = {k: v for k, v in clause.record().items() if k not in _SPELLED and v is not None}
    return " ".join(parts + ([str(rest)] if rest else []))


def effect_text(fields: Json) -> str:
    words = (("amount", "of"), ("recipient", "to"), ("target", "on"))
    text = str(fields["op"]) + "".join(
        f" {word} {fields[key]}" for key, word in words if key in fields
    )
    return text + (f" with data {', '.join(fields['data'])}" if "data" in fields else "")


def term_text(value: object) -> str:
    if isinstance(value, Values):
        return values_text(value)
    return duration_text(value) if isinstance(value, int) else str(value or "none")


def review_state(review: Review) -> str:
    if review.approved is None:
        return "not approved yet"
    if review.drifted:
        return "its closure has changed"
    return "its terms have changed" if review.changed else "unchanged"


def review_lines(review: Review, *, whole: bool = False) -> Iterator[str]:
    before = review.approved.closure if review.approved else None
    yield f"Task {review.grant.task}: {review_state(review)}"
    if before and review.drifted:
        yield f"  approved root  {before.root}"
    yield f"  current root   {review.closure.root}"
    if review.drifted:
        yield ""
        yield from Changes(before, review.closure, review.delta, whole).lines()
        if before:
            yield from _effect_lines(review)
    if terms := list(_term_lines(review)):
        yield from ("", *terms)
    notes = review.notes if whole else review.notes[:_FEW]
    yield from (f"! {note}" for note in notes)
    if len(notes) < len(review.notes):
        yield f"! … and {count(len(review.notes) - len(notes), 'more note')} (--all lists them)"


def _effect_lines(review: Review) -> Iterator[str]:
    gained, lost = review.delta.effects_gained, review.delta.effects_lost
    yield ""
    if gained is None or lost is None:
        yield "Declared effects: UNKNOWN. Contracts cannot tell what this change makes possible."
        return
    yield "Declared effects:" + ("" if gained or lost else " the same.")
    yield from (f"+ {gained_text(effect)}" for effect in gained)
    yield from (f"- {effect}" for effect in lost)


def gained_text(effect: str) -> str:
    return effect + " (opaque: no contract covers it)" * effect.startswith("tool.call ")


def _term_lines(review: Review) -> Iterator[str]:
    for kind in ("allow", "deny"):
        for sign, clauses in zip("+-", review.clauses(kind), strict=True):
            yield from (f"{sign} {kind} {clause_text(clause)}" for clause in clauses)
    for name, (before, after) in review.terms.items():
        was = f"{term_text(before)} → " if review.approved else ""
        yield f"{'~' if review.approved else '+'} {name}: {was}{term_text(after)}"


def review_json(review: Review) -> Json:
    delta, before = review.delta, review.approved.closure if review.approved else None
    changes = Changes(before, review.closure, delta, whole=True)

    def node(closure: Closure | None, each: Node) -> Json:
        path = [step.locator for step in (closure or review.closure).graph.path_to(each)]
        return {"kind": each.kind, "locator": each.locator, "version": each.version, "path": path}

    def edges(links: list[Json]) -> Json:
        return [
            {key: getattr(e, key) for key in ("parent", "kind", "child", "source")} for e in links
        ]

    return {
        "task": review.grant.task,
        "changed": review.changed,
        "approved_root": before and before.root,
        "root": review.closure.root,
        "nodes_added": [node(None, each) for each in delta.added],
        "nodes_removed": [node(before, each) for each in delta.removed],
        "nodes_changed": [
            node(None, each.after) | {"details": list(changes.details(*each))}
            for each in delta.changed
        ],
        "edges_added": edges(delta.edges_added),
        "edges_removed": edges(delta.edges_removed),
        "effects_gained": "UNKNOWN" if delta.effects_gained is None else delta.effects_gained,
        "effects_lost": "UNKNOWN" if delta.effects_lost is None else delta.effects_lost,
        "evidence_changed": [each.after.locator for each in delta.evidence_changed],
        "terms": list(_term_lines(review)),
        "notes": review.notes,
    }


def coverage_json(closure: Closure, binds_caches: bool) -> Json:
    return asdict(coverage(closure)) | {"left_out": [] if binds_caches else sorted(CACHES)}


def coverage_lines(found: Json, *, whole: bool = False) -> Iterator[str]:
    def counts(numbers: dict[str, int]) -> str:
        return ", ".join(f"{number:,} {name}" for name, number in numbers.items())

    def listed(title: str, items: list[str]) -> Iterator[str]:
        shown = items if whole else items[:_FEW]
        yield f"  {title:<14}{len(items) or 'none'}"
        yield from (f"    {item}" for item in shown)
        if len(shown) < len(items):
            yield f"    … and {len(items) - len(shown):,} more (--all lists them)"

    sinks = found["sinks"]
    yield "Coverage"
    yield f"  nodes         {counts(found['kinds'])}; {count(found['files'], 'file')} hashed"
    yield f"  evidence      {counts(found['evidence'])}"
    tools = ", ".join(f"{op} ({count(len(each), 'tool')})" for op, each in sinks.items())
    yield f"  sinks         {tools or 'none'}"
    if "tool.call" in sinks:
        yield f"  opaque        {', '.join(sinks['tool.call'])}: outside path invariance"
    if servers := sorted({tool.partition("/")[0] for tool in sinks.get("process.run", ())}):
        yield f"  unbounded     what {', '.join(servers)} may start, where a clause has process.run"
    yield from listed("dynamic loads", found["dynamic_loads"])
    yield from listed("unknowns", found["unknowns"])
    if found["left_out"]:
        yield f"  left out      {', '.join(found['left_out'])}"
