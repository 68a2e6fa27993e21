"""`approve`, `grant request|sign|load` and `revoke`."""

import sys
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from adapters.closure.closure import Closure
from adapters.errors import Problem
from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json
from closurebound.kernel.grant import Grant, SignedGrant
from gateway import approval
from gateway.approval import Examiner
from gateway.cli.context import AnyTask, Everything, Home, open_store, open_workspace
from gateway.cli.keys import ask_passphrase
from gateway.cli.output import complain, moment, show
from gateway.reports import answers, approving
from gateway.reports.changes import Changes
from gateway.reports.describe import coverage_json, coverage_lines, review_lines
from gateway.review import Review, closure_diff
from gateway.workspace.grants import Approval, closure_from, signed_from, signed_record
from gateway.workspace.keys import issuer_key, key_id
from gateway.workspace.layout import dump, load

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Answer yes to every question.")]
Root = Annotated[
    str | None, typer.Option(metavar="HASH", help="Sign only if the closure has this root.")
]
Update = Annotated[
    bool, typer.Option("--update", help="Look programs up again, and `npx` and `uvx` packages.")
]
Trust = Annotated[
    str | None, typer.Option(metavar="ID", help="Trust this issuer key here from now on.")
]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="Default: stdout.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A file, or - for standard input.")]

steps = typer.Typer(no_args_is_help=True, help="Approve in three steps, for a key kept elsewhere.")


class _Declined(Exception):
    pass


def _ask(question: str, yes: bool) -> None:
    if yes:
        return
    typer.echo(f"{question} [y/N] ", nl=False, err=True)
    answer = sys.stdin.readline()
    if not answer:
        raise Problem("there is no one to answer. Run this in a terminal, or pass --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        raise _Declined


def _consent(
    name: str, before: Closure | None, code: Closure, *, yes: bool, whole: bool, err: bool
) -> None:
    start = approving.start_of(name, before, code)
    show([start.heading, *(f"  {line}" for line in start.details)], err=err)
    if start.changed:
        show(Changes(before, code, closure_diff(before, code), whole).lines(), err=err)
    _ask(start.question, yes)
    show("", err=err)


def _check_root(wanted: str | None, grant: Grant) -> None:
    if wanted is not None and wanted.lower() != grant.root:
        raise Problem(
            f"the root of task '{grant.task}' is {grant.root}, not the one given. Nothing was "
            "signed: review what changed, and pass the whole root."
        )


def _loaded(grant: Grant) -> str:
    return f"Approved {grant.atom} until {moment(grant.expires)}."


def approve(
    task: AnyTask = None,
    yes: Yes = False,
    root: Root = None,
    update: Update = False,
    trust: Trust = None,
    whole: Everything = False,
    home: Home = None,
) -> None:
    """Resolve a task's closure, show what changed, and sign a new grant.

    A server whose code is new or changed is shown first, and started only after a yes. Exits 1 if
    you decline, and 2 if a task cannot be approved; other tasks still are.
    """
    status, key = 0, cache(lambda: issuer_key(ask_passphrase))
    with open_workspace(home) as opened:
        examiner, tasks = Examiner(opened.view, opened.store, opened.disk), opened.view.select(task)
        if root and len(tasks) > 1:
            raise Problem("--root belongs to one task. Name it: `closurebound approve TASK`.")
        approval.check_trust(opened.view, jwk.public_key(key()), trust)
        for each in tasks:
            try:
                consent = partial(_consent, yes=yes, whole=whole, err=False)
                review = examiner.propose(each, consent, update=update)
                show(review_lines(review, whole=whole))
                found = coverage_json(review.closure, each.profile.binds_caches)
                show(["", *coverage_lines(found, whole=whole), ""])
                _check_root(root, review.grant)
                _ask(f"Sign a grant for task {each.name}?", yes)
                approving.sign(opened.layout, opened.view, opened.store, review, key())
                show(_loaded(review.grant))
            except _Declined:
                show(f"Task {each.name} was not approved.")
                status = max(status, 1)
            except Problem as problem:
                complain(problem)
                status = 2
    raise typer.Exit(status)


@steps.command("request")
def request(
    task: Annotated[
        str | None, typer.Argument(metavar="TASK", help="Needed if there are several.")
    ] = None,
    out: Out = None,
    yes: Yes = False,
    update: Update = False,
    whole: Everything = False,
    home: Home = None,
) -> None:
    """Resolve a task, and write an unsigned grant with its closure. Needs no key."""
    with open_workspace(home) as opened:
        chosen, *others = opened.view.select(task)
        if others:
            raise Problem(f"name one task: {', '.join(opened.view.tasks)}.")
        consent = partial(_consent, yes=yes, whole=whole, err=True)
        try:
            examiner = Examiner(opened.view, opened.store, opened.disk)
            review = examiner.propose(chosen, consent, update=update)
        except _Declined:
            raise typer.Exit(1) from None
    show(review_lines(review, whole=whole), err=True)
    _write(out, {"grant": review.grant.record(), "closure": review.closure.record()})


@steps.command("sign")
def sign(
    file: File,
    out: Out = None,
    yes: Yes = False,
    root: Root = None,
    whole: Everything = False,
    home: Home = None,
) -> None:
    """Show a request in full, and sign it with your issuer key. Needs no workspace."""
    try:
        record = _read(file)
        grant = Grant.from_record(record.get("grant"))
        closure = closure_from(record, grant)
    except ValueError as error:
        raise Problem(f"{file}: {error}. Make a new one with `grant request`.") from None
    show(review_lines(Review(None, grant, closure), whole=whole), err=True)
    show([f"+ pins of {name}: {pins}" for name, pins in grant.pins.items()], err=True)
    show(f"+ valid from {moment(grant.not_before)}", err=True)
    _check_root(root, grant)
    try:
        _ask(f"Sign {grant.atom!r}?", yes)
    except _Declined:
        raise typer.Exit(1) from None
    signed = SignedGrant.sign(grant, issuer_key(ask_passphrase))
    _write(out, signed_record(signed) | {"closure": record["closure"]})
    show(f"Signed with issuer key {key_id(signed.issuer)}.", err=True)


@steps.command("load")
def load_signed(file: File, trust: Trust = None, home: Home = None) -> None:
    """Make a signed grant its task's current one."""
    with open_workspace(home) as opened:
        try:
            record = _read(file)
            signed = signed_from(record)
            loaded = Approval(signed, closure_from(record, signed.grant))
        except ValueError as error:
            raise Problem(f"{file}: {error}. Load what `grant sign` wrote.") from None
        try:
            opened.view.select(signed.grant.task)
            approval.check_trust(opened.view, signed.issuer, trust)
            approval.load(opened.layout, opened.view, opened.store, loaded)
        except Problem as problem:
            raise Problem(f"{file}: {problem}") from None
    show(_loaded(signed.grant))


def _read(file: Path) -> Json:
    return load(sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes(), file)


def _write(out: Path | None, record: dict[str, Json]) -> None:
    if out:
        out.write_bytes(dump(record))
    else:
        typer.echo(dump(record), nl=False)


def revoke(task: Annotated[str, typer.Argument(metavar="TASK")], home: Home = None) -> None:
    """End a task's grant for good. Running gateways admit nothing more under it."""
    with open_store(home) as store:
        ended = answers.revoke(store, task)
    show(f"Revoked the grant of {task}." if ended else f"The grant of {task} was revoked before.")
