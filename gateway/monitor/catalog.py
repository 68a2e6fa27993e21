"""What a client is offered. It comes from approved closures alone, never from a live server."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple

from adapters.closure.listing import Listing
from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Clause
from closurebound.kernel.effect import Effect
from closurebound.kernel.policy import Policy
from closurebound.kernel.witness import Status
from gateway.monitor.call import Subject
from gateway.store import Store, StoreFailure, grants
from gateway.workspace.grants import Approval
from gateway.workspace.view import View, Workspace

MAX_NAME = 46  # with a client's own prefix, this fits the shortest known limit
_UNSAFE = re.compile(r"[^A-Za-z0-9_-]")


#: Per subject: the op of an opaque one, and the member of a definition that holds its name.
_LISTED = {
    Subject.TOOL: ("tool.call", "name"),
    Subject.PROMPT: ("prompt.get", "name"),
    Subject.TEMPLATE: ("resource.read", "uriTemplate"),
}
#: Stands before a URI that two servers have, with the server's name.
QUALIFIER = "closurebound://"
_Routes = dict[tuple[Subject, str], tuple[str, str] | None]


class Source(NamedTuple):
    """A server that has resources, under one grant."""

    listing: Listing
    policies: tuple[Policy, ...]

    @property
    def readable(self) -> bool:
        ops = ("resource.read", "file.read")
        return any(all(_opens(policy, op) for policy in self.policies) for op in ops)


class Offer(NamedTuple):
    #: Per subject, the definitions by the names that a client uses.
    lists: Mapping[Subject, Mapping[str, Json]] = dict.fromkeys(_LISTED, MappingProxyType({}))
    instructions: str = ""
    capabilities: Mapping[str, Json] = {"tools": {"listChanged": True}}
    sources: Mapping[str, list[Source]] = {}


def qualified(server: str, uri: str) -> str:
    return f"{QUALIFIER}{server}/{uri}"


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
        self._routes: dict[str, tuple[View, _Routes]] = {}
        self._offers: dict[str, tuple[object, Offer]] = {}

    def route(
        self, view: View, principal: str, subject: Subject, name: str
    ) -> tuple[str, str] | None:
        """The server and its own name behind a name, offered or hidden."""
        if principal not in self._routes or self._routes[principal][0] is not view:
            routes: _Routes = {}
            for _, kind, exposed, server, own in self._entries(_approvals(view, principal)):
                # A server could name one tool after another's shortened name: neither routes.
                found, key = (server, own), (kind, exposed)
                routes[key] = found if routes.get(key, found) == found else None
            self._routes[principal] = view, routes
        return self._routes[principal][1].get((subject, name))

    def offer(self, principal: str) -> Offer:
        """While an edit does not load, the last offer stands, so that a call can say why."""
        key, offer = self._offers.get(principal, (None, Offer()))
        with suppress(Problem):
            view = self._workspace.view()
            approvals = _approvals(view, principal)
            try:
                with self._store.reading() as tx:
                    ended = (Status.REVOKED, Status.SUPERSEDED)
                    approvals = [a for a in approvals if grants.status(tx, a.grant) not in ended]
            except StoreFailure:
                if key is not None:
                    return offer
            if key != (view, approvals):
                offer = self._build(view, approvals)
                self._offers[principal] = (view, approvals), offer
        return offer

    def _listings(self, approvals: list[Approval]) -> Iterator[tuple[Approval, str, Listing]]:
        for approval in approvals:
            for server, listing in sorted(approval.listings.items()):
                if self.only in (None, server) and "hook" not in listing.session:
                    yield approval, server, listing

    def _entries(
        self, approvals: list[Approval]
    ) -> Iterator[tuple[Approval, Subject, str, str, str]]:
        """Each definition, with the name that a client uses, its server, and its own name."""
        every = list(self._listings(approvals))
        owners = Counter(
            uri for _, uri in {(name, uri) for _, name, each in every for uri in each.templates}
        )
        for approval, server, listing in every:
            for kind, names in ((Subject.TOOL, listing.tools), (Subject.PROMPT, listing.prompts)):
                for name in names:
                    exposed = name if self.only else exposed_name(server, name)
                    yield approval, kind, exposed, server, name
            for uri in listing.templates:
                exposed = qualified(server, uri) if owners[uri] > 1 else uri
                yield approval, Subject.TEMPLATE, exposed, server, uri

    def _build(self, view: View, approvals: list[Approval]) -> Offer:
        def policies(approval: Approval, server: str) -> tuple[Policy, ...]:
            task = view.tasks[approval.grant.task]
            return approval.grant.ceiling, task.ceiling if server in task.servers else Policy(
                (), ()
            )

        lists: dict[Subject, dict[str, Json]] = {kind: {} for kind in _LISTED}
        offered, instructions, sources = set(), {}, dict[str, list[Source]]()
        for approval, kind, exposed, server, name in self._entries(approvals):
            if _could_admit(approval, policies(approval, server), kind, server, name):
                definition = kind.definition(approval.listings[server], name)
                lists[kind][exposed] = definition | {_LISTED[kind][1]: exposed}
                offered.add((approval, server))
        capabilities = dict(Offer().capabilities)
        for approval, server, listing in self._listings(approvals):
            source = Source(listing, policies(approval, server))
            has_resources = listing.capability("resources") is not None
            if has_resources:
                sources.setdefault(server, []).append(source)
            if listing.instructions and (
                (approval, server) in offered or (has_resources and source.readable)
            ):
                heading = "" if self.only else f"# {server}\n\n"
                instructions[server] = heading + listing.instructions
            for name, ours in _mediated(listing):
                capabilities[name] = capabilities.get(name, {}) | ours
        return Offer(lists, "\n\n".join(instructions.values()), capabilities, sources)


def _mediated(listing: Listing) -> Iterator[tuple[str, Json]]:
    """Of a server's capabilities, those that the gateway can stand behind."""
    for name in ("prompts", "resources", "completions", "logging"):
        if (theirs := listing.capability(name)) is not None:
            yield name, {"listChanged": True} if name in ("prompts", "resources") else {}
            if name == "resources" and theirs.get("subscribe"):
                yield name, {"subscribe": True}


def _approvals(view: View, principal: str) -> list[Approval]:
    """Oldest first, so that the newest definition of a tool is the one shown."""
    return [each for each in view.oldest_first if each.grant.principal == principal]


def _could_admit(
    approval: Approval, policies: tuple[Policy, ...], subject: Subject, server: str, tool: str
) -> bool:
    if subject is Subject.TEMPLATE:  # which of its URIs a clause covers is not known beforehand
        op = "file.read" if tool.lower().startswith("file:") else "resource.read"
        return all(_opens(policy, op) for policy in policies)
    node = approval.closure.find(f"contract:{server}") if subject is Subject.TOOL else None
    contract = approval.closure.body(node) if node else {"declares": {}}
    if tool not in contract["declares"]:
        return all(Effect(_LISTED[subject][0], f"{server}/{tool}") in each for each in policies)
    open_ops = {op for op in contract["declares"][tool] if all(_opens(p, op) for p in policies)}
    return bool(open_ops) and open_ops.issuperset(contract["needs"][tool])


def _opens(policy: Policy, op: str) -> bool:
    allow, deny = policy.about(op)
    return bool(allow) and not any(c == Clause(c.op, provenance=c.provenance) for c in deny)
