"""What no policy can allow: changing the gateway's footing, running it, or reading its secrets."""

import os
import sys
from pathlib import Path

import adapters
import closurebound
import gateway
from adapters.clients.known import located
from adapters.effects.folder import THROUGH_LINK
from closurebound.kernel.clause import Clause
from closurebound.kernel.pattern import Values, escape
from gateway.workspace.http import Http
from gateway.workspace.layout import Layout, user_folder

PROVENANCE = frozenset({"gateway"})
_SECRETS = ("*.pem", "store.db*", "store.json", "credentials/*/*")  # in `state`
#: The files in which agent clients say what to launch, hooks included.
_CLIENT_CONFIGS = (
    ".mcp.json",
    ".claude.json",
    "claude_desktop_config.json",
    "managed-mcp.json",
    ".cursor/mcp.json",
    ".vscode/mcp.json",
    "Code/User/mcp.json",
    "Code/User/profiles/*/mcp.json",
    ".codex/config.toml",
    ".gemini/settings.json",
    ".claude/settings.json",
    ".claude/settings.local.json",
    "managed-settings.json",
    "managed-settings.d/*.json",
)
#: A variable can give these a folder of any name.
_MOVABLE = ("~/.claude/settings.json", "~/.codex/config.toml")


def protections(layout: Layout, http: Http | None = None) -> tuple[Clause, ...]:
    # Whoever writes the first can be any principal, and whoever reads the key can be the gateway.
    jwks, tls = (http.jwks_file, http.tls) if http else (None, None)
    named = [Path(layout.absolute(each)) for each in (jwks, tls and tls.cert) if each]
    keys = [Path(layout.absolute(tls.key))] if tls else []
    named += _wrapped(layout) + [located(each, layout.home) for each in _MOVABLE]
    own_code = [Path(package.__path__[0]) for package in (closurebound, adapters, gateway)]
    if sys.prefix != sys.base_prefix:
        own_code.append(Path(sys.prefix))
    # People keep these as links into a dotfiles folder, where they have other names.
    linked = [
        folder / name
        for folder in (Path.home(), Path.home() / ".config", layout.home.parent)
        for name in _CLIENT_CONFIGS
        if os.path.lexists(folder / name) or os.path.islink(folder / name.partition("/")[0])
    ]
    # A link in the place of a folder above one would give the file another name, to be written by.
    holders = {str(each) for name in _CLIENT_CONFIGS for each in Path(name).parents[:-1]}
    unwritable = [
        *map(_below, (layout.home, user_folder(), *own_code, *linked, *named, *keys)),
        *(f"**/{name}" for name in _CLIENT_CONFIGS),
        *(f"**/{name}{escape(THROUGH_LINK)}" for name in holders),
        "**/.closurebound/**",  # a new one nearer to the client's folder would take over
    ]
    # The folders themselves stay readable, so that a project can be searched by name.
    unreadable = [
        *(f"{escape(os.path.realpath(layout.state))}/{name}" for name in _SECRETS),
        *(f"**/.closurebound/state/{name}" for name in _SECRETS),
        *map(_below, (user_folder() / "issuer.pem", Path.home() / ".pgpass", *keys)),
        "**/closurebound/issuer.pem",
    ]
    return (
        Clause(
            Values.of(["file.write", "file.delete", "permission.change"]),
            Values.of(unwritable),
            provenance=PROVENANCE,
        ),
        Clause(Values.of(["file.read"]), Values.of(unreadable), provenance=PROVENANCE),
        # A refusal names the command that lifts it, and an agent will try that itself.
        Clause(Values.of(["process.run"]), Values.of(["closurebound"]), provenance=PROVENANCE),
    )


def _wrapped(layout: Layout) -> list[Path]:
    """The files that `init` took servers from or put the hook in, whatever they are called."""
    if not layout.clients.exists():
        return []
    from adapters.clients.record import Record

    return [Path(each) for each in Record.read(layout.home).files()]


def _below(path: Path) -> str:
    return f"{escape(os.path.realpath(path))}/**"
