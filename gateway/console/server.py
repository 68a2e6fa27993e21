"""The console's HTTP side: who may ask, and how every answer is kept inert."""

import asyncio
import hmac
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from pydantic import ValidationError, validate_call

from adapters.errors import Problem
from adapters.text import visible
from closurebound.kernel.canonical import Json
from closurebound.strict import NotStrict, parse
from gateway.console.desk import Desk, problem_json
from gateway.http.exchange import Event, Exchange, Gone, Receive, Rejection, Send
from gateway.http.listening import Listener
from gateway.http.origins import is_local, read_origin
from gateway.log import log

_HOST = "127.0.0.1"
_MAX_BODY = 64 << 10
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
}


async def serve_console(desk: Desk, port: int, announce: Callable[[str], None]) -> None:
    token = secrets.token_urlsafe(32)
    listener = Listener(_App(desk, token), _HOST, port)
    listener.begin()
    # A fragment is never sent, so it reaches no log and no referrer.
    announce(f"http://{_HOST}:{listener.port}/#token={token}")
    await listener.signalled.wait()
    await listener.end()


class _App:
    def __init__(self, desk: Desk, token: str) -> None:
        self._credentials = f"Bearer {token}".encode()
        self._actions = {
            f"/api/{each.__name__}": validate_call(config={"strict": True})(each)
            for each in desk.actions
        }
        # Read once, and looked up by name: no path from a request ever reaches the disk.
        files = [f for f in (Path(__file__).parent / "static").iterdir() if f.suffix in _TYPES]
        self._files = {f"/{f.name}": (_TYPES[f.suffix], f.read_bytes()) for f in files}
        self._files["/"] = self._files.pop("/index.html")

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        exchange = Exchange(scope, receive, send)
        exchange.extra |= _HEADERS
        try:
            await self._route(exchange)
        except Gone:
            pass
        except asyncio.CancelledError:
            await exchange.respond(503, {"problem": "The console is stopping."})
        except Rejection as rejection:
            await exchange.respond(rejection.status, rejection.body, {"connection": "close"})
        except Problem as problem:
            await exchange.respond(409, _spelled(problem_json(problem)))
        except Exception as error:
            log("console request failed", path=exchange.path[:100], exc_info=error)
            said = "The console failed. Its terminal shows why: please report it."
            await exchange.respond(500, {"problem": said})

    async def _route(self, exchange: Exchange) -> None:
        _check_caller(exchange)
        if exchange.method == "GET" and exchange.path in self._files:
            kind, data = self._files[exchange.path]
            await exchange.start(200, {"content-type": f"{kind}; charset=utf-8"})
            return await exchange.write(data, last=True)
        if exchange.method != "POST" or exchange.path not in self._actions:
            raise _refusal(404, "Open the link that `closurebound console` printed.")
        # A header, since a cookie would also go to every other port of this machine.
        given = exchange.headers.get("authorization", "").encode("latin-1")
        if not hmac.compare_digest(given, self._credentials):
            raise _refusal(401, "Open the link that this console printed when it started.")
        action = partial(self._actions[exchange.path], **await _arguments(exchange))
        try:
            answer = await _in_thread(lambda: _spelled(action()))
        except ValidationError:  # its text would quote the values, and one may be a passphrase
            raise _refusal(400, "That is no request of this console's page. Reload it.") from None
        except OSError as error:
            raise Problem(f"{error}. Check the path, its permissions and the disk.") from None
        return await exchange.respond(200, answer)


def _check_caller(exchange: Exchange) -> None:
    """Any loopback name and port will do for Host, so that a tunnel works. No other name does."""
    address = read_origin(f"http://{exchange.headers.get('host', '')}")
    if exchange.repeated or address is None or not is_local(address.host):
        raise _refusal(421, "The console answers only to 127.0.0.1 and localhost.")
    origin = read_origin(exchange.headers.get("origin", address.origin))
    site = exchange.headers.get("sec-fetch-site", "same-origin")
    foreign = exchange.method != "GET" and site != "same-origin"
    if foreign or origin is None or origin.origin != address.origin:
        raise _refusal(403, "Only the console's own page may call it.")


async def _arguments(exchange: Exchange) -> dict[str, Json]:
    length = exchange.headers.get("content-length")
    if length is None or int(length) > _MAX_BODY:
        raise _refusal(413, f"A request states its length, which is {_MAX_BODY >> 10} KiB at most.")
    try:
        arguments = parse(await exchange.body(lambda _: None))
    except NotStrict:
        arguments = None
    if not isinstance(arguments, dict):
        raise _refusal(400, "A request is one JSON object.")
    return arguments


def _refusal(status: int, why: str) -> Rejection:
    return Rejection(status, {"problem": why})


def _spelled(value: Json) -> Json:
    """Every answer goes through here, so that no text can hide in the page or reorder it."""
    if isinstance(value, dict):
        return {visible(key): _spelled(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_spelled, value))
    return visible(value) if isinstance(value, str) else value


async def _in_thread(work: Callable[[], Json]) -> Json:
    """A pool's threads are waited for at exit, so a hanging installer would outlast Ctrl-C."""
    future = Future[Json]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
