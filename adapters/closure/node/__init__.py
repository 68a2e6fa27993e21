"""The npm half of the Package resolver. It reads layouts and sources, and runs nothing."""

import codecs
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.node import code, lookup
from adapters.closure.node.code import Module, Package, Project
from adapters.closure.node.command import Command, read_command, split_options
from adapters.closure.node.lookup import Scope
from adapters.closure.node.syntax import SCRIPTS, TYPED, loads
from adapters.closure.program import Program
from adapters.closure.resolve import Link, World, resolve, unknown
from closurebound.kernel.graph import EdgeKind

_INTERPRETER = re.compile(r"node(js)?(-?\d+)?")
#: Packages whose job is to run a script that their arguments name.
_RUNNERS = ("npm:tsx", "npm:ts-node", "npm:vite-node", "npm:jiti", "npm:@babel/node")
_LOCKS = ("package-lock.json", "npm-shrinkwrap.json")
#: In an env file, a value is quoted and may span lines, or else it ends at a comment.
_SETTING = re.compile(
    rb"""^[ \t]*+(?:export +)?([\w.-]++)[ \t]*+=[ \t]*+(?:(["'`])(.*?)\2|([^#\n]*+))""", re.M | re.S
)


def is_interpreter(path: str) -> bool:
    return _INTERPRETER.fullmatch(os.path.basename(path)) is not None


def program(world: World, argv: tuple[str, ...], env: Mapping[str, str], cwd: str) -> Program:
    """`argv` is the interpreter, its flags, the script and the script's arguments."""
    disk, command, cwd = world.disk, read_command(argv[1:]), world.disk.real(cwd)
    env = {**dict(_from_files(disk, command, cwd)), **env}
    options = read_command(split_options(env.get("NODE_OPTIONS", "")))
    scripts, arguments, package = [], command.rest, None
    if arguments and not command.inline:
        entry, arguments = os.path.normpath(os.path.join(cwd, arguments[0])), arguments[1:]
        scripts = lookup.find_file(disk, entry, typed=False) or [entry]
        package = _package_of(disk, scripts[0])
    if package in _RUNNERS:
        # Runners take Node's flags, and a few of their own that are harmless to pass over.
        inner = read_command([word for word in arguments if word != "watch"])
        command.preloads.extend(inner.preloads)
        command.inline.extend(inner.inline)
        for word in inner.rest:
            if word.endswith(SCRIPTS + TYPED):
                scripts.append(disk.real(os.path.join(cwd, word)))
                package, arguments = (
                    _package_of(disk, scripts[1]),
                    arguments[arguments.index(word) + 1 :],
                )
                break
        else:
            command.unfollowed.append(package.removeprefix("npm:"))

    def links(scope: Scope) -> Iterator[Link]:
        yield Link(EdgeKind.EXECUTES, FileOrFolder(argv[0]), "command")
        for script in scripts:
            yield code.file_link(script, scope, "script", EdgeKind.EXECUTES)
        for preload in options.preloads + command.preloads:
            for link in code.specifier_links(world, preload, cwd, scope):
                yield link._replace(kind=EdgeKind.LOADS)
        for text in command.inline:
            yield from code.text_links(world, loads(os.fsencode(text)), "--eval", cwd, scope)
        for flag in options.unfollowed + command.unfollowed:
            yield unknown(f"node {flag}", "what it loads is not followed. List it in `code:`")

    scope = Scope(fallbacks=_fallbacks(disk, argv[0], env, cwd), entries=tuple(scripts))
    return Program(_with_undeclared(world, links, scope), arguments, package)


def skill_links(world: World, folder: str, files: Iterable[str], boundary: str) -> tuple[Link, ...]:
    """What a Skill's `files`, relative to `folder` and bound by the caller, load or declare."""
    disk, folder = world.disk, world.disk.real(folder)
    own = [os.path.join(folder, name) for name in files if "node_modules" not in name.split("/")]

    def links(scope: Scope) -> Iterator[Link]:
        yield from code.links_beyond(world, own, scope)
        for above, name in map(os.path.split, own):
            if name == "package.json":
                yield from code.declared_links(disk, above, scope, ("devDependencies",))
            elif name in _LOCKS:
                yield from code.locked_links(disk, os.path.join(above, name), scope)

    return _with_undeclared(world, links, Scope(folder, disk.real(boundary)))


def _with_undeclared(
    world: World, links: Callable[[Scope], Iterable[Link]], scope: Scope
) -> tuple[Link, ...]:
    """Packages' sources are searched only if they could reach a package that is not bound yet."""
    disk, found = world.disk, tuple(dict.fromkeys(links(scope)))
    pending, seen = [link.to for link in found], set()
    while pending:
        each = pending.pop()
        if isinstance(each, Module | Project | Package) and each not in seen:
            seen.add(each)
            pending += (link.to for link in resolve(each, world).links)
    declared = frozenset(each.folder for each in seen if isinstance(each, Package))
    stores = {store for folder in declared for store in scope.stores(folder)}
    present = (os.path.join(s, name) for s in sorted(stores) for name in lookup.contents(disk, s))
    if all(path in declared or disk.real(path) in declared for path in present):
        return found
    return tuple(dict.fromkeys(links(replace(scope, declared=declared))))


def _package_of(disk: Disk, script: str) -> str | None:
    folder = lookup.installed_in(script) or lookup.project_of(
        disk, os.path.dirname(script), Scope()
    )
    name = folder and lookup.manifest(disk, folder).get("name")
    return f"npm:{name}" if name else None


def _from_files(disk: Disk, command: Command, cwd: str) -> Iterator[tuple[str, str]]:
    """Of an env file only what loads code counts. The rest may be secrets, which rotate."""
    for path in (os.path.normpath(os.path.join(cwd, each)) for each in command.env_files):
        if disk.kind(path) == "file":
            text = lookup.source(disk, path).removeprefix(codecs.BOM_UTF8)
            for name, _, quoted, bare in _SETTING.findall(text):
                if name in (b"NODE_OPTIONS", b"NODE_PATH"):
                    yield name.decode(), os.fsdecode(quoted or bare).strip()


def _fallbacks(disk: Disk, node: str, env: Mapping[str, str], cwd: str) -> tuple[str, ...]:
    folders = [each for each in env.get("NODE_PATH", "").split(os.pathsep) if each]
    if home := env.get("HOME"):
        folders += [f"{home}/.node_modules", f"{home}/.node_libraries"]
    folders.append(f"{disk.real(node)}/../../lib/node")
    return tuple(os.path.normpath(os.path.join(cwd, each)) for each in folders)
