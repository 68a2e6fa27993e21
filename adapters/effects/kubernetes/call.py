"""One call's arguments, as mcp-server-kubernetes hands them to kubectl, and the targets they name.

The server checks no types and puts many values on the command line as they are. So a value that
could pass for a flag, a second name or a second file is ⊥.
"""

import os
import re
from collections.abc import Iterator
from urllib.parse import quote

from adapters.effects.folder import on_path
from adapters.effects.kubernetes.kinds import RBAC, Kind
from adapters.effects.path import Reached
from adapters.effects.reader import Entailed, Found, Given, Site, text
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect

#: No real name starts with "@", so these stand for what the call does not name.
CURRENT, CLUSTER, ALL = "@current", "@cluster", "@all"
_WORD = re.compile(r"[A-Za-z0-9][\w.:@+-]{0,252}", re.ASCII)


def word(value: str, name: str) -> str:
    if value and not _WORD.fullmatch(value):
        raise Unreadable(f"'{name}' must be one plain name, which does not start with '-'")
    return value


class Call:
    def __init__(self, site: Site, given: Given) -> None:
        self.site, self.given = site, given

    def text(self, name: str) -> str:
        """Empty if it is not given, which the server takes for the same."""
        value = self.given.get(name)
        return "" if value is None else text(value, name)

    def word(self, name: str, *, required: bool = False) -> str:
        if required and not self.text(name):
            raise Unreadable(f"argument '{name}' is missing")
        return word(self.text(name), name)

    def flag(self, name: str) -> bool:
        value = self.given.get(name)
        if value is not None and not isinstance(value, bool):
            raise Unreadable(f"'{name}' must be true or false")
        return bool(value)

    def members(self, name: str) -> list[Json]:
        value = self.given.get(name)
        if value is not None and not isinstance(value, list):
            raise Unreadable(f"'{name}' must be a list")
        return value or []

    @property
    def namespace(self) -> str:
        return self.word("namespace") or "default"

    def target(self, *parts: str) -> str:
        context = self.text("context")
        if context.startswith(("-", "@")):
            raise Unreadable("'context' must be the name of a context")
        head = (self.site.server, quote(context, safe=":@") or CURRENT)
        return "/".join(filter(None, (*head, *parts)))

    def on(self, kind: Kind, namespace: str, name: str, *, reads: bool) -> Iterator[Found]:
        """Without a name, it is on every object of that kind."""
        if not namespace and kind.namespaced is not False:
            raise Unreadable(
                "it leaves the namespace to the kubeconfig; give `namespace`, or in a manifest "
                "`metadata.namespace`"
            )
        op = "db.read" if reads else "permission.change" if kind.group == RBAC else "deploy.apply"
        scopes = {True: [namespace], False: [CLUSTER], None: [namespace, CLUSTER]}
        for scope in scopes[kind.namespaced]:
            yield Effect(op, self.target(scope, kind.name, name))
        if kind.name == "namespaces" and name and not reads:
            yield Entailed(Effect(op, self.target(name)))

    def path(self, written: str, name: str) -> Reached:
        """kubectl and helm split this value at commas, and fetch a URL."""
        if re.search(r'[,"\r\n]|\A-|://', written):
            raise Unreadable(f"'{name}' must be the path of one local file or folder")
        return self.site.paths.read(written)

    def files(self, written: str, name: str, endings: tuple[str, ...] = ("",)) -> list[Reached]:
        """The file, or those directly in the folder. A name that is neither would be a glob."""
        reached = self.path(written, name)
        try:
            names = [] if os.path.isfile(reached.real) else sorted(os.listdir(reached.real))
        except OSError:
            raise Unreadable(f"'{name}' must name a file or a folder that can be read") from None
        inside = [self.site.paths.read(f"{reached.spelled}/{each}") for each in names]
        chosen = (e for e in inside if e.spelled.endswith(endings) and not os.path.isdir(e.real))
        return [reached, *chosen]

    def reading(self, name: str) -> Iterator[Found]:
        if self.text(name):
            yield from on_path("file.read", self.path(self.text(name), name))
