"""Programs that only stand in for one that a version manager chooses."""

import os
import re
import shutil
import subprocess

from adapters.closure.disk import Disk
from adapters.closure.paths import within

_SHIM = re.compile(rb'^exec "?([^"\n]*\b(?:pyenv|asdf|nodenv|rbenv))"? exec ', re.MULTILINE)
_MAX_SHIM = 16 << 10
_PATIENCE = 30  # seconds for a version manager's answer


def manager_of(disk: Disk, program: str) -> str | None:
    folder, name = os.path.split(disk.real(program))
    if name in ("volta-shim", "mise") and os.path.basename(program) != "mise":
        return os.path.join(folder, name.removesuffix("-shim"))
    match = _SHIM.search(disk.read(program, _MAX_SHIM)) if _is_script(disk, program) else None
    return os.fsdecode(match[1]) if match else None


def is_stand_in(disk: Disk, interpreter: str) -> bool:
    """A real interpreter is compiled, so any script under its name starts another."""
    return _is_script(disk, interpreter) or manager_of(disk, interpreter) is not None


def ask(shim: str, manager: str, cwd: str, project: str) -> str | None:
    """The program that `shim` would start in `cwd`, if its manager says."""
    if not (tool := own_tool(os.path.basename(manager), manager, project)):
        return None
    try:
        answer = subprocess.check_output(
            [tool, "which", os.path.basename(shim)],
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    found = os.fsdecode(answer).strip()
    return found if os.path.isabs(found) else None


def own_tool(name: str, beside: str, project: str) -> str | None:
    """It runs before any consent, so it is the operator's own, never a project's."""
    folder = os.path.dirname(beside)
    foreign = not os.path.isabs(folder) or within(folder, project)
    return shutil.which(name) or (None if foreign else shutil.which(name, path=folder))


def _is_script(disk: Disk, path: str) -> bool:
    return disk.kind(path) == "file" and b"#!" in disk.read(path, 5)  # perhaps after a BOM
