"""policy.yaml: what may happen."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated

from adapters.document import (
    Document,
    Model,
    OrEmptyList,
    OrEmptyMapping,
    Place,
    Several,
    Versioned,
    about,
)
from adapters.effects.clauses import AllowSpec, Compiler, DenySpec, Duration, Patterns
from adapters.effects.ops import PROBE_OP
from adapters.effects.targets import Targets
from adapters.errors import suggest
from closurebound.kernel.clause import Clause
from closurebound.kernel.pattern import Values
from closurebound.kernel.policy import Policy
from closurebound.kernel.profile import Profile
from closurebound.kernel.witness import Task
from gateway.workspace.entry import Name
from gateway.workspace.layout import Layout
from gateway.workspace.profiles import PROFILES, ProfileSpec
from gateway.workspace.protected import PROVENANCE, protections
from gateway.workspace.settings import Settings

LOCAL_PRINCIPAL = "local"
#: In every ceiling. Probes come from a contract that the closure binds, and never from an agent.
PROBES = Clause(op=Values.of([PROBE_OP]), provenance=PROVENANCE)


class _Task(Model):
    purpose: str | None = about("Bound into every effect. Default: the task's name.", None)
    servers: Several[str] = about("The servers in its closure. Default: all.", [])
    skills: Several[str] = about("The Skills in its closure. Default: all.", [])
    valid_for: Duration = about("The grant's life.", "30d", validate_default=True)
    profile: str = about("The evidence that its closure needs.", "standard")
    principal: str = about("Who holds the grant.", LOCAL_PRINCIPAL, min_length=1)
    tenant: str = about("The tenant that the principal belongs to.", "default", min_length=1)
    allow: Annotated[list[AllowSpec], OrEmptyList] = about("Each effect must fit one clause.", [])
    deny: Annotated[list[DenySpec], OrEmptyList] = about("Refused, whatever `allow` says.", [])


class PolicyFile(Versioned):
    tasks: Annotated[dict[Name, _Task], OrEmptyMapping] = about(
        "By name. `approve` signs one grant for each.", {}
    )
    deny: Annotated[list[DenySpec], OrEmptyList] = about("Refused in every task.", [])
    labels: Annotated[dict[Name, Patterns], OrEmptyMapping] = about(
        "By name: targets that mark whoever reads them.", {}
    )
    profiles: Annotated[dict[Name, ProfileSpec], OrEmptyMapping] = about(
        "By name: evidence profiles of your own.", {}
    )


@dataclass(frozen=True, eq=False)
class TaskPolicy:
    name: str
    purpose: str
    servers: tuple[str, ...]
    skills: tuple[str, ...] | None  # None for all
    profile: Profile
    labels: Mapping[str, Values]
    #: As written. This is what a grant freezes.
    ceiling: Policy
    #: What admission checks now: the same, with this machine's protected paths.
    current: Task
    origin: str


def read_policy(layout: Layout, document: Document, settings: Settings) -> dict[str, TaskPolicy]:
    file = document.parse(PolicyFile)
    targets = Targets(str(layout.home), settings.servers, settings.target_names)
    compiler = Compiler(document, targets, "policy", settings.ops, file.labels)

    def denied(specs: list[DenySpec], at: Place) -> tuple[Clause, ...]:
        return tuple(c for i, spec in enumerate(specs) for c in compiler.deny(spec, (*at, i)))

    def known(what: str, name: str, names: Collection[str], at: Place) -> str:
        if name not in names:
            raise document.problem(at, f"unknown {what} '{name}'. {suggest(name, names)}")
        return name

    if taken := sorted(file.profiles.keys() & PROFILES.keys()):
        raise document.problem(("profiles", taken[0]), "that profile is built in. Rename yours.")
    profiles = PROFILES | {name: spec.profile(name) for name, spec in file.profiles.items()}
    labels = {name: compiler.label(each, ("labels", name)) for name, each in file.labels.items()}
    everywhere, protected = denied(file.deny, ("deny",)), protections(layout, settings.http)

    tasks = {}
    for name, task in file.tasks.items():
        at = ("tasks", name)
        servers = task.servers if "servers" in task.model_fields_set else settings.servers
        for server in servers:
            known("server", server, settings.servers, (*at, "servers"))
        allow = tuple(
            clause
            for index, spec in enumerate(task.allow)
            for clause in compiler.allow(spec, (*at, "allow", index))
        )
        allow += (PROBES,)
        deny = everywhere + denied(task.deny, (*at, "deny"))
        tasks[name] = TaskPolicy(
            name,
            task.purpose or name,
            tuple(sorted(set(servers))),
            tuple(task.skills) if "skills" in task.model_fields_set else None,
            profiles[known("profile", task.profile, profiles, (*at, "profile"))],
            labels,
            Policy(allow, deny),
            Task(task.principal, task.tenant, task.valid_for, Policy(allow, protected + deny)),
            document.where(at),
        )
    return tasks
