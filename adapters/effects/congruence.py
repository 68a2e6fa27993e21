"""Policy-selection congruence: surfaces of one effect must give a policy the same fields.

Otherwise a limit on the recipient or the amount, or an idempotency key, would hold on one surface
and be absent from the next.
"""

from collections.abc import Iterable

from adapters.effects.contract import Contract
from adapters.effects.rules import Rule, ToolRules


def check_congruence(contracts: Iterable[Contract]) -> None:
    """Raises Problem. Two rules are known to be one effect when op and literal target are equal."""
    ops: dict[str, tuple[bool, str]] = {}
    seen: dict[tuple[str, str], list[tuple[Rule, ToolRules, str]]] = {}
    for contract in contracts:
        for op in contract.file.ops:
            place = ("ops", op)
            durable, where = ops.setdefault(op, (contract.ops[op], contract.document.where(place)))
            if durable != contract.ops[op]:
                message = f"'{op}' is {'durable' if durable else 'a read'} at {where}."
                raise contract.document.problem(place, f"{message} Declare it alike in both.")
        for rule, surface, place_of_rule in contract.all_rules():
            if rule.op is None or rule.target is None or rule.target.literal is None:
                continue
            group = seen.setdefault((rule.op, rule.target.literal), [])
            for other, other_surface, where in group:
                if difference := _difference(rule, surface, other, other_surface):
                    raise contract.document.problem(
                        place_of_rule,
                        f"{rule.op} on '{rule.target.literal}' is also declared at {where}, and "
                        f"the two differ in {difference}. Make them agree, or if they are "
                        "different effects, give them different targets.",
                    )
            group.append((rule, surface, contract.document.where(place_of_rule)))


def _difference(rule: Rule, surface: ToolRules, other: Rule, other_surface: ToolRules) -> str:
    for field in ("recipient", "amount", "idempotency"):
        if bool(getattr(rule, field)) != bool(getattr(other, field)):
            return f"having a `{field}`"
    forms = [{v.form or "text" for v in r.recipient if v.literal is None} for r in (rule, other)]
    if all(forms) and forms[0] != forms[1]:
        return "how the recipient is read (`as`)"
    # Two payments of one sum to one payee are the same effect, so the rest must match as well.
    if rule.amount:
        ours, theirs = surface.payload.keys(), other_surface.payload.keys()
        if not (ours <= theirs or theirs <= ours):
            return "the names of their payload (rename one, as in `payload: {memo: note}`)"
        if bool(surface.postcondition) != bool(other_surface.postcondition):
            return "having a `postcondition`"
    return ""
