"""URLs, in the one spelling that policies see. What clients disagree on is ⊥."""

import ipaddress
import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from adapters.errors import Unreadable

MAX_URL = 16_384
PORTS = {"http": 80, "https": 443, "ws": 80, "wss": 443}
_SHAPE = re.compile(
    r"(?P<scheme>[A-Za-z]+)://(?:(?P<user>[^/?#@\[\]]*)@)?"
    r"(?P<host>\[[0-9A-Fa-f:.]+\]|[^/?#@:\[\]%]+)(?::(?P<port>[0-9]{0,8}))?"
    r"(?P<path>/[^?#]*)?(?:\?(?P<query>[^#]*))?(?:#.*)?"
)
_ODD = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]|\A |\s\Z")
_NUMBER = re.compile(r"0x[0-9a-f]*|[0-9]+")
_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]")


class Url(NamedTuple):
    scheme: str
    host: str
    port: int | None  # None for the scheme's own
    path: str
    query: str

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.host}" + ("" if self.port is None else f":{self.port}")

    @property
    def target(self) -> str:
        """Without the query, which is payload and may hold a secret, and without userinfo."""
        return self.origin + self.path

    @property
    def segments(self) -> list[str]:
        """The path as a lenient server reads it: decoded, and less empty parts and `;` suffixes."""
        parts = (part.partition(";")[0] for part in re.split(r"[/\\]", unquote(self.path)))
        return [part for part in parts if part]


def canonical_url(text: str) -> str:
    return read_url(text).target


def read_url(text: str) -> Url:
    if len(text) > MAX_URL:
        raise Unreadable(f"a URL is longer than {MAX_URL:,} characters")
    odd = _ODD.search(text) or "\\" in re.split("[?#]", text)[0]
    match = None if odd else _SHAPE.fullmatch(text)
    if match is None or match["scheme"].lower() not in PORTS:
        raise Unreadable("a URL must be written plainly, as in https://host/path")
    scheme = match["scheme"].lower()
    port = int(match["port"]) if match["port"] else PORTS[scheme]
    if not 0 < port < 65536:
        raise Unreadable(f"{port} is not a port")
    shown = None if port == PORTS[scheme] else port
    host = read_host(match["host"])
    url = Url(scheme, host, shown, fold_case(host, _path(match["path"])), match["query"] or "")
    if {".", ".."} & set(url.segments):
        raise Unreadable("servers disagree on an encoded '.' or '..' in a path; leave it out")
    return url


def read_host(text: str) -> str:
    if text.startswith("["):
        try:
            address = ipaddress.IPv6Address(text[1:-1])
        except ValueError:
            raise Unreadable(f"'{text}' is not an IPv6 address") from None
        return str(address.ipv4_mapped or f"[{address}]")
    host = (text.lower() if text.isascii() else _punycode(text)).removesuffix(".")
    if len(host) > 253 or not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", host):
        raise Unreadable(f"'{text}' is not a host name")
    return _ipv4(host) if _NUMBER.fullmatch(host.rpartition(".")[2]) else host


def _punycode(text: str) -> str:
    import idna

    try:
        host = idna.encode(text, uts46=True).decode()
        # The two generations of IDNA send some names, such as those with ß, to different hosts.
        if host == text.encode("idna").decode().lower():
            return host
    except UnicodeError:
        pass
    raise Unreadable(f"clients read the host '{text}' in different ways; give its xn-- form")


def _ipv4(host: str) -> str:
    """As resolvers and browsers read it: 2130706433, 0x7f.1 and 0177.0.0.1 are all 127.0.0.1."""
    try:
        *leading, last = numbers = [
            int(part, 16 if part.startswith("0x") else 8 if part.startswith("0") else 10)
            for part in host.split(".")
            if _NUMBER.fullmatch(part)
        ]
        if len(numbers) == host.count(".") + 1 <= 4:
            return str(ipaddress.IPv4Address(bytes(leading) + last.to_bytes(4 - len(leading))))
    except (ValueError, OverflowError):
        pass
    raise Unreadable(f"'{host}' is neither a name nor an IPv4 address")


def _path(written: str | None) -> str:
    parts = (written or "/").split("/")[1:]
    kept: list[str] = []
    for part in parts:
        if part == "..":
            kept = kept[:-1]
        elif part != ".":
            kept.append(part)
    return encode_path("/" + "/".join(kept + [""] * (parts[-1] in (".", ".."))))


def encode_path(path: str) -> str:
    def escape(match: re.Match[str]) -> str:
        character = chr(int(match[1], 16))
        return character if _UNRESERVED.match(character) else match[0].upper()

    stray = re.sub("%(?![0-9A-Fa-f]{2})", "%25", path)
    return re.sub("%([0-9A-Fa-f]{2})", escape, quote(stray, safe="/%!$&'()*+,;=:@"))


def fold_case(host: str, path: str) -> str:
    """GitHub ignores the case of an owner and a repository, whichever tool names them."""
    if host != "github.com":
        return path
    return re.sub(r"\A(/[^/]*){1,2}", lambda match: match[0].lower(), path)


def is_loopback(host: str) -> bool:
    local = ("localhost", "[::1]", "[::]", "0.0.0.0")
    return host in local or host.endswith(".localhost") or bool(re.fullmatch(r"127[0-9.]+", host))
