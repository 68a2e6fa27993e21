"""What a Skill reaches on the disk, before anything has its name in the closure."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from adapters.closure.resolve import Reference
from closurebound.kernel.graph import EdgeKind


@dataclass(frozen=True)
class Setup:
    """What the workspace tells every Skill."""

    python: str | None = None  # for Skills that have no virtual environment
    ops: frozenset[str] | None = None  # None where there is no workspace to declare more
    home: str = ""  # what `~` means; by default, this user's


class Part(NamedTuple):
    """`bytes` is a file or folder that is bound but not searched: a cache, or a link's far end."""

    kind: Literal["skill", "plugin", "path", "bytes"]
    path: str  # real, except for the last step to a Skill, which may be a symlink
    boundary: str = ""  # that of the Skill which reached it


class Step(NamedTuple):
    """A link whose end may still need a name."""

    kind: EdgeKind
    to: Part | Reference
    source: str
    written: str = ""  # names an end whose own path would tell where the Skill lies
