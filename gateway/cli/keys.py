"""`keys`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from adapters.errors import Problem
from closurebound.kernel import jwk
from gateway.cli.context import AsJson, Home
from gateway.cli.output import show, show_json
from gateway.workspace.keys import (
    FenceKeys,
    issuer_file,
    issuer_key,
    key_id,
    own_issuer,
    save_key,
    server_key,
)
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace


def ask_passphrase() -> str:
    given = os.environ.get("CLOSUREBOUND_PASSPHRASE")
    if given is None and not sys.stdin.isatty():
        raise Problem(f"{issuer_file()} has a passphrase. Set CLOSUREBOUND_PASSPHRASE.")
    return given or str(typer.prompt("Passphrase of the issuer key", hide_input=True, err=True))


def keys(
    as_json: AsJson = False,
    passphrase: Annotated[
        bool, typer.Option("--passphrase", help="Set or remove your issuer key's passphrase.")
    ] = False,
    rotate: Annotated[
        bool, typer.Option("--rotate", help="Sign fences with the next key from now on.")
    ] = False,
    server_file: Annotated[
        Path | None,
        typer.Option(
            "--server-key",
            metavar="FILE",
            help="Print the public half of a server's signing key, made first if FILE is new.",
        ),
    ] = None,
    home: Home = None,
) -> None:
    """Show public keys. With `--json`, the JWKS that verifies this gateway's fences."""
    if passphrase + rotate + bool(server_file) > 1:
        raise Problem("give only one of `--passphrase`, `--rotate` and `--server-key`.")
    if server_file:
        public = server_key(server_file)
        if as_json:
            show_json({"keys": [jwk.public_jwk(public)]})
        else:
            show(public)
        return
    if passphrase:
        key = issuer_key(ask_passphrase)
        new = typer.prompt(
            "New passphrase (empty for none)",
            default="",
            show_default=False,
            hide_input=True,
            confirmation_prompt=True,
        )
        save_key(issuer_file(), key, new, replace=True)
        show(f"Saved {issuer_file()}.")
        return
    layout = Layout.find(home)
    ring = FenceKeys(layout)
    if rotate:
        ring.rotate()
    published = ring.jwks()
    if as_json:
        show_json(published)
        return
    roles = zip(("fence key", "next key", "previous key"), published["keys"], strict=False)
    show(f"{role:16}{each['kid']}" for role, each in roles)
    own, trusted = own_issuer(), Workspace(layout).view().issuers
    show(f"trusted issuer  {key_id(each)}{' (yours)' * (each == own)}" for each in sorted(trusted))
    if own and own not in trusted:
        show(f"your issuer     {key_id(own)} (not trusted here)")
