"""`suggest`."""

from itertools import groupby

from gateway.cli.context import AnyTask, AsJson, Home, open_workspace
from gateway.cli.output import show, show_json
from gateway.reports.words import count, yaml_text
from gateway.store import audit
from gateway.suggestions import suggestions


def suggest(task: AnyTask = None, as_json: AsJson = False, home: Home = None) -> None:
    """Print the narrowest clauses that would admit the calls refused so far, as YAML.

    An agent chose those calls, so read each clause before you copy it into policy.yaml. Nothing is
    edited or signed.
    """
    with open_workspace(home) as opened:
        tasks = {each.name: each for each in opened.view.select(task)}
        found = suggestions(audit.calls(opened.store), tasks)
    if as_json:
        show_json(
            [{"task": s.shape.task, "clause": s.clause(), "calls": sorted(s.calls)} for s in found]
        )
        return
    if not found:
        show("# No refused call would be admitted by a further clause.")
        return
    show(
        [
            "# An agent chose these calls. Copy into policy.yaml only what you mean it to do.",
            "tasks:",
        ]
    )
    for name, group in groupby(found, key=lambda each: each.shape.task):
        show([f"  {yaml_text(name)}:", "    allow:"])
        for each in group:
            more = "; `explain` may show further effects" * each.partial
            show(f"      # {count(len(each.calls), 'refused call')}{more}")
            for index, (key, value) in enumerate(each.clause().items()):
                show(f"      {' ' if index else '-'} {key}: {yaml_text(value)}")
