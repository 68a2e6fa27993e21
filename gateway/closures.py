"""A task's closure, put together from the workspace, the disk and the servers' listings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.closure.closure import Closure
from adapters.closure.disk import Disk
from adapters.closure.launch import Launch, Pins, ServerCode, code_of, package_of, plan
from adapters.closure.listing import Listing, server_node
from adapters.closure.resolve import Kept, Link, Reference, Resolution, World, resolve_closure
from adapters.effects.contract import Contract
from adapters.effects.path import DIALECTS
from adapters.effects.reader import Site
from adapters.errors import CannotLaunch
from closurebound.kernel.graph import EdgeKind, NodeKind
from gateway.skills import SKILL_PINS, skill_links
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.settings import Server, Settings

_UNLISTED = Listing({"listed": False}, None, {}, {})


@dataclass(frozen=True)
class Plan:
    """How a server would run now. A process is only used under the plan that it started with."""

    launch: Launch
    code: str  # the root of its code
    paths: str
    contract: Contract | None = field(compare=False)

    def site(self, name: str) -> Site:
        arguments, env, cwd = self.launch.arguments, self.launch.env, self.launch.cwd
        return Site(name, arguments, env, cwd, DIALECTS[self.paths](arguments, env, cwd))


def workspace_of(settings: Settings) -> str:
    return next((server.spec.home for server in settings.servers.values()), "")


def plan_of(server: Server, pins: Pins, disk: Disk) -> Plan:
    launch = plan(server.spec, pins, disk)
    contract = server.contract(launch.package)
    paths = contract.file.paths if contract else "cautious"
    return Plan(launch, code_of(server.spec, pins, disk).root, paths, contract)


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

    def server_reference(server: Server) -> Reference:
        links = []
        if server.name in pins:  # else it is new, and `approve` has yet to look it up
            try:
                if approved:
                    plan(server.spec, pins[server.name], disk)
                contract = server.contract(package_of(server.spec, pins[server.name], disk))
            except CannotLaunch:
                if approved and (node := approved.find(f"mcp:{server.name}")):
                    return Kept(approved, node.hash)
                raise
            code = ServerCode(server.spec, pins[server.name])
            links.append(Link(EdgeKind.EXECUTES, code, "gateway.yaml"))
            if contract:
                rules = contract.node(server.name, server.routes)
                links.append(Link(EdgeKind.DECLARES_EFFECT, rules, "contract"))
        listing, bound = listings.get(server.name, _UNLISTED), task.profile.listing_bound
        return server_node(server.name, listing, server.audience, bound, tuple(links))

    world = World(disk, task.profile.binds_caches, workspace_of(settings))
    links = tuple(
        Link(EdgeKind.INVOKES, server_reference(settings.servers[name]), "policy.yaml")
        for name in task.servers
    ) + skill_links(settings, task, pins.get(SKILL_PINS), world)
    # The paper's root is one Skill. A task stands in for it, as it may name several or none.
    root = Resolution(NodeKind.SKILL, f"task:{task.name}", {}, links=links)
    return resolve_closure(root, world)
