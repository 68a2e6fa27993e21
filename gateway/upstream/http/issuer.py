"""The gateway as an OAuth client of one server's issuer, through the SDK's single steps.

The SDK's ready-made auth classes are of no use here: they send a request again after a 401.
"""

import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import replace

import httpx2
import jwt
from mcp.client import oauth as sdk

from adapters.closure.endpoint import Address
from adapters.effects.url import read_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import digest
from gateway.upstream.http.client import client_for, plain_client, tls_fault
from gateway.upstream.http.logins import Login
from gateway.upstream.transport import NotSent
from gateway.wire.jsonrpc import Message

_STEPS = sdk.OAuthSteps()
_TIMEOUT = 20  # seconds for a token
#: The SDK's own messages advise its callers. These advise an operator.
_CAUSES = {
    "client_rejected": "its issuer refused the client's id and secret. Correct its `oauth`.",
    "issuer_not_listed": "it now names another issuer than `oauth.issuer`, and that one was sent "
    "nothing. Change that key only if the client is registered there.",
    "resource_mismatch": "its OAuth metadata describes another URL. Check its `url`.",
    "pkce_not_advertised": "its issuer does not offer PKCE with S256. Use `headers` instead.",
    "access_denied": "access was denied. Log in again, and allow it.",
}


class LoginEnded(Exception):
    """The issuer did not renew it."""

    def __init__(self, *, for_good: bool) -> None:
        """Other refusals may be a firewall's, and leave the refresh token worth keeping."""
        self.for_good = for_good


class Issuer:
    """Methods raise NotSent."""

    def __init__(self, name: str, address: Address) -> None:
        assert address.oauth is not None
        self._name, self._address, self._oauth = name, address, address.oauth
        # Without its query, which may hold a secret that is no business of the issuer's.
        self._url = read_url(address.url).target
        own = self._oauth._replace(client_secret="") if self._oauth.login else self._oauth
        self.terms = digest("CB:login:v1", [self._url, *map(ascii, own)])

    async def client_login(self) -> Login:
        """The client credentials grant."""
        discovery = await self._discover()
        context = self._context(discovery.authorization_server.issuer)
        client, scopes = context.settings.client, self._oauth.scope.split()
        with self._explained():
            tokens = await _STEPS.request_tokens(
                context, discovery, client, scopes, grant_type="client_credentials"
            )
        return self._login(tokens, None)

    async def personal_login(self, port: int, visit: Callable[[str, str], Awaitable[str]]) -> Login:
        """`visit` takes the page to show and the state to await, and gives the callback's URL."""
        discovery = await self._discover()
        issuer = discovery.authorization_server.issuer
        context = self._context(issuer)
        # Unless the issuer is fixed, the path tells issuers apart (RFC 9700, section 4.4.2.2).
        path = "callback" if self._oauth.issuer else "{issuer_hash}/callback"
        settings = replace(
            context.settings,
            redirect_uri=f"http://127.0.0.1:{port}/{path}",
            allow_fixed_redirect_uri=bool(self._oauth.issuer),
        )
        context = replace(context, settings=settings)
        with self._explained():
            scopes = await _STEPS.select_scopes(context, discovery)
            client = await _STEPS.get_client(context, discovery, scopes)
            pending = await _STEPS.start_authorization(context, discovery, client, scopes)
            callback = await visit(pending.url, pending.state)
            tokens = await _STEPS.finish_authorization(context, pending, callback)
        return self._login(tokens, _subject(tokens))

    async def refreshed(self, login: Login) -> Login:
        """At the endpoint that issued it, whatever the server names by now. Raises LoginEnded."""
        with self._explained():
            try:
                context = self._context(login.tokens.authorization_server.issuer)
                return login._replace(tokens=await _STEPS.refresh(context, login.tokens))
            except sdk.AuthorizationRequiredError as error:
                raise LoginEnded(for_good=error.error_code == "invalid_grant") from None

    async def revoke(self, login: Login) -> bool:
        with suppress(sdk.OAuthError, NotSent):
            # Not the login's own issuer, which may be one that the secret is no longer meant for.
            context = self._context(login.tokens.authorization_server.issuer)
            if login.terms != self.terms:
                context = replace(context, settings=sdk.ServerSettings())
            return await _STEPS.revoke(context, login.tokens)
        return False

    def _context(self, found: str) -> sdk.StepContext:
        """The secret is tied to the configured issuer, and the SDK sends it to no other."""
        oauth, client = self._oauth, None
        if oauth.client_secret and not oauth.issuer:
            raise NotSent(
                f"server '{self._name}' has a client secret, which goes only to an issuer that "
                "gateway.yaml names. Add `oauth.issuer`.",
                f"The server names {found}",
            )
        if oauth.client_id:
            client = sdk.RegisteredClient(
                issuer=oauth.issuer or found,
                client_id=oauth.client_id,
                client_secret=oauth.client_secret or None,
            )
        scopes = oauth.scope.split() or None
        return self._under(sdk.ServerSettings(client=client, scopes=scopes, token_timeout=_TIMEOUT))

    def _under(self, settings: sdk.ServerSettings) -> sdk.StepContext:
        return sdk.StepContext(
            server_url=self._url,
            settings=settings,
            client_name="ClosureBound",
            http_client_factory=lambda: httpx2.AsyncClient(transport=_ByOrigin(self._address)),
        )

    async def _discover(self) -> sdk.Discovery:
        """Sends no credential of OAuth's. A server that names issuers must name ours."""
        issuer = self._oauth.issuer
        expected = sdk.RegisteredClient(issuer=issuer, client_id="") if issuer else None
        with self._explained():
            try:
                return await _STEPS.discover(self._under(sdk.ServerSettings(client=expected)))
            except sdk.OAuthError as error:
                if error.reason == "issuer_not_listed" and "lists no issuer" in str(error):
                    return await _STEPS.discover(self._under(sdk.ServerSettings(issuer=issuer)))
                raise

    def _login(self, tokens: sdk.Tokens, subject: str | None) -> Login:
        if tokens.token_type.lower() == "dpop":
            raise self._failure("its issuer gives no bearer tokens. Use `headers` instead.")
        identity: Message = {
            "issuer": tokens.authorization_server.issuer,
            "client": self._oauth.client_id or None,  # a registered one is new at each login
            "subject": subject,
        }
        return Login(tokens.model_copy(update={"extra": {}}), identity, self.terms, time.time())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """The issuer's `error_description` is left out: some repeat the request's secret in it."""
        try:
            yield
        except sdk.PreRegistrationRequiredError:
            raise self._failure(
                "its issuer registers no clients by itself. Register one there with the redirect "
                "http://127.0.0.1:PORT/callback, set `oauth.client_id` and `oauth.issuer`, and "
                "log in with --port PORT."
            ) from None
        except sdk.OAuthUnavailableError as error:
            said = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
            cause = "it or its issuer cannot be reached, or failed the TLS check."
            raise self._failure(f"{cause} Check both, and its `tls`.", said) from None
        except sdk.OAuthError as error:
            general = f"OAuth failed ({error.error_code or error.reason}). Check its `oauth`."
            said = str(error).partition(". ")[0]
            raise self._failure(_CAUSES.get(error.reason, general), said) from None

    def _failure(self, cause: str, detail: str = "") -> NotSent:
        return NotSent(f"the gateway got no token for server '{self._name}': {cause}", detail)


class _ByOrigin(httpx2.AsyncBaseTransport):
    """A server's pins and headers are for its own origin. Its issuer shares only its `tls.ca`."""

    def __init__(self, address: Address) -> None:
        self._address, self._clients = address, AsyncExitStack()

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        address, url = self._address, str(request.url)
        try:
            own = read_url(url).origin == read_url(address.url).origin
        except Unreadable as error:
            raise httpx2.InvalidURL(str(error)) from None
        client = client_for(address) if own else plain_client(url, address.ca)
        await self._clients.enter_async_context(client)
        request.headers.update(address.headers if own else {})
        try:
            return await client.send(request, stream=True)
        except httpx2.ConnectError as error:
            if own and (fault := await tls_fault(error, address)):
                raise httpx2.ConnectError(fault) from None
            raise

    async def aclose(self) -> None:
        await self._clients.aclose()


def _subject(tokens: sdk.Tokens) -> str | None:
    """These came straight from the issuer, so their signatures would add nothing."""
    for token in (tokens.extra.get("id_token"), tokens.access_token):
        with suppress(jwt.PyJWTError):
            subject = jwt.decode(str(token), options={"verify_signature": False}).get("sub")
            if type(subject) in (str, int) and str(subject).isprintable():
                return str(subject)
    return None
