"""The resolver for a server that is reached by URL: all that is known before it is contacted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.launch.spec import Pins, ServerSpec
from adapters.closure.launch.values import Values
from adapters.closure.redaction import fingerprint, names_secret, public_url, redact
from adapters.closure.resolve import Link, Resolution, World
from adapters.effects.url import Url, is_loopback, read_url
from adapters.errors import Unreadable
from closurebound.kernel.graph import EdgeKind, NodeKind

_MAX_CA = 4 << 20
_REFERENCE = re.compile(r"\$\{(\w+)(?::-[^}]*)?\}")


class OAuth(NamedTuple):
    """With a secret and no `login`, the client's own credentials. Otherwise a person's."""

    client_id: str = ""
    client_secret: str = ""
    scope: str = ""
    issuer: str = ""
    login: bool = False


@dataclass(frozen=True)
class Address:
    """An endpoint with its variables expanded, ready to be contacted."""

    url: str = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    ca: bytes | None
    pins: tuple[str, ...]
    oauth: OAuth | None = field(repr=False)


@dataclass(frozen=True)
class Endpoint:
    """As gateway.yaml gives it. It resolves to the node `endpoint:NAME`."""

    spec: ServerSpec
    url: str
    headers: tuple[tuple[str, str], ...] = ()
    ca: str | None = None
    pins: tuple[str, ...] = ()
    oauth: OAuth | None = None

    def resolve(self, world: World) -> Resolution:
        # The address decides who is called, so it is bound by value. Secrets may rotate.
        values = self._values()
        bound = _REFERENCE.sub(
            lambda found: found[0] if names_secret(found[1]) else values.expand(found[0]), self.url
        )
        url = self._read(bound)
        body = {
            "url": public_url(url.target),
            "query": url.query and f"{redact(url.query)} = {fingerprint(url.query)}",
            "headers": {name.lower(): redact(value, name) for name, value in self.headers},
            "pins": sorted(self.pins),
            "oauth": self.oauth and self.oauth._replace(client_secret="")._asdict(),
        }
        links = (Link(EdgeKind.READS, FileOrFolder(self.ca), "tls.ca"),) if self.ca else ()
        exposed = f"Server '{self.spec.name}' has no TLS: the network can read and alter its calls."
        warnings = (exposed,) * (url.scheme == "http" and not is_loopback(url.host))
        return Resolution(
            NodeKind.SERVICE,
            f"endpoint:{self.spec.name}",
            body,
            links=links,
            warnings=warnings,
            server=self.spec.name,
        )

    def address(self, disk: Disk) -> Address:
        """Raises CannotLaunch."""
        expand = self._values().expand
        url = self._read(expand(self.url))
        if url.scheme == "http" and (self.ca or self.pins):
            raise self.spec.problem("`tls` has no effect on an http URL. Use https.")
        headers = {name: expand(value).strip() for name, value in self.headers}
        for name, value in headers.items():
            if not re.fullmatch(r"[\t -~]*", value):
                raise self.spec.problem(f"header {name} is not one line of ASCII. Correct it.")
        if self.ca and disk.kind(self.ca) != "file":
            raise self.spec.problem(f"the CA file {self.ca} does not exist. Correct its path.")
        oauth = self.oauth and self.oauth._replace(
            client_id=expand(self.oauth.client_id), client_secret=expand(self.oauth.client_secret)
        )
        ca = disk.read(self.ca, _MAX_CA) if self.ca else None
        return Address(
            url.target + f"?{url.query}" * bool(url.query), headers, ca, self.pins, oauth
        )

    def _values(self) -> Values:
        return Values(self.spec, Pins(""))

    def _read(self, text: str) -> Url:
        try:
            url = read_url(text)
        except Unreadable as error:
            raise self.spec.problem(f"{error}. Correct its `url`.") from None
        if url.scheme not in ("http", "https") or "@" in re.split("[/?#]", text)[2]:
            raise self.spec.problem(
                "its `url` must be http or https. Put credentials in `headers`."
            )
        return url
