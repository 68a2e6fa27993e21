"""A review, as the page lays it out. What is in it is decided in `gateway.reports`."""

from collections.abc import Iterator
from itertools import islice

from adapters.closure.closure import Closure
from closurebound.kernel.canonical import Json
from closurebound.kernel.diff import Diff
from closurebound.kernel.graph import Node
from closurebound.kernel.policy import Policy
from gateway.console.outline import Outlines
from gateway.console.sides import difference_json, fields_json
from gateway.reports.approving import start_of
from gateway.reports.changes import READ_BY_MODEL, Changes, edge_text, facts, files_of
from gateway.reports.describe import clause_text, coverage_json, gained_text, term_text
from gateway.review import Review, closure_diff, terms_of
from gateway.workspace.policy import PROBES, TaskPolicy

_FILES = 200  # that are listed of one node; the graph has them all
_KINDS = ("allow", "deny")


class Sheets:
    def __init__(self, outlines: Outlines) -> None:
        self._outlines = outlines

    def plain(self, closure: Closure, task: TaskPolicy) -> dict[str, Json]:
        """With nothing to compare it to."""
        return {
            "graph": self._outlines.drawn(None, closure, None),
            "clauses": list(_clauses(task.ceiling, None)),
        }

    def review(self, review: Review, task: TaskPolicy) -> dict[str, Json]:
        before, delta = review.approved.closure if review.approved else None, review.delta
        effects = None  # unknown
        if delta.effects_gained is not None and delta.effects_lost is not None:
            effects = [["+", gained_text(each)] for each in delta.effects_gained]
            effects += [["-", each] for each in delta.effects_lost]
        terms = {name: term_text(value) for name, value in terms_of(review.grant).items()}
        was = {name: term_text(old) for name, (old, _) in review.terms.items() if before}
        return self._compared(before, review.closure, delta) | {
            "changed": review.changed,
            "effects": effects,
            "clauses": list(_clauses(review.grant.ceiling, review if before else None)),
            "terms": [
                {"name": name, "was": was.get(name), "now": terms.get(name, "none")}
                for name in terms | was
            ],
            "notes": review.notes,
            "coverage": coverage_json(review.closure, task.profile.binds_caches),
        }

    def code(self, server: str, before: Closure | None, code: Closure) -> dict[str, Json]:
        """Before a server starts that no current grant covers."""
        start = start_of(server, before, code)
        before = before if start.changed else None
        compared = self._compared(before, code, closure_diff(before, code))
        return compared | {"server": server, "start": start._asdict()}

    def _compared(self, before: Closure | None, after: Closure, delta: Diff) -> dict[str, Json]:
        changes = Changes(before, after, delta, whole=False)
        return {
            "approved_root": before and before.root,
            "root": after.root,
            "graph": self._outlines.drawn(before, after, delta if before else None),
            "nodes": sorted(_nodes(changes, after, delta), key=lambda node: not node["read"]),
            "edges": [[sign, edge_text(link)] for sign, link in changes.edges()],
        }


def _nodes(changes: Changes, after: Closure, delta: Diff) -> Iterator[Json]:
    for old, new in delta.changed:
        signs = changes.files(old, new)
        listed = islice(signs.items(), _FILES)
        yield _heading("~", new) | {
            "via": changes.via(new),
            "differences": list(
                map(difference_json, (*facts(old, new), *changes.fields(old, new)))
            ),
            "files": [[sign, name, changes.how(old, new, name)] for name, sign in listed],
            "file_count": len(signs),
        }
    for node in delta.added:
        yield _heading("+", node) | {
            "via": changes.via(node),
            "fields": fields_json(changes.contents(node)),
            "file_count": len(files_of(after, node)),
        }
    yield from (_heading("-", node) for node in delta.removed)


def _heading(sign: str, node: Node) -> dict[str, Json]:
    about = {"kind": node.kind, "locator": node.locator, "version": node.version}
    return about | {"sign": sign, "read": node.kind in READ_BY_MODEL}


def _clauses(ceiling: Policy, review: Review | None) -> Iterator[Json]:
    for kind in _KINDS:
        added, removed = review.clauses(kind) if review else ([], [])
        signed = [("+" * (clause in added), clause) for clause in getattr(ceiling, kind)]
        for sign, clause in (*signed, *(("-", each) for each in removed)):
            if clause != PROBES:
                yield {"kind": kind, "sign": sign, "text": clause_text(clause)}
