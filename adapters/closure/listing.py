"""The MCP closure adapter: what a running server says of itself, as nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from adapters.closure.closure import Closure
from adapters.closure.resolve import Link, Resolution
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.definition import definition_digest
from closurebound.kernel.graph import EdgeKind, Evidence, NodeKind


@dataclass(frozen=True, eq=False)
class Listing:
    """Definitions are raw: every page, and every field, known to us or not."""

    #: Protocol revision, both sides' capabilities, `serverInfo` (a claim) and cache scope.
    #: Where they apply, also the transport, the authenticated identity and the deployment.
    session: Mapping[str, Json]
    instructions: str | None
    tools: Mapping[str, Json]
    prompts: Mapping[str, Json]
    #: Resource templates. The resources themselves come and go, like any data, and are not bound.
    templates: Mapping[str, Json] = field(default_factory=dict)

    def capability(self, name: str) -> Mapping[str, Json] | None:
        return capability_in(self.session, name)

    @cached_property
    def tool_digests(self) -> dict[str, str]:
        return {name: definition_digest(tool) for name, tool in self.tools.items()}

    @cached_property
    def digest(self) -> str:
        parts = [self.session, self.instructions, self.tool_digests, self.prompts, self.templates]
        return digest("CB:listing:v1", parts)


def capability_in(session: Mapping[str, Json], name: str) -> Mapping[str, Json] | None:
    declared = session.get("capabilities")
    found = declared.get(name) if isinstance(declared, dict) else None
    return found if isinstance(found, dict) else None


def server_node(
    name: str, listing: Listing, terms: Json, evidence: Evidence, links: tuple[Link, ...]
) -> Resolution:
    """The node `mcp:NAME`. It contains the listing; `links` lead to the code and the contract."""
    contained = tuple(
        Link(
            EdgeKind.CONTAINS,
            Resolution(kind, locator, content, evidence=Evidence.OBSERVED),
            "listing",
            Evidence.OBSERVED,
        )
        for kind, locator, content in _members(name, listing)
    )
    deployment = listing.session.get("deployment")
    return Resolution(
        NodeKind.SERVICE,
        f"mcp:{name}",
        {"session": listing.session} | terms,
        epoch=deployment["epoch"] if deployment else "",
        evidence=evidence,
        links=contained + links,
    )


def _members(name: str, listing: Listing) -> Iterator[tuple[NodeKind, str, Json]]:
    if listing.instructions is not None:
        yield NodeKind.INSTRUCTION, f"instructions:{name}", {"text": listing.instructions}
    for tool, definition in listing.tools.items():
        yield NodeKind.TOOL, f"tool:{name}/{tool}", definition
    for prompt, definition in listing.prompts.items():
        yield NodeKind.INSTRUCTION, f"prompt:{name}/{prompt}", definition
    for template, definition in listing.templates.items():
        yield NodeKind.INSTRUCTION, f"template:{name}/{template}", definition


def listing_in(closure: Closure, name: str) -> Listing | None:
    """The listing that `closure` binds for a server, in the order of its names."""
    node = closure.find(f"mcp:{name}")
    if node is None:
        return None
    members: dict[str, list[Json]] = {
        kind: [] for kind in ("instructions", "tool", "prompt", "template")
    }
    for child in sorted(closure.graph.children(node), key=lambda child: child.locator):
        members.get(child.locator.partition(":")[0], []).append(closure.body(child))
    return Listing(
        closure.body(node)["session"],
        next((body["text"] for body in members["instructions"]), None),
        {tool["name"]: tool for tool in members["tool"]},
        {prompt["name"]: prompt for prompt in members["prompt"]},
        {template["uriTemplate"]: template for template in members["template"]},
    )
