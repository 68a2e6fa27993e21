"""A task's Skills, as links from its root."""

from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.launch import Pins
from adapters.closure.resolve import Link
from closurebound.kernel.graph import EdgeKind
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.settings import Settings

#: Where a grant keeps the Skills' pins. No server can have this name.
SKILL_PINS = "/skills"


def pin_skills(previous: Pins | None, *, update: bool) -> Pins:
    return Pins("")


def skill_links(
    settings: Settings, task: TaskPolicy, pins: Pins | None, disk: Disk
) -> tuple[Link, ...]:
    return tuple(Link(EdgeKind.LOADS, FileOrFolder(path), "skills") for path in settings.skills)
