"""What a clause's budget has left.

Spending is a list of past effects, not a counter per clause. A clause is charged for whatever it
would have admitted, so neither rewording it nor approving it again refills it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import MAX_PREC, Decimal, localcontext
from functools import cache
from typing import NamedTuple

from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Effect
from closurebound.kernel.policy import Policy


class Spending(NamedTuple):
    call: str
    at: float
    effect: Effect


def used(
    policy: Policy, clause: Clause, budget: Budget, history: Iterable[Spending], now: float
) -> tuple[int, Decimal]:
    """The calls made and the money sent under a clause of `policy`, within the budget's period."""
    # Spending keeps only these four fields, so a bound on any other would count nothing.
    clause = Clause(clause.op, clause.target, clause.recipient, clause.amount)
    any_size = replace(clause, amount=clause.amount and Interval(clause.amount.currency))

    @cache
    def charged(effect: Effect) -> bool:
        # Lowering a clause's `max` must not forget the larger payments that it once admitted.
        return clause.admits(effect) or (any_size.admits(effect) and not policy.admitting(effect))

    since = -math.inf if budget.per is None else now - budget.per
    counted = [each for each in history if each.at > since and charged(each.effect)]
    with localcontext(prec=MAX_PREC):
        total = sum((each.effect.amount.value for each in counted if each.effect.amount), Decimal())
    return len({spending.call for spending in counted}), total


def affords(policy: Policy, clause: Clause, history: Sequence[Spending], now: float) -> bool:
    """Whether `history`, which includes the call in question, is within the clause's budgets."""
    for budget in clause.budgets:
        calls, total = used(policy, clause, budget, history, now)
        if budget.calls is not None and calls > budget.calls:
            return False
        if budget.total is not None and total > budget.total.value:
            return False
    return True
