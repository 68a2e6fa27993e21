"""The resolver for services that are only declared. It contacts none, and keeps no secret."""

from dataclasses import dataclass

from adapters.closure.resolve import Resolution, World
from closurebound.kernel.graph import Evidence, NodeKind


@dataclass(frozen=True)
class Service:
    name: str
    facts: tuple[tuple[str, str], ...]  # such as its URL, audience and contract
    epoch: str = ""

    def resolve(self, world: World) -> Resolution:
        return Resolution(
            NodeKind.SERVICE,
            f"service:{self.name}",
            dict(self.facts),
            epoch=self.epoch,
            evidence=Evidence.DECLARED,
        )
