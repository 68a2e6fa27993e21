"""`hook`."""

from enum import StrEnum
from typing import Annotated

import typer

from gateway.cli.context import Home, Principal
from gateway.hook.command import run_hook
from gateway.workspace.policy import LOCAL_PRINCIPAL


class Client(StrEnum):
    CLAUDE_CODE = "claude-code"


def hook(
    client: Annotated[Client, typer.Argument(metavar="claude-code")],
    once: Annotated[bool, typer.Option("--once", help="Leave no process behind. Slower.")] = False,
    principal: Principal = LOCAL_PRINCIPAL,
    home: Home = None,
) -> None:
    """Judge a use of one of the client's own tools. `init --hook` has the client run this.

    Reads the client's event from standard input. Exits 2 to refuse, and 0 to leave the call to the
    client's own permissions. It gives no fence.
    """
    run_hook(home, principal, stay=not once)
