"""What a reader is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from adapters.effects.path import Paths
from adapters.effects.url import Url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect

#: The most effects that one call may have. A folder counts once for each entry that is touched.
MAX_EFFECTS = 150_000

#: A reader's `with`, as read from the call.
Given = Mapping[str, Json]


class Request(NamedTuple):
    method: str
    url: Url
    headers: tuple[tuple[str, str], ...] = ()
    body: str | None = None

    @property
    def only_reads(self) -> bool:
        return self.method in ("GET", "HEAD") and not self.body


class Router(Protocol):
    """The workspace's routes. Readers reach them through `http.request_effects`."""

    ops: dict[str, bool]

    def record(self) -> Json: ...

    def covers(self, url: Url) -> bool:
        """Whether some contract has routes for this URL's service."""

    def effects(self, site: "Site", request: Request) -> "list[Found] | None": ...


class Probe(NamedTuple):
    """A call of the gateway's own, by which a contract reads a server's state."""

    tool: str
    arguments: dict[str, Json]


class Site(NamedTuple):
    """The server that will carry the call out, as it was started."""

    server: str
    arguments: tuple[str, ...]
    env: Mapping[str, str]
    cwd: str
    paths: Paths
    routes: Router | None = None
    #: Set while only the first effect is wanted, with no pre-state.
    screening: bool = False


class Entailed(NamedTuple):
    """Implied by another effect of the call: it needs no `allow`, but `deny` and labels apply."""

    effect: Effect


Found = Effect | Entailed


def effect_of(found: Found) -> Effect:
    return found.effect if isinstance(found, Entailed) else found


def as_entailed(found: Found) -> Entailed:
    return Entailed(effect_of(found))


@dataclass(frozen=True)
class Reader:
    """Finds the effects that no single argument spells out, or raises Unreadable.

    `read` yields the call's main effect first, before any slow work. The gateway stops there for
    a call that no grant could admit. The engine fills in durability, the payload's digest where
    none is given, and the pre-state of a file.
    """

    read: Callable[[Site, Given], Iterable[Found]]
    ops: frozenset[str]  # every op that it may yield, entailed ones aside
    required: frozenset[str]  # the keys of `with`
    optional: frozenset[str] = frozenset()
    #: The ops that every call has. A tool is hidden from a task that allows none of `ops`, or
    #: not all of these.
    always: frozenset[str] = frozenset()
    #: Whether the rest of `read` may walk folders or run a program, and so needs a thread.
    slow: bool = False
    #: Whether it may yield the effects of any route, beside `ops`.
    routed: bool = False
    #: The server state that `read` needs, if any. The probe's result is then given as "witness",
    #: and the reader sets the pre-state from it. No other call reaches the server in between.
    probe: Callable[[Given], Probe | None] | None = None


def text(value: Json, name: str) -> str:
    if not isinstance(value, str):
        raise Unreadable(f"'{name}' must be a string")
    return value
