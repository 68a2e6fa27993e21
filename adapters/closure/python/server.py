"""The code behind an interpreter's command line."""

import os
import re
from collections.abc import Mapping

from adapters.closure.python.command import Command
from adapters.closure.python.distribution import Distribution
from adapters.closure.python.environment import Environment, discover
from adapters.closure.python.imports import (
    Scope,
    Source,
    code_links,
    found_links,
    import_links,
    shadow_links,
    widen,
    with_folders,
)
from adapters.closure.python.installed import index
from adapters.closure.python.interpreter import Interpreter
from adapters.closure.python.paths import find
from adapters.closure.python.source import Import, read_loads
from adapters.closure.resolve import Link, World, unknown
from closurebound.kernel.graph import EdgeKind

_APPLICATION = re.compile(r"(.+\.py)(?::[\w.]+)?|([^\W\d][\w.]*):[^\W\d][\w.]*")


def server_links(
    world: World, executable: str, command: Command, variables: Mapping[str, str], cwd: str
) -> tuple[tuple[Link, ...], str | None]:
    """With the name of the distribution that provides the entry."""
    env = discover(world, executable, variables, command.flags, cwd)
    script = os.path.abspath(os.path.join(cwd, command.entry)) if command.mode == "script" else ""
    safe = "P" in command.flags or ("E" not in command.flags and variables.get("PYTHONSAFEPATH"))
    if script and world.disk.kind(script) == "folder":
        folders, script = {script}, os.path.join(script, "__main__.py")
    elif script:  # `__file__` is as it was written, but sys.path has the real folder
        folders = set() if safe else {os.path.dirname(world.disk.real(script))}
    else:
        folders = set() if safe else {cwd}
    package = _package(world, env, command, script, folders)
    if command.mode == "code":
        added = read_loads(os.fsencode(command.entry), None).folders
        folders |= {os.path.abspath(os.path.join(cwd, each)) for each in added}

    files, modules = _applications(world, command.arguments if package else (), cwd)
    folders |= {os.path.dirname(world.disk.real(file)) for file in files}
    main = find(world, [cwd], f"{command.entry}.__main__") if command.mode == "module" else ()
    scope = Scope(env, cwd, entries=(script, *files, *list(main)[-1:]))
    scope = with_folders(world, scope, folders | ({cwd} if modules else set()))
    while True:
        links = _entry(world, scope, command, script)
        if package:
            links.append(Link(EdgeKind.EXECUTES, Distribution(env, package), "entry"))
        links += [Link(EdgeKind.EXECUTES, Source(scope, file), "argument") for file in files]
        links += [link for name in modules for link in found_links(world, scope, Import(name))]
        links += shadow_links(world, scope, scope.folders)
        if (wider := widen(world, scope, links)) == scope:
            break
        scope = wider
    links.append(Link(EdgeKind.EXECUTES, Interpreter(env), "command"))
    return tuple(dict.fromkeys(links)), package


def _entry(world: World, scope: Scope, command: Command, script: str) -> list[Link]:
    if script:
        return [Link(EdgeKind.EXECUTES, Source(scope, script), "script")]
    if command.mode == "module":
        return import_links(world, scope, Import(command.entry, ("__main__",)), None)
    if command.mode == "code":
        loads = read_loads(os.fsencode(command.entry), None)
        return code_links(world, scope, loads, None, "python -c")
    return [unknown("python -", "runs what it reads from standard input", dynamic=True)]


def _applications(world: World, words: tuple[str, ...], cwd: str) -> tuple[list[str], list[str]]:
    """The files and modules that a runner is given: `fastmcp run app.py`, `uvicorn app:server`."""
    named = [match for match in map(_APPLICATION.fullmatch, words) if match]
    files = [os.path.abspath(os.path.join(cwd, match[1])) for match in named if match[1]]
    modules = [match[2] for match in named if match[2]]
    return [file for file in files if world.disk.kind(file) == "file"], modules


def _package(
    world: World, env: Environment, command: Command, script: str, folders: set[str]
) -> str | None:
    found = index(world, env)
    if script:
        real = world.disk.real(script)
        for copies in found.by_name.values():
            for each in copies:
                if os.path.relpath(real, world.disk.real(each.site)) in each.recorded:
                    return each.name
        owners = found.owners(script)
    elif command.mode == "module":
        files = list(find(world, (*folders, *env.path), command.entry))
        path = command.entry.replace(".", "/")
        mapped = [e for e in found.editable if {path, path.partition("/")[0]} & e.sources.keys()]
        owners = found.owners(files[-1]) if files else mapped
    else:
        owners = []
    return owners[0].name if owners else None
