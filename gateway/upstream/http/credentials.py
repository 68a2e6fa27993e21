"""What the gateway shows a server to say who it is. A client's own token is never among it."""

from typing import Protocol

import httpx2

from adapters.closure.endpoint import Address
from gateway.wire.jsonrpc import Message


class Credentials(Protocol):
    """Methods raise NotSent, with a message that tells the operator what to do."""

    #: What the operator can do when the server turns them down.
    remedy: str

    async def current(self) -> tuple[dict[str, str], Message | None]:
        """The headers for the next request, and the identity that they stand for, if known."""

    async def rejected(self, response: httpx2.Response) -> bool:
        """After a 401. Whether `current` now has others that are worth a try."""

    async def close(self) -> None: ...


class _Static:
    """The address's own headers are all there is."""

    remedy = "The operator can correct its `headers` in gateway.yaml, or give it `oauth`."

    async def current(self) -> tuple[dict[str, str], Message | None]:
        return {}, None

    async def rejected(self, response: httpx2.Response) -> bool:
        return False

    async def close(self) -> None:
        pass


def credentials_for(name: str, address: Address, home: str) -> Credentials:
    if address.oauth is None:
        return _Static()
    from gateway.upstream.http.oauth import Renewing

    return Renewing(name, address, home)
