"""The options that commands share, and the workspace that they open."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from adapters.closure.disk import Disk
from adapters.closure.launch import supply
from gateway.cli.progress import HashingBar
from gateway.store import Store
from gateway.workspace.layout import Layout
from gateway.workspace.store import store_at, written_store
from gateway.workspace.view import View, Workspace

Home = Annotated[
    Path | None,
    typer.Option(
        "--home",
        metavar="DIR",
        help="The workspace. Default: CLOSUREBOUND_HOME, or the nearest `.closurebound`.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AnyTask = Annotated[str | None, typer.Argument(metavar="TASK", help="Default: every task.")]
Principal = Annotated[str, typer.Option(metavar="NAME", help="Whose tasks apply.")]
OneServer = Annotated[
    str | None, typer.Option(metavar="NAME", help="Only this server, under its own tool names.")
]
Everything = Annotated[bool, typer.Option("--all", help="Shorten no list of changes.")]


@dataclass(frozen=True)
class Opened:
    layout: Layout
    view: View
    store: Store
    disk: Disk


@contextmanager
def open_store(home: Path | None) -> Iterator[Store]:
    """For commands that must work even while the YAML files do not load."""
    layout = Layout.find(home)
    with closing(store_at(layout, written_store(layout))) as store:
        yield store


@contextmanager
def open_workspace(home: Path | None) -> Iterator[Opened]:
    layout = Layout.find(home)
    supply.as_the_client_would()
    view = Workspace(layout).view()
    with (
        closing(store_at(layout, view.settings.store)) as store,
        closing(HashingBar()) as bar,
        closing(Disk(layout.digests, notify=False, progress=bar.update)) as disk,
    ):
        yield Opened(layout, view, store, disk)
