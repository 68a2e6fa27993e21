"""Where Claude Code has its agent keep things outside the project, with the same file tools."""

import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from adapters.clients.known import located

_MAX_NAME = 200  # a longer one is cut, and gets a hash


class OwnFolders(NamedTuple):
    """`project` is a pattern for its folder in `sessions`, and in `temporary`/claude-UID."""

    plans: Path
    sessions: Path
    temporary: Path
    project: str


def own_folders(project: Path, *, every_project: bool) -> OwnFolders:
    usual = "/tmp" if sys.platform == "darwin" else tempfile.gettempdir()
    temporary = Path(os.environ.get("CLAUDE_CODE_TMPDIR") or usual)
    name = re.sub("[^A-Za-z0-9]", "-", str(project))
    name = "*" if every_project else name[:_MAX_NAME] + "*" * (len(name) > _MAX_NAME)
    plans, sessions = (located(f"~/.claude/{each}", project) for each in ("plans", "projects"))
    return OwnFolders(plans, sessions, temporary, name)
