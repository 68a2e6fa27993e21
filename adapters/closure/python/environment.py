"""Where an interpreter would look for code, worked out from its layout as `site` does."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from adapters.closure.paths import ancestors, within
from adapters.closure.python.paths import read_text
from adapters.closure.resolve import World
from adapters.closure.shims import is_stand_in

_LIBRARY = re.compile(r"(python|pypy)(\d\.\d+)t?")


@dataclass(frozen=True)
class Environment:
    """The default is no environment at all, in which every package is absent."""

    executable: str = ""
    prefix: str = ""  # the virtual environment, if it is one
    settings: tuple[tuple[str, str], ...] = ()  # pyvenv.cfg
    library: str = ""  # such as "python3.12"
    stdlib: str = ""
    front: tuple[str, ...] = ()  # PYTHONPATH
    sites: tuple[str, ...] = ()
    #: sys.path past the script's folder, without the standard library and what does not exist.
    path: tuple[str, ...] = ()
    version: str = ""
    #: For a Skill: the folder that names are relative to, and the one that they stay within.
    anchor: str = ""
    boundary: str = "/"
    fixed: bool = False  # the operator named it, so it stays where it is when the Skill moves

    @property
    def owned(self) -> tuple[str, ...]:
        """The folders that are bound whole: those of a server's virtual environment."""
        mine = self.prefix and not self.anchor
        return tuple(site for site in self.sites if mine and within(site, self.prefix))

    @property
    def identity(self) -> list[str]:
        """Equal bytes in two environments have other dependencies, so they are two nodes."""
        place = self.prefix or self.executable
        named = place if self.fixed else self.name(place)
        return ["skill" if self.anchor else "server", named, *self.front]

    def name(self, path: str) -> str:
        """`path` as it is bound: whatever travels with a Skill is named from its folder."""
        stays = self.fixed and any(within(path, each) for each in (self.executable, *self.sites))
        travels = self.anchor and within(path, self.boundary) and not stays
        return os.path.relpath(path, self.anchor) if travels else path


def discover(
    world: World,
    executable: str,
    variables: Mapping[str, str],
    flags: frozenset[str] = frozenset(),
    cwd: str = "/",
) -> Environment:
    disk = world.disk
    heeded = {} if "E" in flags else variables
    folder, real = os.path.dirname(executable), disk.real(executable)
    prefix, settings = _virtual(world, folder)
    homes = [*filter(os.path.isabs, [settings.get("home", "")]), os.path.dirname(real)]
    bases = [base for home in homes for base in ancestors(home) if base != "/"]
    if is_stand_in(disk, executable):
        bases = []  # only running it would tell which Python it starts
    if home := heeded.get("PYTHONHOME"):
        bases = [os.path.abspath(os.path.join(cwd, home.partition(":")[0]))]
    claimed = settings.get("version") or settings.get("version_info", "")
    library = _library(world, os.path.basename(real), claimed, [prefix, *bases])
    folders = (os.path.join(base, lib, library) for base in bases for lib in ("lib", "lib64"))
    stdlib = next((f for f in folders if library and _is_stdlib(world, f)), "")
    base = os.path.dirname(os.path.dirname(stdlib))

    sites = list(_sites(prefix, library))
    if not prefix or settings.get("include-system-site-packages", "true").lower() == "true":
        if "s" not in flags and not heeded.get("PYTHONNOUSERSITE"):
            sites += _user_sites(variables, library, cwd)
        sites += _sites(base, library)
    sites = [] if "S" in flags else _distinct(world, sites)
    given = heeded["PYTHONPATH"].split(os.pathsep) if heeded.get("PYTHONPATH") else []
    front = [os.path.abspath(os.path.join(cwd, each)) for each in given]
    path = [*front, *(each for site in sites for each in (site, *_added(world, site)))]
    return Environment(
        executable,
        prefix,
        tuple(sorted(settings.items())),
        library,
        stdlib,
        tuple(front),
        tuple(sites),
        tuple(_distinct(world, path)),
        _version(world, base, library, claimed),
    )


def path_files(world: World, site: str) -> list[str]:
    return [os.path.join(site, name) for name in world.disk.names(site) if name.endswith(".pth")]


def read_path_file(world: World, path: str) -> tuple[list[str], list[str]]:
    """The places that a .pth file adds to sys.path, and the lines that it runs."""
    places, code = [], []
    for line in read_text(world, path).splitlines():
        if line.startswith(("import ", "import\t")):
            code.append(line)
        elif line.strip() and not line.startswith("#") and "\0" not in line:
            places.append(os.path.abspath(os.path.join(os.path.dirname(path), line.rstrip())))
    return places, code


def _added(world: World, site: str) -> list[str]:
    return [place for file in path_files(world, site) for place in read_path_file(world, file)[0]]


def _virtual(world: World, folder: str) -> tuple[str, dict[str, str]]:
    prefix = os.path.dirname(folder)
    for place in (folder, prefix):
        if world.disk.kind(path := os.path.join(place, "pyvenv.cfg")) == "file":
            pairs = (line.partition("=") for line in read_text(world, path).splitlines())
            return prefix, {key.strip().lower(): value.strip() for key, eq, value in pairs if eq}
    return "", {}


def _library(world: World, binary: str, version: str, prefixes: list[str]) -> str:
    """By the binary's name, which a copy lacks; else by the nearest `lib` with just one."""
    if match := _LIBRARY.match(binary):
        return match[0]
    for prefix in filter(None, prefixes):
        names = world.disk.names(os.path.join(prefix, "lib"))
        found = [m for m in map(_LIBRARY.fullmatch, names) if m]
        found = [m for m in found if not version or f"{version}.".startswith(f"{m[2]}.")]
        if found:
            return found[0][0] if len(found) == 1 else ""
    return ""


def _is_stdlib(world: World, folder: str) -> bool:
    return any(
        world.disk.kind(os.path.join(folder, name)) == "file" for name in ("os.py", "os.pyc")
    )


def _sites(prefix: str, library: str) -> Iterator[str]:
    """CPython's folders, and those that Debian and Fedora add."""
    if prefix and library:
        for lib in ("lib64", "lib") if prefix != "/usr" else ():
            yield os.path.join(prefix, lib, library, "site-packages")
        for lib in (f"local/lib/{library}", "lib/python3", f"lib/{library}"):
            yield os.path.join(prefix, lib, "dist-packages")
        for lib in ("local/lib64", "local/lib", "lib64", "lib") if prefix == "/usr" else ():
            yield os.path.join(prefix, lib, library, "site-packages")


def _user_sites(variables: Mapping[str, str], library: str, cwd: str) -> Iterator[str]:
    home = variables.get("HOME") or os.path.expanduser("~")
    base = variables.get("PYTHONUSERBASE") or os.path.join(home, ".local")
    yield os.path.abspath(os.path.join(cwd, base, "lib", library, "site-packages"))
    if sys.platform == "darwin":
        version = library.removeprefix("python")
        yield os.path.join(home, "Library/Python", version, "lib/python/site-packages")


def _distinct(world: World, paths: list[str]) -> list[str]:
    """Those that exist, each once: `lib64` is often a link to `lib`."""
    spelled: dict[str, str] = {}
    for path in paths:
        if world.disk.kind(path) != "absent":
            real = world.disk.real(path)
            if "/lib64/" in spelled.get(real, "/lib64/"):
                spelled[real] = path
    return list(spelled.values())


def _version(world: World, base: str, library: str, claimed: str) -> str:
    header = (
        read_text(world, os.path.join(base, "include", library, "patchlevel.h")) if base else ""
    )
    for text, before in ((header, r'PY_VERSION\s+"'), (claimed, "^"), (library, "")):
        if match := re.search(before + r"(\d+\.\d+(\.\d+)?)", text):
            return match[1]
    return ""
