"""Where things are in a workspace, and how our own files are written."""

import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from adapters.closure.launch.supply import RECORD
from adapters.errors import Problem
from adapters.text import decode
from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.workspace.finding import find_home

FORMAT = 1  # of grants, closures, requests and the list of issuers


@dataclass(frozen=True)
class Layout:
    home: Path
    #: The `store` that this process has open, as written, if it is to keep to that one.
    store: str | None = None

    @classmethod
    def find(cls, given: Path | None) -> "Layout":
        return cls(find_home(given))

    @property
    def settings(self) -> Path:
        return self.home / "gateway.yaml"

    @property
    def policy(self) -> Path:
        return self.home / "policy.yaml"

    @property
    def clients(self) -> Path:
        return self.home / RECORD

    @property
    def issuers(self) -> Path:
        return self.home / "keys" / "issuers.json"

    @property
    def fence_key(self) -> Path:
        return self.state / "fence.pem"

    @property
    def last_store(self) -> Path:
        return self.state / "store.json"

    @property
    def digests(self) -> Path:
        return self.state / "digests"

    @property
    def state(self) -> Path:
        return self.home / "state"

    def absolute(self, written: str) -> str:
        """A path in one of the workspace's files."""
        return os.path.abspath(self.home / os.path.expanduser(written))

    def grant(self, task: str) -> Path:
        return self.home / "grants" / f"{task}.json"

    def closure(self, task: str, root: str) -> Path:
        return self.home / "grants" / f"{task}.{root[:16]}.closure.json"

    def make_state(self) -> Path:
        # Outside a repository, an agent's search heeds only the second.
        for ignored in (self.state / ".gitignore", self.state / ".ignore"):
            if not ignored.exists():
                self.state.mkdir(mode=0o700, exist_ok=True)
                write_whole(ignored, b"*\n")
        return self.state


def user_folder() -> Path:
    """Where the issuer's key lives: outside every workspace."""
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "closurebound"


def write_whole(path: Path, data: bytes, *, mode: int = 0o644, replace: bool = True) -> None:
    """Readers see the old file or the new one. Without `replace`, the first writer wins."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with open(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fchmod(handle, mode)
            os.fsync(handle)
        (os.replace if replace else os.link)(name, path)
    except FileExistsError:
        pass
    finally:
        Path(name).unlink(missing_ok=True)


def dump(record: dict[str, Json]) -> bytes:
    return json.dumps({"version": FORMAT} | record, indent=1).encode() + b"\n"


def load(data: bytes, name: object) -> Json:
    """The inverse of `dump`. Raises ValueError with the cause."""
    try:
        record = parse(decode(data, str(name)).encode(), max_depth=None)
    except (NotStrict, Problem) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(record, dict) or record.get("version") != FORMAT:
        raise ValueError(f"it is not in format version {FORMAT}, which this release reads")
    return record
