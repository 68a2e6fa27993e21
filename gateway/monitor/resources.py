"""Resources across servers: listing those that may be read, and finding the server of a URI.

A URI keeps its spelling, since results link to it. Only one that two servers list is qualified.
"""

import asyncio
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from adapters.effects.engine import normalize_resource
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from gateway.monitor.call import Call, Subject
from gateway.monitor.catalog import QUALIFIER, Source, qualified
from gateway.monitor.monitor import Monitor
from gateway.upstream.lister import MAX_PAGES
from gateway.wire.jsonrpc import INTERNAL_ERROR, METHOD_NOT_FOUND, Message, RpcError, members

_REMEMBERED = 100_000  # URIs per principal


class Resources:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._catalog = monitor, monitor.catalog
        self._seen: dict[str, dict[str, str]] = {}  # per principal, the server that named a URI

    async def listed(self, principal: str) -> list[Message]:
        """Asked of the servers, as it is data. One that fails is left out, unless all do."""
        sources = self._catalog.offer(principal).sources
        names = [name for name, own in sources.items() if any(each.readable for each in own)]
        asked = (self._of_server(principal, name) for name in names)
        answers = dict(
            zip(names, await asyncio.gather(*asked, return_exceptions=True), strict=True)
        )
        for answer in answers.values():
            if isinstance(answer, BaseException) and not (
                isinstance(answer, RpcError) and any(type(a) is list for a in answers.values())
            ):
                raise answer
        found = [(name, r) for name, each in answers.items() if type(each) is list for r in each]
        shown = await asyncio.to_thread(
            lambda: [(name, r) for name, r in found if _may_read(sources[name], name, r["uri"])]
        )
        owners = Counter(uri for _, uri in {(name, r["uri"]) for name, r in shown})
        for name, resource in reversed(shown):
            self._remember(principal, name, [resource["uri"]])
        return [
            r | {"uri": qualified(name, r["uri"])} if owners[r["uri"]] > 1 else r
            for name, r in shown
        ]

    async def _of_server(self, principal: str, server: str) -> list[Message]:
        found: list[Message] = []
        params: Message = {}
        cursors: list[Json] = [None]
        while len(cursors) <= MAX_PAGES:
            method = "resources/list"
            call = Call(principal, method, params, method=method, subject=Subject.RESOURCES)
            try:
                page = await self._monitor.call(
                    replace(call, server=server, tool=method, probe_for=method)
                )
            except RpcError as refusal:
                if refusal.error.get("code") != METHOD_NOT_FOUND:
                    raise
                return found
            items = page.get("resources") if isinstance(page.get("resources"), list) else []
            found += (each for each in items if isinstance(members(each).get("uri"), str))
            if (cursor := page.get("nextCursor")) in cursors:
                return found
            cursors.append(cursor)
            params = {"cursor": cursor}
        endless = f"Server '{server}' lists more than {MAX_PAGES} pages. Read its resources by URI."
        raise RpcError.of(INTERNAL_ERROR, endless)

    def note_links(self, call: Call, result: Json) -> None:
        """A result may link to a resource that no list has."""
        parts = result.get("content") if isinstance(result.get("content"), list) else ()
        links = (members(part.get("resource", part)) for part in map(members, parts))
        uris = [each["uri"] for each in links if isinstance(each.get("uri"), str)]
        self._remember(call.principal, call.server, uris)

    def _remember(self, principal: str, server: str, uris: Iterable[str]) -> None:
        for uri in uris:
            seen = self._seen.setdefault(principal, {})
            seen[uri] = server
            if len(seen) > _REMEMBERED:
                del seen[next(iter(seen))]

    async def route(self, principal: str, uri: str) -> tuple[str, str]:
        """The server and its own URI. The server is empty where none, or several, might have it."""
        sources = self._catalog.offer(principal).sources
        if self._catalog.only:
            return self._catalog.only, uri
        if uri.startswith(QUALIFIER):
            server, _, own = uri.removeprefix(QUALIFIER).partition("/")
            return server, own
        for last_try in (False, True):
            if (known := self._seen.get(principal, {}).get(uri)) in sources:
                return str(known), uri
            fitting = [name for name, own in sources.items() if _fits(own, uri)] or list(sources)
            allowed = [name for name in fitting if _may_read(sources[name], name, uri)]
            # If none may, any of them can give the refusal.
            if len(allowed) == 1 or (fitting and not allowed):
                return (allowed or fitting)[0], uri
            if allowed and not last_try:
                await self.listed(principal)
        return "", uri


def _may_read(sources: list[Source], server: str, uri: str) -> bool:
    try:
        found = normalize_resource(server, uri)
    except Unreadable:
        return False
    return any(
        all(
            all(map(policy.admitting, found.effects))
            and not any(map(policy.prohibiting, found.effects + found.entailed))
            for policy in source.policies
        )
        for source in sources
    )


def _fits(sources: list[Source], uri: str) -> bool:
    """Whether the URI has a template's fixed parts, in their order."""
    for template in (template for each in sources for template in each.listing.templates):
        first, *others = re.split(r"\{[^{}]*\}", template)
        at = len(first) if uri.startswith(first) else -1
        for part in others:
            at = found + len(part) if at >= 0 and (found := uri.find(part, at)) >= 0 else -1
        if at >= 0:
            return True
    return False
