"""The routes, and the checks that every request passes first."""

from contextlib import suppress
from functools import partial

from adapters.effects.url import Url
from adapters.errors import Problem
from gateway.http.callers import METADATA, PATH, Callers
from gateway.http.endpoint import Endpoint
from gateway.http.exchange import Event, Exchange, Gone, Receive, Rejection, Send
from gateway.http.metrics import CONTENT_TYPE, Metrics
from gateway.http.origins import check_origin, checked_address
from gateway.log import log
from gateway.wire.service import Service
from gateway.workspace.http import Http
from gateway.workspace.keys import FenceKeys
from gateway.workspace.view import Workspace


class App:
    def __init__(
        self, workspace: Workspace, service: Service, callers: Callers, bound: str
    ) -> None:
        self._workspace, self._service, self._callers = workspace, service, callers
        self._bound, self._keys = bound, FenceKeys(workspace.layout)
        self._last = workspace.view().settings.http
        self._endpoint, self._closing = Endpoint(service), False
        self._metrics = Metrics(service.monitor)

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        exchange = Exchange(scope, receive, send)
        try:
            await self._route(exchange)
        except Gone:
            pass
        except Exception as error:
            if not isinstance(error, Rejection):
                log("request failed", path=exchange.path[:100], exc_info=error)
                error = Rejection(
                    500, "The gateway failed. The operator can find why in its stderr."
                )
            if exchange.started:
                await exchange.write(b"", last=True)
            else:
                await exchange.respond(error.status, error.body, error.headers)

    async def close(self, grace: float) -> None:
        self._closing = True
        await self._endpoint.close(grace)

    def _settings(self) -> Http:
        """While an edit does not load, the last settings stand, so that a call can say why."""
        with suppress(Problem):
            self._last = self._workspace.view().settings.http
        return self._last

    async def _route(self, exchange: Exchange) -> None:
        path, reads = exchange.path.rstrip("/"), exchange.method in ("GET", "HEAD")
        if exchange.repeated:
            raise Rejection(400, "A header that may come only once is repeated.")
        if reads and path in ("/healthz", "/readyz"):  # probes come under any name
            return await self._health(exchange, ready=path == "/readyz")
        http = self._settings()
        address = checked_address(exchange, http, self._bound)
        check_origin(exchange, http, address)
        if exchange.method == "OPTIONS":
            allowed = {
                "access-control-allow-methods": "GET, POST, DELETE",
                "access-control-allow-headers": exchange.headers.get(
                    "access-control-request-headers", ""
                ),
            }
            return await exchange.respond(204, None, allowed)
        if path == PATH:
            if self._closing:
                raise Rejection(503, "The gateway is stopping. Call again once it is back.")
            identify = partial(self._identify, exchange, address)
            principal = await identify(None)
            return await self._endpoint.handle(exchange, principal, partial(identify, principal))
        if reads and path == "/metrics":
            if await self._identify(exchange, address, None) not in http.metrics:
                raise Rejection(403, "Only the principals under `http.metrics` may read metrics.")
            await exchange.start(200, {"content-type": CONTENT_TYPE})
            return await exchange.write(self._metrics.text(), last=True)
        if reads and path == "/.well-known/jwks.json":
            return await exchange.respond(200, self._keys.jwks())
        described = reads and path in (METADATA, METADATA + PATH)
        if described and (metadata := self._callers.metadata(http, address)):
            return await exchange.respond(200, metadata)
        raise Rejection(404, f"MCP is served at {PATH}.")

    async def _identify(self, exchange: Exchange, address: Url, known: str | None) -> str:
        authorization = exchange.headers.get("authorization")
        principal = await self._callers.principal(self._settings(), address, authorization)
        if known not in (None, principal):
            raise Rejection(401, "These credentials now stand for another principal.")
        return principal

    async def _health(self, exchange: Exchange, *, ready: bool) -> None:
        """Anyone may ask, so the cause is left to `closurebound status`."""
        try:
            if ready:
                await self._service.monitor.ready()
            well = not (ready and self._closing)
        except Problem:
            well = False
        await exchange.respond(200 if well else 503, {"status": "ok" if well else "unavailable"})
