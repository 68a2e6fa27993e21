"""Resolve-Closure, and the one interface that every resolver has."""

import os
import sys
from collections import Counter, deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, TypeVar

from adapters.closure.closure import Closure, content_digest
from adapters.closure.disk import Disk
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.graph import UNKNOWN, Edge, EdgeKind, Evidence, Graph, Node, NodeKind

T = TypeVar("T")

MAX_NODES = 100_000
#: In the context of each package, whose dependencies can differ by it.
PLATFORM = f"{sys.platform}-{os.uname().machine}"


@dataclass(frozen=True)
class World:
    """All that a resolver may look at. It runs nothing, and reads files through `disk` alone."""

    disk: Disk
    binds_caches: bool = False
    workspace: str = ""  # it changes with every call, so no bound folder includes it

    def is_workspace(self, real_path: str) -> bool:
        return bool(self.workspace) and real_path == self.disk.real(self.workspace)

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For a result that depends on what this world binds."""
        return self.disk.memo((key, self.binds_caches, self.workspace), compute)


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
    #: The server whose code starts here. No node below it is shared with anything outside.
    server: str = ""
    context: str = ""  # given only by `Kept`

    @cached_property
    def node(self) -> Node:
        content = content_digest(self.kind, self.body)
        context = self.context or digest("CB:context:v1", self.body.get("context"))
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


def stated_version(text: str) -> str:
    """A version as its author wrote it. Capitals could spell one of the kernel's marks."""
    return text.lower()


def unknown(what: str, why: str, *, dynamic: bool = False) -> Link:
    """A link to code that is loaded but cannot be identified."""
    return Link(EdgeKind.LOADS, Unknown(NodeKind.FILE, what, why, dynamic), "import")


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
            node.kind,
            node.locator,
            body,
            node.version,
            node.epoch,
            node.evidence,
            links,
            context=node.context,
        )


@dataclass(eq=False)
class _Visit:
    """One reference, as one server or the task itself reaches it."""

    found: Resolution
    server: str
    node: Node
    children: list["_Visit"]  # one for each link


def resolve_closure(root: Reference, world: World) -> Closure:
    """Walks every link from `root`. Whether the evidence suffices is for a profile to say."""
    visits = _walk(root, world)
    _tell_apart(visits)
    distinct = {each.node.hash: each for each in visits}.values()
    edges = (
        Edge(link.kind, each.node.hash, child.node.hash, link.source, "", link.evidence)
        for each in distinct
        for link, child in zip(each.found.links, each.children, strict=True)
    )
    return Closure(
        Graph(visits[0].node, (each.node for each in distinct), edges),
        {each.node.content: each.found.body for each in distinct},
        tuple(dict.fromkeys(warning for each in visits for warning in each.found.warnings)),
        {each.node.hash: each.found.place for each in visits if each.found.place},
    )


def _walk(root: Reference, world: World) -> list[_Visit]:
    visits: dict[tuple[Reference, str], _Visit] = {}
    queue: deque[_Visit] = deque()

    def visit(reference: Reference, above: str) -> _Visit:
        if (known := visits.get((reference, above))) is None:
            found = resolve(reference, world)
            server, node = found.server or above, found.node
            if server:  # as a prefix, since a diff pairs namesakes in the order of their contexts
                node = replace(node, context=f"{server}:{node.context}")
            queue.append(known := _Visit(found, server, node, []))
            visits[reference, above] = known
        return known

    visit(root, "")
    while queue:
        parent = queue.popleft()
        parent.children = [visit(link.to, parent.server) for link in parent.found.links]
        if len(visits) > MAX_NODES:
            raise Unresolved(
                f"the closure has more than {MAX_NODES:,} nodes, reached at "
                f"{parent.node.locator}. Split the task into smaller ones."
            )
    return list(visits.values())


def _tell_apart(visits: list[_Visit]) -> None:
    """Equal records are one node only if they lead to the same nodes. The others get a number.

    Merged, their edges would not say which has which, and one could gain the other's unseen.
    """
    equals: dict[Node, list[_Visit]] = {}
    for each in visits:
        equals.setdefault(each.node, []).append(each)
    alike = {node: group for node, group in equals.items() if len(group) > 1}
    settled = False
    while not settled:  # parting two children may part their parents
        settled = True
        for node, group in alike.items():
            ways = [(each.node.hash, _outgoing(each)) for each in group]
            numbers = {way: number for number, way in enumerate(dict.fromkeys(ways), 1)}
            if len(numbers) > len({name for name, _ in ways}):
                settled = False
                for each, number in zip(group, map(numbers.__getitem__, ways), strict=True):
                    suffix = f"#{number}" if number > 1 else ""
                    each.node = replace(node, context=node.context + suffix)


def _outgoing(visit: _Visit) -> Hashable:
    pairs = zip(visit.found.links, visit.children, strict=True)
    edges = Counter((link.kind, link.source, link.evidence, to.node.hash) for link, to in pairs)
    return frozenset(edges.items())


def resolve(reference: Reference, world: World) -> Resolution:
    """One step of the walk, done once for as long as what it read stays the same."""
    if isinstance(reference, Resolution):
        return reference
    return world.memo(reference, partial(reference.resolve, world))
