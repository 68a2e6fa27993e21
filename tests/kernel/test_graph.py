import hashlib
import json
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.closure.disk import Disk
from adapters.closure.resolve import Link, Resolution, World, resolve_closure
from closurebound.kernel.commitment import closure_root
from closurebound.kernel.diff import diff
from closurebound.kernel.graph import (
    FLOATING,
    NOASSERTION,
    UNKNOWN,
    Edge,
    EdgeKind,
    Evidence,
    Graph,
    Node,
    NodeKind,
)
from closurebound.kernel.profile import Profile, flaws


def node(name, **fields):
    return replace(Node(NodeKind.FILE, str(name), "1", "c", "x", "", Evidence.DIGEST), **fields)


def edge(parent, child, **fields):
    return replace(
        Edge(EdgeKind.READS, parent.hash, child.hash, "s", "", Evidence.DIGEST), **fields
    )


def graph(*pairs, root=None):
    ends = [(node(a), node(b)) for a, b in pairs]
    return Graph(node(root or pairs[0][0]), (n for e in ends for n in e), (edge(*e) for e in ends))


def obvious_root(g):
    """The paper's formulas, with components from plain mutual reachability."""

    def h(tag, value):
        text = json.dumps(value, separators=(",", ":"))
        return hashlib.sha256(f"CB:{tag}:v1\0{text}".encode()).hexdigest()

    reach = {name: set(g.reach(each)) for name, each in g.nodes.items()}
    x = {u: frozenset(v for v in reach[u] if u in reach[v]) for u in g.nodes}
    h_e = [(e, h("edge", e.record())) for e in g.edges]
    h_x = {
        c: h("scc", [sorted(c), sorted(d for e, d in h_e if {e.parent, e.child} <= c)])
        for c in x.values()
    }
    h_c = [
        h("component-edge", [h_x[x[e.parent]], e.parent, e.kind, h_x[x[e.child]], e.child, d])
        for e, d in h_e
        if x[e.parent] != x[e.child]
    ]
    root = h("node", g.root.record())
    return h("closure", [root, h_x[x[root]], sorted(h_x.values()), sorted(h_c)])


pairs = st.lists(st.tuples(st.integers(1, 7), st.integers(1, 7)), min_size=1, max_size=14)


@given(pairs, st.randoms())
def test_the_root_is_the_papers_in_any_order_of_discovery(links, random):
    expected = obvious_root(graph(*links, root=1))
    random.shuffle(links)
    assert closure_root(graph(*links, root=1)) == expected


@given(pairs, pairs)
def test_only_the_same_edges_give_the_same_root(one, other):
    same = closure_root(graph(*one, root=1)) == closure_root(graph(*other, root=1))
    assert same == (sorted(one) == sorted(other))


@dataclass(frozen=True)
class Handle:
    """One of a resolver's names for node `number`. Each link leads to a name of its own."""

    name: int
    number: int
    links: tuple  # of (parent, child, the child's name)

    def resolve(self, world):
        own = (Handle(name, b, self.links) for a, b, name in self.links if a == self.number)
        links = tuple(Link(EdgeKind.READS, child, "s") for child in own)
        return Resolution(NodeKind.FILE, str(self.number), {}, links=links)


@given(pairs, st.randoms())
def test_the_root_ignores_a_resolvers_handles_and_aliases(links, random):
    def resolved(name):
        start = Handle(name(), 1, tuple((a, b, name()) for a, b in links))
        return resolve_closure(start, World(Disk(notify=False))).root

    expected = resolved(lambda: 0)
    random.shuffle(links)
    assert resolved(lambda: random.randrange(4)) == expected


@given(pairs, st.data())
def test_the_root_follows_a_change_of_any_field_anywhere(links, data):
    before = graph(*links, root=1)
    old = data.draw(st.sampled_from([*before.nodes.values(), *before.edges]))
    others = {"kind": NodeKind.MODEL if isinstance(old, Node) else EdgeKind.LOADS}
    others["evidence"] = Evidence.ATTESTED
    for name in {each.name for each in fields(old)} - {"parent", "child"}:
        new = replace(old, **{name: others.get(name, "!")})
        nodes = {key: new if each is old else each for key, each in before.nodes.items()}
        edges = [
            replace(new if e is old else e, parent=nodes[e.parent].hash, child=nodes[e.child].hash)
            for e in before.edges
        ]
        after = Graph(nodes[before.root.hash], nodes.values(), edges)
        assert closure_root(after) != closure_root(before), name


def test_every_field_of_a_node_and_of_an_edge_is_bound():
    a, texts = node("a"), ("version", "content", "context", "epoch", "proof")
    children = [node("b"), node("c"), node("b", kind=NodeKind.MODEL)]
    children += [node("b", evidence=Evidence.DECLARED), *(node("b", **{f: "!"}) for f in texts)]
    graphs = [Graph(a, [b], [edge(a, b)]) for b in children]
    changes = [{"kind": EdgeKind.LOADS}, {"evidence": Evidence.DECLARED}]
    changes += [{name: "!"} for name in ("source", "epoch", "proof")]
    graphs += [Graph(a, children[:1], [edge(a, children[0], **each)]) for each in changes]
    assert len(set(map(closure_root, graphs))) == len(graphs)


def test_parallel_edges_the_root_within_a_cycle_and_attachment_points_all_count():
    cycle = [("a", "b"), ("b", "a")]
    graphs = [
        graph(*cycle),
        graph(*cycle, root="b"),
        graph(*cycle, ("a", "b")),
        graph(*cycle, ("a", "c")),
        graph(*cycle, ("b", "c")),
        graph(*cycle, ("b", "c"), ("b", "c")),
    ]
    assert len(set(map(closure_root, graphs))) == len(graphs)


def test_nodes_are_interned_by_record_and_context():
    found = Graph(node("a"), [node("b"), node("b"), node("b", context="other")], [])
    assert len(found.nodes) == 3


def test_an_edge_cannot_name_a_node_that_is_not_there():
    with pytest.raises(ValueError, match="outside the graph"):
        Graph(node("a"), [node("b")], [edge(node("a"), node("b", content="other"))])


def test_a_chain_of_100000_nodes_needs_no_recursion():
    nodes = [node(number) for number in range(100_000)]
    chain = Graph(nodes[0], nodes, [edge(*pair) for pair in pairwise(nodes)])
    ring = Graph(nodes[0], nodes, [*chain.edges, edge(nodes[-1], nodes[0])])
    assert closure_root(chain) != closure_root(ring)
    assert len(chain.path_to(nodes[-1])) == 100_000
    assert not list(flaws(chain, Profile("p"), durable=True))


LENIENT = Profile("lenient", admits_unknowns=True)


@pytest.mark.parametrize(
    ("child", "profile", "durable", "flaw"),
    [
        (node("b", version=FLOATING), LENIENT, False, "no exact version"),
        (node("b", version=NOASSERTION), LENIENT, False, "no exact version"),
        (node("b", evidence=Evidence.NONE), LENIENT, False, "needs 'declared'"),
        (node("b", version=UNKNOWN), LENIENT, False, None),
        (node("b", version=UNKNOWN), Profile("p"), False, "admits none"),
        (node("b"), Profile("p", {NodeKind.FILE: Evidence.ATTESTED}), False, "needs 'attested'"),
        (node("b"), Profile("p", {}, {NodeKind.FILE: Evidence.ATTESTED}), False, None),
        (node("b"), Profile("p", {}, {NodeKind.FILE: Evidence.ATTESTED}), True, "'attested'"),
    ],
)
def test_exact_resolvability(child, profile, durable, flaw):
    root = node("a", kind=NodeKind.SKILL)
    found = list(flaws(Graph(root, [child], [edge(root, child)]), profile, durable))
    assert [flaw in each for each in found] == ([True] if flaw else [])


def test_an_unreachable_node_or_an_unevidenced_edge_is_not_exact():
    a, b = node("a"), node("b")
    assert list(flaws(Graph(a, [b], []), LENIENT, False)) == ["b cannot be reached from the root"]
    bare = Graph(a, [b], [edge(a, b, evidence=Evidence.NONE)])
    assert list(flaws(bare, LENIENT, False)) == ["the edge to b has no evidence"]


def test_the_diff_is_typed():
    a, b, weaker = node("a"), node("b"), node("b", evidence=Evidence.DECLARED)
    before = Graph(a, [b, node("c")], [edge(a, b), edge(b, node("c"))])
    after = Graph(a, [weaker, node("d")], [edge(a, weaker), edge(a, node("d"))])
    delta = diff(before, after, (frozenset("xy"), frozenset("yz")))
    assert (delta.added, delta.removed) == ([node("d")], [node("c")])
    assert delta.changed == delta.evidence_changed == [(b, weaker)]
    assert [(e.parent, e.child) for e in delta.edges_added] == [("a", "d")]
    assert [(e.parent, e.child) for e in delta.edges_removed] == [("b", "c")]
    assert (delta.effects_gained, delta.effects_lost) == (["z"], ["x"])
    assert diff(before, after, None).effects_gained is None
