"""Finding out how a server speaks, and opening a session in that way.

The gateway prefers the stateless revision. What it found is part of the approved closure, and is
tried first from then on, so that a slow answer cannot change the verdict.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from closurebound import __version__
from closurebound.kernel.canonical import Json
from gateway.upstream.channel import Channel
from gateway.upstream.transport import Ended, NotUnderstood, Unanswered, UpstreamFailure
from gateway.wire import jsonrpc
from gateway.wire.jsonrpc import Message, RpcError
from gateway.wire.protocol import (
    CAPABILITIES_KEY,
    CLIENT_KEY,
    HANDSHAKE,
    REVISION_KEY,
    REVISIONS,
    STATELESS,
)
from gateway.workspace.settings import Terms

SETUP_TIMEOUT = 60  # seconds for the handshake or a listing
_STUCK_AFTER = 5  # the same, for a server that has been silent since we gave up on a call
_SILENCE = 2  # seconds before a server that ignores unknown methods is greeted as well
_US = {"name": "closurebound", "version": __version__}

#: Opens a new channel in place of the last. With True, over the old SSE transport.
Start = Callable[[bool], Awaitable[Channel]]


def declared(terms: Terms, *, stateless: bool) -> dict[str, Json]:
    """The capabilities that the gateway declares for itself."""
    modes = (terms.revision or STATELESS) >= "2025-11-25"
    details: dict[str, Json] = {
        "elicitation": {"form": {}, "url": {}} if modes else {},
        "roots": {} if stateless else {"listChanged": True},
    }
    return {name: details.get(name, {}) for name in terms.client_capabilities}


def envelope(capabilities: Json) -> Message:
    """What the `_meta` of every stateless request holds."""
    return {REVISION_KEY: STATELESS, CLIENT_KEY: _US, CAPABILITIES_KEY: capabilities}


async def ask(channel: Channel, method: str, params: Message, absent: Json = None) -> Message:
    """A request of our own. `absent` stands in if the server does not have the method."""
    patience = _STUCK_AFTER if channel.suspect else SETUP_TIMEOUT
    try:
        result: Message = await channel.request(method, params, patience)
    except RpcError as refusal:
        if not absent or refusal.error.get("code") != jsonrpc.METHOD_NOT_FOUND:
            said = str(refusal.error.get("message"))
            raise NotUnderstood(f"server '{channel.name}' refused {method}.", said) from None
        result = absent
    return result


async def discover(channel: Channel, terms: Terms) -> Message:
    meta = envelope(declared(terms, stateless=True))
    hello = await ask(channel, "server/discover", {"_meta": meta})
    offered = hello.get("supportedVersions")
    if not isinstance(offered, list) or STATELESS not in offered:
        raise NotUnderstood(f"server '{channel.name}' does not speak MCP {STATELESS}.")
    hello["protocolVersion"] = STATELESS
    return hello


async def greet(start: Start, terms: Terms, known: Mapping[str, Json] | None) -> Message:
    """The server's hello, on the channel that was started last. `known` is the approved session."""
    revision = terms.revision or (known and known.get("protocolVersion"))
    old = bool(known and known.get("transport") == "sse")
    if revision:
        with suppress(*[NotUnderstood] * (known is not None or revision != STATELESS)):
            channel = await start(old)
            return await (discover if revision == STATELESS else _handshake)(channel, terms)
    channel = await start(False)
    if terms.revision is None:
        try:
            return await _either(channel, terms)
        except (Ended, Unanswered):  # some servers do not survive a method that they do not know
            if channel.transport.has_streams:
                raise
            channel = await start(False)
        except NotUnderstood:
            if not channel.transport.has_streams:
                raise
    try:
        return await (discover if terms.revision == STATELESS else _handshake)(channel, terms)
    except NotUnderstood:
        if channel.transport.has_streams and terms.revision != STATELESS:
            with suppress(NotUnderstood):
                return await _handshake(await start(True), terms)
        raise


async def _either(channel: Channel, terms: Terms) -> Message:
    """Over HTTP every request is answered, so the handshake is left to the caller."""
    if channel.transport.has_streams:
        return await discover(channel, terms)
    probe = asyncio.create_task(discover(channel, terms))
    try:
        await asyncio.wait([probe], timeout=_SILENCE)
        if probe.done():
            with suppress(NotUnderstood):
                return probe.result()
            return await _handshake(channel, terms)
        try:
            hello = await _initialize(channel, terms)
        except NotUnderstood:
            return await probe  # it was only slow to start
        if probe.done() and not probe.exception():
            return probe.result()
        return await _conclude(channel, hello)
    finally:
        probe.cancel()
        await asyncio.gather(probe, return_exceptions=True)


async def _handshake(channel: Channel, terms: Terms) -> Message:
    return await _conclude(channel, await _initialize(channel, terms))


async def _initialize(channel: Channel, terms: Terms) -> Message:
    params = {
        "protocolVersion": terms.revision or HANDSHAKE[-1],
        "capabilities": declared(terms, stateless=False),
        "clientInfo": _US,
    }
    return await ask(channel, "initialize", params)


async def _conclude(channel: Channel, hello: Message) -> Message:
    if hello.get("protocolVersion") not in HANDSHAKE:
        raise UpstreamFailure(f"server '{channel.name}' speaks none of MCP {', '.join(REVISIONS)}.")
    initialized = jsonrpc.notification("notifications/initialized")
    await channel.transport.conclude(hello["protocolVersion"], initialized)
    return hello
