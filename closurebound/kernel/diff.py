"""The typed diff Δ between an approved graph and a current one."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from closurebound.kernel.graph import EdgeKind, Evidence, Graph, Node, NodeKind


class Change(NamedTuple):
    before: Node
    after: Node


class Link(NamedTuple):
    """An edge with locators for ends, so that a changed node does not change its every edge."""

    parent: str
    kind: EdgeKind
    child: str
    source: str
    epoch: str
    evidence: Evidence
    proof: str


@dataclass(frozen=True)
class Diff:
    added: list[Node]
    removed: list[Node]
    changed: list[Change]
    edges_added: list[Link]
    edges_removed: list[Link]
    #: Differences in the effects that contracts declare. None is UNKNOWN.
    effects_gained: list[str] | None
    effects_lost: list[str] | None
    evidence_changed: list[Change]


def diff(
    before: Graph, after: Graph, declared: tuple[frozenset[str], frozenset[str]] | None
) -> Diff:
    """`declared` is each graph's declared effects, or None if they cannot be compared exactly."""
    gone, new = _only_in(before, after), _only_in(after, before)
    added, removed, changed = [], [], []
    for name in sorted(gone.keys() | new.keys()):
        for old, current in zip_longest(gone[name], new[name]):
            if old and current:
                changed.append(Change(old, current))
            elif old:
                removed.append(old)
            else:
                added.append(current)
    old_links, new_links = _links(before), _links(after)
    return Diff(
        added,
        removed,
        changed,
        sorted((new_links - old_links).elements()),
        sorted((old_links - new_links).elements()),
        None if declared is None else sorted(declared[1] - declared[0]),
        None if declared is None else sorted(declared[0] - declared[1]),
        [c for c in changed if (c[0].evidence, c[0].proof) != (c[1].evidence, c[1].proof)],
    )


def _only_in(graph: Graph, other: Graph) -> dict[tuple[NodeKind, str], list[Node]]:
    """Nodes that share a locator are ordered so that like is paired with like."""
    found = defaultdict(list)
    for node in sorted(graph.nodes.values(), key=lambda n: (n.context, n.version, n.hash)):
        if node.hash not in other.nodes:
            found[node.kind, node.locator].append(node)
    return found


def _links(graph: Graph) -> Counter[Link]:
    name = {key: node.locator for key, node in graph.nodes.items()}
    return Counter(
        Link(name[e.parent], e.kind, name[e.child], e.source, e.epoch, e.evidence, e.proof)
        for e in graph.edges
    )
