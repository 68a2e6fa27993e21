"""What an environment's metadata says is installed. Nothing here hashes a file."""

import ast
import csv
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from adapters.closure import redaction
from adapters.closure.paths import within
from adapters.closure.python.environment import Environment, read_path_file
from adapters.closure.python.paths import find, import_name, importable, portion, read_text
from adapters.closure.python.source import parse
from adapters.closure.resolve import World
from closurebound.kernel.canonical import Json

_HEADER = re.compile(r"^(Name|Version|Requires-Dist):(.*(?:\n[ \t].*)*)", re.M | re.I)
_PROJECT_FILES = ("pyproject.toml", "setup.py", "setup.cfg")
_NOT_SHIPPED = frozenset({"conftest", "docs", "examples", "noxfile", "setup", "test", "tests"})


def normalize(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


@dataclass(eq=False)
class Installed:
    name: str
    site: str
    info: str  # the .dist-info or .egg-info
    #: Relative to `site`. Without a RECORD, only the top-level names.
    recorded: frozenset[str]
    origin: dict[str, Json]
    #: For an editable install: where each of its modules really lies.
    sources: dict[str, str] = field(default_factory=dict)

    @property
    def tops(self) -> set[str]:
        """The files and folders of `site` that it has a part in."""
        return {path.partition("/")[0] for path in self.recorded} - {"", ".", "..", "__pycache__"}


@dataclass(eq=False)
class Index:
    #: Several for one name if an upgrade left the old metadata, or another folder has a copy.
    by_name: dict[str, list[Installed]] = field(default_factory=dict)
    by_top: dict[str, list[Installed]] = field(default_factory=dict)  # by absolute path
    editable: list[Installed] = field(default_factory=list)
    folders: tuple[str, ...] = ()

    def owners(self, path: str) -> list[Installed]:
        """The distributions whose nodes bind the file `path`."""
        for site in self.folders:
            inner = path.removeprefix(f"{site}/")
            if sharing := self.by_top.get(f"{site}/{inner.partition('/')[0]}"):
                return [each for each in sharing if inner in each.recorded] or sharing
        return [e for e in self.editable if any(within(path, s) for s in e.sources.values())]


def index(world: World, env: Environment) -> Index:
    return world.disk.memo((index, env.path, env.sites), lambda: _index(world, env))


def _index(world: World, env: Environment) -> Index:
    found = Index(folders=env.path)
    for site in env.path:
        for entry in world.disk.names(site):
            # Elsewhere, an .egg-info is what a build left in a project's own folder.
            if entry.endswith(".dist-info") or (entry.endswith(".egg-info") and site in env.sites):
                each = _read(world, site, entry)
                found.by_name.setdefault(each.name, []).append(each)
                for top in each.tops:
                    found.by_top.setdefault(f"{site}/{top}", []).append(each)
                if each.sources:
                    found.editable.append(each)
    return found


def _read(world: World, site: str, entry: str) -> Installed:
    info = os.path.join(site, entry)
    name = normalize(entry.rpartition(".")[0].partition("-")[0])
    recorded = {
        path if "/." not in path and not path.startswith("./") else os.path.normpath(path)
        for path in _record(read_text(world, os.path.join(info, "RECORD")))
    }
    if not recorded:
        modules = read_text(world, os.path.join(info, "top_level.txt")).split()
        listed = importable(world, site)
        guessed = modules or [name.replace("-", "_"), name.partition("-")[0]]
        recorded = {each for module in guessed for each in listed.get(module, ())}
    found = Installed(name, site, info, frozenset({entry, *recorded}), _origin(world, info))
    if found.origin.get("editable"):
        found.sources = dict(_sources(world, found))
    return found


def _record(text: str) -> Iterator[str]:
    for line in text.replace("\0", "").splitlines():
        if line:
            quoted = line.startswith('"') and len(line) < csv.field_size_limit()
            yield next(csv.reader([line]))[0] if quoted else line.partition(",")[0]


def _origin(world: World, info: str) -> dict[str, Json]:
    """Installers record no index, so a registry is known only for a direct URL."""
    if not (text := read_text(world, os.path.join(info, "direct_url.json"))):
        return {}
    try:
        direct = json.loads(text)
        origin: dict[str, Json] = {"registry": ascii(redaction.origin(direct["url"]))[1:-1]}
        if commit := direct.get("vcs_info", {}).get("commit_id"):
            origin["commit"] = ascii(commit)[1:-1]
        if direct.get("dir_info", {}).get("editable"):
            origin["editable"] = True
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {"registry": "an unreadable direct_url.json"}
    return origin


def _sources(world: World, found: Installed) -> Iterator[tuple[str, str]]:
    for top in sorted(found.tops):
        path = os.path.join(found.site, top)
        if top.endswith(".pth"):
            for folder in read_path_file(world, path)[0]:
                yield from _offered(world, folder, found)
        elif top.endswith(".py") and (tree := parse(read_text(world, path))):
            for name, target in _mapped(tree):
                folder, last = os.path.split(target.removesuffix("/__init__.py"))
                for entry in importable(world, folder).get(import_name(last) or "", [last]):
                    suffix = "".join(entry.partition(".")[1:])
                    yield name.replace(".", "/") + suffix, os.path.join(folder, entry)


def _offered(world: World, folder: str, found: Installed) -> Iterator[tuple[str, str]]:
    """The code in a source folder; in a project's root, what a build would ship.

    There a lone module may be anyone's scratch file, so it counts only if something names it.
    """
    root = any(world.disk.kind(os.path.join(folder, file)) == "file" for file in _PROJECT_FILES)
    own = {found.name.replace("-", "_"), found.name.partition("-")[0]}
    own.update(re.findall(r"=\s*(\w+)", read_text(world, f"{found.info}/entry_points.txt")))
    own.update(set(read_text(world, f"{found.info}/top_level.txt").split()) - _NOT_SHIPPED)
    listed, shipped, lone = importable(world, folder), [], set()
    for module, entries in listed.items():
        code = find(world, [folder], module) if root else portion(world, folder, module)
        if module in own:
            shipped.append(module)
        elif module not in _NOT_SHIPPED and any(code):
            if root and module not in entries:
                lone.add(module)
            else:
                shipped.append(module)
    for module in shipped:  # it grows
        for entry in listed[module]:
            yield entry, (path := os.path.join(folder, entry))
            imported = lone.intersection(_import_words(world, path)) if lone else set()
            shipped += sorted(imported)
            lone -= imported


def _import_words(world: World, path: str) -> Iterator[str]:
    """Every word on a line that may import, in a module or a package."""
    if path.endswith(".py"):
        for line in read_text(world, path).splitlines():
            yield from re.findall(r"\w+", line) if "import" in line else ()
    elif world.disk.link(path) is None:
        for entries in importable(world, path).values():
            for entry in entries:
                yield from _import_words(world, os.path.join(path, entry))


def _mapped(tree: ast.AST) -> Iterator[tuple[str, str]]:
    """The finders that build tools write pair names with paths, in a dict or in calls."""
    for node in ast.walk(tree):
        pairs: list[tuple[ast.expr | None, ast.expr]] = []
        if isinstance(node, ast.Dict):
            pairs = list(zip(node.keys, node.values, strict=True))
        elif isinstance(node, ast.Call) and len(node.args) == 2:
            pairs = [(node.args[0], node.args[1])]
        for pair in pairs:
            match pair:
                case ast.Constant(str(name)), ast.Constant(str(path)):
                    if re.fullmatch(r"[\w.]+", name) and path[:1] == "/" and path.isprintable():
                        yield name, os.path.normpath(path)


def metadata(world: World, found: Installed) -> tuple[str, list[str]]:
    """Its version and its requirements."""
    places = (
        os.path.join(found.info, "METADATA"),
        os.path.join(found.info, "PKG-INFO"),
        found.info,
    )
    text = next(filter(None, (read_text(world, place) for place in places)), "")
    headers = _HEADER.findall(text.replace("\r\n", "\n").partition("\n\n")[0])
    fields = [(key.lower(), " ".join(value.split())) for key, value in headers]
    version = next((value for key, value in fields if key == "version"), "")
    requires = [value for key, value in fields if key == "requires-dist"]
    return version, requires or list(_egg_requires(world, found))


def _egg_requires(world: World, found: Installed) -> Iterator[str]:
    conditions = ""
    for line in read_text(world, os.path.join(found.info, "requires.txt")).splitlines():
        if line.startswith("["):
            extra, _, marker = line.strip("[] ").partition(":")
            parts = (marker and f"({marker})", extra and f"extra == '{extra}'")
            conditions = " and ".join(filter(None, parts))
        elif line.strip():
            yield f"{line} ; {conditions}" if conditions else line


def plugin_groups(world: World, found: Installed) -> list[str]:
    text = read_text(world, os.path.join(found.info, "entry_points.txt"))
    return [normalize(group) for group in re.findall(r"^\[(.+)\]", text, re.M)]
