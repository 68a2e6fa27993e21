"""`guard`."""

import asyncio
import os
from pathlib import Path
from typing import Annotated

import typer

from adapters.errors import Problem


def guard(
    audience: Annotated[
        str, typer.Option(metavar="NAME", help="The server's `audience`, or name, in gateway.yaml.")
    ],
    keys: Annotated[str, typer.Option(metavar="FILE|URL", help="The gateway's JWKS.")],
    command: Annotated[
        list[str] | None, typer.Argument(metavar="[-- COMMAND...]", help="A server on stdio.")
    ] = None,
    upstream: Annotated[
        str | None, typer.Option(metavar="URL", help="A server on Streamable HTTP.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where to listen, with `--upstream`.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where used fences are kept. Default: `~/.local/state/closurebound/fences.db`.",
        ),
    ] = None,
    signing_key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Sign receipts and attestations. See `keys --server-key`."
        ),
    ] = None,
    deployment: Annotated[
        str | None, typer.Option(metavar="ID:EPOCH", help="What to attest, with `--signing-key`.")
    ] = None,
) -> None:
    """Stand before an unmodified server, and refuse whatever has no valid fence.

    Give it a command to wrap, or `--upstream` and `--http` to be a reverse proxy. It needs no
    workspace.
    """
    from closurebound.receiver import Verifier

    if bool(command) == bool(upstream) or bool(upstream) != bool(http):
        raise Problem("give either `-- COMMAND`, or both `--upstream URL` and `--http HOST:PORT`.")
    if bool(signing_key) != bool(deployment):
        raise Problem("`--signing-key` and `--deployment` go together. Give both, or neither.")
    name, _, epoch = (deployment or "").rpartition(":")
    if deployment and not (name and epoch):
        raise Problem("`--deployment` takes ID:EPOCH, such as `bank-eu:42`.")
    kept = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    try:
        verifier = Verifier(
            audience,
            keys=keys,
            state=state or kept / "closurebound/fences.db",
            signing_key=signing_key,
            deployment=(name, epoch) if deployment else None,
        )
    except ValueError as error:
        raise Problem(str(error)) from None
    if upstream and http:
        from gateway.guard.proxy import guard_http

        guard_http(verifier, upstream, http)
    elif command:
        from gateway.guard.stdio import guard_stdio

        raise typer.Exit(asyncio.run(guard_stdio(verifier, command)))
