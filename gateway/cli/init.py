"""`init`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.errors import Problem
from gateway.cli.output import complain, show

if TYPE_CHECKING:
    from gateway.setup.steps import Report


def init(
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Only this config. Default: all that are found."
        ),
    ] = None,
    write: Annotated[
        bool, typer.Option("--write", help="Make each entry start the gateway, under its own key.")
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Restore the entries, and take the hook out.")
    ] = False,
    hook: Annotated[
        bool, typer.Option("--hook", help="Also govern Claude Code's built-in tools.")
    ] = False,
    home: Annotated[
        Path | None,
        typer.Option(
            "--home", metavar="DIR", help="The workspace. Default: `.closurebound` in the project."
        ),
    ] = None,
) -> None:
    """Make a workspace and a starter policy from your agent clients' configs, or add to one.

    Reads Claude Code, Claude Desktop, Cursor, VS Code, Codex and Gemini CLI. Starts no server and
    copies no secret. Without `--write`, it changes no server's entry. Exits 2 if a file cannot be
    read or written; the others still are.
    """
    from gateway.setup.site import Site
    from gateway.setup.steps import set_up, take_back

    if undo and write:
        raise Problem("--write and --undo are opposites. Give one of them.")
    site = Site.find(home)
    if undo:
        report = take_back(site, source, only_hook=hook)
    else:
        report = set_up(site, source, write=write, hook_too=hook)
    show(report.lines)
    again = ["--from", str(source)] if source else []
    at = ["--home", str(site.layout.home)] if home else []
    show(_next_steps(report, again, at))
    for problem in report.problems:
        complain(problem)
    raise typer.Exit(2 if report.problems else 0)


def _next_steps(report: "Report", again: list[str], at: list[str]) -> Iterator[str]:
    steps = []
    if report.to_wrap:
        steps.append(f"Run `closurebound {shlex.join(['init', *again, '--write', *at])}`.")
    if report.to_approve:
        steps.append(f"Read policy.yaml, and run `closurebound {shlex.join(['approve', *at])}`.")
    if report.to_restart:
        steps.append(f"Restart {', '.join(report.to_restart)}.")
    if steps:
        yield from ("", "Next:", *(f"  {n}. {step}" for n, step in enumerate(steps, 1)))
