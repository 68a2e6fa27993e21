"""Where `init` works, and how it writes into files that are not ours."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from adapters.clients import known
from adapters.clients.config import read_saved
from adapters.clients.record import Record
from adapters.errors import Problem
from adapters.text import Saved
from gateway.workspace.layout import Layout, write_whole

_WORKSPACE = ".closurebound"


class Site(NamedTuple):
    layout: Layout
    project: Path

    @classmethod
    def find(cls, given: Path | None) -> "Site":
        """The workspace need not exist yet."""
        if not (named := given or os.environ.get("CLOSUREBOUND_HOME")):
            project = _project()
            return cls(Layout((project / _WORKSPACE).resolve()), project)
        folder = Path(named).expanduser().resolve()
        if folder.exists() and not folder.is_dir():
            raise Problem(f"{folder} is no folder. Name the workspace, or its project.")
        if folder.name == _WORKSPACE:
            return cls(Layout(folder), folder.parent)
        own = Layout(folder)
        # No agent may write a workspace, so a folder that is in use gets one inside it.
        used = folder in (Path.cwd(), user_home()) or (folder.exists() and any(folder.iterdir()))
        if used and not (own.settings.exists() or own.clients.exists()):
            return cls(Layout((folder / _WORKSPACE).resolve()), folder)
        return cls(own, _project())

    def written(self, path: str | Path) -> str:
        """A path as the workspace's files spell it."""
        path = Path(os.path.abspath(path))
        if self.layout.home.parent == self.project and path.is_relative_to(self.project):
            return os.path.relpath(path, self.layout.home)
        return _from_home(path)

    def save(self, record: Record) -> None:
        home = self.layout.home
        home.mkdir(parents=True, exist_ok=True)
        record.made_in = home.stat().st_ino
        ignored = f"/{self.layout.clients.name}\n/schemas/\n"
        write_whole(home / ".gitignore", ignored.encode(), replace=False)
        write_whole(self.layout.clients, record.dump(), mode=0o600)


def user_home() -> Path:
    return Path.home().resolve()


def shown(path: Path) -> str:
    """For the terminal."""
    here = Path.cwd()
    near = here != user_home() and here in path.parents
    return str(path.relative_to(here)) if near else _from_home(path)


def _from_home(path: Path) -> str:
    homes = (each for each in (Path.home(), user_home()) if path.is_relative_to(each))
    return next((str("~" / path.relative_to(each)) for each in homes), str(path))


def own_command() -> str:
    """Links are not followed: one in a `bin` folder outlives what it leads to."""
    started = Path(os.path.abspath(sys.argv[0]))
    if started.stem == "closurebound" and started.exists():
        return str(started)
    return str(Path(sys.executable).with_name("closurebound"))


def rewrite(path: Path, saved: Saved, text: str) -> None:
    """Keeps the file's encoding, mode and owner, and any symlink to it. Raises Problem."""
    real = path.resolve()
    if text == saved.text:
        return
    try:
        if not real.exists():
            write_whole(real, saved.holding(text))
            return
        if read_saved(path) != saved:
            raise Problem(f"{path} was changed meanwhile, and is left as it is. Run this again.")
        before = real.stat()
        write_whole(real, saved.holding(text), mode=stat.S_IMODE(before.st_mode))
        with suppress(PermissionError):
            os.chown(real, before.st_uid, before.st_gid)
    except OSError as error:
        raise Problem(f"{path} cannot be written: {error.strerror}. Check its folder.") from None


def _project() -> Path:
    """The nearest folder with a workspace or a config, within the repository and below home."""
    here, marks = Path.cwd(), [_WORKSPACE, *(each for _, each in known.in_projects())]
    for folder in (here, *here.parents):
        if folder == user_home():
            break
        if any((folder / mark).exists() for mark in marks):
            return folder
        if (folder / ".git").exists():
            break
    return here
