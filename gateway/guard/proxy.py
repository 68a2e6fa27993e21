"""The guard as a reverse proxy before a server on Streamable HTTP."""

import asyncio
import sys
from collections.abc import Iterable
from contextlib import suppress

import httpx2
import uvicorn

from adapters.errors import Problem
from closurebound.receiver import FenceMiddleware, Verifier
from closurebound.receiver.asgi import Event, Headers, Receive, Send, reply
from closurebound.receiver.log import log
from gateway.http.listening import bound, host_and_port

_METADATA = "/.well-known/oauth-protected-resource"
_OF_ONE_HOP = frozenset(
    b"connection keep-alive proxy-authenticate proxy-authorization te trailer transfer-encoding "
    b"upgrade host expect".split()
)


def guard_http(verifier: Verifier, upstream: str, address: str) -> None:
    proxy = _Proxy(verifier, _url(upstream))
    host, port = host_and_port(address)
    with bound(host, port) as listener:
        port = listener.getsockname()[1]
        print(f"Listening on http://{host}:{port}{proxy.path}", file=sys.stderr, flush=True)
        config = uvicorn.Config(
            proxy,
            log_level="warning",
            lifespan="off",
            ws="none",
            server_header=False,
            date_header=False,
            timeout_graceful_shutdown=5,
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _url(text: str) -> httpx2.URL:
    with suppress(httpx2.InvalidURL, ValueError):
        if (url := httpx2.URL(text)).scheme in ("http", "https") and url.host:
            return url
    raise Problem("`--upstream` takes the server's whole URL, such as http://127.0.0.1:3001/mcp.")


class _Proxy:
    """It serves one path: the server's other routes would be ways around the fence."""

    def __init__(self, verifier: Verifier, url: httpx2.URL) -> None:
        self.path, self._url = url.path, url
        self._checked = FenceMiddleware(self._relay, verifier)
        # A bare transport keeps no cookies, follows no redirect and sends nothing twice.
        limits = httpx2.Limits(max_connections=None, keepalive_expiry=1)
        self._transport = httpx2.AsyncHTTPTransport(limits=limits)

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        described = scope["method"] == "GET" and scope["path"] in (_METADATA, _METADATA + self.path)
        if any(name == b"origin" for name, _ in scope["headers"]):
            await _turn_away(send, 403, "Web pages may not call this server. Use its gateway.")
        elif scope["path"] != self.path and not described:
            await _turn_away(send, 404, f"This guard serves only {self.path}.")
        else:
            await self._checked(scope, receive, send)

    async def _relay(self, scope: Event, receive: Receive, send: Send) -> None:
        """Hangs up behind when the client does, which is how a request is cancelled."""
        body = (await receive())["body"]
        exchange = asyncio.create_task(self._exchange(scope, body, send))
        gone = asyncio.ensure_future(receive())
        try:
            await asyncio.wait([exchange, gone], return_when=asyncio.FIRST_COMPLETED)
        finally:
            gone.cancel()
            exchange.cancel()
        await asyncio.wait([exchange])
        if not exchange.cancelled():
            exchange.result()

    async def _exchange(self, scope: Event, body: bytes, send: Send) -> None:
        url = self._url
        if scope["path"] != self.path:
            url = url.copy_with(path=scope["path"], query=None)
        request = httpx2.Request(
            scope["method"],
            url,
            headers=_end_to_end(scope["headers"]),
            content=body,
            extensions={"timeout": {"connect": 10}},
        )
        try:
            response = await self._transport.handle_async_request(request)
        except httpx2.TransportError as error:
            log.warning("The server gave no answer: %r", error)
            await _turn_away(send, 502, "The server behind this guard gave no answer. See its log.")
            return
        try:
            start = {"status": response.status_code, "headers": _end_to_end(response.headers.raw)}
            await send({"type": "http.response.start", **start})
            async for data in response.aiter_raw():
                await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})
        except httpx2.TransportError as error:  # left unfinished, so that the client can tell
            log.warning("The server broke off its answer: %r", error)
        finally:
            await asyncio.shield(response.aclose())


def _end_to_end(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    return [(name.lower(), value) for name, value in headers if name.lower() not in _OF_ONE_HOP]


async def _turn_away(send: Send, status: int, why: str) -> None:
    await reply(send, status, {"error": why})
