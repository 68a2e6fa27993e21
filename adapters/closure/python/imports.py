"""Local code as nodes, and each of its imports followed to a file or a distribution."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

from adapters.closure.files import script_body
from adapters.closure.paths import within
from adapters.closure.python.distribution import Distribution, require
from adapters.closure.python.environment import Environment
from adapters.closure.python.installed import index, normalize
from adapters.closure.python.paths import caches, find, import_name, importable, portion
from adapters.closure.python.requirements import read_requirement, script_requirements
from adapters.closure.python.source import Import, Loads, read_loads
from adapters.closure.resolve import Link, Resolution, World, unknown
from closurebound.kernel.graph import EdgeKind, NodeKind

MAX_SOURCE = 4 << 20
#: In the standard library's folder, but no part of it: nothing there imports them.
LIBRARY_TESTS = frozenset({"test", "tests", "idle_test"})
#: Only a name for a package that is absent: an installed one is found by its files.
_USUAL_NAMES = {
    "PIL": "pillow",
    "bs4": "beautifulsoup4",
    "cv2": "opencv-python",
    "dateutil": "python-dateutil",
    "docx": "python-docx",
    "dotenv": "python-dotenv",
    "fitz": "pymupdf",
    "git": "gitpython",
    "jwt": "pyjwt",
    "pptx": "python-pptx",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
}


@dataclass(frozen=True)
class Scope:
    """Where code is looked for. Any of `folders` may come first, so a match in each counts."""

    env: Environment
    cwd: str
    folders: tuple[str, ...] = ()
    entries: tuple[str, ...] = ()  # the scripts that the command names

    def allows(self, world: World, path: str) -> bool:
        env = self.env
        given = any(within(path, folder) for folder in (env.anchor or "/", *env.path))
        return given or within(world.disk.real(path), env.boundary)

    def place(self, path: str) -> str:
        return os.path.abspath(os.path.join(self.cwd, path))


@dataclass(frozen=True)
class Source:
    """A file of code that belongs to no distribution."""

    scope: Scope
    path: str

    def resolve(self, world: World) -> Resolution:
        env = self.scope.env
        name = env.name(self.path)
        if world.disk.kind(self.path) == "absent":
            return Resolution(NodeKind.FILE, f"file:{name}", {"absent": True})
        body = script_body(world, self.path, entry=self.path in self.scope.entries)
        body["context"] = [*env.identity, *map(env.name, self.scope.folders)]
        if bytecode := caches(world, self.path, os.path.basename(self.path)):
            body["caches"] = bytecode
        links = tuple(file_links(world, self.scope, self.path, name))
        return Resolution(NodeKind.FILE, f"file:{name}", body, links=links, place=self.path)


def widen(world: World, scope: Scope, links: list[Link]) -> Scope:
    """`scope` with every folder that the code behind `links` puts on sys.path."""
    start = [link.to.path for link in links if isinstance(link.to, Source)]
    while True:
        seen, pending, folders = set(start), list(start), set[str]()
        while pending:
            path = pending.pop()
            loads = loads_of(world, path)
            folders.update(map(scope.place, loads.folders))
            for link in code_links(world, scope, loads, path, ""):
                if isinstance(link.to, Source) and link.to.path not in seen:
                    seen.add(link.to.path)
                    pending.append(link.to.path)
        if (wider := with_folders(world, scope, folders)) == scope:
            return scope
        scope = wider


def with_folders(world: World, scope: Scope, folders: set[str]) -> Scope:
    new = sorted(each for each in folders - set(scope.folders) if scope.allows(world, each))
    return replace(scope, folders=(*scope.folders, *new))


def loads_of(world: World, path: str) -> Loads:
    def read() -> Loads:
        if world.disk.kind(path) != "file":
            return Loads()
        data = world.disk.read(path, MAX_SOURCE + 1)
        if len(data) > MAX_SOURCE or b"\0" in data:
            return Loads(parsed=False)
        loads = read_loads(data, path)
        if (loads.folders or loads.files) and (real := world.disk.real(path)) != path:
            resolved = read_loads(data, real)  # what `Path(__file__).resolve()` gives
            loads.folders += resolved.folders
            loads.files += resolved.files
        return loads

    return world.disk.memo((loads_of, path), read)


def file_links(world: World, scope: Scope, path: str, name: str) -> list[Link]:
    """All that the file `path` loads or declares. `name` stands for it in what is bound."""
    links = code_links(world, scope, loads_of(world, path), path, name)
    env, source = scope.env, f"{name} (PEP 723)"
    text = world.disk.read(path, MAX_SOURCE + 1).decode("utf-8-sig", "replace")
    try:
        declared = script_requirements(text)
    except ValueError:
        return [*links, unknown(name, "its PEP 723 block cannot be read")]
    for each in declared:
        links += require(env, each, source)
        needed = read_requirement(each, env.library, env.version)
        floats = needed and needed.applies and not needed.exact
        if needed and floats and needed.name not in index(world, env).by_name:
            why = "whatever runs the script may fetch any version"
            links.append(unknown(f"{needed.name} in {source}", why, dynamic=True))
    return links


def code_links(world: World, scope: Scope, loads: Loads, path: str | None, name: str) -> list[Link]:
    links = [link for each in loads.imports for link in import_links(world, scope, each, path)]
    dynamic = set(loads.dynamic)
    for file in map(scope.place, loads.files):
        if scope.allows(world, file) and world.disk.kind(file) != "folder":
            links.append(Link(EdgeKind.LOADS, Source(scope, file), "path"))
        else:
            dynamic.add("a path that is not followed")
    for folder in map(scope.place, loads.folders):
        if not scope.allows(world, folder):
            dynamic.add("a path that is not followed")
        elif world.disk.kind(folder) == "file":
            links.append(Link(EdgeKind.LOADS, Source(scope, folder), "sys.path"))
    if dynamic:
        why = f"chooses code at run time, with {', '.join(sorted(dynamic))}"
        links.append(unknown(name, why, dynamic=True))
    if not loads.parsed:
        links.append(unknown(name, "cannot be read as Python, so what it loads may be missed"))
    return list(dict.fromkeys(links))


def import_links(world: World, scope: Scope, each: Import, importer: str | None) -> list[Link]:
    """A name that nothing provides is an absent package."""
    if each.level:
        if importer is None:
            return []
        package = os.path.normpath(os.path.join(importer, *[".."] * each.level))
        files = [*find(world, [package], "__init__"), *_files(world, (package,), each)]
        return [
            link
            for file in files
            if file != importer and scope.allows(world, file)
            for link in provider(world, scope, file)
        ]
    top = each.module.partition(".")[0]
    links = found_links(world, scope, each)
    if links or top == "__main__" or is_standard(world, scope.env, top):
        return links
    name = _USUAL_NAMES.get(top, normalize(top))
    return [Link(EdgeKind.IMPORTS, Distribution(scope.env, name), "import")]


def found_links(world: World, scope: Scope, each: Import) -> list[Link]:
    env, top = scope.env, each.module.partition(".")[0]
    files = [
        file
        for folder in scope.folders
        for file in _files(world, (folder,), each)
        if scope.allows(world, file)
    ]
    files += _files(world, env.path, each)
    links = []
    for installed in index(world, env).editable:  # a finder may serve it from outside sys.path
        for name, path in installed.sources.items():
            if import_name(name.partition("/")[0]) == top:
                links.append(Link(EdgeKind.IMPORTS, Distribution(env, installed.name), "import"))
                files += _files(world, (path.removesuffix(f"/{name}"),), each)
    return links + [link for file in files for link in provider(world, scope, file)]


def provider(world: World, scope: Scope, file: str) -> list[Link]:
    """The nodes that bind `file`. An editable install is the operator's code, so it is read."""
    owners = index(world, scope.env).owners(file)
    links = [Link(EdgeKind.IMPORTS, Distribution(scope.env, o.name), "import") for o in owners]
    if all(each.sources and not within(file, each.site) for each in owners):
        links.append(Link(EdgeKind.IMPORTS, Source(scope, file), "import"))
    return links


def is_standard(world: World, env: Environment, name: str) -> bool:
    # `pickle` and `copy` try to import Jython's `org`.
    known = name in sys.stdlib_module_names or name == "org"
    there = env.stdlib and name not in LIBRARY_TESTS and name in importable(world, env.stdlib)
    return known or bool(there)


def _files(world: World, folders: tuple[str, ...], each: Import) -> Iterator[str]:
    names = list(each.names)
    if "*" in names:  # `__all__` may name any submodule
        inside = [os.path.join(folder, *each.module.split(".")) for folder in folders]
        names = [name for folder in inside for name in importable(world, folder)]
    for name in ("", *names):
        if dotted := f"{each.module}.{name}".strip("."):
            yield from find(world, folders, dotted)


def shadow_links(world: World, scope: Scope, folders: tuple[str, ...]) -> Iterator[Link]:
    """Modules in `folders` that would be imported in place of the library's or a package's."""
    env, found = scope.env, index(world, scope.env)
    provided = {import_name(name.partition("/")[0]) for e in found.editable for name in e.sources}
    provided |= {import_name(os.path.basename(path)) for path in found.by_top}
    for folder in folders:
        for name in importable(world, folder):
            standard = is_standard(world, env, name)
            if not standard and (name not in provided or f"{folder}/{name}" in found.by_top):
                continue
            # A folder without `__init__` hides nothing, but it joins a namespace package.
            joins = not standard and not any(find(world, env.path, name))
            for file in portion(world, folder, name) if joins else find(world, [folder], name):
                # One distribution that hides another is linked from that other.
                hides = not found.owners(file) or (standard and folder in env.front)
                if hides and scope.allows(world, file):
                    for link in provider(world, scope, file):
                        yield link._replace(source=f"shadows {name}")
