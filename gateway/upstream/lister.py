"""What a connected server says of itself, asked again only when it has to be."""

import asyncio
import math
import operator
import secrets
import time
from collections.abc import Awaitable, Callable

from adapters.closure.listing import Listing, capability_in
from closurebound.kernel.canonical import Json
from closurebound.kernel.replies import ATTESTATION_KEY, CHALLENGE_KEY, attested
from closurebound.strict import serialize
from gateway.upstream import opening
from gateway.upstream.channel import Channel, Pending
from gateway.upstream.transport import NotSent, Unanswered, UpstreamFailure
from gateway.wire.jsonrpc import Message, RpcError, members
from gateway.wire.protocol import LIST_CHANGED, SERVER_KEY
from gateway.workspace.settings import Terms

MAX_PAGES = 1000
_LISTEN_PATIENCE = 5  # seconds
#: Per list: its capability, its method, and the member that names an entry.
_LISTS = {
    "tools": ("tools", "tools/list", "name"),
    "prompts": ("prompts", "prompts/list", "name"),
    "resourceTemplates": ("resources", "resources/templates/list", "uriTemplate"),
}
_BESIDE_TOOLS = ("prompts", "resourceTemplates")
_UNBOUND = ("instructions", "_meta", "resultType", "ttlMs")


async def pages_of(
    server: str, what: str, page: Callable[[Message], Awaitable[Message]]
) -> list[Message]:
    pages = [await page({})]
    cursors: list[Json] = [None]  # one that comes again leads to nothing new
    while (cursor := pages[-1].get("nextCursor")) not in cursors:
        if len(pages) == MAX_PAGES:
            raise UpstreamFailure(f"server '{server}' lists more than {MAX_PAGES} pages of {what}.")
        cursors.append(cursor)
        pages.append(await page({"cursor": cursor}))
    return pages


class Lister:
    def __init__(self, channel: Channel, terms: Terms, hello: Message) -> None:
        self._channel, self._terms, self._hello, self._name = channel, terms, hello, channel.name
        self._declared = opening.declared(terms, stateless=channel.stateless)
        self._meta = opening.envelope(self._declared) if channel.stateless else {}
        self._under_way: asyncio.Event | None = None
        self._listed_at, self._ttl, self._listed_bytes = -math.inf, math.inf, b""
        self._changed_at = -math.inf
        self._parts: list[Message] = []  # the answers that the listing was made from
        self._changes: Pending | None = None
        self._listens = channel.stateless
        #: The last listing seen, however long ago.
        self.listing: Listing | None = None

    @property
    def announced_change(self) -> bool:
        return self._changed_at >= self._listed_at

    def announce_change(self) -> None:
        self._changed_at = time.monotonic()

    async def since(self, moment: float, max_age: float = 0) -> Listing:
        """A listing that was asked for after `moment`, or within `max_age` and its TTL of it.

        Calls that arrive together so share one.
        """
        while True:
            deaf = self._listens and (self._changes is None or self._changes.answer.done())
            oldest = max(moment - min(max_age, self._ttl), self._channel.missed_at)
            if self.listing and self._listed_at >= oldest and not (self.announced_change or deaf):
                return self.listing
            if self._under_way is None:
                break
            await self._under_way.wait()
        self._under_way = asyncio.Event()
        try:
            if deaf:
                await self._listen()
            self._listed_at, self.listing = await self._list_or_end()
            return self.listing
        finally:
            self._under_way.set()
            self._under_way = None

    async def _listen(self) -> None:
        """A stateless server tells of changes only to those who ask, and replays none."""
        lists = (
            w for w in LIST_CHANGED if (capability_in(self._hello, w) or {}).get("listChanged")
        )
        wanted = {f"{what}ListChanged": True for what in lists}
        self._changes, self._listens = None, bool(wanted)
        try:
            if wanted:
                params = {"notifications": wanted, "_meta": self._meta}
                _, self._changes = await self._channel.listen(params, _LISTEN_PATIENCE)
        except (RpcError, UpstreamFailure) as failure:
            self._listens = isinstance(failure, NotSent)  # else it has no such stream to give

    async def _list_or_end(self) -> tuple[float, Listing]:
        """A server that is silent with no call to work on is stuck. It is ended, to restart."""
        while True:
            try:
                return time.monotonic(), await self._list()
            except Unanswered:
                if not any(each.caller for each in self._channel.in_flight):
                    await self._channel.transport.close()
                    raise

    async def _list(self) -> Listing:
        challenge = secrets.token_hex(16) if self._terms.keys else ""
        declares = members(self._hello.get("capabilities"))
        others = [what for what in _BESIDE_TOOLS if _LISTS[what][0] in declares]
        asked = [self._pages("tools", challenge), *(self._pages(what, "") for what in others)]
        if self._channel.stateless and self.listing:  # with no session, its hello may change too
            asked.append(self._rediscover())
        # Every request is left to end, so that none outlives this listing.
        found = (
            await asyncio.gather(*asked, return_exceptions=True) if asked[1:] else [await asked[0]]
        )
        pages: dict[str, list[Message]] = {what: [] for what in _LISTS}
        for what, each in zip(["tools", *others, ""], found, strict=False):
            if isinstance(each, BaseException):
                raise each
            pages[what] = each
        hello, every = self._hello, [page for what in _LISTS for page in pages[what]]
        parts = [hello, *every]
        same = len(parts) == len(self._parts) and all(map(operator.is_, parts, self._parts))
        if self.listing and same and not challenge:
            return self.listing
        session = self._session(hello, pages["tools"], challenge)
        ttls = [page["ttlMs"] for page in every if "ttlMs" in page]
        seconds = (min(max(t, 0), 10**12) / 1000 if type(t) in (int, float) else 0 for t in ttls)
        self._ttl = min(seconds, default=math.inf)

        instructions = hello.get("instructions")
        items = [[page.get(what) for page in pages[what]] for what in _LISTS]
        seen = serialize([session, instructions, items])
        if self.listing and seen == self._listed_bytes:
            self._parts = parts
            return self.listing
        listing = Listing(
            session,
            instructions if isinstance(instructions, str) and instructions else None,
            *(self._by_name(pages[what], what) for what in _LISTS),
        )
        self._listed_bytes, self._parts = seen, parts
        return listing

    async def _rediscover(self) -> list[Message]:
        self._hello = await opening.discover(self._channel, self._terms)
        return []

    def _session(self, hello: Message, tools: list[Message], challenge: str) -> Message:
        session = {key: value for key, value in hello.items() if key not in _UNBOUND}
        session |= self._channel.transport.facts | {
            "clientCapabilities": self._declared,
            "cacheScope": sorted({str(p["cacheScope"]) for p in tools if "cacheScope" in p}),
        }
        if self._channel.stateless:
            session["serverInfo"] = members(hello.get("_meta")).get(SERVER_KEY)
        # Last, so that nothing the server merely claims can stand in for what was checked.
        session["deployment"] = self._attested(tools[0], challenge) if challenge else None
        return session

    def _attested(self, page: Message, challenge: str) -> Json:
        token, terms = members(page.get("_meta")).get(ATTESTATION_KEY), self._terms
        try:
            if token is None:
                raise ValueError("it sent no attestation")
            return attested(token, terms.keys_by_id, terms.audience, challenge)._asdict()
        except ValueError as error:
            fault = f"server '{self._name}' did not attest with one of its `keys`: {error}."
            raise UpstreamFailure(fault) from None

    async def _pages(self, what: str, challenge: str) -> list[Message]:
        meta = self._meta | ({CHALLENGE_KEY: challenge} if challenge else {})
        first: Message = {"_meta": meta} if meta else {}

        def page(params: Message) -> Awaitable[Message]:
            absent: Json = None if params else {what: []}
            return opening.ask(self._channel, _LISTS[what][1], first | params, absent)

        return await pages_of(self._name, what, page)

    def _by_name(self, pages: list[Message], what: str) -> dict[str, Json]:
        found: dict[str, Json] = {}
        for page in pages:
            for item in page[what] if isinstance(page.get(what), list) else [None]:
                name = members(item).get(_LISTS[what][2])
                if not isinstance(name, str) or found.setdefault(name, item) != item:
                    fault = "malformed, or gives one name to two of them"
                    raise UpstreamFailure(f"the {what} list of server '{self._name}' is {fault}.")
        return found
