"""Changes that a principal's clients may want to hear of. None carries a server's own text."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gateway.monitor.call import Subject
from gateway.monitor.catalog import Catalog, Offer
from gateway.wire.jsonrpc import Message
from gateway.wire.protocol import LIST_CHANGED, UPDATED

_POLL = 0.5  # seconds between looks at what is offered

#: Is given a notification's method and, for an updated resource, its server and URI.
Listener = Callable[[str, str, str], None]


@dataclass
class _Audience:
    listeners: dict[object, Listener] = field(default_factory=dict)
    announced: set[str] = field(default_factory=set)
    poller: asyncio.Task[None] | None = None


class News:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._audiences: dict[str, _Audience] = {}

    @contextmanager
    def listen(self, principal: str, listener: Listener) -> Iterator[None]:
        audience = self._audiences.setdefault(principal, _Audience())
        if audience.poller is None:
            known = self._catalog.offer(principal)
            audience.poller = asyncio.create_task(self._poll(principal, audience, known))
        audience.listeners[key := object()] = listener
        try:
            yield
        finally:
            del audience.listeners[key]
            if not audience.listeners:
                audience.poller.cancel()
                del self._audiences[principal]

    def tell(self, principal: str, server: str, method: str, params: Message) -> None:
        """What one of the principal's servers announced."""
        if (audience := self._audiences.get(principal)) is None:
            return
        if method != UPDATED:
            audience.announced.add(method)  # however many come, one is passed on
        elif isinstance(uri := params.get("uri"), str):
            for listener in list(audience.listeners.values()):
                listener(method, server, uri)

    async def _poll(self, principal: str, audience: _Audience, known: Offer) -> None:
        while True:
            await asyncio.sleep(_POLL)
            offer = self._catalog.offer(principal)
            changed, audience.announced = audience.announced, set()
            if offer is not known:
                parts = zip(LIST_CHANGED.values(), _parts(known), _parts(offer), strict=True)
                changed |= {method for method, before, after in parts if before != after}
                known = offer
            for what, method in LIST_CHANGED.items():
                if method in changed and what in offer.capabilities:
                    for listener in list(audience.listeners.values()):
                        listener(method, "", "")


def _parts(offer: Offer) -> tuple[object, object, object]:
    """What the lists of tools, prompts and resources follow from."""
    readers = {name: [each.policies for each in own] for name, own in offer.sources.items()}
    lists = offer.lists
    return lists[Subject.TOOL], lists[Subject.PROMPT], (lists[Subject.TEMPLATE], readers)
