"""The terminal. Every line goes through here, so that no text of others can steer or hide in it."""

import json
import time
from collections.abc import Iterable

import typer

from adapters.text import visible
from closurebound.kernel.canonical import Json

_COLOURS = {"+ ": "green", "- ": "red", "~ ": "yellow", "! ": "magenta"}


def show(lines: str | Iterable[str], *, err: bool = False) -> None:
    """A line break inside a line is spelled out too, so that a name cannot forge the next line."""
    for line in [lines] if isinstance(lines, str) else lines:
        typer.secho(visible(line), fg=_COLOURS.get(line.lstrip()[:2]), err=err)


def show_json(value: Json, *, indent: int | None = 2) -> None:
    typer.echo(json.dumps(value, indent=indent))


def complain(problem: object) -> None:
    said = [visible(each) for each in (str(problem), *getattr(problem, "__notes__", ()))]
    typer.echo("closurebound: " + "\n  | ".join(said), err=True)


def moment(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))
