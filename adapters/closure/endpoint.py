"""The resolver for a server that is reached by URL: all that is known before it is contacted."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from adapters.closure.authorities import read_authorities
from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.launch.spec import Pins, ServerSpec
from adapters.closure.launch.values import VARIABLE, Values
from adapters.closure.redaction import fingerprint, names_secret, public_url, redact
from adapters.closure.resolve import Link, Resolution, World
from adapters.effects.url import Url, is_loopback, read_url
from adapters.errors import Unreadable
from closurebound.kernel.graph import EdgeKind, NodeKind

_MAX_CA = 4 << 20


class OAuth(NamedTuple):
    """With `login`, a person's credentials. Otherwise the client's own."""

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
    ca: str | None  # PEM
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
        bound = VARIABLE.sub(
            lambda found: found[0] if names_secret(found[1]) else values.expand(found[0]), self.url
        )
        url = self._read(bound)
        # What a variable holds may be a key of any form, so it is shown only if it is short.
        scheme, _, host, *path = public_url(url.target).split("/")
        path = [each if self._shows(each) else fingerprint(each) for each in path]
        query = f"{redact(url.query)} = " * (url.query in self.url) + fingerprint(url.query)
        body = {
            "url": "/".join([scheme, "", host, *path]),
            "query": url.query and query,
            "headers": {name.lower(): redact(value, name) for name, value in self.headers},
            "pins": sorted(set(self.pins)),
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
        # A container's or a cluster's own network often has no TLS. `approve` still warns of it.
        tolerated = is_loopback(url.host) or (_is_private(url.host) and not self.oauth)
        if url.scheme == "http" and not tolerated and self._has_secret(url, headers):
            raise self.spec.problem(
                "its credentials would cross the network unencrypted. Use https."
            )
        oauth = self.oauth and self.oauth._replace(
            client_id=expand(self.oauth.client_id), client_secret=expand(self.oauth.client_secret)
        )
        if oauth and self.oauth:
            for key, written, found in zip(oauth._fields, self.oauth, oauth, strict=True):
                if written and not (found and str(found).isprintable()):
                    raise self.spec.problem(f"`oauth.{key}` is empty, or not one line. Correct it.")
        ca = self._authorities(self.ca, disk) if self.ca else None
        return Address(
            url.target + f"?{url.query}" * bool(url.query), headers, ca, self.pins, oauth
        )

    def _shows(self, segment: str) -> bool:
        literal = segment in self.url or not VARIABLE.search(self.url)
        return literal or len(segment) < 12 or segment.startswith(("sha256:", "$"))

    def _has_secret(self, url: Url, headers: Mapping[str, str]) -> bool:
        written = " ".join([self.url, *(value for _, value in self.headers)])
        names = [*headers, *(found[1] for found in VARIABLE.finditer(written))]
        values = [url.query, *headers.values()]
        return (
            bool(self.oauth) or any(map(names_secret, names)) or any(redact(v) != v for v in values)
        )

    def _authorities(self, path: str, disk: Disk) -> str:
        if disk.kind(path) != "file":
            raise self.spec.problem(f"the CA file {path} does not exist. Correct its path.")
        data = disk.read(path, _MAX_CA + 1)
        try:
            if len(data) > _MAX_CA:
                raise ValueError(f"is larger than {_MAX_CA >> 20} MiB")
            return read_authorities(data)
        except ValueError as error:
            advice = "Give the authority's certificate, as PEM or DER."
            raise self.spec.problem(f"the CA file {path} {error}. {advice}") from None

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


def _is_private(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_private
    except ValueError:
        return "." not in host or host.endswith((".internal", ".local", ".svc"))
