"""The three ways in which a tool can be given a command."""

import os
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby

from adapters.effects.ops import NET_OPS
from adapters.effects.reader import Found, Given, Reader, Site, text
from adapters.effects.shell.script import Script
from adapters.effects.shell.syntax import (
    MAX_COMMANDS,
    MAX_TEXT,
    MAX_WORDS,
    Command,
    Redirection,
    Step,
    literal,
    parse,
)
from adapters.errors import Unreadable

_OPS = NET_OPS | {
    *("file.read", "file.write", "file.delete", "permission.change"),
    *("vcs.read", "vcs.write", "process.run"),
}
_SERVER_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"
#: With one of these, bash runs other code first, or reads the same words differently.
_STEERS_BASH = ("BASH_ENV", "BASHOPTS", "SHELLOPTS", "CDPATH", "GLOBIGNORE")


def _optional(given: Given, name: str) -> str | None:
    return None if given.get(name) is None else text(given[name], name)


def _words(given: Given) -> list[str]:
    words = given["command"]
    if not isinstance(words, list) or not all(isinstance(each, str) for each in words):
        raise Unreadable("'command' must be a list of strings")
    if not any(words) or any("\0" in each for each in words):
        raise Unreadable("'command' is empty, or holds a NUL")
    if len(words) > MAX_WORDS or sum(map(len, words)) > MAX_TEXT:
        raise Unreadable(f"'command' has over {MAX_WORDS:,} words or {MAX_TEXT:,} characters")
    return words


def _argv(site: Site, given: Given) -> Iterator[Found]:
    command = Command(list(map(literal, _words(given))), stdin=_optional(given, "stdin"))
    script = Script(site, site.env, bash=False)
    return script.effects([Step(";", [command])], _optional(given, "directory") or ".")


def _bash(site: Site, given: Given) -> Iterator[Found]:
    if steering := [name for name in site.env if name.startswith(_STEERS_BASH)]:
        raise Unreadable(f"{steering[0]} changes what bash does; have the operator unset it")
    home = site.env.get("HOME")
    steps = parse(text(given["command"], "command"), home)
    # Unlike other programs, bash expands a `~` in PATH as it searches.
    folders = site.env.get("PATH", _SERVER_PATH).split(os.pathsep)
    path = (home + each[1:] if home and each.split("/")[0] == "~" else each for each in folders)
    script = Script(site, {**site.env, "PATH": os.pathsep.join(path)}, bash=True)
    return script.effects(steps, _optional(given, "directory") or ".")


def _server(site: Site, given: Given) -> Iterator[Found]:
    """mcp-shell-server opens the first and last stage's files, then runs one stage at a time."""
    words = [each for each in _words(given) if each]
    stages = [_stage(list(run)) for is_pipe, run in groupby(words, "|".__eq__) if not is_pipe]
    if not 0 < len(stages) <= MAX_COMMANDS:
        raise Unreadable(f"a pipeline has from 1 to {MAX_COMMANDS} programs")
    opened = Command(redirections=[*stages[0].redirections, *stages[-1].redirections])
    if "|" not in words and all(writes for writes, _ in opened.redirections):
        stages[0].stdin = _optional(given, "stdin") or ""
    steps = [opened, *(Command(each.words, stdin=each.stdin) for each in stages)]
    directory = _optional(given, "directory") or "."
    if not os.path.isabs(directory):
        directory = os.path.normpath(os.path.join(os.path.realpath(site.cwd), directory))
    script = Script(site, _child_environment(site.env), bash=False)
    return script.effects([Step(";", [each]) for each in steps], directory)


def _stage(words: list[str]) -> Command:
    """Of several redirections in one direction, the server heeds only the last."""
    command, paths, rest = Command(), {}, iter(words)
    for word in rest:
        if word not in ("<", ">", ">>"):
            command.words.append(literal(word))
        elif (path := next(rest, "<")) in ("<", ">", ">>"):
            raise Unreadable(f"'{word}' must be followed by a file's name")
        else:
            paths[word != "<"] = path
    if not command.words:
        raise Unreadable("a stage names no program")
    command.redirections = [Redirection(*each) for each in paths.items()]
    return command


def _child_environment(env: Mapping[str, str]) -> dict[str, str]:
    passed = (name.strip() for name in env.get("MCP_SHELL_CHILD_ENV_ALLOWLIST", "").split(","))
    path = env.get("MCP_SHELL_SAFE_PATH", "")
    return {"PATH": path if path.strip() else _SERVER_PATH} | {
        n: env[n] for n in passed if n in env
    }


def _reader(read: Callable[[Site, Given], Iterator[Found]], *optional: str) -> Reader:
    keys = frozenset({"directory", *optional})
    return Reader(read, _OPS, frozenset({"command"}), keys, slow=True, routed=True)


READERS = {
    "argv": _reader(_argv, "stdin"),
    "bash": _reader(_bash),
    "server": _reader(_server, "stdin"),
}
