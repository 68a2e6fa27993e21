"""Small Python installations, laid out as installers lay them out."""

import json

from adapters.closure.disk import Disk
from adapters.closure.python import program, skill_links
from adapters.closure.resolve import Resolution, World, resolve_closure
from closurebound.kernel.diff import diff
from closurebound.kernel.graph import UNKNOWN, NodeKind

SITE = "lib/python3.12/site-packages"


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def make_base(base):
    library = {f"lib/python3.12/{name}": "" for name in ("os.py", "json/__init__.py", "test/a.py")}
    write(base, library | {"bin/python3.12": b"\x7fELF", "lib/libpython3.12.so.1.0": b"\x7fELF"})
    return base / "bin/python3.12"


def make_venv(prefix, python, system=False):
    settings = (
        f"home = {python.parent}\ninclude-system-site-packages = {str(system).lower()}\n"
        f"version = 3.12.4\ncommand = {python} -m venv {prefix}\n"
    )
    write(prefix, {"pyvenv.cfg": settings})
    (prefix / SITE).mkdir(parents=True)
    (prefix / "bin").mkdir()
    (prefix / "bin/python").symlink_to(python)
    return prefix / "bin/python"


def install(site, name, files=None, requires=(), version="1.0", info=None, origin=None):
    folder = f"{name.replace('-', '_')}-{version}.dist-info"
    headers = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {r}" for r in requires)]
    about = {"METADATA": "\n".join([*headers, "", "Requires-Dist: only-prose"])} | (info or {})
    if origin:
        about["direct_url.json"] = json.dumps(origin)
    files = {f"{name.replace('-', '_')}/__init__.py": ""} if files is None else files
    files = files | {f"{folder}/{file}": text for file, text in about.items()}
    site.mkdir(parents=True, exist_ok=True)
    write(site, files | {f"{folder}/RECORD": "".join(f"{file},,\n" for file in files)})


def closure_of(find, binds_caches=False):
    disk = Disk(notify=False)
    try:
        world = World(disk, binds_caches)
        return resolve_closure(Resolution(NodeKind.SERVICE, "root", {}, links=find(world)), world)
    finally:
        disk.close()


def server(python, *words, cwd, env=None, **options):
    argv = tuple(map(str, (python, *words)))
    return closure_of(lambda world: program(world, argv, env or {}, str(cwd)).links, **options)


def skill(folder, boundary=None, python=None):
    files = [str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()]
    places = str(folder), files, str(boundary or folder.parent), python and str(python), ""
    return closure_of(lambda world: skill_links(world, *places))


def drift(before, after):
    """The locators of the nodes that differ."""
    delta = diff(before.graph, after.graph, None)
    nodes = [*delta.added, *delta.removed, *(change.after for change in delta.changed)]
    assert bool(nodes or delta.edges_added or delta.edges_removed) == (before.root != after.root)
    return {node.locator for node in nodes}


def locators(closure, scheme):
    named = (node.locator.partition(":") for node in closure.graph.nodes.values())
    return {name for kind, _, name in named if kind == scheme}


def unknowns(closure):
    """Whether each is a dynamic load."""
    nodes = closure.graph.nodes.values()
    return [closure.body(node)["dynamic"] for node in nodes if node.version == UNKNOWN]


def path_to(closure, locator):
    return [node.locator for node in closure.graph.path_to(closure.find(locator))[1:]]
