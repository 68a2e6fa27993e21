"""Acquire-Consistent-Snapshot: all that is read for one decision, outside the store."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from adapters.closure.listing import Listing
from adapters.effects.contract import ENGINE, Tool
from adapters.effects.engine import Normalized, by_name, normalize, normalize_resource
from adapters.effects.ops import PROBE_OP, carries_data
from adapters.effects.reader import Site
from adapters.errors import Problem, Unreadable
from closurebound.kernel.canonical import CANONICALIZER, Json
from closurebound.kernel.witness import Label, Snapshot
from gateway.closures import Plan
from gateway.monitor.call import Call, Subject
from gateway.monitor.survey import Survey, Surveyor
from gateway.upstream.supervisor import Supervisor
from gateway.workspace.view import View

#: Durable ops whose answer may hold anything that their target does.
_ANSWER = ("tool.call", "net.send")
_OPS = {Subject.PROMPT: "prompt.get", Subject.TEMPLATE: "resource.read"}


@dataclass(frozen=True)
class Scene:
    call: Call
    view: View
    #: One for each of the principal's grants that covers the tool.
    surveys: list[Survey]
    plan: Plan | None
    site: Site | None
    failure: Problem | None  # why there is no plan
    normalized: Normalized
    unreadable: str | None  # why there are no effects
    whole: bool
    witness: Json = None  # what the contract's probe answered

    @property
    def tool(self) -> Tool | None:
        """The tool's contract. A probe has none: its one effect is that it is a probe."""
        described = self.call.subject is Subject.TOOL and not self.call.probe_for
        contract = self.plan.contract if described and self.plan else None
        return contract.tools.get(self.call.tool) if contract else None

    @property
    def partial(self) -> bool:
        """Whether the call may have effects that were not looked for yet."""
        return not self.whole and self.tool is not None and (self.tool.slow or self.tool.probes)

    @property
    def durable(self) -> bool:
        if self.tool and self.partial:
            return self.tool.durable
        return any(effect.durability for effect in self.normalized.effects)

    def labels_read(self, survey: Survey) -> frozenset[str]:
        """By the grant's labels and by today's, so that neither edit can shed one."""
        labels = [*survey.approval.grant.labels.items(), *survey.task.labels.items()]
        touched = self.normalized.effects + self.normalized.entailed if labels else ()
        reads = [each.target for each in touched if not each.durability or each.op in _ANSWER]
        return frozenset(name for name, marked in labels if any(t in marked for t in reads))

    def snapshot(self, survey: Survey, marks: frozenset[str]) -> Snapshot:
        task, data = survey.task, marks | self.labels_read(survey)
        effects = tuple(
            effect._replace(
                purpose=task.purpose,
                task_atom=survey.approval.grant.atom,
                data_class=data if carries_data(effect) else frozenset(),
            )
            for effect in self.normalized.effects
        )
        recipients = sorted({each.recipient for each in effects if each.recipient is not None})
        carried = sorted({label for effect in effects for label in effect.data_class})
        durable = any(effect.durability for effect in effects)
        return Snapshot(
            principal=self.call.principal,
            issuers=self.view.issuers,
            task=task.current,
            root=survey.root,
            flaw=str(self.failure) if self.failure else survey.flaws[durable],
            profile=task.profile.id,
            canonicalizer=CANONICALIZER,
            contract_version=ENGINE,
            contracts=survey.contracts,
            label=Label(task.purpose, self.call.server, tuple(recipients), tuple(carried)),
            effects=effects,
            entailed=self.normalized.entailed,
        )


async def observe(
    call: Call,
    view: View,
    surveyor: Surveyor,
    supervisor: Supervisor,
    listings: Mapping[str, Listing],
    *,
    whole: bool,
    witness: Json = None,
) -> Scene:
    approvals = [
        approval
        for approval in view.approvals.values()
        if approval.grant.principal == call.principal
        and call.server in approval.listings
        and call.subject.definition(approval.listings[call.server], call.tool) is not None
    ]
    found = await surveyor.survey(view, approvals, listings)
    supervisor.retire_outdated(found.plans)
    plan, failure = found.plans.get(call.server), found.failures.get(call.server)
    scene = Scene(
        call, view, found.surveys, plan, None, failure, Normalized(()), None, whole, witness
    )
    if plan is None:
        return scene
    # A running server still reads paths as things stood when it started.
    running = supervisor.serving(call.principal, call.server)
    site = running.site if running else plan.site(call.server)
    site = site._replace(routes=view.settings.servers[call.server].routes)
    if call.probe_for or call.subject not in (Subject.TOOL, Subject.RESOURCE):
        op = PROBE_OP if call.probe_for else _OPS[call.subject]
        return replace(scene, normalized=by_name(op, site, call.tool, call.arguments))
    read = partial(
        normalize, plan.contract, site, call.tool, call.arguments, whole=whole, witness=witness
    )
    if call.subject is Subject.RESOURCE:
        read = partial(normalize_resource, call.server, call.tool)
    try:
        slow = scene.tool and scene.tool.slow
        return replace(
            scene, site=site, normalized=await asyncio.to_thread(read) if slow else read()
        )
    except Unreadable as error:
        return replace(scene, unreadable=str(error))
