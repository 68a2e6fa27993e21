"""An installed distribution as a node: its bytes on disk, and what it depends on."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.closure.files import MAX_TEXT, manifest
from adapters.closure.python.environment import Environment
from adapters.closure.python.installed import (
    Installed,
    index,
    metadata,
    plugin_groups,
)
from adapters.closure.python.paths import caches, find_in, import_name, importable
from adapters.closure.python.requirements import extras_in, name_in, read_requirement
from adapters.closure.redaction import origin
from adapters.closure.resolve import PLATFORM, Link, Resolution, Unknown, World, stated_version
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

#: They say how, when and where it was installed, and what RECORD lists is bound directly.
_RECEIPTS = frozenset(
    {"/RECORD", "/INSTALLER", "/REQUESTED", "/direct_url.json", "/uv_cache.json", "/uv_build.json"}
)
_FOR_DEVELOPERS = re.compile(
    r"(.*-)?(bench\w*|build|checks?|cov\w*|dev\w*|docs?|documentation|enabler|lint\w*|mypy|release"
    r"|tests?|testing|types?|typing)(-.*)?"
)
_SHEBANG = re.compile(rb"\A(#!(?:/bin/sh\n'''exec' ['\"]?)?)/[^\n]*?/bin/python[\d.]*")


def require(env: Environment, text: str, source: str, extra: str = "") -> Iterator[Link]:
    """The links for one requirement: none if its marker does not hold."""
    needed = read_requirement(text, env.library, env.version, extra)
    if needed is None:
        shown = re.sub(r"[\w+]+://\S*", lambda url: origin(url[0]), text)
        why = "is not a requirement that names a package"
        yield Link(EdgeKind.IMPORTS, Unknown(NodeKind.PACKAGE, f"{source}: {shown!a}", why), source)
    elif needed.applies:
        for each in ("", *needed.extras):
            yield Link(EdgeKind.IMPORTS, Distribution(env, needed.name, each), source)


@dataclass(frozen=True)
class Distribution:
    """An extra is a node of its own with no files, so that the bytes are bound once."""

    env: Environment
    name: str
    extra: str = ""

    def resolve(self, world: World) -> Resolution:
        env, installed = self.env, index(world, self.env).by_name.get(self.name, [])
        locator = f"pypi:{self.name}[{self.extra}]" if self.extra else f"pypi:{self.name}"
        if not installed:
            return Resolution(NodeKind.PACKAGE, locator, {"absent": True})
        links, markers = self.dependencies(world)
        context = {
            "environment": env.identity,
            "python": env.library,
            "platform": PLATFORM,
            "extras": [self.extra] if self.extra else [],
            "markers": markers,
        }
        body: dict[str, Json] = {"context": context}
        first = installed[0]
        version = stated_version(metadata(world, first)[0])
        if self.extra:
            return Resolution(NodeKind.PACKAGE, locator, body, version, links=tuple(links))
        sites = list(dict.fromkeys(each.site for each in installed))
        body |= first.origin | {"files": {}}
        for each in installed:
            copy = f"(copy {sites.index(each.site) + 1}) " if each.site != first.site else ""
            body["files"] |= {copy + n: entry for n, entry in _files(world, env, each).items()}
        if first.origin.get("editable") and not first.sources:
            why = "an editable install whose source cannot be found. Name it under `code`"
            links.append(Link(EdgeKind.LOADS, Unknown(NodeKind.PACKAGE, locator, why), "editable"))
        return Resolution(
            NodeKind.PACKAGE, locator, body, version, links=tuple(links), place=first.site
        )

    def dependencies(self, world: World) -> tuple[list[Link], dict[str, bool]]:
        """Its links, and whether each marker holds."""
        env, found = self.env, index(world, self.env)
        links: list[Link] = []
        markers, optional = {}, []
        for each in found.by_name.get(self.name, []):
            for text in metadata(world, each)[1]:
                extras = extras_in(text)
                if self.extra in (extras or [""]):
                    new = list(require(env, text, "Requires-Dist", self.extra))
                    links += new
                    if marker := text.rpartition(";")[2].strip() if ";" in text else "":
                        markers[marker] = bool(new)
                elif not all(map(_FOR_DEVELOPERS.fullmatch, extras)):
                    optional.append(name_in(text))
        if not self.extra:
            # Whether or not anyone asked for the extra, the package imports what it finds.
            links += self._present(world, optional, "optional dependency")
            links += self._present(world, _plugins(world, env).get(self.name, []), "entry point")
            links += self._present(world, _rivals(world, env, self.name), "same import name")
        return list(dict.fromkeys(links)), markers

    def _present(self, world: World, names: list[str], source: str) -> list[Link]:
        installed = index(world, self.env).by_name
        return [
            Link(EdgeKind.LOADS, Distribution(self.env, name), source)
            for name in names
            if name in installed and name != self.name
        ]


def _plugins(world: World, env: Environment) -> dict[str, list[str]]:
    """Per distribution, those with entry points in a group that is named after it."""

    def gather() -> dict[str, list[str]]:
        installed = [each for copies in index(world, env).by_name.values() for each in copies]
        offered: dict[str, list[str]] = {}
        for each in installed:
            for group in plugin_groups(world, each):
                host = group.partition("-")[0].rstrip("0123456789")
                offered.setdefault(host, []).append(each.name)
        hosts: dict[str, list[str]] = {}
        for each in installed:
            for name in sorted({each.name, *(top.lower() for top in each.tops)}):
                hosts.setdefault(each.name, []).extend(offered.get(name, ()))
        return hosts

    return world.disk.memo((_plugins, env.path, env.sites), gather)


def _rivals(world: World, env: Environment, name: str) -> list[str]:
    """Distributions in other folders that have a module of the same name as one of its own."""
    found = index(world, env)
    return [
        owner.name
        for each in found.by_name.get(name, [])
        for module in sorted(filter(None, map(import_name, each.tops)))
        for folder in env.path
        if folder != each.site
        for file in find_in(world, folder, module).files
        for owner in found.owners(file)
    ]


def _files(world: World, env: Environment, installed: Installed) -> dict[str, str]:
    site, files = installed.site, dict[str, str]()
    beside = importable(world, site)
    for top in installed.tops:
        path = os.path.join(site, top)
        found = manifest(world, path, top, _RECEIPTS if path == installed.info else frozenset())
        others = [each for each in index(world, env).by_top[path] if each is not installed]
        files |= _share(found, installed, others) if others else found
        files |= caches(world, path, top)
        for twin in beside.get(import_name(top) or "", ()):
            if twin not in installed.recorded and twin != top:  # `x/` wins over `x.py`
                files |= manifest(world, os.path.join(site, twin), twin)
    for name, path in installed.sources.items():
        files |= manifest(world, path, name) | caches(world, path, name)
    for name in installed.recorded:
        if name.startswith(("../", "/")) and "/__pycache__/" not in name:
            path = os.path.normpath(os.path.join(site, name))
            if world.disk.kind(path) == "file":
                files[os.path.relpath(path, site)] = _outside(world, path)
    return files


def _share(files: dict[str, str], mine: Installed, others: list[Installed]) -> dict[str, str]:
    """Of a namespace folder, all but what another distribution records outside its packages."""
    own = {path.partition(".")[0].removesuffix("/__init__") for path in mine.recorded}

    def is_mine(path: str) -> bool:
        if not any(path in other.recorded for other in others):
            return True
        parts = path.partition(".")[0].split("/")
        if parts[-1] == "__init__":
            folder = "/".join(parts[:-1]) + "/"
            if any(each.startswith(folder) for each in own):
                return True
        return any("/".join(parts[:end]) in own for end in range(1, len(parts) + 1))

    return {path: entry for path, entry in files.items() if is_mine(path)}


def _outside(world: World, path: str) -> str:
    """A script's entry, without the environment's own address that its installer wrote in."""
    entry = world.disk.entry(path)
    data = world.disk.read(path, MAX_TEXT + 1) if world.disk.read(path, 2) == b"#!" else b""
    neutral = _SHEBANG.sub(rb"\1python", data)
    if neutral == data or len(data) > MAX_TEXT:
        return entry
    return hashlib.sha256(neutral).hexdigest() + "".join(entry.partition(" ")[1:])
