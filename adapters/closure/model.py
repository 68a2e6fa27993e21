"""Resolvers for models: weights by their bytes, or a provider's deployment on someone's word."""

from dataclasses import dataclass

from adapters.closure.files import manifest
from adapters.closure.resolve import Resolution, World
from adapters.errors import Unresolved
from closurebound.kernel.graph import Evidence, NodeKind


@dataclass(frozen=True)
class Weights:
    """A file, or a folder of shards. A hub's cache is made of links, so these give their bytes."""

    name: str
    path: str

    def resolve(self, world: World) -> Resolution:
        if world.disk.kind(self.path) == "folder":
            body = {"files": manifest(world, self.path, "")}
            if not body["files"]:
                raise Unresolved(f"{self.path} holds no weights. Download them, or fix the path.")
            return Resolution(NodeKind.MODEL, f"model:{self.name}", body, place=self.path)
        digest = {"digest": world.disk.entry(self.path)}
        return Resolution(NodeKind.MODEL, f"model:{self.name}", digest, place=self.path)


@dataclass(frozen=True)
class Deployment:
    name: str
    provider: str
    deployment: str
    epoch: str = ""

    def resolve(self, world: World) -> Resolution:
        body = {"provider": self.provider, "deployment": self.deployment}
        return Resolution(
            NodeKind.MODEL, f"model:{self.name}", body, epoch=self.epoch, evidence=Evidence.DECLARED
        )
