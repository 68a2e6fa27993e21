"""The effect of reading an MCP resource."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from adapters.effects.folder import on_path
from adapters.effects.path import CautiousPaths, Paths
from adapters.effects.reader import Entailed, Found, as_entailed
from adapters.effects.url import MAX_URL, PORTS, canonical_url, encode_path
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

_URI = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*:)(?P<host>//[^/?#]*)?(?P<rest>.*)")


def resource_effects(server: str, uri: str) -> list[Found]:
    """Servers read a URI in many ways, so a `deny` on any of its readings holds."""
    if not uri or len(uri) > MAX_URL or re.search(r"[\x00-\x1f\x7f]|\A\s|\s\Z", uri):
        raise Unreadable("a URI must be one line, with no space at its ends")
    decoded = unquote(uri)
    if re.search(r"(?:\A|[/\\:=])\.\.?(?:[/\\?#]|\Z)|\0", decoded):
        raise Unreadable("servers disagree on '.' and '..' in a URI; leave them out")
    parts = _URI.fullmatch(uri)
    if parts and parts["scheme"].lower() == "file:":
        found = _file(parts["host"] or "", parts["rest"])
    else:
        found = [Effect("resource.read", f"{server}/{uri}")]
    readings = dict.fromkeys(_readings(parts) if parts else _spellings(uri))
    return found + [Entailed(Effect("resource.read", f"{server}/{each}")) for each in readings]


def _readings(parts: re.Match[str]) -> Iterator[str]:
    scheme, authority = parts["scheme"], parts["host"] or ""
    if re.search(r"\\|//@|:@|:\Z|:0[0-9]+\Z", authority):
        raise Unreadable("servers disagree on this spelling of a URI's host; write it plainly")
    if scheme.lower().removesuffix(":") in PORTS:
        yield from _spellings(canonical_url(parts[0]))
    host = re.sub(r"(?<=//).*@", "", authority)
    for each in (authority, host, re.sub(r"\.?(:[0-9]+)?\Z", "", host)):
        for head in (scheme + each, unquote(scheme + each), unquote(scheme + each).lower()):
            yield from (head + rest for rest in _spellings(parts["rest"]))


def _spellings(rest: str) -> list[str]:
    plain = re.sub(r"(?<!:)[/\\]+", "/", unquote(re.split("[?#]", rest)[0])).rstrip("/")
    return [rest, plain, encode_path(plain.replace("%", "%25"))]


def _file(host: str, written: str) -> list[Found]:
    if host.lower() not in ("", "//", "//localhost") or not written.startswith("/"):
        raise Unreadable("a file URI must be written as file:///absolute/path")
    if re.search(r"[?#\\]", written):
        raise Unreadable("servers disagree on ?, # and \\ in a file URI; percent-encode them")
    path = unquote(written, errors="surrogateescape")
    found = list(on_path("file.read", CautiousPaths((), {}, "/").read(path)))
    if path != written:  # a server may open it without decoding it
        literal = on_path("file.read", Paths((), {}, "/").read(written))
        found += map(as_entailed, literal)
    return found
