"""The `effects` of a closure.yaml, as a ceiling. It is met with the grant's, so it only narrows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from adapters.closure.disk import Disk
from adapters.closure.resolve import Resolution
from adapters.document import Document, Model, Place
from adapters.effects.clauses import AllowSpec, Compiler, DenySpec
from adapters.effects.ops import OPS, PATH_OPS
from adapters.effects.targets import Targets
from closurebound.kernel.clause import Clause
from closurebound.kernel.graph import NodeKind
from closurebound.kernel.pattern import Values, split_literal
from closurebound.kernel.policy import Policy

MAX_CLAUSES = 100
_PROVENANCE = "closure.yaml"


class Effects(Model):
    #: An empty list would seem to allow nothing, and yet narrow no op.
    allow: Annotated[list[AllowSpec], Field(min_length=1, max_length=MAX_CLAUSES)] = []
    deny: Annotated[list[DenySpec], Field(max_length=MAX_CLAUSES)] = []


def compile_ceiling(
    disk: Disk, document: Document, effects: Effects, ops: frozenset[str] | None
) -> Resolution | None:
    """It bounds only the ops that it names: a task's other Skills need the rest."""
    if ops is None:
        written = (op for spec in (*effects.allow, *effects.deny) for op in spec.op)
        ops = frozenset(OPS).union(op for op in written if "*" not in op)
    compiler = Compiler(document, Targets("/"), _PROVENANCE, ops)
    allow, deny = list[Clause](), list[Clause]()
    for index, spec in enumerate(effects.allow):
        at = ("effects", "allow", index)
        for key in sorted(spec.model_fields_set & {"ask", "budget"}):
            message = f"a Skill cannot set `{key}`. The operator can, in policy.yaml."
            raise document.problem((*at, key), message)
        clauses = _anchored(disk, document, spec, at, compiler.allow(spec, at))
        # Labels are the operator's, so a Skill that names none has no say in them.
        labelled = "data" in spec.model_fields_set
        allow += (each if labelled else replace(each, data_class=None) for each in clauses)
    for index, denied in enumerate(effects.deny):
        at = ("effects", "deny", index)
        deny += _anchored(disk, document, denied, at, compiler.deny(denied, at))
    if not allow + deny:
        return None
    if only_denied := _ops(deny) - _ops(allow):
        allow.append(Clause(op=Values.of(only_denied), provenance=frozenset({_PROVENANCE})))
    body = {"ceiling": Policy(tuple(allow), tuple(deny)).record(), "ops": sorted(_ops(allow))}
    return Resolution(NodeKind.EFFECT_CONTRACT, "effects", body)


def _anchored(
    disk: Disk, document: Document, spec: DenySpec, at: Place, compiled: Iterator[Clause]
) -> list[Clause]:
    clauses = list(compiled)
    ops = _ops(clauses)
    for target in (spec.target or ()) if ops & PATH_OPS else ():
        if target.startswith("/"):  # the compiler resolves links, so a change in one must be seen
            disk.real(split_literal(target)[0])
        elif target.startswith(("~", ".")) or (ops <= PATH_OPS and not target.startswith("**")):
            message = f"'{target}' would depend on where the Skill lies. Start it with / or **/."
            raise document.problem((*at, "target"), message)
    return clauses


def _ops(clauses: list[Clause]) -> set[str]:
    return {op for clause in clauses if clause.op for op in clause.op.patterns}
