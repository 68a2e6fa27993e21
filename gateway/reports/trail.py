"""Reading the audit trail."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from gateway.reports.describe import effect_text
from gateway.store import Store, StoreFailure, audit, reservations
from gateway.store.audit import Entry


@dataclass(frozen=True)
class Wanted:
    """A filter on calls."""

    fields: Mapping[str, object]
    start: float = -math.inf
    end: float = math.inf

    def __call__(self, entry: Entry) -> bool:
        return self.fields.items() <= entry.items() and self.start <= entry["at"] < self.end


def caught_up(store: Store) -> int:
    """The number of the last record, once the calls of gateways that died are settled."""
    # A store that is full can still be read.
    with suppress(StoreFailure), store.transaction() as tx:
        reservations.recover(tx)
    with store.reading() as reader:
        return audit.last_seq(reader)


def main_effect(entry: Entry) -> str:
    """The effect that was refused, or else the first, and how many others the call has."""
    effect = entry.get("refused") or next(iter(entry.get("effects", ())), None)
    others = entry.get("effect_count", 0) - 1
    return f"{effect_text(effect)}{f' (+{others:,})' * (others > 0)}" if effect else ""
