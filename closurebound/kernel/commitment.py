"""The closure root: a Merkle commitment over the graph's strongly connected components."""

from closurebound.kernel.canonical import digest
from closurebound.kernel.graph import Graph


def closure_root(graph: Graph) -> str:
    """The paper's root formula. Every sort is of a multiset: parallel edges keep their count."""
    components = _components(graph)
    place = {node: index for index, members in enumerate(components) for node in members}
    internal: list[list[str]] = [[] for _ in components]
    crossing = []
    for edge in graph.edges:
        if place[edge.parent] == place[edge.child]:
            internal[place[edge.parent]].append(edge.hash)
        else:
            crossing.append(edge)

    h_x = [
        digest("CB:scc:v1", [sorted(members), sorted(edges)])
        for members, edges in zip(components, internal, strict=True)
    ]
    h_c = [
        digest(
            "CB:component-edge:v1",
            [h_x[place[e.parent]], e.parent, e.kind, h_x[place[e.child]], e.child, e.hash],
        )
        for e in crossing
    ]
    root = graph.root.hash
    return digest("CB:closure:v1", [root, h_x[place[root]], sorted(h_x), sorted(h_c)])


def _components(graph: Graph) -> list[list[str]]:
    """Tarjan's algorithm with its own stack, so that depth is no limit."""
    components: list[list[str]] = []
    low: dict[str, int] = {}  # a position in `unplaced`; `placed` once in a component
    unplaced: list[str] = []
    placed = len(graph.nodes)
    for start in graph.nodes:
        if start in low:
            continue
        low[start] = 0
        unplaced.append(start)
        walk = [(start, 0, iter(graph.outgoing[start]))]
        while walk:
            node, position, edges = walk[-1]
            for edge in edges:
                if edge.child not in low:
                    low[edge.child] = len(unplaced)
                    walk.append((edge.child, len(unplaced), iter(graph.outgoing[edge.child])))
                    unplaced.append(edge.child)
                    break
                low[node] = min(low[node], low[edge.child])
            else:
                walk.pop()
                if low[node] == position:
                    components.append(unplaced[position:])
                    low.update(dict.fromkeys(components[-1], placed))
                    del unplaced[position:]
                else:
                    parent = walk[-1][0]
                    low[parent] = min(low[parent], low[node])
    return components
