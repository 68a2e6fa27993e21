"""Resolve-Closure, and the one interface that every resolver has."""

from collections import Counter, deque
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

from adapters.closure.closure import Closure, content_digest
from adapters.closure.disk import Disk
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.graph import UNKNOWN, Edge, EdgeKind, Evidence, Graph, Node, NodeKind

MAX_NODES = 100_000


@dataclass(frozen=True)
class World:
    """All that a resolver may look at. It runs nothing, and reads files through `disk` alone."""

    disk: Disk
    binds_caches: bool = False


class Reference(Protocol):
    """A canonical locator with its context: a hashable value that can resolve itself.

    The result is kept until something that it read from the disk changes.
    """

    def __hash__(self) -> int: ...

    def resolve(self, world: World) -> "Resolution":
        """Raises Unresolved instead of returning less than the truth."""


class Link(NamedTuple):
    kind: EdgeKind
    to: Reference
    source: str  # how the dependency was found, such as "package.json"
    evidence: Evidence = Evidence.DIGEST


@dataclass(frozen=True, eq=False)
class Resolution:
    kind: NodeKind
    locator: str
    #: Under "context" go the facts that can change the links, such as extras or the platform.
    body: dict[str, Json]
    version: str = ""
    epoch: str = ""
    evidence: Evidence = Evidence.DIGEST
    links: tuple[Link, ...] = ()
    warnings: tuple[str, ...] = ()
    place: str | None = None  # the file or folder behind it; not bound

    @cached_property
    def node(self) -> Node:
        content = content_digest(self.kind, self.body)
        context = digest("CB:context:v1", self.body.get("context"))
        return Node(
            self.kind, self.locator, self.version, content, context, self.epoch, self.evidence
        )

    def resolve(self, world: World) -> "Resolution":
        """What is already known, such as a listing, serves as its own reference."""
        return self


@dataclass(frozen=True)
class Unknown:
    """Something that can shape an effect but cannot be identified, frozen in as such."""

    kind: NodeKind
    what: str
    why: str
    dynamic: bool = False  # code that is chosen or fetched at run time

    def resolve(self, world: World) -> Resolution:
        locator, body = f"unknown:{self.what}", {"why": self.why, "dynamic": self.dynamic}
        return Resolution(self.kind, locator, body, UNKNOWN, evidence=Evidence.DECLARED)


@dataclass(frozen=True)
class Kept:
    """A node of an earlier closure, with all below it as it was then."""

    closure: Closure
    name: str

    def resolve(self, world: World) -> Resolution:
        node = self.closure.graph.nodes[self.name]
        links = tuple(
            Link(edge.kind, Kept(self.closure, edge.child), edge.source, edge.evidence)
            for edge in self.closure.graph.outgoing[self.name]
        )
        body = self.closure.body(node)
        return Resolution(
            node.kind, node.locator, body, node.version, node.epoch, node.evidence, links
        )


def resolve_closure(root: Reference, world: World) -> Closure:
    """Walks every link from `root`. Whether the evidence suffices is for a profile to say."""
    resolved = {root: resolve(root, world)}
    queue = deque(resolved)
    edges: Counter[Edge] = Counter()
    while queue:
        parent = resolved[queue.popleft()]
        outgoing: Counter[Edge] = Counter()
        for link in parent.links:
            if link.to not in resolved:
                resolved[link.to] = resolve(link.to, world)
                queue.append(link.to)
            ends = parent.node.hash, resolved[link.to].node.hash
            outgoing[Edge(link.kind, *ends, link.source, "", link.evidence)] += 1
        # Two references to one node are aliases: their edges are not counted twice.
        for edge, count in outgoing.items():
            edges[edge] = max(edges[edge], count)
        if len(resolved) > MAX_NODES:
            raise Unresolved(
                f"the closure has more than {MAX_NODES:,} nodes, reached at {parent.locator}. "
                "Split the task into smaller ones."
            )
    found = resolved.values()
    return Closure(
        Graph(resolved[root].node, (each.node for each in found), edges.elements()),
        {each.node.content: each.body for each in found},
        tuple(dict.fromkeys(warning for each in found for warning in each.warnings)),
        {each.node.hash: each.place for each in found if each.place},
    )


def resolve(reference: Reference, world: World) -> Resolution:
    """One step of the walk, done once for as long as what it read stays the same."""
    if isinstance(reference, Resolution):
        return reference
    return world.disk.memo((reference, world.binds_caches), partial(reference.resolve, world))
