"""Acquire-Consistent-Snapshot: all that is read for one decision, outside the store."""

import asyncio
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from adapters.clients.hook import skills
from adapters.clients.hook.events import SKILL
from adapters.effects.contract import ENGINE, Tool
from adapters.effects.engine import Normalized, by_name, normalize, normalize_resource
from adapters.effects.ops import PROBE_OP, carries_data
from adapters.effects.reader import Site
from adapters.errors import Problem, Unreadable
from closurebound.kernel.canonical import CANONICALIZER, Json
from closurebound.kernel.witness import Label, Snapshot
from gateway.closures import Plan
from gateway.monitor.call import Call, Subject
from gateway.monitor.survey import Survey, Surveys
from gateway.workspace.grants import Approval
from gateway.workspace.view import View

#: Durable ops whose answer may hold anything that their target does.
_ANSWER = ("tool.call", "net.send")
_NOTHING = Normalized(())


@dataclass(slots=True)
class Scene:
    call: Call
    view: View
    #: One for each of the principal's grants that covers the tool.
    surveys: list[Survey]
    plan: Plan | None
    failure: Problem | None  # why there is no plan
    whole: bool
    witness: Json  # what the contract's probe answered
    at: float = field(default_factory=time.monotonic)
    site: Site | None = None
    tool: Tool | None = None  # its contract. A probe has none: its one effect is that it is a probe
    normalized: Normalized = _NOTHING
    unreadable: str | None = None  # why there are no effects

    @property
    def partial(self) -> bool:
        """Whether the call may have effects that were not looked for yet."""
        return not self.whole and self.tool is not None and (self.tool.slow or self.tool.probes)

    @property
    def durable(self) -> bool:
        if self.tool and self.partial:
            return self.tool.durable
        return any(effect.durability for effect in self.normalized.effects)

    @property
    def fails_whole(self) -> bool:
        """Whether an error means that nothing happened. A shell's may hold all that it read."""
        shell = self.tool is not None and self.tool.slow and self.tool.routed
        return not shell and not any(map(carries_data, self.normalized.effects))

    def looks_admissible(self, standing: Collection[str]) -> bool:
        """A guess that decides nothing: a grant that was `standing` just now would admit it."""
        for survey in () if self.partial or not self.normalized.effects else self.surveys:
            grant = survey.approval.grant
            policies = grant.ceiling, survey.task.current.policy
            if survey.root == grant.root and grant.hash in standing:
                held = (each in policy for policy in policies for each in self.normalized.effects)
                if all(held):
                    return True
        return False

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


def approvals_for(call: Call, view: View) -> list[Approval]:
    return [
        approval
        for approval in view.approvals.values()
        if approval.grant.principal == call.principal
        and call.server in approval.listings
        and (
            call.hooked  # a client may have any tool
            or call.subject.definition(approval.listings[call.server], call.tool) is not None
        )
    ]


def binding_skill(call: Call, surveys: list[Survey]) -> list[Survey]:
    """The grants whose closure holds the Skill that a client is about to load."""
    if not call.hooked or call.tool != SKILL:
        return []
    site, name = call.hooked.site, call.arguments.get("skill")
    return [each for each in surveys if each.closure and skills.binds(each.closure, site, name)]


async def observe(
    call: Call,
    view: View,
    found: Surveys,
    running: Site | None,
    whole: bool,
    witness: Json,
    earlier: Scene | None,
) -> Scene:
    """A `running` server still reads paths as things stood when it started."""
    plan = found.plans.get(call.server)
    scene = Scene(call, view, found.surveys, plan, found.failures.get(call.server), whole, witness)
    if plan is None:
        return scene
    scene.site = site = running or plan.site(call.server)
    if site.routes is not (routes := view.settings.servers[call.server].routes):
        scene.site = site = site._replace(routes=routes)
    if holders := binding_skill(call, found.surveys):  # to approve it was to allow its use
        scene.surveys, name = holders, f"{SKILL}/{call.arguments['skill']}"
        scene.normalized = by_name(PROBE_OP, site, name, call.arguments)
        return scene
    described = call.subject is Subject.TOOL and not call.probe_for
    scene.tool = tool = plan.contract.tools.get(call.tool) if described and plan.contract else None
    # Effects that follow from the arguments alone are read whole at once, and only once.
    fixed = call.subject is not Subject.RESOURCE and (tool is None or tool.fixed)
    if fixed and earlier and earlier.view is view and earlier.plan is plan:
        scene.normalized, scene.unreadable = earlier.normalized, earlier.unreadable
        return scene
    try:
        if call.subject is Subject.RESOURCE:
            scene.normalized = normalize_resource(call.server, call.tool)
        elif not described:
            op = PROBE_OP if call.probe_for else "prompt.get"
            scene.normalized = by_name(op, site, call.tool, call.arguments)
        else:
            given = plan.contract, site, call.tool, call.arguments
            read = partial(normalize, *given, whole=whole or fixed, witness=witness)
            scene.normalized = await asyncio.to_thread(read) if tool and tool.slow else read()
    except Unreadable as error:
        scene.unreadable = str(error)
    return scene
