"""What a client is offered. It comes from approved closures alone, never from a live server."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Clause
from closurebound.kernel.effect import Effect
from closurebound.kernel.policy import Policy
from closurebound.kernel.witness import Status
from gateway.store import Store, StoreFailure, grants
from gateway.workspace.grants import Approval
from gateway.workspace.view import View, Workspace

MAX_NAME = 46  # with a client's own prefix, this fits the shortest known limit
_UNSAFE = re.compile(r"[^A-Za-z0-9_-]")


class Offer(NamedTuple):
    tools: list[Json]
    instructions: str


def exposed_name(server: str, tool: str) -> str:
    """Depends on nothing but the pair, so that adding a server renames no tool."""
    name = f"{server}__{tool}"
    safe = _UNSAFE.sub("_", name)
    if safe == name and len(name) <= MAX_NAME:
        return name
    return f"{safe[: MAX_NAME - 9]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def name_prefix(server: str) -> str:
    """How all of a server's exposed names start."""
    return _UNSAFE.sub("_", f"{server}__")[: MAX_NAME - 9]


class Catalog:
    def __init__(self, workspace: Workspace, store: Store, only: str | None) -> None:
        """With `only`, that one server is offered, under its own names."""
        self._workspace, self._store, self.only = workspace, store, only
        self._routes: dict[str, tuple[View, dict[str, tuple[str, str] | None]]] = {}
        self._offers: dict[str, tuple[object, Offer]] = {}

    def route(self, view: View, principal: str, name: str) -> tuple[str, str] | None:
        """The server and tool behind a name, offered or hidden."""
        if principal not in self._routes or self._routes[principal][0] is not view:
            routes: dict[str, tuple[str, str] | None] = {}
            for approval in _approvals(view, principal):
                for exposed, *pair in self._tools(approval):
                    # A server could name one tool after another's shortened name: neither routes.
                    found = (pair[0], pair[1])
                    routes[exposed] = found if routes.get(exposed, found) == found else None
            self._routes[principal] = view, routes
        return self._routes[principal][1].get(name)

    def offer(self, principal: str) -> Offer:
        """While an edit does not load, the last offer stands, so that a call can say why."""
        key, offer = self._offers.get(principal, (None, Offer([], "")))
        with suppress(Problem):
            view = self._workspace.view()
            approvals = _approvals(view, principal)
            try:
                with self._store.transaction(sync=False) as tx:
                    ended = (Status.REVOKED, Status.SUPERSEDED)
                    approvals = [a for a in approvals if grants.status(tx, a.grant) not in ended]
            except StoreFailure:
                if key is not None:
                    return offer
            if key != (view, approvals):
                offer = self._build(view, approvals)
                self._offers[principal] = (view, approvals), offer
        return offer

    def _tools(self, approval: Approval) -> Iterator[tuple[str, str, str]]:
        for server, listing in sorted(approval.listings.items()):
            if self.only in (None, server):
                for tool in listing.tools:
                    yield tool if self.only else exposed_name(server, tool), server, tool

    def _build(self, view: View, approvals: list[Approval]) -> Offer:
        tools, instructions = {}, {}
        for approval in approvals:
            task = view.tasks[approval.grant.task]
            for exposed, server, tool in self._tools(approval):
                policies = (approval.grant.ceiling, task.ceiling)
                if server in task.servers and _could_admit(approval, policies, server, tool):
                    listing = approval.listings[server]
                    tools[exposed] = listing.tools[tool] | {"name": exposed}
                    if listing.instructions:
                        heading = "" if self.only else f"# {server}\n\n"
                        instructions[server] = heading + listing.instructions
        return Offer(list(tools.values()), "\n\n".join(instructions.values()))


def _approvals(view: View, principal: str) -> list[Approval]:
    """Oldest first, so that the newest definition of a tool is the one shown."""
    own = (each for each in view.approvals.values() if each.grant.principal == principal)
    return sorted(own, key=lambda each: each.grant.serial)


def _could_admit(approval: Approval, policies: tuple[Policy, ...], server: str, tool: str) -> bool:
    node = approval.closure.find(f"contract:{server}")
    contract = approval.closure.body(node) if node else {"declares": {}}
    if tool not in contract["declares"]:
        return all(Effect("tool.call", f"{server}/{tool}") in policy for policy in policies)
    open_ops = {op for op in contract["declares"][tool] if all(_opens(p, op) for p in policies)}
    return bool(open_ops) and open_ops.issuperset(contract["needs"][tool])


def _opens(policy: Policy, op: str) -> bool:
    allow, deny = policy.about(op)
    return bool(allow) and not any(c == Clause(c.op, provenance=c.provenance) for c in deny)
