"""Node's own rules for where a name leads, and what lies in a package's folder."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.closure.disk import Disk
from adapters.closure.node.syntax import SCRIPTS, TYPED
from adapters.closure.paths import ancestors, within
from adapters.closure.redaction import origin
from adapters.errors import Unresolved
from closurebound.kernel.canonical import Json

MAX_SOURCE = 64 << 20
_ENDINGS = (".js", ".json", ".node")
_CODE = (*SCRIPTS, *TYPED, ".node", ".wasm", "package.json")
_SHEBANG = re.compile(rb"#!.*\b(node|tsx)\b")
NAME = r"(?:@[\w~-][\w.~-]*/)?\w[\w.~-]*"
_SPECIFIER = re.compile(rf"({NAME})(?:/.*)?")
_INSTALLED = re.compile(r".*/node_modules/(?:@[^/]+/)?[^/.@][^/]*(?=/|$)")


@dataclass(frozen=True)
class Scope:
    """Where one program, or one Skill, may look for code."""

    #: A Skill's folder and the highest folder that it may reach. Its files are named from there.
    anchor: str | None = None
    boundary: str = "/"
    #: Tried after every node_modules: NODE_PATH and Node's global folders.
    fallbacks: tuple[str, ...] = ()
    #: The packages that declarations reach, given only if others lie within their reach.
    declared: frozenset[str] | None = None
    entries: tuple[str, ...] = ()  # the scripts that the command names

    def name(self, path: str) -> str:
        return os.path.relpath(path, self.anchor) if self.anchor else path

    def upwards(self, folder: str) -> Iterator[str]:
        """A link may lead out of the boundary, to an install whose own folders still count."""
        if within(folder, self.boundary):
            return ancestors(folder, self.boundary)
        install, inside, _ = f"{folder}/".partition("/node_modules/")
        return ancestors(folder, install or "/" if inside else folder)

    def stores(self, folder: str) -> list[str]:
        """The folders in which code in `folder` finds packages, nearest first."""
        above = (each for each in self.upwards(folder) if not each.endswith("/node_modules"))
        return [*(os.path.join(each, "node_modules") for each in above), *self.fallbacks]


def source(disk: Disk, path: str) -> bytes:
    data = disk.read(path, MAX_SOURCE + 1)
    if len(data) > MAX_SOURCE:
        raise Unresolved(f"{path} is over {MAX_SOURCE >> 20} MiB, too large to read. Split it.")
    return data


def json_object(disk: Disk, path: str) -> dict[str, Json]:
    """Empty if the file is absent or is no JSON object: Node loads nothing through such a one."""

    def parse() -> dict[str, Json]:
        try:
            found = json.loads(source(disk, path)) if disk.kind(path) == "file" else None
        except (ValueError, RecursionError):
            return {}
        return found if isinstance(found, dict) else {}

    return disk.memo((json_object, path), parse)


def manifest(disk: Disk, folder: str) -> dict[str, Json]:
    return json_object(disk, os.path.join(folder, "package.json"))


def mapping(record: dict[str, Json], key: str) -> dict[str, Json]:
    found = record.get(key)
    return found if isinstance(found, dict) else {}


def printable(value: Json) -> str:
    return value if isinstance(value, str) and value.isprintable() else ""


def project_of(disk: Disk, folder: str, scope: Scope) -> str | None:
    """The nearest folder with a package.json."""
    above = scope.upwards(folder)
    return next((f for f in above if disk.kind(os.path.join(f, "package.json")) == "file"), None)


def package_name(specifier: str) -> str | None:
    return match[1] if (match := _SPECIFIER.fullmatch(specifier)) else None


def installed_in(path: str) -> str | None:
    """The installed package that holds a real path."""
    return match[0] if (match := _INSTALLED.match(path)) else None


def contents(disk: Disk, store: str) -> frozenset[str]:
    """The names in a node_modules folder, with those under each @scope."""

    def read() -> Iterator[str]:
        for name in disk.names(store):
            if name.startswith("@"):
                yield from (f"{name}/{each}" for each in disk.names(os.path.join(store, name)))
            elif not name.startswith("."):
                yield name

    return disk.memo((contents, store), lambda: frozenset(read()))


def find_package(disk: Disk, name: str, folder: str, scope: Scope) -> Iterator[str]:
    """The real path of the nearest copy, and of any file or bare folder that would shadow it."""
    for store in scope.stores(folder):
        names = contents(disk, store)
        for each in (*(name + ending for ending in _ENDINGS), name):
            path = os.path.join(store, each)
            kind = disk.kind(path) if each in names else "absent"
            if kind == "file" or (kind == "folder" and each == name):
                yield disk.real(path)
        if name in names and manifest(disk, disk.real(os.path.join(store, name))):
            return


def find_file(disk: Disk, path: str, *, typed: bool) -> list[str]:
    """What a path loads. TypeScript runners differ on `x.js` beside `x.ts`, so both count."""

    def first(stem: str, endings: tuple[str, ...]) -> list[str]:
        tried = [stem + ending for ending in ("", *endings)]
        if not any(disk.kind(each) == "file" for each in tried) and disk.kind(stem) == "folder":
            main = manifest(disk, stem).get("main")
            inner = os.path.normpath(os.path.join(stem, printable(main)))
            stems = (inner, f"{inner}/index", f"{stem}/index")
            tried = [each + ending for each in stems for ending in ("", *endings)]
        return [disk.real(each) for each in tried if disk.kind(each) == "file"][:1]

    found = first(path, _ENDINGS)
    if typed:
        found += first(re.sub(r"\.[cm]?jsx?$", "", path), (*TYPED, ".jsx"))
    return list(dict.fromkeys(found))


def mapped(table: Json, key: str) -> Iterator[str]:
    """Where `imports` or `exports` can send a key, under any condition."""
    if not (isinstance(table, dict) and any(each.startswith((".", "#")) for each in table)):
        table = {".": table}
    for pattern, targets in table.items():
        if match := re.fullmatch(re.escape(pattern).replace(r"\*", "(.*)", 1), key):
            pending = [targets]
            while pending:
                target = pending.pop()
                if isinstance(target, str):
                    yield target.replace("*", match[1]) if match.groups() else target
                elif isinstance(target, dict | list):
                    pending += target.values() if isinstance(target, dict) else target


def own_code(disk: Disk, folder: str) -> Iterator[str]:
    """Hidden and linked folders are left to the imports that lead into them."""
    yield from find_file(disk, folder, typed=False)
    pending = [folder]
    while pending:
        above = pending.pop()
        for name in disk.names(above):
            path = os.path.join(above, name)
            kind = "absent" if name == "node_modules" or name[0] == "." else disk.kind(path)
            if kind == "folder" and disk.link(path) is None:
                pending.append(path)
            elif kind == "file" and name.endswith(_CODE):
                yield path


def is_script(disk: Disk, path: str) -> bool:
    if disk.kind(path) != "file":
        return False
    if "." in os.path.basename(path):
        return path.endswith(SCRIPTS + TYPED)
    return _SHEBANG.match(disk.read(path, 256)) is not None


def registry(disk: Disk, folder: str) -> dict[str, Json]:
    """From npm's record of the install. Only the host: tokens hide in user names and paths."""
    top, _, at = folder.partition("/node_modules/")
    record = json_object(disk, f"{top}/node_modules/.package-lock.json")
    resolved = mapping(mapping(record, "packages"), f"node_modules/{at}").get("resolved")
    host = origin(printable(resolved)).partition("://")[2]
    return {"registry": host} if host else {}
