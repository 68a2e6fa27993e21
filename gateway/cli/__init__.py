"""The `closurebound` command."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from adapters.errors import Problem
from closurebound import __version__
from gateway.cli import (
    calls,
    grants,
    graph,
    guard,
    keys,
    login,
    reports,
    scan,
    serve,
    suggest,
    tokens,
)
from gateway.cli.output import complain

app = typer.Typer(
    name="closurebound",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"closurebound {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forward an agent's MCP calls only while the approved closure and effects still hold.

    Describe servers in `.closurebound/gateway.yaml` and effects in `policy.yaml`, run `approve`,
    and point the agent's MCP config at `closurebound serve`.
    """


def _panel(title: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(rich_help_panel=title)(command)


_panel("Run", serve.serve, guard.guard)
_panel("Grant", grants.approve, grants.revoke, keys.keys)
_panel("Inspect", reports.status, reports.diff, reports.explain, reports.log)
_panel("Inspect", suggest.suggest, scan.scan, graph.graph)
_panel("Answer", calls.pending, calls.confirm, calls.reject, calls.settle, calls.clear)
_panel("Authenticate", login.login)
app.add_typer(grants.steps, name="grant", rich_help_panel="Grant")
app.add_typer(tokens.commands, name="token", rich_help_panel="Authenticate")


def main() -> None:
    try:
        app()
    except Problem as problem:
        complain(problem)
        sys.exit(2)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        complain(f"{place}{error.strerror or error}. Check the path, its permissions and the disk.")
        sys.exit(2)
