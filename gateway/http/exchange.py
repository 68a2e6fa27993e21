"""One HTTP request and its response, over bare ASGI."""

from collections.abc import Awaitable, Callable, Mapping, MutableMapping
from typing import Any

from closurebound.kernel.canonical import Json
from closurebound.strict import serialize
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import RpcError
from gateway.wire.lines import MAX_MESSAGE
from gateway.wire.session import too_long

Event = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Event]]
Send = Callable[[Event], Awaitable[None]]
_CLOSE = {"connection": "close"}
#: Two of one of these could be read differently by us and by a proxy before us.
_SINGLE = ("host", "origin", "authorization", "content-type", "mcp-")


class Rejection(Exception):
    """Ends a request before any of it is forwarded."""

    def __init__(self, status: int, why: str | Json, headers: Mapping[str, str] | None = None):
        """`why` is a sentence, or a whole JSON-RPC error response."""
        super().__init__(why)
        self.status, self.headers = status, headers or {}
        said = isinstance(why, str)
        self.body = (
            jsonrpc.failure(None, RpcError.of(jsonrpc.INVALID_REQUEST, why)) if said else why
        )


class Gone(Exception):
    """The client disconnected."""


class Exchange:
    def __init__(self, scope: Event, receive: Receive, send: Send) -> None:
        self._receive, self._send = receive, send
        self.method: str = scope["method"]
        self.path: str = scope["path"]
        self.scheme: str = scope["scheme"]
        self.headers: dict[str, str] = {}
        self.repeated: str | None = None
        for raw, value in scope["headers"]:
            name, text = raw.decode("latin-1"), value.decode("latin-1")
            if name in self.headers:
                self.repeated = name if name.startswith(_SINGLE) else self.repeated
                text = f"{self.headers[name]}, {text}"
            self.headers[name] = text
        #: For every response.
        self.extra = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
        self.started, self.size = False, 0

    def accepts(self, kind: str) -> bool:
        listed = (each.partition(";")[0] for each in self.headers.get("accept", "*/*").split(","))
        return any(each.strip().lower() in (kind, "*/*") for each in listed)

    async def body(self, charge: Callable[[int], None]) -> bytes:
        """`charge` is told the size of each piece that has to be held, and may raise."""
        declared, body = int(self.headers.get("content-length", 0)), bytearray()
        while max(declared, len(body)) <= MAX_MESSAGE:
            if (event := await self._receive())["type"] != "http.request":
                raise Gone
            body += event.get("body", b"")
            if event.get("more_body"):
                charge(len(event["body"]))
            elif len(body) <= MAX_MESSAGE:
                self.size = len(body)
                return bytes(body)
        raise Rejection(413, too_long(bytes(body[:512])), _CLOSE)

    async def disconnected(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def respond(
        self, status: int, value: Json = None, headers: Mapping[str, str] | None = None
    ) -> None:
        body = b"" if value is None else serialize(value)
        kind = {"content-type": "application/json"} if body else {}
        length = {} if status == 204 else {"content-length": str(len(body))}
        await self.start(status, {**kind, **length, **(headers or {})})
        await self.write(body, last=True)

    async def start(self, status: int, headers: Mapping[str, str]) -> None:
        self.started = True
        every = [(k.encode(), v.encode("latin-1")) for k, v in {**self.extra, **headers}.items()]
        await self._send({"type": "http.response.start", "status": status, "headers": every})

    async def write(self, data: bytes, *, last: bool = False) -> None:
        await self._send({"type": "http.response.body", "body": data, "more_body": not last})
