"""What a server is, and what it was given, as far as that shows without starting it."""

import os
import re
from collections.abc import Mapping
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from adapters.closure.disk import Disk
from adapters.closure.endpoint import Endpoint
from adapters.closure.launch import Pins, ServerSpec
from adapters.closure.launch.line import Line, Unsupported
from adapters.closure.launch.server import line_of, program_of
from adapters.closure.launch.values import VARIABLE
from adapters.closure.redaction import redact
from adapters.closure.resolve import World
from adapters.effects.contract import detect
from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from gateway.setup.site import Site

_UNKNOWN = "<unknown>"
_HAS_WEBMCP = (0, 0, 86)  # an earlier release of Playwright's server may not know the flag


class Probed(NamedTuple):
    contract: str | None = None
    folders: list[Path] = []
    #: Arguments that it needs behind the gateway.
    extra: list[str] = []
    is_python: bool = False
    warning: str | None = None
    #: Whether its folders depend on where the client is started.
    follows_cwd: bool = False


def probe(site: Site, server: dict[str, Json], values: Mapping[str, object]) -> Probed:
    """Raises Problem for a server that works now, and would not behind the gateway."""

    def filled(text: str) -> str:
        def value(match: re.Match[str]) -> str:
            found = values.get(match[1], match[0] if match[1] in ("HOME", "PATH") else None)
            plain = isinstance(found, str) and (found == match[0] or "${" not in found)
            return str(found) if plain else _UNKNOWN

        return VARIABLE.sub(value, text)

    if "url" in server:
        headers = tuple((name, filled(each)) for name, each in server.get("headers", {}).items())
        _check(Endpoint(ServerSpec("", "", ""), filled(server["url"]), headers), values)
        return Probed()
    args = tuple(map(filled, server.get("args", ())))
    env = tuple((name, filled(value)) for name, value in server.get("env", {}).items())
    home, command, cwd = str(site.layout.home), filled(server["command"]), filled(server["cwd"])
    spec = ServerSpec("", home, command, args, env, cwd)
    pins = Pins(os.environ.get("PATH", os.defpath), home=str(Path.home()))
    with closing(Disk(notify=False)) as disk:
        try:
            line = line_of(spec, pins, disk)
            program = program_of(spec, pins, World(disk, workspace=home))
        except Unsupported as problem:
            raise Problem(_sentence(spec, problem, values)) from None
        except Problem as problem:
            then = "Its task assumes that it has no contract: check that afterwards."
            return Probed(warning=f"{_sentence(spec, problem, values)} {then}")
    if obstacle := _obstacle(line):
        raise Problem(_sentence(spec, Problem(obstacle), values))
    package = program.package or ""
    if package.startswith("pypi:"):
        package = re.sub(r"[-_.]+", "-", package.lower())
    contract = found.file.name if (found := detect(package)) else None
    probed = Probed(contract, [Path(line.cwd)], [], package.startswith("pypi:") or _is_python(line))
    return _given(site, probed, line, program.arguments)


def _check(endpoint: Endpoint, values: Mapping[str, object]) -> None:
    if _UNKNOWN not in endpoint.url:
        with closing(Disk(notify=False)) as disk:
            try:
                endpoint.address(disk)
            except Problem as problem:
                raise Problem(_sentence(endpoint.spec, problem, values)) from None


def _given(site: Site, probed: Probed, line: Line, arguments: tuple[str, ...]) -> Probed:
    def folder(word: str) -> Path:
        return Path(os.path.abspath(os.path.join(line.cwd, os.path.expanduser(word))))

    if probed.contract == "filesystem":
        fixed = [each == _UNKNOWN or each.startswith(("/", "~")) for each in arguments]
        probed = probed._replace(follows_cwd=not (fixed and all(fixed)))
        if not arguments:  # it would ask the client for its roots, which the gateway keeps from it
            return probed._replace(folders=[site.project], extra=[str(site.project)])
        if named := [folder(each) for each in arguments if each != _UNKNOWN]:
            probed = probed._replace(folders=named)
        if _UNKNOWN in arguments:
            text = "Only the client knows one of its folders. Check its task in policy.yaml."
            return probed._replace(warning=text)
    if probed.contract == "git":
        words = [part for each in arguments for part in each.split("=", 1)]
        pairs = pairwise(words)
        start = folder(next((b for a, b in pairs if a in ("-r", "--repository")), "."))
        tops = (each for each in (start, *start.parents) if (each / ".git").exists())
        return probed._replace(folders=[next(tops, start)])
    if probed.contract == "playwright" and "--no-webmcp" not in arguments:
        pinned = re.search(r"@playwright/mcp@(\d+)\.(\d+)\.(\d+)", " ".join(line.words))
        if not pinned or tuple(map(int, pinned.groups())) >= _HAS_WEBMCP:
            return probed._replace(extra=["--no-webmcp"])
    return probed


def _obstacle(line: Line) -> str | None:
    if line.container and not line.container.exact:
        return line.container.advice(os.path.basename(line.words[0]))
    packages = line.wanted.packages if line.wanted and line.wanted.installer == "uv" else ()
    if any("git+" in each or os.path.isdir(each) for each in packages if "/" in each):
        return (
            "its package must be built, and the gateway builds none. Install it, and give its "
            "program as the command."
        )
    return None


def _is_python(line: Line) -> bool:
    return os.path.basename(line.words[0]).startswith("python")


def _sentence(spec: ServerSpec, problem: Problem, values: Mapping[str, object]) -> str:
    """The server was looked at with its secrets filled in, and none may be shown."""
    text = str(problem).removeprefix(spec.say(""))
    for name, value in values.items():
        if isinstance(value, str) and len(value) > 3:
            text = text.replace(value, f"${{{name}}}")
    return redact(re.sub(r"\A(?!np[mx] |uvx? |cwd )[a-z]", lambda first: first[0].upper(), text))
