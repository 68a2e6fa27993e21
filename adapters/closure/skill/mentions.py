"""The paths that a text names. It finds too many: only those that exist come to count."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple
from urllib.parse import unquote

MAX_PATH = 1024
_SIGNS = r"\w.@+~${}<>-"
_URL = re.compile(r"""://[^\s"'`)>\]]*""")
_WITH_SLASH = re.compile(rf"(?<![/{_SIGNS}])[{_SIGNS}]*+/[/{_SIGNS}]*+")
_QUOTED = re.compile(r"""["'`]((?:\./)?\.\./[^"'`\n]*+)["'`]""")
_NEIGHBOUR = re.compile(r"(?<![\w./-])[\w-]++(?:\.[\w-]++){0,4}?\.(?:mdx?|txt|sh|py|[cm]?js|ts)\b")
#: Such as $SKILL_DIR/ or <plugin-root>/, or what is left of "$(dirname "$0")/".
_PLACEHOLDER = re.compile(r"(\$\w+|\$?\{[\w-]+\}|<?[\w-]+>|)/")
_LINK = re.compile(r"(?:\]\(|\]:)\s{0,80}+(?!https?:|mailto:|#)")
_ATTRIBUTE = re.compile(r"""\b(?:href|src)=["']([^"'\n]*+)""")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:|//")


class Mention(NamedTuple):
    how: Literal["link", "up", "plugin", "bare"]  # `up` has a `..`; `plugin` starts at the plugin
    path: str


def mentions(text: str, *, markup: bool, neighbours: bool) -> tuple[Mention, ...]:
    """`neighbours` are bare file names, which matter where the folder is not bound whole."""
    links = (local_target(each) for each in _destinations(text)) if markup else ()
    found = {Mention("link", each) for each in links if each} | set(_plain(text))
    found.update(Mention("bare", each) for each in (_NEIGHBOUR.findall(text) if neighbours else ()))
    return tuple(sorted(each for each in found if is_path(each.path)))


def is_path(text: str) -> bool:
    """Whether a file could have this path, so that asking for it is no error."""
    if not (0 < len(text) <= MAX_PATH and text.isprintable()):
        return False
    return len(text) < 64 or max(map(len, text.encode().split(b"/"))) < 256


def local_target(destination: str) -> str | None:
    """The path in a link's destination; None for a URL or a place in the same page."""
    if destination.startswith("file://"):
        destination = "/" + destination.removeprefix("file://").partition("/")[2]
    if _SCHEME.match(destination):
        return None
    return unquote(re.split("[#?]", destination)[0]) or None


def _destinations(text: str) -> Iterator[str]:
    """Wherever one could stand. A model follows a link in a code block too."""
    for match in _LINK.finditer(text):
        from markdown_it.helpers import parseLinkDestination

        found = parseLinkDestination(text, match.end(), min(len(text), match.end() + MAX_PATH))
        if found.ok and (match[0][1] == "(" or re.search(r"\w[./]\w", found.str)):
            yield found.str
    if "href=" in text or "src=" in text:
        yield from _ATTRIBUTE.findall(text)


def _plain(text: str) -> Iterator[Mention]:
    if "..\\" in text:
        text += "\n" + text.replace("\\", "/")
    if "../" in text:
        yield from (Mention("up", each) for each in _QUOTED.findall(text))
    words = " ".join({word for word in text.split() if "/" in word})
    for word in set(_WITH_SLASH.findall(_URL.sub(" ", words))):
        start = _PLACEHOLDER.match(word)
        # Past a placeholder, as in ../guides/<topic>.md, any file of the folder may be meant.
        path, *rest = re.split("[<{$]", word[start.end() :] if start else word.lstrip("<@>{"))
        path = path[: path.rfind("/") + 1] if rest else path.rstrip(">}")
        path = path if path.endswith("/..") else path.rstrip(".")
        if ".." in path.split("/"):
            yield Mention("up", path.lstrip("/"))
        else:
            rooted = start and "plugin" in start[1].lower()
            yield Mention("plugin" if rooted else "bare", path.removeprefix("./").lstrip("/"))
