"""Resources across servers: listing those that may be read, and finding the server of a URI.

A URI keeps its spelling, since results link to it. Only one that two servers list is qualified.
"""

import asyncio
import re

from adapters.effects.engine import normalize_resource
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from gateway.monitor.call import Call, Subject
from gateway.monitor.catalog import QUALIFIER, Source, qualified
from gateway.monitor.monitor import Monitor
from gateway.upstream.lister import pages_of
from gateway.upstream.transport import UpstreamFailure
from gateway.wire.jsonrpc import INTERNAL_ERROR, METHOD_NOT_FOUND, Message, RpcError, members

_VARIABLE = re.compile(r"\{[+#./;?&]?([^{}*]*)\*?\}")
_REMEMBERED = 100_000  # URIs per principal


class Resources:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._catalog = monitor, monitor.catalog
        #: Per principal and URI: the servers that last listed it, and the one that linked to it.
        self._listers: dict[str, dict[str, set[str]]] = {}
        self._linkers: dict[str, dict[str, str]] = {}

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
        self._listers[principal] = owners = dict[str, set[str]]()
        for name, resource in shown:
            owners.setdefault(resource["uri"], set()).add(name)
        return [
            r | {"uri": qualified(name, r["uri"])} if len(owners[r["uri"]]) > 1 else r
            for name, r in shown
        ]

    async def _of_server(self, principal: str, server: str) -> list[Message]:
        async def page(params: Message) -> Json:
            method, subject = "resources/list", Subject.RESOURCES
            call = Call(principal, method, params, method=method, subject=subject, server=server)
            call.tool = call.probe_for = method
            return await self._monitor.call(call)

        try:
            lists = [each.get("resources") for each in await pages_of(server, "resources", page)]
        except UpstreamFailure as endless:
            raise RpcError.of(INTERNAL_ERROR, f"The {endless} Read them by URI.") from None
        except RpcError as refusal:
            if refusal.error.get("code") != METHOD_NOT_FOUND:
                raise
            return []
        items = (item for each in lists if isinstance(each, list) for item in each)
        return [item for item in items if isinstance(members(item).get("uri"), str)]

    def completed(self, call: Call, result: Json) -> Json:
        """A template's completions, less those that would name what may not be read."""
        sources = self._catalog.offer(call.principal).sources.get(call.server, [])
        given = members(members(call.arguments.get("context")).get("arguments"))
        name, completion = (
            str(call.arguments["argument"].get("name")),
            members(result.get("completion")),
        )

        def shown(value: Json) -> bool:
            known = given | {name: value}
            uri = _VARIABLE.sub(lambda found: str(known.get(found[1], found[0])), call.tool)
            return _may_read(sources, call.server, uri, whole=not _VARIABLE.search(uri))

        values = completion.get("values") if isinstance(completion.get("values"), list) else []
        kept = list(filter(shown, values or ()))
        return result if kept == values else result | {"completion": {"values": kept}}

    def note_links(self, call: Call, result: Json) -> None:
        """A result may link to a resource that no list has."""
        parts = result.get("content") if isinstance(result.get("content"), list) else ()
        links = (members(part.get("resource", part)) for part in map(members, parts))
        for uri in (each["uri"] for each in links if isinstance(each.get("uri"), str)):
            linkers = self._linkers.setdefault(call.principal, {})
            linkers.setdefault(uri, call.server)
            if len(linkers) > _REMEMBERED:
                del linkers[next(iter(linkers))]

    async def route(self, principal: str, uri: str) -> tuple[str, str]:
        """The server and its own URI. The server is empty where none, or several, might have it."""
        sources = self._catalog.offer(principal).sources
        if self._catalog.only:
            return self._catalog.only, uri
        if uri.startswith(QUALIFIER):
            server, _, own = uri.removeprefix(QUALIFIER).partition("/")
            return server, own
        for last_try in (False, True):
            listers = self._listers.get(principal, {}).get(uri, set()) & sources.keys()
            fitting = [*listers] or [name for name, own in sources.items() if _fits(own, uri)]
            allowed = [name for name in fitting or sources if _may_read(sources[name], name, uri)]
            if len(allowed) == 1 or (sources and not allowed):
                return (allowed or fitting or [*sources])[0], uri  # if none may, any can say why
            if allowed and not last_try:
                await self.listed(principal)
        # Any server can link to any URI, so a link counts only where no server lists it.
        linker = self._linkers.get(principal, {}).get(uri, "")
        return linker if linker in allowed and not listers else "", uri


def _may_read(sources: list[Source], server: str, uri: str, *, whole: bool = True) -> bool:
    """Of a URI that is not `whole`, only prohibitions can be told."""
    try:
        found = normalize_resource(server, uri)
    except Unreadable:
        return False
    return any(
        all(
            (not whole or all(map(policy.admitting, found.effects)))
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
