"""`token issue`, `token list` and `token revoke`: who may call over HTTP."""

from collections.abc import Iterator
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError

from adapters.effects.clauses import Duration
from adapters.errors import Problem, suggest
from adapters.text import visible
from closurebound.kernel.canonical import Json
from gateway.cli.context import AsJson, Home, open_store
from gateway.cli.output import complain, moment, show, show_json
from gateway.store import tokens
from gateway.store.tokens import Token
from gateway.workspace.layout import Layout
from gateway.workspace.view import View, Workspace

steps = typer.Typer(help="Bearer tokens for `serve --http`.", no_args_is_help=True)
_LISTED = "`closurebound token list` shows them all."


@steps.command()
def issue(
    principal: Annotated[
        str,
        typer.Argument(metavar="PRINCIPAL", help="Whose tasks apply. Tasks default to `local`."),
    ],
    valid_for: Annotated[str, typer.Option(metavar="TIME", help="As in 12h or 90d.")] = "30d",
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    if not principal or visible(principal) != principal:
        raise Problem("a principal's name is one line of visible text. Give it as in policy.yaml.")
    try:
        seconds = TypeAdapter(Duration).validate_python(valid_for)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Problem(f"--valid-for: {cause}") from None
    layout = Layout.find(home)
    view = Workspace(layout).view()
    with open_store(layout.home) as store, store.transaction() as tx:
        token, secret = tokens.issue(tx, principal, seconds)
    for warning in _warnings(view, principal):
        complain(warning)
    if as_json:
        show_json(_record(token, token.issued) | {"token": secret})
        return
    show(f"Token {token.id} stands for {principal} until {moment(token.expires)}.", err=True)
    show(secret)


def _warnings(view: View, principal: str) -> Iterator[str]:
    owners = {task.current.principal for task in view.tasks.values()}
    if principal not in owners:
        yield (
            f"'{principal}' has no task, so this token can call nothing until a task in "
            f"policy.yaml names that `principal`. {suggest(principal, owners)}"
        )
    if (auth := view.settings.http.auth) != "token":
        yield f"gateway.yaml has `auth: {auth}`, so this token has no use until that is `token`."


@steps.command("list")
def list_(as_json: AsJson = False, home: Home = None) -> None:
    """List every token's id, principal and standing."""
    with open_store(home) as store, store.transaction(sync=False) as tx:
        found, now = tokens.every(tx), tx.now
    _report(found, now, as_json, "No token is issued. Run `closurebound token issue PRINCIPAL`.")


@steps.command()
def revoke(
    name: Annotated[str | None, typer.Argument(metavar="ID", help="As `list` shows it.")] = None,
    principal: Annotated[
        str | None, typer.Option(metavar="NAME", help="Every token of this principal.")
    ] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """End a token for good. A running gateway refuses its next request."""
    if (name is None) == (principal is None):
        raise Problem(f"give either a token's ID or --principal NAME. {_LISTED}")
    with open_store(home) as store, store.transaction() as tx:
        # Someone who finds a leaked token has the token, and not its id.
        leaked = tokens.find(tx, visible(name)) if name else None
        named = [t for t in tokens.every(tx) if t.id == name or t.principal == principal]
        if not (named or leaked):
            lacking = f"'{principal}' has no token" if name is None else "no token has this id"
            raise Problem(f"{lacking}. {_LISTED}")
        every = [leaked] if leaked else named
        ended, now = [tokens.revoke(tx, each) for each in every if each.revoked is None], tx.now
    _report(ended, now, as_json, "That is revoked already.")


def _record(token: Token, now: float) -> dict[str, Json]:
    return token._asdict() | {"status": token.status(now)}


def _report(found: list[Token], now: float, as_json: bool, otherwise: str) -> None:
    if as_json:
        show_json([_record(each, now) for each in found])
        return
    for token in found:
        status = token.status(now)
        when = f"{'until' if status == 'valid' else 'at'} {moment(token.revoked or token.expires)}"
        show(f"{token.id}  {status} {when}  {token.principal}")
    if not found:
        show(otherwise)
