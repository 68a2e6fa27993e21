"""A client's config file, and the servers' entries in it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.clients import known
from adapters.clients.known import Client
from adapters.clients.syntax.jsonc import JsonSource
from adapters.clients.syntax.source import Source
from adapters.clients.syntax.toml import TomlSource
from adapters.document import Place
from adapters.errors import Problem
from adapters.text import Saved, as_saved
from closurebound.kernel.canonical import Json

_MAX_BYTES = 64 << 20  # Claude Code keeps its history in the same file
_SECTIONS: tuple[Place, ...] = (("mcpServers",), ("servers",), ("mcp", "servers"), ("mcp_servers",))
_GEMINI_KEYS = {"httpUrl", "trust", "includeTools", "excludeTools"}


@dataclass(frozen=True)
class Entry:
    client: Client
    project: Path  # where the client starts it
    place: Place
    fields: Json
    disabled: bool  # by a switch that its client is known to heed

    @property
    def key(self) -> str:
        return str(self.place[-1])

    @property
    def marked_disabled(self) -> bool:
        """As other clients write it, which its own may ignore."""
        fields = self.fields if isinstance(self.fields, dict) else {}
        return fields.get("enabled") is False or fields.get("disabled") is True

    @property
    def gateway_words(self) -> list[str] | None:
        """What follows `closurebound serve`, if that is what it runs."""
        fields = self.fields if isinstance(self.fields, dict) else {}
        name, words = re.split(r"[/\\]", str(fields.get("command")))[-1], fields.get("args")
        if name.removesuffix(".exe") != "closurebound" or not isinstance(words, list):
            return None
        return [str(word) for word in words[1:]] if words[:1] == ["serve"] else None

    def option(self, flag: str) -> str | None:
        """Of `closurebound serve`."""
        words = [part for word in self.gateway_words or () for part in _parted(word)]
        return words[words.index(flag) + 1] if flag in words[:-1] else None


@dataclass(frozen=True)
class Config:
    path: Path
    client: Client
    project: Path
    saved: Saved
    source: Source

    @classmethod
    def read(cls, path: Path, project: Path, client: Client | None = None) -> "Config":
        """Without `client`, the path says whose it is, or else the content. Raises Problem."""
        saved, client = read_saved(path), client or known.by_path(path)
        if client:
            toml = client is known.CODEX
        else:
            toml = path.suffix == ".toml" or bool(re.match(r"\s*[#\[\w]", saved.text))
            toml &= "mcp_servers" in saved.text or path.suffix == ".toml"
        source = (TomlSource if toml else JsonSource)(str(path), saved.text)
        if not isinstance(source.value, dict | None):
            raise Problem(f"{path}: a client's config is an object, in braces. Correct it.")
        return cls(path, client or _by_content(source), project, saved, source)

    def entries(self) -> Iterator[Entry]:
        local = [("projects", each, "mcpServers") for each in self._projects() if self._ours(each)]
        for section in (*local, *_SECTIONS):
            if (servers := self.source.get(section)) is None:
                continue
            if not isinstance(servers, dict):
                raise Problem(f"{self.path}: `{section[-1]}` should map names to servers.")
            if isinstance(self.source, JsonSource):
                self.source.require_distinct(section)
            for key, fields in servers.items():
                place = (*section, key)
                yield Entry(self.client, self.project, place, fields, self._is_disabled(place))

    def other_projects(self) -> list[str]:
        """Those for which Claude Code keeps servers here."""
        others = (each for each in self._projects() if not self._ours(each))
        return [each for each in others if self.source.get(("projects", each, "mcpServers"))]

    def _projects(self) -> list[str]:
        found = self.source.get(("projects",))
        return list(found) if isinstance(found, dict) else []

    def _ours(self, folder: str) -> bool:
        return "\0" not in folder and os.path.realpath(folder) == os.path.realpath(self.project)

    def _is_disabled(self, place: Place) -> bool:
        def listed(*where: str | int) -> bool | None:
            """None if there is no such list."""
            names = self.source.get(where)
            return place[-1] in names if names and isinstance(names, list) else None

        if self.client is known.CODEX:
            return self.source.get((*place, "enabled")) is False
        if self.client is known.GEMINI:
            return listed("mcp", "excluded") or listed("mcp", "allowed") is False
        return place[0] == "projects" and bool(listed(*place[:2], "disabledMcpServers"))


def read_saved(path: Path) -> Saved:
    if not os.path.isfile(path):
        found = "is not a file" if os.path.exists(path) else "does not exist"
        raise Problem(f"{path} {found}. Check the path.")
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise Problem(f"{path}: {error.strerror}. Check its permissions.") from None
    if len(data) > _MAX_BYTES:
        raise Problem(f"{path} is larger than {_MAX_BYTES >> 20} MiB. Shorten it.")
    return as_saved(data, str(path))


def _parted(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--") else [word]


def _by_content(source: Source) -> Client:
    """Where nothing tells them apart, the formats differ in nothing that matters."""
    if isinstance(source, TomlSource):
        return known.CODEX
    if source.get(("servers",)) or source.get(("mcp", "servers")):
        return known.VS_CODE
    servers = source.get(("mcpServers",))
    entries = servers.values() if isinstance(servers, dict) else ()
    keys = {key for each in entries if isinstance(each, dict) for key in each}
    if "envFile" in keys or known.CURSOR.variable.search(str(servers)):
        return known.CURSOR
    if keys & _GEMINI_KEYS or re.search(r"'\$[A-Z_]+'", str(servers)):
        return known.GEMINI
    return known.CLAUDE_CODE
