"""The clients whose configs are read: where each keeps them, and how it reads variables."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_BRACED = r"\$\{(?P<name>\w+)(?::-(?P<default>[^}]*))?\}"
_EDITOR = (
    r"\$\{(?:env:(?P<name>\w+)|(?P<own>\w+:(?!-)[^}]*)"
    r"|(?P<fixed>userHome|workspace(?:Folder(?:Basename)?|Root)|pathSeparator|/))\}"
)
_SHARED = (".agents/skills", "~/.agents/skills")
_CLAUDE = (".claude/skills", "~/.claude/skills")


class Client(NamedTuple):
    id: str
    title: str
    #: Each path starts from the project, from `~`, or from the system's folder for settings, `%`.
    configs: tuple[str, ...]
    skills: tuple[str, ...]
    #: Its groups: the environment's `name` or `bare` name, with a `default`; a `fixed` one that
    #: follows from the project; the client's `own`, such as an input that it asks for.
    variable: re.Pattern[str] = re.compile(r"(?!)")


CLAUDE_CODE = Client(
    "claude-code", "Claude Code", (".mcp.json", "~/.claude.json"), _CLAUDE, re.compile(_BRACED)
)
CLAUDE_DESKTOP = Client(
    "claude-desktop",
    "Claude Desktop",
    (
        "%/Claude/claude_desktop_config.json",
        "~/AppData/Local/Packages/Claude_*/LocalCache/Roaming/Claude/claude_desktop_config.json",
    ),
    (),
)
CURSOR = Client(
    "cursor",
    "Cursor",
    (".cursor/mcp.json", "~/.cursor/mcp.json"),
    (".cursor/skills", "~/.cursor/skills", *_SHARED, *_CLAUDE),
    re.compile(_EDITOR),
)
VS_CODE = Client(
    "vscode",
    "VS Code",
    (
        ".vscode/mcp.json",
        "%/Code/User/mcp.json",
        "%/Code/User/profiles/*/mcp.json",
        "%/Code/User/settings.json",
        "%/Code - Insiders/User/mcp.json",
    ),
    (".github/skills", "~/.copilot/skills", *_SHARED, *_CLAUDE),
    re.compile(_EDITOR),
)
CODEX = Client(
    "codex",
    "Codex",
    (".codex/config.toml", "~/.codex/config.toml"),
    (".codex/skills", "~/.codex/skills", *_SHARED),
)
GEMINI = Client(
    "gemini",
    "Gemini CLI",
    (".gemini/settings.json", "~/.gemini/settings.json"),
    (".gemini/skills", "~/.gemini/skills", *_SHARED),
    re.compile(rf"{_BRACED}|\$(?P<bare>[A-Za-z_]\w*)"),
)
CLIENTS = {each.id: each for each in (CLAUDE_CODE, CLAUDE_DESKTOP, CURSOR, VS_CODE, CODEX, GEMINI)}


def located(written: str, project: Path) -> Path:
    """One of a client's paths, on this machine."""
    start, _, rest = written.partition("/")
    if start == "%":
        return _settings_folder() / rest
    if start != "~":
        return project / written
    first, _, below = rest.partition("/")
    if first == ".codex" and (moved := os.environ.get("CODEX_HOME")):
        return Path(moved, below).absolute()
    if first.startswith(".claude") and (moved := os.environ.get("CLAUDE_CONFIG_DIR")):
        return Path(moved, below or first).absolute()
    return Path.home() / rest


def configs_of(client: Client, project: Path) -> Iterator[Path]:
    """Those that exist."""
    for written in client.configs:
        folder, star, pattern = written.partition("*")
        if star:
            above, _, name = folder.rpartition("/")
            yield from sorted(located(above, project).glob(f"{name}*{pattern}"))
        elif os.path.isfile(path := located(written, project)):
            yield path


def in_projects() -> Iterator[tuple[Client, str]]:
    """The configs that a project can have."""
    return ((c, each) for c in CLIENTS.values() for each in c.configs if each[0] not in "~%")


def by_path(path: Path) -> Client | None:
    """Wherever a file lies, its last names may tell whose it is."""
    ends = (
        (client, written.lstrip("~%").lstrip("/"))
        for client in CLIENTS.values()
        for written in client.configs
    )
    desktop = CLAUDE_DESKTOP if path.name == "claude_desktop_config.json" else None
    return next((client for client, end in ends if path.match(end)), desktop)


def _settings_folder() -> Path:
    folders = {
        "darwin": Path.home() / "Library/Application Support",
        "win32": os.environ.get("APPDATA") or Path.home() / "AppData/Roaming",
    }
    others = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(folders.get(sys.platform, others))
