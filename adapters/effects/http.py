"""An HTTP request's effects, whichever surface sends it."""

from collections.abc import Iterator

from adapters.effects.ops import NET_OPS
from adapters.effects.reader import Entailed, Found, Given, Reader, Request, Site, text
from adapters.effects.url import encode_path, read_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import digest
from closurebound.kernel.effect import Effect


def request_effects(site: Site, request: Request) -> Iterator[Found]:
    """Those of the route that it matches; otherwise a fetch or a send on its URL."""
    url, headers = request.url, {name.lower() for name, _ in request.headers}
    if "host" in headers:
        raise Unreadable("a Host header sends a request elsewhere than its URL says; leave it out")
    op = "net.fetch" if request.only_reads else "net.send"
    routed = site.routes and site.routes.effects(site, request)
    payload = digest("CB:payload:v1", [request.method, url.query, request.body])
    yield from routed or [Effect(op, url.target, args_digest=payload)]
    # A `deny` holds for a routed request too, and for the path that a lenient server would read.
    lenient = url.origin + encode_path("/" + "/".join(url.segments).replace("%", "%25"))
    for target in dict.fromkeys([url.target, lenient]):
        if routed or target != url.target:
            yield Entailed(Effect(op, target))
        if request.body and request.method in ("GET", "HEAD"):  # most servers ignore that body
            yield Entailed(Effect("net.fetch", target))


def _request(site: Site, given: Given) -> Iterator[Found]:
    headers, body = given.get("headers") or {}, given.get("body")
    if not isinstance(headers, dict):
        raise Unreadable("'headers' must be an object")
    request = Request(
        text(given.get("method") or "GET", "method").upper(),
        read_url(text(given["url"], "url")),
        tuple((name, text(value, name)) for name, value in headers.items()),
        None if body is None else text(body, "body"),
    )
    return request_effects(site, request)


READERS = {
    "request": Reader(
        _request,
        NET_OPS,
        required=frozenset({"url"}),
        optional=frozenset({"method", "headers", "body"}),
        routed=True,
    )
}
