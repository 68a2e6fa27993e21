"""What the plugin around a Skill brings with it: MCP servers, connectors and hooks."""

import json
import os
import re
from collections.abc import Iterator
from itertools import pairwise
from urllib.parse import parse_qsl

from adapters.closure.disk import Disk
from adapters.closure.launch.scripts import CODE
from adapters.closure.paths import within
from adapters.closure.redaction import fingerprint, names_secret, public_url
from adapters.closure.resolve import Unknown, World
from adapters.closure.service import Service
from adapters.closure.skill.commands import fetched
from adapters.closure.skill.frontmatter import read_text
from adapters.closure.skill.layout import plugin_manifests
from adapters.closure.skill.mentions import is_path
from adapters.closure.skill.part import Part, Step
from adapters.errors import Unreadable
from adapters.text import visible
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

#: A manifest's key, and the files that clients read without being told.
_DEFAULTS = {
    "mcpServers": [".mcp.json"],
    "apps": [".app.json"],
    "hooks": ["hooks.json", "hooks/hooks.json"],
}
_ROOT = re.compile(r"\$\{?\w*PLUGIN_ROOT\}?")
_PIECE = re.compile(r"""[^\s"'=:;&|()<>]+""")


def plugin_name(disk: Disk, folder: str) -> str:
    names = ((_table(disk, path) or {}).get("name") for path in plugin_manifests(disk, folder))
    return next((_shown(name) for name in names if isinstance(name, str)), "unnamed")


def plugin_steps(world: World, folder: str) -> Iterator[Step]:
    disk, manifests = world.disk, plugin_manifests(world.disk, folder)
    tables = [_table(disk, path) for path in manifests]
    for path, table in zip(manifests, tables, strict=True):
        if table is None:
            yield from _unread(folder, path)
    for key, defaults in _DEFAULTS.items():
        given = [table[key] for table in tables if table and key in table]
        listed = [one for each in given for one in (each if isinstance(each, list) else [each])]
        named = (_local(disk, folder, each) for each in defaults + listed if isinstance(each, str))
        found = [("plugin.json", each) for each in listed if isinstance(each, dict)]
        if key == "hooks" and found:
            yield from (_file(folder, path, "plugin.json") for path in manifests)
        for path in dict.fromkeys(filter(None, named)):
            if key == "hooks":
                yield _file(folder, path, "hooks")
            elif (table := _table(disk, path)) is None:
                yield from _unread(folder, path)
            else:
                found.append((os.path.relpath(path, folder), table))
        for source, table in () if key == "hooks" else found:
            servers = table[key] if isinstance(table.get(key), dict) else table
            for name, server in sorted(servers.items()):
                if isinstance(server, dict):
                    yield from _server(disk, folder, _shown(name), server, source)


def _server(disk: Disk, folder: str, name: str, server: Json, source: str) -> Iterator[Step]:
    """Any setting may hold a secret, so all but the address are bound by digest."""
    facts = {
        _shown(key): fingerprint(json.dumps(_without_secrets(key, value), sort_keys=True))
        for key, value in server.items()
    }
    for key, fact in (("url", "url"), ("oauth_resource", "audience")):
        if isinstance(url := server.get(key), str):
            try:
                facts[fact] = public_url(url)
            except Unreadable:
                unknown = Unknown(NodeKind.SERVICE, f"the {fact} of {name}", "is not a plain URL")
                yield Step(EdgeKind.INVOKES, unknown, source)
                continue
            if query := parse_qsl(url.partition("?")[2], keep_blank_values=True):
                kept = [(key, _without_secrets(key, value)) for key, value in query]
                facts[f"{fact} query"] = fingerprint(json.dumps(kept))
    yield Step(EdgeKind.INVOKES, Service(name, tuple(sorted(facts.items()))), source)
    yield from _code(disk, folder, name, server, source)


def _code(disk: Disk, folder: str, name: str, server: Json, source: str) -> Iterator[Step]:
    """What a server's command fetches, and what it names in the plugin. Else an unknown."""
    arguments, cwd = server.get("args"), server.get("cwd")
    words = [server.get("command"), *(arguments if isinstance(arguments, list) else ())]
    words = [word for word in words if isinstance(word, str)]
    packages = fetched(" ".join(words))
    yield from (Step(EdgeKind.EXECUTES, each, source) for each in packages)

    # A word may be a shell's text, or a flag with its value.
    pieces = [piece for word in words for piece in _PIECE.findall(re.sub("[\"']", "", word))]
    modules = [word.partition(".")[0] for flag, word in pairwise(pieces) if flag == "-m"]
    known = bool(packages)
    for word in dict.fromkeys([*words, *pieces, *modules, *(f"{each}.py" for each in modules)]):
        start = cwd if isinstance(cwd, str) and not _ROOT.match(word) else "."
        path = _local(disk, folder, os.path.join(start, word), folders=True) if word else None
        if path and path != folder:
            yield _file(folder, path, source)
            runs = CODE.fullmatch(path) or word == words[0]
            known |= bool(runs) or disk.kind(path) == "folder"
    if words and not known:
        why = "its command names no script or folder in the plugin"
        unknown = Unknown(NodeKind.FILE, f"code run by {name}", why, dynamic=True)
        yield Step(EdgeKind.EXECUTES, unknown, source)


def _without_secrets(key: str, value: Json) -> Json:
    """A rotated secret is no change. Which variable holds it is one."""
    if isinstance(value, str) and names_secret(key):
        return re.findall(r"\$\{(\w+)", value)
    if key in ("env", "headers", "http_headers", "oauth") and isinstance(value, dict):
        return {
            name: _without_secrets(name, each) if isinstance(each, str) else each
            for name, each in value.items()
        }
    return value


def _local(disk: Disk, folder: str, written: str, *, folders: bool = False) -> str | None:
    path = os.path.normpath(os.path.join(folder, _ROOT.sub(".", written)))
    inside = is_path(written) and within(path, folder)
    kind = disk.kind(path) if inside else "absent"
    return path if kind in ("file", "other") or (folders and kind == "folder") else None


def _file(folder: str, path: str, source: str) -> Step:
    return Step(
        EdgeKind.EXECUTES, Part("path", path, folder), source, os.path.relpath(path, folder)
    )


def _unread(folder: str, path: str) -> Iterator[Step]:
    name = os.path.relpath(path, folder)
    why = "is no JSON object, so the services in it are not known"
    yield Step(EdgeKind.READS, Part("bytes", path), name, name)
    yield Step(EdgeKind.INVOKES, Unknown(NodeKind.SERVICE, name, why), name)


def _table(disk: Disk, path: str) -> dict[str, Json] | None:
    try:
        value = json.loads(read_text(disk, path) or "")
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _shown(name: str) -> str:
    return visible(name[:200])
