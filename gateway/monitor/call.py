"""One call from a client, and what the monitor learns about it on the way."""

import os
import secrets
import time
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from adapters.closure.listing import Listing
from adapters.effects.reader import Site
from closurebound.kernel.admission import Decision
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.witness import Witness
from gateway.store.rounds import Round
from gateway.upstream.caller import Caller
from gateway.upstream.connection import Connection

OUR_KEYS = "dev.closurebound/"
DECISION_KEY = f"{OUR_KEYS}decision"


class Mode(Enum):
    """How a call passes a gate."""

    FREE = auto()
    SHARED = auto()
    ALONE = auto()


class Subject(StrEnum):
    """What a call's name names."""

    TOOL = "tool"
    PROMPT = "prompt"
    RESOURCE = "resource"
    TEMPLATE = "template"
    RESOURCES = "resources"  # a server's list of them

    def definition(self, listing: Listing, name: str) -> Json:
        """None if the listing has no such thing. Resources have no definition but a capability."""
        if self in (Subject.RESOURCE, Subject.RESOURCES):
            return listing.capability("resources")
        named = {Subject.TOOL: listing.tools, Subject.PROMPT: listing.prompts}
        return named.get(self, listing.templates).get(name)


class Hooked(NamedTuple):
    """Of a call that the client will carry out itself, and only asks about."""

    site: Site
    use: str  # by which the client will report on it
    prompts: bool  # whether the client's own prompt may answer for an `ask` clause


def new_id() -> str:
    """Ids rise with time, so that the store's indexes grow at their ends however large they are."""
    return f"{time.time_ns() // 10**6:011x}{os.urandom(7).hex()}"


@dataclass(slots=True)
class Call:
    principal: str
    name: str  # as the client knows it
    arguments: dict[str, Json]
    meta: dict[str, Json] = field(default_factory=dict)
    caller: Caller = field(default_factory=Caller)
    method: str = "tools/call"
    subject: Subject = Subject.TOOL
    server: str = ""  # given only where the name does not lead to it
    tool: str = ""  # the name as the server knows it
    #: In a later round: the client's answers, and the state that the last round gave it.
    answers: dict[str, Json] | None = None
    state: str | None = None
    #: For a read that needs a grant but no clause: the call that it is for, or its own method.
    probe_for: str | None = None
    hooked: Hooked | None = None

    #: Also the reservation, the fence's `jti`, and the subject of its audit records.
    id: str = field(default_factory=new_id, init=False)
    #: When it arrived, or last waited. A listing must be no older.
    since: float = field(default_factory=time.monotonic, init=False)
    #: Set while it waits for a person: the witness that commit must match, and the question's key.
    prepared: Witness | None = field(default=None, init=False)
    question: str = field(default="", init=False)
    #: What it asked about, for the record of a no, or of no answer.
    asked_about: dict[str, Json] = field(default_factory=dict, init=False)
    paths: Mode | None = field(default=None, init=False)  # once all its effects are known
    earlier: Round | None = field(default=None, init=False)
    arrived: float = field(default_factory=time.monotonic, init=False)
    admitted_at: float | None = field(default=None, init=False)
    routed_to: str = field(default="", init=False)  # its server, once a grant is known to name it
    verdict: tuple[str, str, str] = field(default=("", "", ""), init=False)  # with its settlement
    reads: bool = field(default=False, init=False)  # whether none of its effects is durable
    reached: Connection | None = field(default=None, init=False)

    @property
    def admitted(self) -> bool:
        return self.admitted_at is not None

    @property
    def base_params(self) -> dict[str, Json]:
        """The params that all its rounds have."""
        if self.method == "completion/complete":
            prompt = {"type": "ref/prompt", "name": self.tool}
            other = {"type": "ref/resource", "uri": self.tool}
            return self.arguments | {"ref": prompt if self.subject is Subject.PROMPT else other}
        if self.subject is Subject.RESOURCES:
            return self.arguments
        if self.subject is Subject.RESOURCE:
            return {"uri": self.tool}
        return {"name": self.tool, "arguments": self.arguments}

    @property
    def params(self) -> dict[str, Json]:
        """What goes upstream, and what the fence signs."""
        _, wraps, theirs = (self.state or "").partition(".")
        answers = {} if self.answers is None else {"inputResponses": self.answers}
        return self.base_params | answers | ({"requestState": theirs} if wraps else {})

    def round_key(self, state: str) -> str:
        """Ties a state, ours and the server's within it, to this principal and this request."""
        asked = [self.principal, self.server, self.method, self.base_params]
        return digest("CB:round:v1", [*asked, state])

    def probe(self, tool: str, arguments: dict[str, Json]) -> "Call":
        return Call(
            self.principal, tool, arguments, server=self.server, tool=tool, probe_for=self.id
        )


def seal_state(theirs: str | None) -> str:
    """A state for the client. The store keeps its digest, so it cannot be edited or reused."""
    return secrets.token_hex(16) + ("" if theirs is None else f".{theirs}")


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
