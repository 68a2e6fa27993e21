"""Logging in and out as a person. Only `closurebound login` comes here, and `serve` never does."""

import asyncio
import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from urllib.parse import parse_qsl

from adapters.closure.endpoint import Address
from adapters.errors import Problem
from gateway.upstream.http.issuer import Issuer
from gateway.upstream.http.logins import Login, Logins
from gateway.upstream.transport import NotSent

_PATIENCE = 600  # seconds
_HEAD = b"HTTP/1.1 %b\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n"
_DONE = _HEAD % b"200 OK" + b"ClosureBound has the answer. Your terminal shows the result.\n"
_ELSE = _HEAD % b"404 Not Found" + b"This is not the login that ClosureBound waits for.\n"


async def log_in(
    name: str, address: Address, home: str, port: int, announce: Callable[[str], None]
) -> Login:
    """`announce` is given the page to open."""
    logins = Logins(name, home)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise Problem(f"cannot listen on 127.0.0.1:{port}. Free it, or change --port.") from None
    with listener:
        visit = partial(_visit, listener, announce)
        login = await Issuer(name, address).personal_login(listener.getsockname()[1], visit)
    async with logins.locked():
        logins.save(login)
    return login


async def log_out(name: str, address: Address | None, home: str) -> bool | None:
    """Whether every token was also revoked at its issuer. None if there was none."""
    logins, held = Logins(name, home), []
    async with logins.locked():
        with suppress(NotSent):  # a damaged file is removed all the same
            held = logins.every()
        if not logins.forget():
            return None
    if not (held and address and address.oauth):
        return False
    issuer = Issuer(name, address)
    return all(await asyncio.gather(*map(issuer.revoke, held)))


async def _visit(
    listener: socket.socket, announce: Callable[[str], None], page: str, state: str
) -> str:
    """The URL to which the issuer sent the browser back."""
    arrived: asyncio.Future[str] = asyncio.get_running_loop().create_future()
    origin = f"http://127.0.0.1:{listener.getsockname()[1]}"

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Browsers open spare connections, which are still idle when the command ends.
        idle = asyncio.CancelledError
        with closing(writer), suppress(OSError, EOFError, asyncio.LimitOverrunError, idle):
            head = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
            target = head.partition(" ")[2].partition(" ")[0]
            ours = ("state", state) in parse_qsl(target.partition("?")[2])
            writer.write(_DONE if ours else _ELSE)
            if ours and not arrived.done():
                arrived.set_result(origin + target)

    with closing(await asyncio.start_server(answer, sock=listener)):
        announce(page)
        # A browser's command may not return until its window is closed.
        threading.Thread(target=webbrowser.open, args=[page], daemon=True).start()
        try:
            return await asyncio.wait_for(arrived, _PATIENCE)
        except TimeoutError:
            raise Problem(
                f"nobody logged in within {_PATIENCE // 60} minutes. Try again."
            ) from None
