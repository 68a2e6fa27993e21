"""`status`, `diff` and `explain`."""

import asyncio
import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from adapters.clients.hook.events import is_judged
from adapters.clients.hook.tools import client_site
from adapters.errors import Problem
from closurebound.kernel.admission import Decision
from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.approval import Examiner
from gateway.cli.context import (
    AnyTask,
    AsJson,
    Everything,
    Home,
    OneServer,
    Principal,
    open_workspace,
)
from gateway.cli.output import complain, moment, show, show_json
from gateway.monitor import refusals
from gateway.monitor.call import Call, Hooked, Refused
from gateway.monitor.opening import open_monitor
from gateway.monitor.ruling import effect_fields
from gateway.reports.describe import (
    coverage_lines,
    effect_text,
    review_json,
    review_lines,
)
from gateway.reports.status import status_report
from gateway.reports.words import count
from gateway.setup.bypass import bypasses
from gateway.workspace.layout import Layout
from gateway.workspace.policy import LOCAL_PRINCIPAL
from gateway.workspace.view import View, Workspace


def diff(
    task: AnyTask = None, whole: Everything = False, as_json: AsJson = False, home: Home = None
) -> None:
    """Show what has changed since a task was approved: its closure, and its terms.

    Starts each server to list its tools, unless its code has changed. Exits 0 if nothing has
    changed, 1 if something has, and 2 if that cannot be told.
    """
    status, found = 0, []
    with open_workspace(home) as opened:
        view, examiner = opened.view, Examiner(opened.view, opened.store, opened.disk)
        for each in view.select(task):
            try:
                if each.name in view.approvals or each.name in view.broken:
                    review = examiner.compare(each, start=True)
                    found.append(review_json(review) if as_json else {"changed": review.changed})
                    lines = [*review_lines(review, whole=whole)]
                else:
                    found.append({"task": each.name, "changed": True, "approved_root": None})
                    lines = [f"Task {each.name}: not approved yet"]
            except Problem as problem:
                complain(problem)
                found.append({"task": each.name, "error": str(problem)})
                status = 2
                continue
            if found[-1]["changed"]:
                status = max(status, 1)
                lines += ["", f"To accept this, run `closurebound approve {each.name}`."]
            if not as_json:
                show([""] * (len(found) > 1) + lines)
    if as_json:
        show_json(found)
    raise typer.Exit(status)


def status(whole: Everything = False, as_json: AsJson = False, home: Home = None) -> None:
    """Show each task's grant, coverage and budgets, and who has read labelled data.

    Warns of servers that bypass the gateway, in the configs that `init` finds. Checks files but
    starts no server: `diff` also lists their tools.
    """
    with open_workspace(home) as opened:
        report = status_report(opened.layout, opened.view, opened.store, opened.disk)
    tasks, around = report["tasks"], bypasses(opened.layout)
    if as_json:
        show_json(report | {"bypasses": around})
    else:
        show(f"Workspace {opened.layout.home}")
        for task in tasks:
            show(["", *_status_lines(task, whole)])
        for mark in report["labels"]:
            show(f"! {mark['principal']} read data labelled {mark['label']} in call {mark['call']}")
        show([""] * bool(around) + [_bypass_line(each, home) for each in around])
    raise typer.Exit(2 if any("error" in task for task in tasks) else 0)


def _bypass_line(found: Json, home: Path | None) -> str:
    same = f" --home {shlex.quote(str(home))}" if home else ""  # or `init` would make another
    if "error" in found:
        return f"! It is not known which servers bypass the gateway: {found['error']}"
    if "disabled" in found:
        return f"! {found['config']} has `disableAllHooks`, so the hook does not run: remove that"
    if "hook" in found:
        return f"! {found['config']} no longer runs the hook: run `closurebound init --hook{same}`"
    return (
        f"! Server '{found['server']}' in {found['config']} bypasses the gateway: run "
        f"`closurebound init --write --from {shlex.quote(found['config'])}{same}`"
    )


def _status_lines(task: Json, whole: bool) -> Iterator[str]:
    name = task["task"]
    yield f"Task {name}"
    advice = "" if task["grant"] == "current" else f": run `closurebound approve {name}`"
    yield f"  grant         {task['grant']}{advice}"
    if "error" in task:
        yield f"! {task['error']}"
    if task.get("changed"):
        yield f"! It has changed since it was approved: run `closurebound diff {name}`"
    if "root" in task:
        yield f"  holder        {task['principal']}, as {task['atom']}"
        yield f"  expires       {moment(task['expires'])}"
        yield f"  root          {task['root']}"
        yield f"  servers       {', '.join(task['servers']) or 'none'}"
        yield from (f"  {kind:<14}{text}" for kind in ("allow", "deny") for text in task[kind])
        for budget in task["budgets"]:
            total = f" for {budget['used']['total']} in all," if budget["used"]["total"] else ""
            calls = count(budget["used"]["calls"], "call")
            yield f"  used          {calls}{total} under {budget['clause']}"
        yield from coverage_lines(task["coverage"], whole=whole)


def explain(
    tool: Annotated[str, typer.Argument(metavar="TOOL", help="As the agent sees it.")],
    arguments: Annotated[
        str, typer.Argument(metavar="ARGS_JSON", help="A JSON object, or - for standard input.")
    ] = "{}",
    server: OneServer = None,
    principal: Principal = LOCAL_PRINCIPAL,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show a call's effects, and what the gateway would decide. Nothing is reserved or sent.

    No server is started, so tool definitions count as approved. Exits 1 for a refusal.
    """
    try:
        text = sys.stdin.read() if arguments == "-" else arguments
        given = parse(text.encode(errors="surrogateescape"))
        if not isinstance(given, dict):
            raise NotStrict("it is no object")
    except NotStrict as error:
        raise Problem(f"""ARGS_JSON: {error}. Write it as in '{{"path": "a.txt"}}'.""") from None
    workspace = Workspace(Layout.find(home))
    call = _as_sent(workspace.view(), server, Call(principal, tool, given))
    report = asyncio.run(_explained(workspace, server, call))
    if as_json:
        show_json(report)
    else:
        show(f"{report['decision']} ({report['reason']})")
        show(f"  effect    {effect_text(effect)}" for effect in report["effects"])
        show(f"  entails   {effect_text(effect)}" for effect in report["entailed"])
        show(report["message"])
    raise typer.Exit(report["decision"] != Decision.ALLOW_COMMIT)


def _as_sent(view: View, server: str | None, call: Call) -> Call:
    """A client's own tool comes through its hook, here from this shell and its folder."""
    if (hooked := view.settings.hooked) is None:
        return call
    tool = call.name if server else call.name.removeprefix(f"{hooked.name}__")
    if server == hooked.name or tool != call.name:
        if not is_judged(tool):
            raise Problem(f"the hook does not judge {tool}, so only the client's rules apply.")
        call.server, call.tool = hooked.name, tool
        call.hooked = Hooked(client_site(hooked.name, os.environ, os.getcwd()), "", False)
    return call


async def _explained(workspace: Workspace, server: str | None, call: Call) -> Json:
    monitor = open_monitor(workspace, server, watch=False)
    report: Json = {"task": None, "effects": [], "entailed": []}
    try:
        ruling = await monitor.explain(call)
        report = {
            "task": ruling.survey.task.name,
            "effects": [effect_fields(effect) for effect in ruling.seen.effects],
            "entailed": [effect_fields(effect) for effect in ruling.seen.entailed],
        }
        if ruling.refusal and not ruling.asks:
            raise refusals.refused(ruling, ruling.refusal, workspace.layout.home)
        condition = ", once a person has confirmed it" * ruling.asks
        decision, reason = Decision.ALLOW_COMMIT, "ask" if ruling.asks else "admitted"
        message = f"Task '{report['task']}' would admit this call{condition}."
    except Refused as refusal:
        decision, reason = refusal.decision, refusal.reason
        message = refusals.sentence(call, refusal)
    finally:
        await monitor.close()
    return {"decision": decision, "reason": reason, "message": message} | report
