"""The paper's reduced profiles and mutants, as patches on the real code while a block runs.

A mutant replaces one function. A profile replaces the kernel's two entry points, `eligible` and
`admit`, with fewer of the real conditions. The product has no switch for either.
"""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

from adapters.closure import closure
from adapters.effects import engine
from adapters.effects.ops import PROBE_OP
from closurebound.kernel import admission
from closurebound.kernel.commitment import closure_root
from closurebound.kernel.graph import Graph, NodeKind
from closurebound.kernel.pattern import Values
from closurebound.kernel.policy import Policy
from closurebound.kernel.witness import Reservation
from gateway.monitor import ruling
from gateway.monitor.scene import Scene

_A2, _ADMITTING, _NORMALIZE = admission.a2_closure, Policy.admitting, engine.normalize
_SNAPSHOT = Scene.snapshot


def _root_with(graph, rewrite):
    """The real root of the graph with each node rewritten, or left out where that gives None."""
    new = {name: kept for name, node in graph.nodes.items() if (kept := rewrite(node))}
    edges = [
        replace(edge, parent=new[edge.parent].hash, child=new[edge.child].hash)
        for edge in graph.edges
        if edge.parent in new and edge.child in new
    ]
    return closure_root(Graph(new[graph.root.hash], new.values(), edges))


def _nothing(*_):
    return None


def _reduced(prepare=_nothing, commit=_nothing):
    def admit(signed, witness, *facts):
        return commit(signed, witness, *facts) or admission.Admission(witness)

    return patch.multiple(ruling, eligible=prepare, admit=admit)


def _closure_only(signed, seen, standing):
    return admission.a2_closure(signed.grant, seen, seen.root)


def _root_identity():
    def flat(graph):
        own = [
            graph.root,
            *(n for n in graph.children(graph.root) if n.kind is NodeKind.INSTRUCTION),
        ]
        return _root_with(graph, lambda node: node if node in own else None)

    def same_root(signed, seen, standing):
        return _closure_only(signed, replace(seen, flaw=None), standing)

    patches = ExitStack()
    patches.enter_context(patch.object(closure, "closure_root", flat))
    patches.enter_context(_reduced(prepare=same_root))
    return patches


def _effect_only(signed, witness, seen, standing, reservation):
    grant = signed.grant
    seen = replace(seen, profile=grant.profile, canonicalizer=grant.canonicalizer)
    return (
        admission.a1_authority(signed, seen, standing)
        or admission.a3_currency(grant, seen, standing, dict(witness.epochs))
        or admission.a4_ceiling(grant, seen, standing)
        or admission.a5_freshness(grant, witness._replace(state=seen.state_hash), seen, reservation)
    )


class Profile(NamedTuple):
    applied: Callable
    paper: int  # how many of its 40 cases it matches there


FULL = "ClosureBound"
PROFILES = {
    "Metadata only": Profile(_reduced, 8),
    "Root identity": Profile(_root_identity, 14),
    "Load-time closure": Profile(partial(_reduced, prepare=_closure_only), 20),
    "Effect-only commit": Profile(partial(_reduced, commit=_effect_only), 24),
    "Prepared closure + effect": Profile(partial(_reduced, prepare=admission.eligible), 32),
    FULL: Profile(nullcontext, 40),
}


def _without_the_package(graph):
    return _root_with(graph, lambda node: None if node.locator == "pypi:iban" else node)


def _with_the_granted_epochs(scene, survey, marks):
    """A service's epoch is a field of its node, so this is where commit reads it."""
    if scene.call.prepared:
        granted = survey.approval.closure.find
        root = _root_with(
            survey.closure.graph, lambda n: replace(n, epoch=(granted(n.locator) or n).epoch)
        )
        survey = replace(survey, root=root)
    return _SNAPSHOT(scene, survey, marks)


def _with_the_prepared_root(grant, seen, prepare_root):
    return _A2(grant, replace(seen, root=prepare_root), prepare_root)


def _trusting_the_shell(contract, site, name, arguments, **options):
    if site.server == "shell":  # every ceiling admits a probe
        return engine.by_name(PROBE_OP, site, name, arguments)
    return _NORMALIZE(contract, site, name, arguments, **options)


def _by_the_union_of_fields(policy, effect):
    clauses = policy.about(effect.op)[0]
    if not clauses or not all(each.recipient and each.amount for each in clauses):
        return _ADMITTING(policy, effect)
    anyone = Values.of(pattern for each in clauses for pattern in each.recipient.patterns)
    union = replace(max(clauses, key=lambda each: each.amount.high), recipient=anyone)
    return _ADMITTING(Policy((union,)), effect)


class Mutant(NamedTuple):
    owner: object
    seam: str
    weaker: object
    invariant: str  # the one that the paper says it breaks
    case: str  # the lifecycle case with the shape of the paper's witness

    def applied(self):
        return patch.object(self.owner, self.seam, self.weaker)

    @property
    def where(self):
        return f"{self.owner.__name__.rpartition('.')[2]}.{self.seam}"


MUTANTS = {
    "Project out a package": Mutant(
        closure,
        "closure_root",
        _without_the_package,
        "I2",
        "the helper's package has a new version",
    ),
    "Omit commit epoch": Mutant(
        Scene,
        "snapshot",
        _with_the_granted_epochs,
        "I4",
        "the service's epoch moves after prepare",
    ),
    "Omit commit root": Mutant(
        admission,
        "a2_closure",
        _with_the_prepared_root,
        "I2",
        "the helper Skill is updated after prepare",
    ),
    "Trust shell surface": Mutant(
        engine, "normalize", _trusting_the_shell, "I5", "too much through curl in a shell"
    ),
    "Union clause fields": Mutant(
        Policy,
        "admitting",
        _by_the_union_of_fields,
        "I3",
        "one clause's recipient is paid the other's amount",
    ),
    "Omit reservation freshness": Mutant(
        Reservation, "fresh", True, "I4", "a consumed reservation is used again"
    ),
}
