"""`graph`: closures for other tools."""

from enum import StrEnum
from typing import Annotated

import typer

from adapters.closure.closure import Closure
from adapters.errors import Problem
from gateway.cli.context import AnyTask, AsJson, Home, Opened, open_workspace
from gateway.cli.output import show, show_json
from gateway.export import Export
from gateway.reports.approving import unlisted_closure
from gateway.workspace.policy import TaskPolicy


class Format(StrEnum):
    JSON = "json"
    DOT = "dot"
    CYCLONEDX = "cyclonedx"


def graph(
    task: AnyTask = None,
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="What to write.")
    ] = Format.JSON,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Write a task's approved closure as JSON, Graphviz DOT or CycloneDX 1.6.

    Starts no server. `diff` shows what has changed since.
    """
    if as_json and form is Format.DOT:
        raise Problem("DOT is not JSON. Leave out --json or --format.")
    with open_workspace(home) as opened:
        export = Export({each.name: _closure(opened, each) for each in opened.view.select(task)})
    if form is Format.DOT:
        show(export.dot())
    else:
        show_json(export.json() if form is Format.JSON else export.cyclonedx())


def _closure(opened: Opened, task: TaskPolicy) -> Closure:
    view = opened.view
    if task.name in view.broken:
        raise view.broken[task.name]
    if task.name in view.approvals:
        return view.approvals[task.name].closure
    show(
        f"! Task {task.name} is not approved yet, so this lacks its servers' tools, and the code "
        "of new servers.",
        err=True,
    )
    return unlisted_closure(view, task, opened.disk)
