"""Who is calling."""

from adapters.effects.url import Url
from closurebound.kernel.canonical import Json
from gateway.http.exchange import Rejection
from gateway.monitor.monitor import Monitor
from gateway.workspace.http import Http
from gateway.workspace.layout import Layout


class Callers:
    def __init__(self, layout: Layout, monitor: Monitor, anonymous: str | None) -> None:
        """`anonymous` is the principal under `auth: none`. None where others can connect."""
        self._anonymous = anonymous

    async def principal(self, http: Http, address: Url, authorization: str | None) -> str:
        """Raises Rejection."""
        if http.auth == "none" and self._anonymous is not None:
            return self._anonymous
        raise Rejection(401, "Send a bearer token.", {"www-authenticate": "Bearer"})

    def metadata(self, http: Http, address: Url) -> Json:
        """The protected-resource metadata, or None."""
        return None

    async def close(self) -> None:
        pass
