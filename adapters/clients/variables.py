"""Variables as a client reads them: in an entry's strings, and in the file that it names."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from adapters.clients.config import Entry, read_saved
from adapters.clients.syntax.source import value_at
from adapters.text import with_lf

#: The gateway has these as they were at approval.
PINNED = ("HOME", "PATH")
_PROJECT = ("CLAUDE_PROJECT_DIR", "PWD")
_LINE = re.compile(
    r"""(?m)^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*"""
    r"""(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^#\n]*))"""
)


class Missing(Exception):
    """A value that only the client has. Says where the client gets it."""

    def __init__(self, why: str, source: str | None = None) -> None:
        super().__init__(why)
        self.source = source

    def advice(self, variable: str) -> str:
        """For whoever needs the gateway's `variable`."""
        name = self.source or variable
        return f"{self}, so `approve` needs it too: `{name}=... closurebound approve`."


def portable(entry: Entry, text: str) -> str | None:
    """`text` for gateway.yaml, or None if only the client can read it as it is meant."""
    if "${" in entry.client.variable.sub("", text):
        return None

    def outside(name: str | None, _: str | None, written: str) -> str:
        if name not in PINNED:
            raise Missing(written)
        return f"${{{name}}}"

    try:
        return _substitute(entry, text, outside)
    except Missing:
        return None


def expand(entry: Entry, text: str) -> str:
    """As the client would, were it started from here. Raises Missing."""

    def outside(name: str | None, default: str | None, written: str) -> str:
        if name is None:
            raise Missing(f"{entry.client.title} alone knows {written}")
        if name in os.environ or default is not None:
            return os.environ.get(name) or default or ""
        if value_at(entry.fields, ("env", name)) not in (None, written, text):
            return written  # for the server, as mcp-remote fills in its own headers
        raise Missing(f"{entry.client.title} takes {name} from its environment", name)

    return _substitute(entry, text, outside)


def sole_name(entry: Entry, text: str) -> str | None:
    """The environment's variable, if `text` is that and no more."""
    found = entry.client.variable.fullmatch(text)
    return found and (found["name"] or found.groupdict().get("bare"))


def follows_project(entry: Entry) -> bool:
    """Whether it names the project that the client has open."""
    found = (each.groupdict() for each in entry.client.variable.finditer(str(entry.fields)))
    names = (each.get("fixed") or each["name"] or each.get("bare") or "" for each in found)
    return any(name in _PROJECT or name.startswith("workspace") for name in names)


def is_gone(written: str) -> bool:
    """Of a path in an entry, where a client may fill in variables."""
    return os.path.isabs(written) and "$" not in written and not os.path.exists(written)


def env_file(entry: Entry) -> Path | None:
    """Raises Missing."""
    written = entry.fields.get("envFile")
    return entry.project / os.path.expanduser(expand(entry, str(written))) if written else None


def read_env_file(path: Path) -> dict[str, str]:
    found = _LINE.findall(with_lf(read_saved(path).text))
    return {
        name: double.replace("\\n", "\n") or single or bare.strip()
        for name, double, single, bare in found
    }


def _substitute(
    entry: Entry, text: str, outside: Callable[[str | None, str | None, str], str]
) -> str:
    fixed = {
        "userHome": str(Path.home()),
        "workspaceFolderBasename": entry.project.name,
        "pathSeparator": os.sep,
        "/": os.sep,
    }

    def value(match: re.Match[str]) -> str:
        groups = match.groupdict()
        name = groups["name"] or groups.get("bare")
        if groups.get("fixed") or name in _PROJECT:
            return fixed.get(groups.get("fixed") or "", str(entry.project))
        return outside(name, groups.get("default"), match[0])

    return entry.client.variable.sub(value, text)
