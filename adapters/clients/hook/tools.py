"""The client as a server: nothing is launched or listed, so its contract says what tools it has."""

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from adapters.closure.listing import Listing
from adapters.effects.path import Paths, Reached, follow
from adapters.effects.reader import Site
from adapters.errors import Unreadable

#: Stands in a listing for each tool that the contract lacks. The client keeps gaining new ones.
ANY_OTHER = "*"


@dataclass(frozen=True)
class Hook:
    client: str
    confirm: str  # who answers for an `ask` clause: "operator" or "client"
    tools: tuple[str, ...]

    @cached_property
    def listing(self) -> Listing:
        tools = {name: {"name": name} for name in (*self.tools, ANY_OTHER)}
        return Listing({"hook": self.client, "confirm": self.confirm}, None, tools, {})


def client_site(server: str, env: Mapping[str, str], cwd: str) -> Site:
    return Site(server, (), env, cwd, _ClientPaths(env, cwd))


class _ClientPaths(Paths):
    """The client expands `~`. How it tidies a path is not documented, so that must not matter."""

    def __init__(self, env: Mapping[str, str], cwd: str) -> None:
        super().__init__((), env, cwd)
        self._home = env.get("HOME") or os.path.expanduser("~")

    def _read(self, text: str) -> Reached:
        if text == "~" or text.startswith("~/"):
            text = self._home + text[1:]
        reached = super()._read(text)
        tidied = follow(unicodedata.normalize("NFC", reached.spelled))
        padded = text != text.strip().strip("\ufeff")
        if padded or not (tidied == reached.real or _same(tidied, reached.real)):
            raise Unreadable(
                f"'{text}' can be read in two ways; give it without '..', decomposed accents or "
                "spaces at its ends"
            )
        return reached


def _same(one: str, other: str) -> bool:
    """As on a file system that holds composed and decomposed accents equal."""
    equal = unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other)
    return equal and os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
