"""Target patterns, respelled as effects spell targets. One that can match none is an error."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from adapters.effects.ops import NET_OPS, PATH_OPS, SERVER_OPS
from adapters.effects.path import trace
from adapters.effects.url import PORTS, encode_path, fold_case, read_host, read_url
from adapters.errors import Unreadable, suggest
from adapters.text import visible
from closurebound.kernel.pattern import escape, split_literal

_URL = re.compile(r"[A-Za-z*]+://")
_PATH = re.compile(r"[/~]|\.\.?(/|\Z)")
#: The start of a second path or URL, where a list was meant.
_NEXT = re.compile(r"[,;\s](/|\*\*/|~/|\.\./|https?://)")
_SEVERAL = "'{}' reads as one pattern. Write several as a list: [a, b]."


class DeadPattern(Exception):
    """Says what to write instead."""


@dataclass(frozen=True)
class Targets:
    base: str  # where relative paths start
    servers: Collection[str] | None = None  # None where they are not known
    #: How the other targets of the workspace's contracts start. None if they may start anyhow.
    names: Collection[str] | None = None

    def forms(self, pattern: str, ops: set[str], others: bool, denies: bool) -> Iterator[str]:
        """For `ops`, which all take paths or all do not. With `others`, the clause has both kinds.

        What a pattern `denies` includes all below it, in every spelling that we know.
        """
        if re.search(r"\{[^{}]*,[^{}]*\}", pattern):
            raise DeadPattern("braces are not expanded. Write a list of patterns.")
        if re.match(r"\$|%\w+%", pattern) or "${" in pattern:
            raise DeadPattern("variables are not expanded here. Write the path, or start with ~.")
        if pattern.startswith("!"):
            raise DeadPattern(
                "! does not negate a pattern. Put what is to be left out under `deny`."
            )
        if (ops <= PATH_OPS | NET_OPS or _URL.match(pattern)) and _NEXT.search(pattern):
            raise DeadPattern(_SEVERAL.format(pattern))
        if _URL.match(pattern):
            yield from _urls(pattern, denies)
        elif ops <= PATH_OPS:
            if not (others and self._is_named(pattern)):
                yield from self._paths(pattern, denies)
        elif ops <= NET_OPS and not pattern.startswith("**"):
            raise DeadPattern(f"this target is a URL, as in https://{pattern.strip('/*')}/**.")
        else:
            if not others:
                self._check_server(pattern, ops)
            yield pattern
            if any(op.startswith("db.") for op in ops):
                yield self._table(pattern, denies)
            # The target of these may be a file.
            if ops & {"permission.change", "process.run"} and _PATH.match(pattern):
                yield from self._paths(pattern, denies)
            if denies and pattern.startswith("**"):
                yield _with_content(pattern)

    def _table(self, pattern: str, denies: bool) -> str:
        """As the SQL reader spells it: the server as named, the table plain and in lower case."""
        head, slash, table = pattern.partition("/")
        server = next((each for each in self.servers or () if each.lower() == head.lower()), head)
        plain = re.sub(r"[\"`]", "", table.lower())
        if denies or "*" not in plain:  # a bare `*` would allow the tables of every schema
            plain = re.sub(r"\A(public|main)\.", "", plain)
        return server + slash + plain

    def _is_named(self, pattern: str) -> bool:
        """Whether it may be a target of another kind than a path."""
        head = pattern.partition("/")[0]
        if _PATH.match(pattern) or head.startswith((".", "*")):
            return False
        known = {name.lower() for name in (*(self.servers or ()), *(self.names or ()))}
        return self.names is None or head.lower() in known

    def _check_server(self, pattern: str, ops: set[str]) -> None:
        tables = self.names is not None and all(op.startswith("db.") for op in ops)
        head, slash, _ = pattern.partition("/")
        if self.servers is None or not (tables or ops <= SERVER_OPS):
            return
        if any(re.search(rf"[,;\s]{re.escape(name)}/", pattern) for name in self.servers):
            raise DeadPattern(_SEVERAL.format(pattern))
        if tables and head in (self.names or ()):
            return
        servers = {name.lower() for name in self.servers} if tables else self.servers
        if "*" not in head and (head.lower() if tables else head) not in servers:
            known = suggest(head, self.servers)
            raise DeadPattern(f"this target is SERVER/NAME, and '{head}' is no server. {known}")
        if not slash and "**" not in head:
            raise DeadPattern(f"write '{head}/NAME', or '{head}/*'.")

    def _paths(self, pattern: str, denies: bool) -> Iterator[str]:
        """Effects name resolved paths, so the fixed part of the pattern is resolved as well."""
        if "\\" in re.sub(r"\\[*\\]", "", pattern) or (denies and re.search(r"[\0-\x1f]", pattern)):
            raise DeadPattern(
                f"'{visible(pattern)}' has a backslash. Put / between folders, and nothing before "
                "a space. In single quotes, \\\\ is a backslash in a name."
            )
        if pattern.startswith("~") and os.path.expanduser(pattern) == pattern:
            raise DeadPattern(f"'{pattern}' starts in no user's home. Yours is ~/.")
        head, rest = split_literal(pattern)
        anywhere = not head and rest.startswith("**")
        inward = not anywhere and not _PATH.match(pattern)
        beside = self.base.endswith("/.closurebound")
        if denies and beside and pattern.startswith("./"):
            inward, pattern = True, pattern[2:]
        if inward and (beside or (denies and "/" not in pattern)):
            raise DeadPattern(
                f"'{pattern}' would lie inside the workspace folder. Write \"**/{pattern}\" for "
                f'any folder, or "../{pattern}" for the one that holds the workspace.'
            )
        if {".", "..", ""} & set(rest.rstrip("/").split("/")[1:]):
            raise DeadPattern(f"no resolved path has '.', '..' or '//' in it: '{pattern}'.")
        forms = {pattern.rstrip("/")}
        if not anywhere:
            cut = head.rfind("/") + 1 if rest else len(head)
            folder = os.path.join(self.base, os.path.expanduser(head[:cut]))
            tail = f"/{escape(head[cut:])}{rest.rstrip('/')}" if rest else ""
            folders = {_resolved(folder), *([os.path.abspath(folder)] * denies)}
            forms = {(escape(each).rstrip("/") + tail) or "/" for each in folders}
        if denies:
            forms = set(map(_with_content, forms))
            forms |= {unicodedata.normalize(f, each) for f in ("NFC", "NFD") for each in forms}
        yield from forms


def _resolved(folder: str) -> str:
    try:
        return trace(folder)
    except OSError:  # a loop, through which no effect leads
        return os.path.abspath(folder)


def _with_content(pattern: str) -> str:
    return pattern if pattern.endswith("**") else pattern.rstrip("/") + "/**"


def _urls(pattern: str, denies: bool) -> Iterator[str]:
    written, _, rest = pattern.partition("://")
    authority, slash, path = rest.partition("/")
    try:
        if {"?", "#"} & set(rest) or "@" in authority:
            raise Unreadable("a target has no query, fragment or userinfo")
        if not (schemes := [s for s in PORTS if written.lower() in ("*", s)]):
            raise Unreadable(f"its scheme is none of {', '.join(PORTS)}")
        host, port = _host_and_port(authority, schemes[0])
    except Unreadable as error:
        raise DeadPattern(f"'{pattern}' would match nothing: {error}.") from None
    if "**" in host and rest != "**":
        raise DeadPattern("in a host, ** would run on into the path. Write * instead.")
    path = fold_case(host, encode_path(slash + path)) or ("" if rest == "**" else "/")
    # To deny a host is to deny it under either scheme, and on any port unless one is named.
    for scheme in PORTS if denies else schemes:
        ports = ["" if port in ("", str(PORTS[scheme])) else f":{port}"]
        ports += [""] * (port == "*") + [":*"] * (denies and not port)
        for url in (f"{scheme}://{host}{each}{path}" for each in ports):
            yield _with_content(url) if denies else url


def _host_and_port(authority: str, scheme: str) -> tuple[str, str]:
    host, colon, port = authority.rpartition(":")
    if not colon or not re.fullmatch(r"[0-9]*|\*", port):
        host, port = authority, ""
    if "*" in host:
        host = ".".join(e.lower() if e.isascii() else read_host(e) for e in host.split("."))
    else:
        host = read_url(f"{scheme}://{host}").host
    return host.removesuffix("."), port.lstrip("0")
