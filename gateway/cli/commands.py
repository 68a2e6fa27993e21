"""The table of commands, and how a failure of any of them ends."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from adapters.errors import Problem
from closurebound import __version__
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

    To begin, run `init --write` in your project, and then `approve`.
    """


#: Per panel of the help: each command, and the module that has it. Only the one that is run is
#: imported, since an agent waits for every start.
_COMMANDS = {
    "Run": {name: name for name in ("init", "serve", "hook", "guard", "console")},
    "Grant": {"approve": "grants", "revoke": "grants", "keys": "keys", "grant": "grants"},
    "Inspect": {
        **dict.fromkeys(("status", "diff", "explain"), "reports"),
        **{name: name for name in ("log", "suggest", "scan", "graph")},
    },
    "Answer": dict.fromkeys(("pending", "confirm", "reject", "settle", "clear"), "calls"),
    "Authenticate": {"login": "login", "token": "tokens"},
    "Maintain": {"store": "store", "schema": "schema"},
}


def _register(word: str) -> None:
    """The command of that name, or all of them if there is none."""
    known = any(word in commands for commands in _COMMANDS.values())
    for panel, commands in _COMMANDS.items():
        for name in (name for name in commands if name == word or not known):
            module = import_module(f"gateway.cli.{commands[name]}")
            if hasattr(module, name):
                app.command(name, rich_help_panel=panel)(getattr(module, name))
            else:  # it has commands of its own
                app.add_typer(module.steps, name=name, rich_help_panel=panel)


def run() -> None:
    _register(sys.argv[1] if sys.argv[1:] else "")
    gc.freeze()
    gc.enable()
    try:
        app()
    except Problem as problem:
        complain(problem)
        sys.exit(2)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        complain(f"{place}{error.strerror or error}. Check the path, its permissions and the disk.")
        sys.exit(2)
