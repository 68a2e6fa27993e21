"""`pending`, `confirm`, `reject`, `settle` and `clear`: what only a person can decide."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from closurebound.kernel.admission import Settlement
from gateway.cli.context import AsJson, Home, Principal, open_store
from gateway.cli.output import show, show_json
from gateway.reports import answers
from gateway.reports.describe import effect_text
from gateway.store.confirmations import Answer
from gateway.workspace.policy import LOCAL_PRINCIPAL

CallId = Annotated[str, typer.Argument(metavar="ID", help="As `pending` shows it.")]


class Outcome(StrEnum):
    COMMITTED = "committed"
    ABORTED = "aborted"


def pending(as_json: AsJson = False, home: Home = None) -> None:
    """List the calls that wait to be confirmed, and those whose outcome you have to settle."""
    with open_store(home) as store:
        calls = answers.pending(store)
    if as_json:
        show_json(calls)
        return
    for call in calls:
        asks = call["needs"] == "confirm"
        state = "waits for `confirm` or `reject`" if asks else "is INDETERMINATE: `settle` it"
        show(f"{call['id']}  {call['tool']} by {call['principal']} in task {call['task']} {state}")
        show(f"    {effect_text(effect)}" for effect in call["effects"])
        if more := call["effect_count"] - len(call["effects"]):
            show(f"    … and {more:,} more effects{' that need no confirmation' * asks}")
        given = (key for key in ("arguments", "answers") if call.get(key) is not None)
        show(f"    {key}: {json.dumps(call[key], ensure_ascii=False)}" for key in given)
    if not calls:
        show("No call waits for you.")


def confirm(call: CallId, home: Home = None) -> None:
    """Let a waiting call through, once, if nothing has changed since it was asked."""
    _answer(call, Answer.CONFIRMED, home)


def reject(call: CallId, home: Home = None) -> None:
    """Refuse a waiting call."""
    _answer(call, Answer.REJECTED, home)


def _answer(call: str, answer: Answer, home: Path | None) -> None:
    with open_store(home) as store:
        answers.answer(store, call, answer)
    show(f"Call {call} is {answer}.")


def settle(
    call: CallId,
    outcome: Annotated[Outcome, typer.Argument(metavar="committed|aborted", case_sensitive=False)],
    home: Home = None,
) -> None:
    """Record what became of an INDETERMINATE call, once you have checked with its server.

    `aborted` returns its budget and lets the agent try again.
    """
    with open_store(home) as store:
        answers.settle(store, call, Settlement[outcome.name])
    show(f"Call {call} is {outcome.name}.")


def clear(
    labels: Annotated[list[str], typer.Argument(metavar="LABEL...")],
    principal: Principal = LOCAL_PRINCIPAL,
    home: Home = None,
) -> None:
    """Take labels off a principal. Do this once the agent no longer holds what it read."""
    with open_store(home) as store:
        answers.clear(store, principal, labels)
    show(f"Cleared {', '.join(labels)} from {principal}.")
