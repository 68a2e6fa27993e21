"""Each task's grant, coverage and budgets. Checks files, and starts no server."""

from adapters.closure.disk import Disk
from adapters.errors import Problem
from closurebound.kernel.budget import used
from closurebound.kernel.canonical import Json
from closurebound.kernel.clause import Budget
from closurebound.kernel.effect import decimal_text
from closurebound.kernel.witness import Status
from gateway.approval import Examiner
from gateway.reports.describe import clause_text, coverage_json
from gateway.store import Store, marks, reservations
from gateway.workspace.layout import Layout
from gateway.workspace.policy import PROBES, TaskPolicy
from gateway.workspace.view import View


def status_report(layout: Layout, view: View, store: Store, disk: Disk) -> dict[str, Json]:
    examiner = Examiner(view, store, disk)
    tasks = [_task_status(view, store, examiner, task) for task in view.tasks.values()]
    with store.reading() as tx:
        labels = marks.everyone(tx)
    return {"workspace": str(layout.home), "tasks": tasks, "labels": labels}


def _task_status(view: View, store: Store, examiner: Examiner, task: TaskPolicy) -> Json:
    if task.name in view.broken:
        return {"task": task.name, "grant": "invalid", "error": str(view.broken[task.name])}
    if task.name not in view.approvals:
        return {"task": task.name, "grant": "none"}
    approval, standing = view.approvals[task.name], examiner.status(task.name)
    grant = approval.grant
    with store.reading() as tx:
        now, history = tx.now, reservations.history(tx, task.name, 0)
    expires = min(grant.expires, grant.not_before + task.current.valid_for)
    budgets = {}
    for policy in (grant.ceiling, task.ceiling):  # a budget that is not approved yet holds too
        for clause, budget in ((c, budget) for c in policy.allow for budget in c.budgets):
            calls, total = used(policy, clause, budget, history, now)
            spent = {"calls": calls, "total": clause.amount and decimal_text(total)}
            budgets[clause] = {"used": spent, "limit": _limit(budget)}
    report = {
        "task": task.name,
        "grant": "expired" if standing is Status.CURRENT and now >= expires else standing,
        "atom": grant.atom,
        "principal": grant.principal,
        "expires": expires,
        "root": grant.root,
        "servers": sorted(grant.resources),
        "allow": [clause_text(clause) for clause in grant.ceiling.allow if clause != PROBES],
        "deny": [clause_text(clause) for clause in grant.ceiling.deny],
        "budgets": [{"clause": clause_text(c)} | figures for c, figures in budgets.items()],
        "coverage": coverage_json(approval.closure, task.profile.binds_caches),
    }
    try:
        review = examiner.compare(task, start=False)
    except Problem as problem:
        return report | {"error": str(problem)}
    return report | {"changed": review.changed, "drifted": review.drifted}


def _limit(budget: Budget) -> Json:
    money = budget.total
    return {
        "calls": budget.calls,
        "total": money and decimal_text(money.value),
        "currency": money and money.currency,
    }
