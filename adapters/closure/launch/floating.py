"""What `npx` or `uvx` is asked for: packages that are chosen anew each time, and a command."""

import os
import re
from dataclasses import dataclass
from typing import Literal

from adapters.closure.disk import Disk
from adapters.closure.launch.flags import names, take
from adapters.closure.node import lookup
from adapters.closure.redaction import without_userinfo
from closurebound.kernel.canonical import digest

_NPM_PASSED = names("--registry --userconfig --cache --before --offline")
_NPM_VALUED = _NPM_PASSED - {"--offline"} | names("-p --package --loglevel")
_NPM_SWITCHES = names(
    "-y --yes -q --quiet -s --silent --offline --prefer-offline --prefer-online --ignore-scripts"
)
_UV_PATHS = names("-f --find-links -c --constraints --overrides --config-file --cache-dir")
_UV_PASSED_VALUED = _UV_PATHS | names(
    "-i --index --index-url --default-index --extra-index-url --index-strategy --keyring-provider "
    "--prerelease --resolution --exclude-newer --allow-insecure-host"
)
_UV_PASSED = _UV_PASSED_VALUED | names(
    "--no-index --offline --native-tls --system-certs --no-config"
)
UV_VALUED = _UV_PASSED_VALUED | names(
    "-w --with --with-requirements -p --python --directory --color --link-mode"
)
UV_SWITCHES = _UV_PASSED - _UV_PASSED_VALUED | names(
    "-q --quiet -v --verbose -n --no-cache --no-progress --refresh -U --upgrade --reinstall "
    "--isolated --no-build --no-env-file"
)
_NPM_NAME = re.compile(rf"({lookup.NAME})(?:@(.*))?")
_PYPI_NAME = re.compile(r"([A-Za-z0-9][\w.-]*)(\[[^\]]*\])?(?:@([\w.!+*-]+)|\s*[<>=!~].*)?")


@dataclass(frozen=True)
class Request:
    installer: Literal["npm", "uv"]
    packages: tuple[str, ...]
    options: tuple[str, ...] = ()  # for the installer, as --flag=value
    python: str = ""

    @property
    def id(self) -> str:
        words = [self.installer, self.python, *self.packages, *self.options]
        return digest("CB:request:v1", [ascii(without_userinfo(word)) for word in words])

    @property
    def package(self) -> str | None:
        """The first package, if its name can be told before it is installed."""
        pattern, registry = (_NPM_NAME, "npm") if self.installer == "npm" else (_PYPI_NAME, "pypi")
        match = pattern.fullmatch(self.packages[0]) if self.packages else None
        return f"{registry}:{match[1]}" if match else None


@dataclass(frozen=True)
class Call:
    request: Request
    command: str | None  # None: whichever the one package provides
    arguments: list[str]
    cwd: str | None = None  # if the launcher moves to another


def npx(words: list[str], cwd: str) -> Call | None:
    """None if it names nothing to run. Raises UnknownFlag."""
    flags, rest = take(words, _NPM_SWITCHES, _NPM_VALUED)
    if not rest:
        return None
    packages = [value for flag, value in flags if flag in ("-p", "--package")]
    options = tuple(
        _option(flag, _placed(value, cwd)) for flag, value in flags if flag in _NPM_PASSED
    )
    wanted = tuple(_placed(each, cwd) for each in packages or rest[:1])
    return Call(Request("npm", wanted, options), rest[0] if packages else None, rest[1:])


def npm_exec(words: list[str], cwd: str) -> Call | None:
    """Unlike npx, npm takes flags from anywhere before `--`."""
    end = words.index("--") if "--" in words else len(words)
    own, others, rest = list[str](), list[str](), words[:end]
    while rest:
        flags, rest = take(rest, _NPM_SWITCHES, _NPM_VALUED)
        own += (_option(*each) for each in flags)
        others, rest = [*others, *rest[:1]], rest[1:]
    return npx([*own, "--", *others, *words[end + 1 :]], cwd)


def uvx(words: list[str], cwd: str) -> Call | None:
    flags, rest = take(words, UV_SWITCHES, UV_VALUED | {"--from"})
    if not rest:
        return None
    provider, command = dict(flags).get("--from"), rest[0]
    if moved := dict(flags).get("--directory"):
        cwd = moved = os.path.abspath(os.path.join(cwd, moved))
    if provider is None and command != "python":
        provider = command
        named = _PYPI_NAME.fullmatch(command)
        command = named[1] if named and not _is_file(command) else _wheel_name(command)
    return Call(uv_request(flags, [provider] if provider else [], cwd), command, rest[1:], moved)


def uv_request(flags: list[tuple[str, str]], packages: list[str], cwd: str) -> Request:
    given, options = dict(flags), []
    for flag, value in flags:
        path = value if "://" in value else os.path.normpath(os.path.join(cwd, value))
        if flag in ("-w", "--with"):  # a comma parts packages, but also extras and bounds
            packages = packages + re.split(r",(?![^\[]*\])\s*(?![<>=!~\s])", value)
        elif flag == "--with-requirements":
            options.append(_option("--requirements", path))
        elif flag in _UV_PASSED:
            options.append(_option(flag, path if flag in _UV_PATHS else value))
    python = _placed(given.get("--python") or given.get("-p", ""), cwd)
    return Request(
        "uv", tuple(_requirement(each, cwd) for each in packages), tuple(options), python
    )


def npm_command(disk: Disk, folder: str) -> str | None:
    """The command that npx takes a package to mean."""
    record = lookup.manifest(disk, folder)
    name = str(record.get("name")).rpartition("/")[2]
    commands = lookup.mapping(record, "bin")
    if isinstance(record.get("bin"), str) or name in commands:
        return name
    return os.path.basename(min(commands)) if len(set(map(str, commands.values()))) == 1 else None


def installed_nearby(disk: Disk, call: Call, cwd: str) -> str | None:
    """npx prefers the project's own copy, and a registry may give its name to something else."""
    first, *more = call.request.packages
    named = _NPM_NAME.fullmatch(first)
    if more or not named:
        return None
    for store in lookup.Scope().stores(cwd):
        folder = os.path.join(store, named[1])
        record = lookup.manifest(disk, folder)
        if record and named[2] in (None, record.get("version")):
            command = call.command or npm_command(disk, folder)
        else:
            command = None if call.command or named[2] else first
        if command and disk.kind(path := os.path.join(store, ".bin", command)) == "file":
            return path
    return None


def _option(flag: str, value: str) -> str:
    return f"{flag}={value}" if value else flag


def _is_file(word: str) -> bool:
    return "://" not in word and (
        word.startswith(("./", "../", "/"))
        or word in (".", "..")
        or word.endswith((".tgz", ".whl"))
    )


def _placed(word: str, cwd: str) -> str:
    """The installer runs elsewhere, so a relative path is made absolute."""
    path = word.removeprefix("file:") if word.startswith("file:.") else word
    return os.path.normpath(os.path.join(cwd, path)) if _is_file(path) else word


def _wheel_name(path: str) -> str:
    return os.path.basename(path).partition("-")[0].replace("_", "-")


def _requirement(word: str, cwd: str) -> str:
    named = _PYPI_NAME.fullmatch(word)
    if not named or not named[3]:
        return _placed(word, cwd)
    return named[1] + (named[2] or "") + ("" if named[3] == "latest" else f"=={named[3]}")
