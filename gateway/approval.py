"""Grant compilation: from the workspace as it is now to a grant that can be signed and loaded."""

import asyncio
import os
import secrets
from collections.abc import Callable, Iterator, Mapping

from adapters.clients.hook.events import is_judged
from adapters.clients.hook.tools import ANY_OTHER
from adapters.closure.closure import Closure
from adapters.closure.coverage import contract_ceilings, declared_effects
from adapters.closure.disk import Disk
from adapters.closure.launch import Pins
from adapters.closure.listing import Listing
from adapters.effects.contract import ENGINE
from adapters.effects.ops import OPS, PROBE_OP
from adapters.errors import CannotLaunch, Problem, Unresolved, suggest
from closurebound.kernel.canonical import CANONICALIZER
from closurebound.kernel.grant import Grant
from closurebound.kernel.pattern import Values, split_literal
from closurebound.kernel.profile import flaws
from closurebound.kernel.witness import Status
from gateway.closures import (
    known_before_start,
    pins_of,
    plan_of,
    task_closure,
    way_to,
    workspace_of,
)
from gateway.review import Review
from gateway.skills import SKILL_PINS, pin_skills
from gateway.store import Store, grants, sightings
from gateway.upstream.supervisor import list_once
from gateway.workspace.grants import Approval, write_approval
from gateway.workspace.keys import fence_key, key_id, own_issuer, save_issuers
from gateway.workspace.layout import Layout
from gateway.workspace.policy import PROBES, TaskPolicy
from gateway.workspace.settings import Server
from gateway.workspace.view import View

#: Is shown a server's last approved code, if any, and its code now. Raises to stop the start.
Consent = Callable[[str, Closure | None, Closure], None]
_MOVED_BY_ROOTS = ("filesystem", "playwright")


class Examiner:
    """Resolves tasks for the operator. Each server is looked up and listed at most once."""

    def __init__(
        self, view: View, store: Store, disk: Disk, pins: Mapping[str, Pins] | None = None
    ) -> None:
        """`pins` has the servers that were just looked up."""
        self._view, self._store, self._disk = view, store, disk
        self._pins = dict(pins or {})
        self._listings: dict[str, Listing] = {}
        with store.transaction(sync=False) as tx:
            self._status = {t: grants.status(tx, a.grant) for t, a in view.approvals.items()}
            self._sightings = sightings.kept(tx)

    def propose(self, task: TaskPolicy, consent: Consent, *, update: bool = False) -> Review:
        """For signing. Code that no current grant covers starts only after `consent`."""
        servers = [self._view.settings.servers[name] for name in task.servers]
        known = self._view.pins
        for server in servers:
            if server.name not in self._pins:
                previous = known.get(server.name)
                self._pins[server.name] = pins_of(server, previous, self._disk, update=update)
        pins = {name: self._pins[name] for name in task.servers}
        if self._view.settings.skills:
            project = os.path.dirname(workspace_of(self._view.settings))
            pins[SKILL_PINS] = pin_skills(known.get(SKILL_PINS), update=update, project=project)

        # What can be known without running anything is checked before anything runs.
        self._require_exact(task, task_closure(self._view.settings, task, pins, {}, self._disk))
        servers = [server for server in servers if not server.hook]
        waiting = [server for server in servers if server.name not in self._listings]
        shown = [self._code(task, server, pins) for server in waiting]
        for server, code in zip(waiting, shown, strict=True):
            if not self._is_approved(code):
                consent(server.name, self._approved_code(task, code), code)
        self._disk.refresh()
        if [self._code(task, s, pins).root for s in waiting] != [code.root for code in shown]:
            raise Problem("a server's code changed while it was being shown. Run this again.")
        self._list(waiting, pins, anew=update)

        closure = task_closure(self._view.settings, task, pins, self._listings, self._disk)
        self._require_exact(task, closure)
        contract_ceilings(closure)
        if dead := next(_dead_clauses(task, closure), None):
            raise Problem(dead)
        notes = tuple(note for server in servers for note in self._check_contract(server, pins))
        return self._review(task, closure, pins, notes)

    def compare(self, task: TaskPolicy, *, start: bool) -> Review:
        """For `diff` and `status`. Installs nothing, and starts no code that is not approved."""
        if task.name in self._view.broken:
            raise self._view.broken[task.name]
        approval, pins, notes = self._view.approvals[task.name], self._view.pins, []
        listings = dict(approval.listings)
        named = (self._view.settings.servers[name] for name in task.servers)
        servers = [server for server in named if not server.hook]
        runnable = [
            server
            for server in servers
            if server.name in pins and self._is_approved(self._code(task, server, pins))
        ]
        if start:
            waiting = []
            for server in runnable:
                try:
                    way_to(server, pins[server.name], self._disk)
                except CannotLaunch as problem:  # its code is known, so only a value is missing
                    notes.append(
                        f"Server '{server.name}' was not started, so its tools were not compared. "
                        f"{problem}"
                    )
                else:
                    waiting += [server] if server.name not in self._listings else []
            self._list(waiting, pins)
            listings |= self._listings
            notes += [
                f"Server '{server.name}' was not started, as no current grant covers its "
                f"{'endpoint' if server.endpoint else 'code'}. "
                "Its tools may have changed too: `approve` lists them after asking."
                for server in servers
                if server not in runnable
            ]
        for name, approved in approval.listings.items():
            if name in self._sightings and listings[name].digest == approved.digest:
                listings[name] = self._sightings[name][1]
                notes.append(
                    f"Server '{name}' is shown as a running gateway last saw it."
                    + " A fresh start lists what was approved, so it changed while in use." * start
                )
        closure = task_closure(self._view.settings, task, pins, listings, self._disk)
        if flaw := next(flaws(closure.graph, task.profile, durable=False), None):
            notes.append(f"Calls are denied, and it cannot be approved: {flaw}.")
        return self._review(task, closure, pins, (*notes, *_dead_clauses(task, closure)))

    def status(self, task: str) -> Status | None:
        return self._status.get(task)

    def _code(self, task: TaskPolicy, server: Server, pins: Mapping[str, Pins]) -> Closure:
        return known_before_start(server, pins[server.name], self._disk, task.profile.binds_caches)

    def _is_approved(self, code: Closure) -> bool:
        return any(
            self._status[task] is Status.CURRENT
            and (node := approval.closure.find(code.graph.root.locator))
            and approval.closure.below(node).root == code.root
            for task, approval in self._view.approvals.items()
        )

    def _approved_code(self, task: TaskPolicy, code: Closure) -> Closure | None:
        approvals = self._view.approvals
        for approval in (approvals.get(task.name), *approvals.values()):
            if approval and (node := approval.closure.find(code.graph.root.locator)):
                return approval.closure.below(node)
        return None

    def _list(self, servers: list[Server], pins: Mapping[str, Pins], *, anew: bool = False) -> None:
        """A server is spoken to as it was approved, unless that is to be found out `anew`."""
        known = {} if anew else self._view.sessions
        plans = [plan_of(server, pins[server.name], self._disk) for server in servers]

        async def together() -> list[Listing | BaseException]:
            each = (
                list_once(s.name, p, known.get(s.name), s.spec.origin)
                for s, p in zip(servers, plans, strict=True)
            )
            return await asyncio.gather(*each, return_exceptions=True)

        for server, listing in zip(servers, asyncio.run(together()), strict=True):
            if isinstance(listing, BaseException):
                raise listing
            self._listings[server.name] = listing

    def _require_exact(self, task: TaskPolicy, closure: Closure) -> None:
        allowed = (op for clause in task.ceiling.allow if clause.op for op in clause.op.patterns)
        durable = any(OPS.get(op, op != PROBE_OP) for op in allowed)
        if found := list(flaws(closure.graph, task.profile, durable)):
            more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
            raise Unresolved(
                f"{task.origin}: task '{task.name}' cannot be approved: {found[0]}{more}. "
                "Pin or declare it, or give the task a profile that admits it."
            )

    def _check_contract(self, server: Server, pins: Mapping[str, Pins]) -> Iterator[str]:
        contract = plan_of(server, pins[server.name], self._disk).contract
        tools = self._listings[server.name].tools
        if contract is None:
            return
        if "roots" in server.terms.client_capabilities and contract.file.name in _MOVED_BY_ROOTS:
            raise server.spec.problem(
                "a client's roots change where it reads a path from, which its contract cannot "
                "follow. Remove `roots` from `client_capabilities`."
            )
        if not contract.built_in:  # a built-in also serves releases with fewer tools or arguments
            contract.check_against(tools)
        for tool, argument in sorted(contract.unaccounted(tools)):
            yield (
                f"The contract of '{server.name}' does not read argument '{argument}' of '{tool}', "
                "so a call that gives it is refused. If it is harmless, list it under `payload`."
            )

    def _review(
        self, task: TaskPolicy, closure: Closure, pins: Mapping[str, Pins], notes: tuple[str, ...]
    ) -> Review:
        with self._store.transaction(sync=False) as tx:
            serial, epochs, now = grants.next_serial(tx), grants.epochs(tx), int(tx.now)
        allow = [clause for clause in task.ceiling.allow if clause != PROBES]
        recipients = [clause.recipient.patterns if clause.recipient else ["**"] for clause in allow]
        grant = Grant(
            principal=task.current.principal,
            tenant=task.current.tenant,
            task=task.name,
            serial=serial,
            purpose=task.purpose,
            recipients=Values.of(pattern for each in recipients for pattern in each),
            resources=frozenset(task.servers),
            data=frozenset(label for clause in allow for label in clause.data_class or ()),
            ceiling=task.ceiling,
            root=closure.root,
            contract_version=ENGINE,
            epochs=epochs,
            profile=task.profile.id,
            canonicalizer=CANONICALIZER,
            not_before=now,
            expires=now + task.current.valid_for,
            nonce=secrets.token_hex(16),
            labels=task.labels,
            pins={name: each.record() for name, each in pins.items()},
        )
        return Review(self._view.approvals.get(task.name), grant, closure, notes + closure.warnings)


def _dead_clauses(task: TaskPolicy, closure: Closure) -> Iterator[str]:
    """A `tool.call` clause looks like a way to name any tool, but matches only opaque ones."""
    ops: dict[str, set[str]] = {}
    for op, tool in declared_effects(closure):
        ops.setdefault(tool, set()).add(op)
    for clause in (*task.ceiling.allow, *task.ceiling.deny):
        if clause.op != Values.of(["tool.call"]) or clause.target is None:
            continue
        for name, wildcard in map(split_literal, clause.target.patterns):
            if wildcard or name.partition("/")[0] not in task.servers:
                continue
            server, _, tool = name.partition("/")
            if name not in ops and f"{server}/{ANY_OTHER}" in ops:
                if not (is_judged(tool) and tool[:1].isupper()):
                    yield (
                        f"{clause.origin}: the hook judges no tool '{tool}'. Spell it as the "
                        "client does, or use the client's own permissions for it."
                    )
            elif name not in ops:
                yield f"{clause.origin}: there is no tool '{name}'. {suggest(name, ops)}"
            elif "tool.call" not in ops[name]:
                yield (
                    f"{clause.origin}: '{name}' has a contract, so it is never a tool.call. "
                    f"Write a clause about its effects: {', '.join(sorted(ops[name]))}."
                )


def check_trust(view: View, issuer: str, trust: str | None) -> None:
    """A workspace's first issuer may be this user's own key. Any other must be named."""
    first_and_own = not view.issuers and issuer == own_issuer()
    if issuer not in view.issuers and not first_and_own and trust != key_id(issuer):
        raise Problem(
            f"this workspace does not trust the issuer key {key_id(issuer)}. If its owner confirms "
            "that id, run this again with `--trust ID`."
        )


def load(layout: Layout, view: View, store: Store, approval: Approval) -> None:
    """Makes a signed grant its task's current one. The caller has run `check_trust`."""
    fence_key(layout)
    with store.transaction() as tx:
        # Gateways decide inside this lock too, so none sees the files and the store disagree.
        grants.activate(tx, approval.grant)
        for server in approval.grant.resources:
            sightings.forget(tx, server)
        if approval.signed.issuer not in view.issuers:
            save_issuers(layout, view.issuers | {approval.signed.issuer})
        write_approval(layout, approval)
