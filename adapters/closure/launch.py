"""How a stdio server is started, and the resolver for the code that this runs."""

import hashlib
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.resolve import Link, Resolution, World
from adapters.errors import CannotLaunch
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import EdgeKind, NodeKind

_INHERITED = ("HOME", "LOGNAME", "SHELL", "TERM", "USER")
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_LOADS_CODE = re.compile(r"PATH|LD_\w+|DYLD_\w+|PYTHON\w+|NODE_OPTIONS|NODE_PATH|BASH_ENV|ENV")
_SECRET = re.compile("TOKEN|SECRET|KEY|PASS|CREDENTIAL|AUTH", re.IGNORECASE)


@dataclass(frozen=True)
class ServerSpec:
    """A server as gateway.yaml gives it, with `${VAR}` not yet expanded."""

    name: str
    home: str  # the workspace, where relative paths start
    command: str
    args: tuple[str, ...] = ()
    env: tuple[tuple[str, str], ...] = ()
    cwd: str = "."
    code: tuple[str, ...] = ()
    origin: str = field(default="", compare=False)  # file and line


@dataclass(frozen=True)
class Pins:
    """What approval looked up, so that no later launch depends on who starts the gateway."""

    path: str
    programs: tuple[tuple[str, str], ...] = ()

    def record(self) -> Json:
        return {"path": self.path, "programs": dict(self.programs)}

    @classmethod
    def from_record(cls, record: Json) -> "Pins":
        return cls(record["path"], tuple(sorted(record["programs"].items())))


@dataclass(frozen=True)
class Launch:
    argv: tuple[str, ...]
    env: Mapping[str, str]
    cwd: str
    #: The arguments that the server's own code sees, past any interpreter or launcher.
    arguments: tuple[str, ...]
    #: The package that provides the server, as "npm:NAME" or "pypi:NAME", if there is one.
    package: str | None
    script: str | None


def pin(spec: ServerSpec, previous: Pins | None, disk: Disk, *, update: bool = False) -> Pins:
    """For `approve`: keeps earlier pins that still hold, and looks up the rest."""
    kept = {} if update or previous is None else dict(previous.programs)
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    path = os.pathsep.join(dict.fromkeys(os.path.realpath(f) for f in folders if os.path.isabs(f)))
    if previous and kept and all(map(os.path.exists, kept.values())):
        path = previous.path
    finder = _Finder(spec, Pins(path, tuple(p for p in kept.items() if os.path.exists(p[1]))), disk)
    _plan(spec, finder, disk)
    return Pins(path, tuple(sorted(finder.used.items())))


def plan(spec: ServerSpec, pins: Pins, disk: Disk) -> Launch:
    """The exact command line. Raises CannotLaunch; starts and installs nothing."""
    return disk.memo((plan, spec, pins), lambda: _plan(spec, _Finder(spec, pins, disk), disk))


class _Finder:
    def __init__(self, spec: ServerSpec, pins: Pins, disk: Disk) -> None:
        self.spec, self.disk, self.used = spec, disk, dict[str, str]()
        own = dict(spec.env).get("PATH")
        self.path = pins.path if own is None else _expand(own, spec, {"PATH": pins.path})
        self.pinned = dict(pins.programs) if own is None else {}

    def __call__(self, name: str) -> str:
        if os.sep in name:
            found = os.path.abspath(os.path.join(self.spec.home, os.path.expanduser(name)))
        else:
            found = self.pinned.get(name) or shutil.which(name, path=self.path) or ""
            if found:
                self.used[name] = found
        if not found or self.disk.kind(found) != "file":
            raise CannotLaunch(
                f"{self.spec.origin}: server '{self.spec.name}': command '{found or name}' was "
                "not found. Install it or correct the path, then run `closurebound approve`."
            )
        return found


def _plan(spec: ServerSpec, find: _Finder, disk: Disk) -> Launch:
    env = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    env |= {"PYTHONHASHSEED": "0"} | {name: _expand(value, spec) for name, value in spec.env}
    env |= {"PATH": find.path, "PYTHONPYCACHEPREFIX": os.path.join(spec.home, "state", "pycache")}
    cwd = os.path.abspath(os.path.join(spec.home, os.path.expanduser(_expand(spec.cwd, spec))))
    if disk.kind(cwd) != "folder":
        raise CannotLaunch(f"{spec.origin}: server '{spec.name}': cwd {cwd} is not a folder.")
    program = find(_expand(spec.command, spec))
    arguments = tuple(_expand(argument, spec) for argument in spec.args)
    head = disk.read(program, 256).split(b"\n")[0]
    if head.startswith(b"#!"):
        words = os.fsdecode(head[2:]).split()
        words = words[1:] if os.path.basename(words[0]) == "env" else words
        argv, script = (find(words[0]), *words[1:], program, *arguments), program
    else:
        argv, script = (program, *arguments), None
        if arguments and disk.kind(os.path.join(cwd, arguments[0])) == "file":
            script, arguments = os.path.abspath(os.path.join(cwd, arguments[0])), arguments[1:]
    npm = script and re.match(r".*/node_modules/((?:@[^/]+/)?[^/]+)/", disk.real(script))
    package = f"npm:{npm[1]}" if npm else f"pypi:{os.path.basename(program)}"
    return Launch(argv, env, cwd, arguments, package, script)


def _expand(text: str, spec: ServerSpec, given: Mapping[str, str] | None = None) -> str:
    def value(match: re.Match[str]) -> str:
        found = (given or {}).get(match[1], os.environ.get(match[1]))
        if found is None and match[2] is None:
            raise CannotLaunch(
                f"{spec.origin}: server '{spec.name}': variable {match[1]} is not set. Set it "
                f"where the gateway starts, or give a default as ${{{match[1]}:-value}}."
            )
        return found or match[2] or ""

    return _VARIABLE.sub(value, text)


@dataclass(frozen=True)
class ServerCode:
    """The node `launch:NAME`, and below it all that is known of a server before it starts."""

    spec: ServerSpec
    pins: Pins

    def resolve(self, world: World) -> Resolution:
        spec, launch = self.spec, plan(self.spec, self.pins, world.disk)
        body = {
            "command": spec.command,
            "executable": launch.argv[0],
            "args": [_bound(arg, _expand(arg, spec)) for arg in spec.args],
            "cwd": launch.cwd,
            "env": {name: _bound_variable(name, value, launch) for name, value in spec.env},
        }
        links = [Link(EdgeKind.EXECUTES, FileOrFolder(launch.argv[0]), "command")]
        if launch.script:
            links.append(Link(EdgeKind.EXECUTES, FileOrFolder(launch.script, text=True), "script"))
        for path in spec.code:
            extra = os.path.abspath(os.path.join(spec.home, os.path.expanduser(path)))
            links.append(Link(EdgeKind.READS, FileOrFolder(extra), "code"))
        return Resolution(NodeKind.SERVICE, f"launch:{spec.name}", body, links=tuple(links))


def _bound_variable(name: str, written: str, launch: Launch) -> str:
    """A reference is bound as such, so that rotating a secret is no drift, unless it loads code."""
    if _LOADS_CODE.fullmatch(name) and name != "PATH":
        return launch.env[name]
    if _SECRET.search(name) and not _VARIABLE.search(written):
        return _fingerprint(written)
    return written


def _bound(written: str, value: str) -> str:
    """An expanded value may be a secret, so only its digest is stored."""
    return value if written == value else f"{written} = {_fingerprint(value)}"


def _fingerprint(value: str) -> str:
    return f"sha256:{hashlib.sha256(os.fsencode(value)).hexdigest()}"
