"""A resolved closure: the graph, and the readable body behind each node's content digest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.commitment import closure_root
from closurebound.kernel.definition import definition_digest
from closurebound.kernel.graph import Edge, Graph, Node, NodeKind


def content_digest(kind: NodeKind, body: Json) -> str:
    return definition_digest(body) if kind is NodeKind.TOOL else digest("CB:content:v1", body)


@dataclass(frozen=True, eq=False)
class Closure:
    graph: Graph
    #: By content digest. In a body, `files` maps paths to entries and `text` is shown as lines.
    bodies: Mapping[str, Json]
    #: Neither of these is bound or stored.
    warnings: tuple[str, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict)  # node hash -> path on this machine

    @cached_property
    def root(self) -> str:
        return closure_root(self.graph)

    @cached_property
    def _located(self) -> dict[str, Node]:
        return {node.locator: node for node in self.graph.nodes.values()}

    def find(self, locator: str) -> Node | None:
        return self._located.get(locator)

    def body(self, node: Node) -> Json:
        return self.bodies[node.content]

    def below(self, node: Node) -> "Closure":
        return Closure(self.graph.below(node), self.bodies, places=self.places)

    def record(self) -> Json:
        nodes = sorted(self.graph.nodes.values(), key=lambda node: (node.locator, node.hash))
        return {
            "root": self.graph.root.hash,
            "nodes": [node.record() for node in nodes],
            "edges": sorted(edge.record() for edge in self.graph.edges),
            "bodies": {node.content: self.body(node) for node in nodes},
        }

    @classmethod
    def from_record(cls, record: Json) -> "Closure":
        """Raises ValueError unless every body is the one that its node commits to."""
        try:
            nodes = {node.hash: node for node in map(Node.from_record, record["nodes"])}
            edges = map(Edge.from_record, record["edges"])
            closure = cls(Graph(nodes[record["root"]], nodes.values(), edges), record["bodies"])
            for node in nodes.values():
                if content_digest(node.kind, closure.body(node)) != node.content:
                    raise ValueError(f"the record of {node.locator} was edited")
        except (KeyError, TypeError, AttributeError):
            raise ValueError("its fields are not those of a closure") from None
        return closure
