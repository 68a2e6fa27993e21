"""Reading a contract's values from one call's arguments."""

import re
from itertools import product

from adapters.effects.arguments import ABSENT, Pointer, look_up
from adapters.effects.money import read_money
from adapters.effects.path import target
from adapters.effects.reader import MAX_EFFECTS, Site
from adapters.effects.recipient import read_addresses
from adapters.effects.rules import Amount, Value
from adapters.effects.url import MAX_URL, canonical_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Money


class Values:
    """`index` picks the member of a list that a `*` in a pointer stands for."""

    def __init__(self, site: Site, arguments: Json, index: int | None = None) -> None:
        self._site, self._arguments, self._index = site, arguments, index or 0
        self._on_member = index is not None

    def is_given(self, value: Value) -> bool:
        return (
            value.arg is not None
            and look_up(self._arguments, value.path, self._index) is not ABSENT
        )

    def raw(self, value: Value) -> Json:
        """As the call gives it. None only for an optional value that was not given."""
        if value.join:
            joined = self._joined(value)
            return joined[0] if len(joined) == 1 else joined
        if value.arg is None:
            return self._site.server if value.literal == "$server" else value.literal
        found = look_up(self._arguments, value.path, self._index)
        if found is ABSENT and value.default is not None:
            return value.default
        if found is not ABSENT and found is not None:
            return found
        # A server may read null as its default or as nothing, so with a default it is ⊥.
        if value.optional and value.default is None:
            return None
        raise Unreadable(f"argument '{value.arg}' is {'null' if found is None else 'missing'}")

    def texts(self, value: Value) -> list[str]:
        """One for each effect that the value gives rise to, as written."""
        if value.join:
            return self._joined(value)
        found = self.raw(value)
        if found is None:
            return []
        if value.each and isinstance(found, str) and found.lstrip().startswith("["):
            raise Unreadable(f"'{value.arg}' must be a list, not a string that may hold one")
        members = found if value.each and isinstance(found, list) else [found]
        if not all(type(member) in (str, int) for member in members):
            raise Unreadable(f"'{value.arg}' must be {'strings' if value.each else 'a string'}")
        texts = [str(member) for member in members]
        if any(len(each) > MAX_URL for each in texts):
            raise Unreadable(f"'{value.arg}' is longer than {MAX_URL:,} characters")
        return texts

    def formed(self, value: Value) -> list[str]:
        """The same, each in the one spelling of its form."""
        texts = self.texts(value)
        match value.form:
            case "lower":
                return [each.lower() for each in texts]
            case "path":
                return [target(self._site.paths.read(each).real) for each in texts]
            case "url":
                return [canonical_url(each) for each in texts]
            case "email":
                return [address for each in texts for address in read_addresses(each)]
        return texts

    def recipients(self, value: Value, over: Pointer | None) -> list[str]:
        """Those of this member if the value runs `over` the effect's list, or else all."""
        listed = look_up(self._arguments, value.over) if value.over is not None else None
        if not isinstance(listed, list) or (self._on_member and value.over == over):
            return self.formed(value)
        members = (Values(self._site, self._arguments, index) for index in range(len(listed)))
        return [each for member in members for each in member.formed(value)]

    def money(self, amount: Amount) -> Money | None:
        value = self.raw(amount)
        if value is None:
            return None
        return read_money(value, self.raw(amount.currency), amount.decimals)

    def _joined(self, value: Value) -> list[str]:
        parts = [self._part(part) for part in value.join]
        # An optional part that is not given drops out. An empty list leaves nothing to act on.
        given = [each for each, p in zip(parts, value.join, strict=True) if each or not p.optional]
        joined = []
        for combination in product(*given):
            joined.append("/".join(filter(None, combination)))
            if len(joined) > MAX_EFFECTS:
                raise Unreadable(f"it has more than {MAX_EFFECTS:,} effects; send fewer values")
        return joined

    def _part(self, part: Value) -> list[str]:
        """A server may paste a part into a URL, so it must not be able to leave its place."""
        texts = self.formed(part)
        if part.arg is None:
            return texts
        split = [[each] for each in texts]
        if part.form == "subpath":
            split = [[step for step in each.split("/") if step not in ("", ".")] for each in texts]
        for step in (step for steps in split for step in steps):
            if re.search(r"[/\\?#%\x00-\x1f]|\A(\.{0,2}|\s.*|.*\s)\Z", step):
                raise Unreadable(f"'{part.arg}' must be a plain name, with no '..', / \\ ? # or %")
        return ["/".join(steps) for steps in split]
