"""`console`."""

from functools import partial
from typing import Annotated

import typer
import uvloop

from gateway.cli.context import Home, open_store, open_workspace
from gateway.cli.output import show
from gateway.workspace.layout import Layout


def console(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free one.")
    ] = 0,
    home: Home = None,
) -> None:
    """Serve a page on this machine for reviews, waiting calls and the log.

    Prints a link that holds until the console ends. Whoever has it can answer calls, and approve
    with your issuer key.
    """
    from gateway.console.desk import Desk
    from gateway.console.server import serve_console

    layout = Layout.find(home)
    desk = Desk(layout, partial(open_workspace, layout.home), partial(open_store, layout.home))

    def announce(link: str) -> None:
        show(link)
        show("Open that link in a browser, and keep it to yourself. Ctrl-C ends it.", err=True)

    uvloop.run(serve_console(desk, port, announce))
