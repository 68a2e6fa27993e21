"""The typed dependency graph: evidence records for nodes and edges, and interning."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property

from closurebound.kernel.canonical import Json, digest


class NodeKind(StrEnum):
    SKILL = "skill"
    INSTRUCTION = "instruction"
    FILE = "file"
    PACKAGE = "package"
    TOOL = "tool"
    MODEL = "model"
    SERVICE = "service"
    EFFECT_CONTRACT = "effectContract"


class EdgeKind(StrEnum):
    CONTAINS = "contains"
    READS = "reads"
    EXECUTES = "executes"
    IMPORTS = "imports"
    INVOKES = "invokes"
    LOADS = "loads"
    RESOLVES = "resolves"
    DECLARES_EFFECT = "declaresEffect"


class Evidence(IntEnum):
    """How a record is known, weakest first. No profile admits NONE."""

    NONE = 0
    DECLARED = 1
    OBSERVED = 2
    DIGEST = 3
    ATTESTED = 4


#: Versions that name no one thing. No profile admits them.
FLOATING = "FLOATING"
NOASSERTION = "NOASSERTION"
#: The version of a node that stands for something seen but not provable, such as a dynamic load.
UNKNOWN = "UNKNOWN"


@dataclass(frozen=True)
class Node:
    """The record q(v). It holds no resolver's handle, so equal records are one node."""

    kind: NodeKind
    locator: str
    version: str
    content: str
    context: str
    epoch: str
    evidence: Evidence
    proof: str = ""

    def record(self) -> Json:
        identity = [self.kind, self.locator, self.version, self.content, self.context, self.epoch]
        return [*identity, self.evidence, self.proof]

    @classmethod
    def from_record(cls, record: Json) -> "Node":
        kind, locator, version, content, context, epoch, evidence, proof = record
        return cls(
            NodeKind(kind), locator, version, content, context, epoch, Evidence(evidence), proof
        )

    @cached_property
    def hash(self) -> str:
        """h_V."""
        return digest("CB:node:v1", self.record())


@dataclass(frozen=True)
class Edge:
    """The record q^E(u, r, v). Its ends are node hashes; `source` says how it was derived."""

    kind: EdgeKind
    parent: str
    child: str
    source: str
    epoch: str
    evidence: Evidence
    proof: str = ""

    def record(self) -> Json:
        identity = [self.kind, self.parent, self.child, self.source, self.epoch]
        return [*identity, self.evidence, self.proof]

    @classmethod
    def from_record(cls, record: Json) -> "Edge":
        kind, parent, child, source, epoch, evidence, proof = record
        return cls(EdgeKind(kind), parent, child, source, epoch, Evidence(evidence), proof)

    @cached_property
    def hash(self) -> str:
        """h_E."""
        return digest("CB:edge:v1", self.record())


class Graph:
    """(V, E, r_s). Nodes are interned by record, context included; edges are a multiset."""

    def __init__(self, root: Node, nodes: Iterable[Node], edges: Iterable[Edge]) -> None:
        self.root = root
        self.nodes: Mapping[str, Node] = {node.hash: node for node in (root, *nodes)}
        self.edges = tuple(edges)
        outgoing: dict[str, list[Edge]] = {name: [] for name in self.nodes}
        for edge in self.edges:
            if edge.parent not in outgoing or edge.child not in outgoing:
                raise ValueError(f"an edge of kind {edge.kind} has an end outside the graph")
            outgoing[edge.parent].append(edge)
        self.outgoing: Mapping[str, list[Edge]] = outgoing

    def reach(self, start: Node) -> dict[str, Edge | None]:
        """Each node reachable from `start`, with the last edge of a shortest path to it."""
        reached: dict[str, Edge | None] = {start.hash: None}
        queue = deque(reached)
        while queue:
            for edge in self.outgoing[queue.popleft()]:
                if edge.child not in reached:
                    reached[edge.child] = edge
                    queue.append(edge.child)
        return reached

    @cached_property
    def reachable(self) -> Mapping[str, Edge | None]:
        return self.reach(self.root)

    def path_to(self, node: Node) -> list[Node]:
        """A shortest path from the root, both ends included."""
        path = [node]
        while edge := self.reachable.get(path[-1].hash):
            path.append(self.nodes[edge.parent])
        return path[::-1]

    def below(self, node: Node) -> "Graph":
        """The subgraph rooted at `node`."""
        names = self.reach(node)
        edges = (edge for name in names for edge in self.outgoing[name])
        return Graph(node, (self.nodes[name] for name in names), edges)

    def children(self, node: Node) -> list[Node]:
        return [self.nodes[edge.child] for edge in self.outgoing[node.hash]]
