"""OAuth credentials that renew themselves, and never need a browser to do so."""

import asyncio
import shlex
import time

import httpx2

from adapters.closure.endpoint import Address
from gateway.log import log
from gateway.upstream.http.issuer import Issuer, LoginEnded
from gateway.upstream.http.logins import Login, Logins
from gateway.upstream.transport import NotSent
from gateway.wire.jsonrpc import Message

#: While the old token still works: seconds that a call waits for the new, and between two tries.
_WAIT, _PAUSE = 3, 5


class Renewing:
    def __init__(self, name: str, address: Address, home: str) -> None:
        assert address.oauth is not None
        self._name, self._personal = name, address.oauth.login
        self._issuer, self._logins = Issuer(name, address), Logins(name, home)
        self._renewal: asyncio.Task[Login] | None = None
        self._not_before = 0.0
        self._log_in = f"run `closurebound login {name} --home {shlex.quote(home)}`"
        again = f", and {self._log_in}" * self._personal
        self.remedy = f"The operator can correct its `oauth` in gateway.yaml{again}."

    async def current(self) -> tuple[dict[str, str], Message | None]:
        login = self._logins.find(self._issuer.terms)
        if login is None or login.tokens.expired:
            login = await self._replace(login and login.tokens.access_token)
        elif self._is_due(login):
            try:
                async with asyncio.timeout(_WAIT):
                    login = await self._replace(login.tokens.access_token)
            except (NotSent, TimeoutError) as failure:
                self._not_before = time.monotonic() + _PAUSE
                log("token not renewed yet", server=self._name, cause=str(failure) or "no answer")
                return await self.current()
        return {"Authorization": f"Bearer {login.tokens.access_token}"}, login.identity

    async def rejected(self, response: httpx2.Response) -> bool:
        await self._replace(response.request.headers["authorization"].removeprefix("Bearer "))
        return True

    async def close(self) -> None:
        if self._renewal:
            await asyncio.wait([self._renewal])

    def _is_due(self, login: Login) -> bool:
        renewable = login.tokens.refresh_token is not None or not self._personal
        return renewable and login.tokens.expires_soon and time.monotonic() >= self._not_before

    async def _replace(self, stale: str | None) -> Login:
        """It outlives a cancelled call, as the issuer may have spent the refresh token already."""
        if self._renewal and not self._renewal.done():
            login = await asyncio.shield(self._renewal)
            if login.tokens.access_token != stale:
                return login
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._renew(stale))
            self._renewal.add_done_callback(lambda task: task.cancelled() or task.exception())
        return await asyncio.shield(self._renewal)

    async def _renew(self, stale: str | None) -> Login:
        async with self._logins.locked():
            login = self._logins.find(self._issuer.terms)
            if login and login.tokens.access_token != stale and not login.tokens.expired:
                return login  # another process or principal was first
            login = await (
                self._refreshed(login) if self._personal else self._issuer.client_login()
            )
            self._logins.save(login)
            return login

    async def _refreshed(self, login: Login | None) -> Login:
        if login is None:
            raise NotSent(f"server '{self._name}' needs a login. The operator can {self._log_in}.")
        try:
            return await self._issuer.refreshed(login)
        except LoginEnded as refusal:
            if refusal.for_good:
                tokens = login.tokens.model_copy(update={"refresh_token": None})
                self._logins.save(login._replace(tokens=tokens))
            ended = f"the login at server '{self._name}' has ended."
            raise NotSent(f"{ended} The operator can {self._log_in}.") from None
