"""Readers for @playwright/mcp: where the browser goes, what it sends and which files it touches."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from urllib.parse import unquote

from adapters.effects.browser import gestures
from adapters.effects.browser.gestures import opaque, page_input
from adapters.effects.folder import descendants, make_folder, on_path
from adapters.effects.http import request_effects
from adapters.effects.reader import Found, Given, Reader, Request, Site, text
from adapters.effects.url import read_url
from adapters.errors import Unreadable

_HAS_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://|about:", re.IGNORECASE | re.ASCII)
_SCRIPT = re.compile("(javascript|data|blob):", re.IGNORECASE | re.ASCII)
_FILE = re.compile(r"(?i:file://(?:localhost)?)(/[^?#\\\x00-\x1f]*)(?<! )(?:[?#].*)?")
_LOCAL = ("localhost", "127.0.0.1", "0.0.0.0", "[::1]")


def _navigate(site: Site, given: Given) -> Iterable[Found]:
    url = text(given["url"] or "about:blank", "url")
    if url == "about:blank":
        return [page_input(site)]
    if _SCRIPT.match(url):
        return [opaque(site, given)]
    if file := _FILE.fullmatch(url):
        try:
            return on_path("file.read", site.paths.read(unquote(file[1], errors="strict")))
        except UnicodeDecodeError:
            raise Unreadable("a file's URL must be in UTF-8") from None
    if not _HAS_SCHEME.match(url):
        url = ("http://" if url.startswith(_LOCAL) else "https://") + url
    return request_effects(site, Request("GET", read_url(url)))


def _save(site: Site, given: Given) -> Iterable[Found]:
    """The server makes the folders above the file too."""
    name = given["filename"]
    return make_folder(site.paths.read(text(name, "filename"))) if name else ()


def _upload(site: Site, given: Given) -> Iterator[Found]:
    paths = given["paths"] or []
    if not isinstance(paths, list):
        raise Unreadable("'paths' must be a list")
    for reached in (site.paths.read(text(each, "paths")) for each in paths):
        yield from on_path("file.read", reached)
        for below in descendants(reached.real):
            yield from on_path("file.read", site.paths.read(reached.spelled + below))


_INPUT = frozenset({"db.write"})
_gesture = partial(Reader, ops=_INPUT | {"tool.call", "net.fetch"}, routed=True)

READERS = {
    "navigate": Reader(
        _navigate,
        ops=_INPUT | {"tool.call", "net.fetch", "file.read"},
        required=frozenset({"tool", "url"}),
        routed=True,
    ),
    "click": _gesture(
        gestures.click,
        required=frozenset({"tool", "target"}),
        optional=frozenset({"double", "button"}),
        probe=gestures.probe_click,
    ),
    "drag": Reader(
        gestures.drag,
        ops=frozenset({"tool.call"}),
        always=frozenset({"tool.call"}),
        required=frozenset({"tool", "target"}),
        probe=gestures.probe_click,
    ),
    "press": _gesture(
        gestures.press, required=frozenset({"tool", "key"}), probe=gestures.probe_key
    ),
    "type": _gesture(
        gestures.type_text,
        required=frozenset({"tool", "target", "text"}),
        optional=frozenset({"submit", "slowly"}),
        probe=gestures.probe_typing,
    ),
    "fill": Reader(
        gestures.fill,
        ops=_INPUT,
        always=_INPUT,
        required=frozenset({"fields"}),
        probe=gestures.probe_fields,
    ),
    "save": Reader(_save, frozenset({"file.write"}), required=frozenset({"filename"})),
    "upload": Reader(_upload, frozenset({"file.read"}), required=frozenset({"paths"}), slow=True),
}
