"""The client behind a request, as far as a server can reach it."""

import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field

from closurebound.kernel.canonical import Json
from gateway.wire.jsonrpc import Message, members, notification
from gateway.wire.protocol import LEVELS, QUESTIONS

Ask = Callable[[str, Message], Awaitable[Json]]


@dataclass
class Logs:
    #: The least level that a client wants: None for no logs, and "" for whatever comes.
    level: str | None = None


@dataclass(eq=False)
class Caller:
    """One for all the rounds of a request. The default can be told and asked nothing."""

    client: object = None  # the same for all of one client's requests
    arrived: float = field(default_factory=time.monotonic)
    in_session: bool = False  # whether it can still be told things once its request has ended
    capabilities: Mapping[str, Json] = field(default_factory=dict)
    send: Callable[[Message], None] | None = None
    #: Raises RpcError if the client does not answer.
    ask: Ask | None = None
    progress_token: Json = None
    logs: Logs = field(default_factory=Logs)
    #: Whether a grant still covers its call. Set once that has reached a server.
    permitted: Callable[[], Awaitable[bool]] | None = None
    asked: bool = False  # whether a server's question may have been meant for it
    _reached: float | None = None
    _offset: float = 0

    async def covered(self) -> bool:
        return self.permitted is not None and await self.permitted()

    def answerable(self, allowed: Iterable[str]) -> dict[str, Json]:
        """Its capabilities, of those that a server may use."""
        return {n: members(self.capabilities[n]) for n in allowed if n in self.capabilities}

    def lack(self, method: str, params: Message) -> str | None:
        """What it would need for this question, and has not declared."""
        if (name := QUESTIONS[method]) not in self.capabilities:
            return name
        mode, modes = str(params.get("mode", "form")), members(self.capabilities[name]) or ["form"]
        return f"{name} in that mode" if name == "elicitation" and mode not in modes else None

    def log(self, params: Message) -> None:
        if self.send and (level := self.logs.level) is not None:
            wanted = LEVELS[LEVELS.index(level) :] if level else None
            if wanted is None or params.get("level") in wanted:
                self.send(notification("notifications/message", params))

    def report(self, message: str) -> None:
        """Progress of the gateway's own."""
        self._tell({"progress": (self._reached or 0) + 1, "message": message})

    def begin_round(self) -> None:
        """Progress must keep rising, so the server's continues after all that was told before."""
        self._offset = 0 if self._reached is None else self._reached + 1

    def relay_progress(self, params: Message) -> None:
        numbers = (key for key in ("progress", "total") if type(params.get(key)) in (int, float))
        self._tell(params | {key: params[key] + self._offset for key in numbers})

    def _tell(self, params: Message) -> None:
        if self.send and self.progress_token is not None:
            if type(params.get("progress")) in (int, float):
                self._reached = params["progress"]
            addressed = params | {"progressToken": self.progress_token}
            self.send(notification("notifications/progress", addressed))
