"""The resolver for services that are only declared. It contacts none, and keeps no secret."""

import re
from dataclasses import dataclass

from adapters.closure.resolve import Resolution, World
from adapters.effects.url import canonical_url
from closurebound.kernel.canonical import digest
from closurebound.kernel.graph import Evidence, NodeKind

_LIKE_A_KEY = re.compile(r"(?=.*[0-9])[^.]{20,}|[^.-]{24,}|.{64,}")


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


def public_url(written: str) -> str:
    """Canonical, and safe to show: some services put the key in the path. Raises Unreadable."""
    scheme, _, host, *path = canonical_url(written).split("/")
    shown = (fingerprint(each) if _LIKE_A_KEY.fullmatch(each) else each for each in path)
    return "/".join([scheme, "", host, *shown])


def fingerprint(text: str) -> str:
    return "sha256:" + digest("CB:setting:v1", ascii(text))
