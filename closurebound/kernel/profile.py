"""Evidence profiles, and exact resolvability under one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from closurebound.kernel.canonical import digest
from closurebound.kernel.graph import FLOATING, NOASSERTION, UNKNOWN, Evidence, Graph, NodeKind


@dataclass(frozen=True)
class Profile:
    """π: the least evidence per node kind and effect risk. A kind left out needs DECLARED."""

    name: str
    least: Mapping[NodeKind, Evidence] = field(default_factory=dict)
    #: Asked on top of `least` before a durable effect.
    least_durable: Mapping[NodeKind, Evidence] = field(default_factory=dict)
    admits_unknowns: bool = False
    binds_caches: bool = False
    #: The longest that a server's listing is believed, in seconds.
    listing_bound: int = 0

    @cached_property
    def id(self) -> str:
        """Covers the rules, so that a weaker profile cannot pass under the same name."""
        evidence = [dict(self.least), dict(self.least_durable)]
        rules = [*evidence, self.admits_unknowns, self.binds_caches, self.listing_bound]
        return f"{self.name}:{digest('CB:profile:v1', rules)}"

    def needs(self, kind: NodeKind, durable: bool) -> Evidence:
        risk = self.least_durable.get(kind, Evidence.NONE) if durable else Evidence.NONE
        return max(Evidence.DECLARED, self.least.get(kind, Evidence.NONE), risk)


def flaws(graph: Graph, profile: Profile, durable: bool) -> Iterator[str]:
    """Why the graph is not exactly resolvable, if so. `Graph` has checked the edges' ends."""
    for node in graph.nodes.values():
        if node.hash not in graph.reachable:
            yield f"{node.locator} cannot be reached from the root"
        elif node.version in (FLOATING, NOASSERTION):
            yield f"{node.locator} has no exact version"
        elif node.version == UNKNOWN:
            if not profile.admits_unknowns or node.evidence is Evidence.NONE:
                yield f"{node.locator} is an unknown, and profile {profile.name} admits none"
        elif node.evidence < (needed := profile.needs(node.kind, durable)):
            yield (
                f"{node.locator} has evidence '{node.evidence.name.lower()}', and profile "
                f"{profile.name} needs '{needed.name.lower()}'"
            )
    for edge in graph.edges:
        if edge.evidence is Evidence.NONE:
            yield f"the edge to {graph.nodes[edge.child].locator} has no evidence"
