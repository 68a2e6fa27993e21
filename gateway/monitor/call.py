"""One call from a client, and what the monitor learns about it on the way."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from closurebound.kernel.admission import Decision
from closurebound.kernel.canonical import Json
from closurebound.kernel.witness import Witness

OUR_KEYS = "dev.closurebound/"
DECISION_KEY = f"{OUR_KEYS}decision"


class Mode(Enum):
    """How a call passes a gate."""

    FREE = auto()
    SHARED = auto()
    ALONE = auto()


@dataclass
class Call:
    principal: str
    name: str  # as the client knows the tool
    arguments: dict[str, Json]
    meta: dict[str, Json] = field(default_factory=dict)
    on_progress: Callable[[dict[str, Json]], None] | None = None
    #: Also the reservation, the fence's `jti`, and the subject of its audit records.
    id: str = field(default_factory=lambda: secrets.token_hex(10))
    #: When it arrived, or last waited. A listing must be no older.
    since: float = field(default_factory=time.monotonic)

    server: str = ""
    tool: str = ""
    #: For a probe, the id of the call on whose behalf the gateway asks.
    probe_for: str | None = None
    #: Set while it waits for a person: the witness that commit must match, and the question's key.
    prepared: Witness | None = None
    question: str = ""
    paths: Mode | None = None  # once all its effects are known
    admitted: bool = False
    reported: int = 0  # progress notifications of the gateway's own

    @property
    def params(self) -> dict[str, Json]:
        """What goes upstream, and what the fence signs."""
        return {"name": self.tool, "arguments": self.arguments}

    def probe(self, tool: str, arguments: dict[str, Json]) -> "Call":
        return Call(
            self.principal, tool, arguments, server=self.server, tool=tool, probe_for=self.id
        )

    def report(self, message: str) -> None:
        if self.on_progress:
            self.reported += 1
            self.on_progress({"progress": self.reported, "message": message})

    def relay_progress(self, progress: dict[str, Json]) -> None:
        """Progress must keep rising, so the server's continues after any of ours."""
        for key in ("progress", "total") if self.reported else ():
            if type(progress.get(key)) in (int, float):
                progress[key] += self.reported + 1
        if self.on_progress:
            self.on_progress(progress)


class Refused(Exception):
    """Ends a call before dispatch. `facts` go into its audit record."""

    def __init__(
        self,
        reason: str,
        message: str,
        decision: Decision = Decision.DENY,
        facts: dict[str, Json] | None = None,
    ) -> None:
        super().__init__(message)
        self.reason, self.decision, self.facts = reason, decision, facts or {}
