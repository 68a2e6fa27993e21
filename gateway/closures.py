"""A task's closure, put together from the workspace, the disk and the servers' listings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.closure.closure import Closure
from adapters.closure.disk import Disk
from adapters.closure.endpoint import Address
from adapters.closure.launch import Launch, Pins, ServerCode, code_of, package_of, pin, plan
from adapters.closure.listing import Listing, server_node
from adapters.closure.resolve import Kept, Link, Reference, Resolution, World, resolve_closure
from adapters.effects.contract import Contract
from adapters.effects.path import DIALECTS
from adapters.effects.reader import Site
from adapters.errors import CannotLaunch
from closurebound.kernel.graph import EdgeKind, Evidence, NodeKind
from gateway.skills import SKILL_PINS, skill_links
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.settings import Server, Settings, Terms

_UNLISTED = Listing({"listed": False}, None, {}, {})


@dataclass(frozen=True)
class Plan:
    """How a server would be reached now. A connection is used only under the plan it began with."""

    way: Launch | Address
    terms: Terms
    home: str
    code: str  # the root of its code, or of its endpoint
    paths: str
    contract: Contract | None = field(compare=False)

    def site(self, name: str) -> Site:
        way = self.way if isinstance(self.way, Launch) else _no_program(self.home)
        paths = DIALECTS[self.paths](way.arguments, way.env, way.cwd)
        return Site(name, way.arguments, way.env, way.cwd, paths)


def _no_program(home: str) -> Launch:
    return Launch((), {}, home, (), None)


def workspace_of(settings: Settings) -> str:
    return next((server.spec.home for server in settings.servers.values()), "")


def pins_of(server: Server, previous: Pins | None, disk: Disk, *, update: bool) -> Pins:
    return pin(server.spec, previous, disk, update=update) if server.spec.command else Pins("")


def way_to(server: Server, pins: Pins, disk: Disk) -> Launch | Address:
    """Raises CannotLaunch. Starts and contacts nothing."""
    return server.endpoint.address(disk) if server.endpoint else plan(server.spec, pins, disk)


def known_before_start(server: Server, pins: Pins, disk: Disk, caches: bool = False) -> Closure:
    """Its code, or its endpoint."""
    if server.endpoint:
        return resolve_closure(server.endpoint, World(disk, caches, server.spec.home))
    return code_of(server.spec, pins, disk, caches)


def plan_of(server: Server, pins: Pins, disk: Disk) -> Plan:
    if server.hook:
        home = server.spec.home
        return Plan(_no_program(home), server.terms, home, "", "os", server.contract(None))
    way = way_to(server, pins, disk)
    contract = server.contract(way.package if isinstance(way, Launch) else None)
    paths = contract.file.paths if contract else "cautious"
    code = known_before_start(server, pins, disk).root
    return Plan(way, server.terms, server.spec.home, code, paths, contract)


def task_closure(
    settings: Settings,
    task: TaskPolicy,
    pins: Mapping[str, Pins],
    listings: Mapping[str, Listing],
    disk: Disk,
    approved: Closure | None = None,
) -> Closure:
    """Given `approved`, a server that cannot be launched stands as it was approved.

    No call reaches such a server and the model sees only its approved listing, so it cannot shape
    another server's calls, and need not stop them.
    """

    def contract_link(server: Server, package: str | None) -> tuple[Link, ...]:
        contract = server.contract(package)
        rules = contract and contract.node(server.name, server.routes)
        return (Link(EdgeKind.DECLARES_EFFECT, rules, "contract"),) if rules else ()

    def server_reference(server: Server) -> Reference:
        if server.hook:  # the client's own code is the agent's, and so no part of the closure
            rules = contract_link(server, None)
            return server_node(server.name, server.hook.listing, {}, Evidence.DIGEST, rules)
        links: tuple[Link, ...] = ()
        if own := pins.get(server.name):  # else it is new, and `approve` has yet to look it up
            try:
                if approved:
                    way_to(server, own, disk)
                package = None if server.endpoint else package_of(server.spec, own, disk)
            except CannotLaunch:
                if approved and (node := approved.find(f"mcp:{server.name}")):
                    return Kept(approved, node.hash)
                raise
            code = server.endpoint or ServerCode(server.spec, own)
            kind = EdgeKind.RESOLVES if server.endpoint else EdgeKind.EXECUTES
            links = (Link(kind, code, "gateway.yaml"), *contract_link(server, package))
        terms = server.terms._asdict() | {
            "keys": list(server.terms.keys),
            "client_capabilities": list(server.terms.client_capabilities),
            "listing_bound": task.profile.listing_bound,
        }
        # With keys, no listing is accepted without an attestation. Remote code is not hashed.
        seen = Evidence.OBSERVED if server.endpoint else Evidence.DIGEST
        evidence = Evidence.ATTESTED if server.terms.keys else seen
        listing = listings.get(server.name, _UNLISTED)
        return server_node(server.name, listing, terms, evidence, links)

    world = World(disk, task.profile.binds_caches, workspace_of(settings))
    links = tuple(
        Link(EdgeKind.INVOKES, server_reference(settings.servers[name]), "policy.yaml")
        for name in task.servers
    ) + skill_links(settings, task, pins.get(SKILL_PINS), world)
    # The paper's root is one Skill. A task stands in for it, as it may name several or none.
    root = Resolution(NodeKind.SKILL, f"task:{task.name}", {}, links=links)
    return resolve_closure(root, world)
