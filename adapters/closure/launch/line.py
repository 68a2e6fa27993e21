"""From the command as written to the program that really runs, one wrapper at a time."""

import os
import re
from contextlib import suppress

from adapters.closure import node, python, shims
from adapters.closure.files import FileOrFolder
from adapters.closure.launch import floating, guard, image, scripts, uv_run
from adapters.closure.launch.finder import Finder
from adapters.closure.launch.flags import UnknownFlag, names, take
from adapters.closure.launch.floating import Call, Request
from adapters.closure.node import lookup
from adapters.closure.resolve import Link, Unknown
from adapters.errors import CannotLaunch, Unresolved
from closurebound.kernel.graph import EdgeKind, NodeKind

_INHERITED = ("LOGNAME", "SHELL", "TERM", "USER")
_MAX_WRAPPERS = 16
_MAX_SCRIPT = 16 << 10  # bytes of a wrapper that are read
_SHELLS = names("sh bash dash zsh ksh ash")
#: Programs whose job is to run other code, in ways that are not followed.
_LAUNCHERS = _SHELLS | names(
    "env fish pwsh powershell wsl sudo doas su ssh nice nohup setsid stdbuf timeout xargs busybox "
    "flock firejail bwrap npm pnpm pnpx yarn corepack bun bunx deno nodemon pm2 dotenv cross-env "
    "uv pipx poetry pdm hatch pipenv rye pixi conda mamba micromamba pyenv asdf mise volta fnm nix "
    "nix-shell direnv op doppler infisical aws-vault go cargo java jbang mvn gradle dotnet dnx "
    "ruby bundle perl php lua Rscript make just kubectl docker podman nerdctl docker-compose "
    "awk gawk mawk nawk sed jq julia tclsh wish expect luajit R raku guile racket sbcl clisp "
    "clojure clj bb lein groovy kotlin scala scala-cli sbt elixir mix iex erl escript runghc "
    "runhaskell stack cabal ocaml dart swift nu csh tcsh osascript jruby jython micropython qjs "
    "wasmtime wasmer mono octave"
)
_PROGRAM = re.compile(rb"(\xef\xbb\xbf)?#!|\x7fELF")


class Unsupported(CannotLaunch):
    """It may well run as it is written, but not behind the gateway."""


class Line:
    """Each step rewrites `words`, `env` or `cwd` just as the wrapper that it removes would have."""

    def __init__(self, find: Finder) -> None:
        spec, values = find.spec, find.values
        self._find, self._spec, self._disk = find, spec, find.disk
        self.env = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        self.env |= {"HOME": find.pins.home, "PATH": find.pins.path, "PYTHONHASHSEED": "0"}
        env, arguments = find.expanded()
        self.env |= env
        #: Set if a variable whose value is not bound is missing: the code is known, but cannot run.
        self.unset = values.unset
        self.cwd = spec.home
        self._enter(values.path(spec.cwd))
        command = values.path(spec.command) if os.sep in spec.command else spec.command
        self.words = [values.expand(command), *arguments]
        #: The wrappers that were read, and what could not be seen through.
        self.links: list[Link] = []
        self.guards: list[guard.Guard] = []
        self.tree: str | None = None
        self.container: image.Run | None = None
        #: Set when the walk ends early, at packages that `approve` has yet to install.
        self.wanted: Request | None = None
        self.wanted_arguments: tuple[str, ...] = ()
        self._bins: list[str] = []
        self._read_script = False  # until then, every word is the operator's own
        for _ in range(_MAX_WRAPPERS):
            try:
                last = not self._step()
            except CannotLaunch as problem:
                problem.quotable = not self._read_script
                raise
            if last:
                self.env["PATH"] = os.pathsep.join([*self._bins, self.env.get("PATH", os.defpath)])
                return
        raise spec.problem(f"over {_MAX_WRAPPERS} wrappers start one another. Name the program.")

    def _step(self) -> bool:
        """False once the first word is the program that runs."""
        command, *rest = self.words
        name = re.sub(r"(?i)\.(exe|cmd)$", "", re.split(r"[/\\]", command)[-1])
        if name == "closurebound" and rest[:1] == ["guard"]:
            found, words = guard.read(self._spec, rest[1:], self.cwd, len(self.guards))
            self.guards.append(found)
            return self._become(words)
        try:
            if name == "cmd" and "/c" in (lowered := [word.lower() for word in rest]):
                rest = rest[lowered.index("/c") + 1 :]
                return self._become(rest if len(rest) > 1 else scripts.split("".join(rest)))
            if call := self._floating(name, rest):
                return self._from_tree(call)
        except UnknownFlag as flag:
            text = (
                f"the {name} option {flag} is not supported, so its packages cannot be pinned. "
                "Remove it, or install the package yourself and give its program as the command."
            )
            raise Unsupported(self._spec.say(text)) from None
        if name == "uv" and (run := uv_run.read(self._spec, self._disk, rest, self.env, self.cwd)):
            return self._uv_run(run)
        path = self.words[0] = self._find.program(command, self._path, self.cwd)
        if (name == "env" and self._env(rest)) or (name in _SHELLS and self._shell(rest)):
            return True
        return self._program(path, name, rest)

    @property
    def _path(self) -> str:
        return self.env.get("PATH", os.defpath)

    def _program(self, path: str, name: str, rest: list[str]) -> bool:
        head, real = self._head(path), self._disk.real(path)
        if manager := shims.manager_of(self._disk, path):
            if behind := self._find.behind(path, manager, self.cwd):
                return self._become([behind, *rest])
            self._opaque(name, rest, "a version manager chooses the program at each start")
            return False
        if name in image.ENGINES:
            self.container = image.read_run(rest)
        compiled = not (head or _is_followed(path))  # given code, it is an interpreter of some kind
        listed = not _LAUNCHERS.isdisjoint((name, name.rstrip("0123456789.-")))  # as in tclsh8.6
        if not self.container and (listed or (compiled and any(map(self._is_code, rest)))):
            self._opaque(name, rest)
        if before := scripts.interpreter(head, real):
            return self._become([*before, path, *rest])
        return False

    def _become(self, words: list[str]) -> bool:
        while words[1:] and scripts.is_assignment(words[0]):
            name, _, self.env[name] = words.pop(0).partition("=")
        self.words = words
        return True

    def _enter(self, folder: str) -> None:
        self.cwd = os.path.abspath(os.path.join(self.cwd, folder))
        if self._disk.kind(self.cwd) != "folder":
            raise self._spec.problem(f"cwd {self.cwd} is not a folder. Create it, or correct it.")

    def _head(self, path: str) -> str:
        script = b"#!" in self._disk.read(path, 5)
        self._read_script |= script
        return scripts.text_of(self._disk.read(path, _MAX_SCRIPT)) if script else ""

    def _env(self, words: list[str]) -> bool:
        if words and (joined := re.fullmatch(r"(?s)(?:-S|--split-string=?)(.*)", words[0])):
            text, *rest = [joined[1], *words[1:]] if joined[1] else words[1:] or [""]
            return "$" not in text and self._env([*scripts.split(text), *rest])
        try:
            flags, rest = take(words, (), names("-u --unset -C --chdir"))
        except UnknownFlag:
            return False
        if all(map(scripts.is_assignment, rest)):
            return False
        for flag, value in flags:
            if flag in ("-u", "--unset"):
                self.env.pop(value, None)
            else:
                self._enter(value)
        return self._become(rest)

    def _shell(self, words: list[str]) -> bool:
        """A login shell, or one with a start-up file, may do anything first."""
        while words and re.fullmatch("-[eu]+", words[0]):
            words = words[1:]
        if not words or "BASH_ENV" in self.env:
            return False
        path, found = os.path.abspath(os.path.join(self.cwd, words[0])), None
        if re.fullmatch("-[eu]*c", words[0]) and words[1:]:
            found = scripts.plain(words[1], words[3:])
        elif (data := self._start(path, _MAX_SCRIPT)) is not None:
            self._bind(path)
            if len(data) < _MAX_SCRIPT:
                found = scripts.plain_script(scripts.text_of(data), path, words[1:])
        for folder in found.folders if found else ():
            self._enter(folder)
        return self._become(found.words) if found else False

    def _floating(self, name: str, words: list[str]) -> Call | None:
        if name == "npx":
            call = floating.npx(words, self.cwd)
        elif name == "npm" and words[:1] in (["exec"], ["x"]):
            call = floating.npm_exec(words[1:], self.cwd)
        elif name == "uvx" or (name == "uv" and words[:2] == ["tool", "run"]):
            call = floating.uvx(words if name == "uvx" else words[2:], self.cwd)
        else:
            return None
        if call is None:
            raise self._spec.problem(f"{name} is given no package. Name one under `args`.")
        if call.cwd:
            self._enter(call.cwd)
        return call

    def _from_tree(self, call: Call) -> bool:
        request, command, launcher = call.request, call.command, self.words[0]
        if request.installer == "npm":
            if os.path.isabs(launcher):  # people spell out npx to get the Node beside it
                self.env["PATH"] = os.pathsep.join([os.path.dirname(launcher), self._path])
            pinned = self._find.has_tree(request)
            if not pinned and (near := floating.installed_nearby(self._disk, call, self.cwd)):
                self._bins.append(os.path.dirname(near))
                return self._become([near, *call.arguments])
        tree = self.tree = self._find.tree(request, launcher, {"PATH": ""} | self.env, self.cwd)
        if tree is None:
            self.wanted, self.wanted_arguments = request, tuple(call.arguments)
            return False
        folder = os.path.join(tree, "node_modules/.bin" if request.installer == "npm" else "bin")
        if command is None:
            added = lookup.mapping(lookup.manifest(self._disk, tree), "dependencies")
            provider = os.path.join(tree, "node_modules", min(added, default=""))
            command = floating.npm_command(self._disk, provider)
        if command not in (known := self._disk.names(folder)):
            own = [each for each in known if not re.match(r"(de)?activate|python|pydoc", each)]
            flag = "--package" if request.installer == "npm" else "--from"
            raise self._spec.problem(
                f"its package has no command {f'{command!r}' if command else 'of its own name'}. "
                f"Give `{flag} PACKAGE COMMAND`, with one of: {', '.join(own) or 'none found'}."
            )
        self._bins.append(folder)
        return self._become([os.path.join(folder, command or ""), *call.arguments])

    def _uv_run(self, run: uv_run.Run) -> bool:
        self._enter(run.cwd)
        if isinstance(run.environment, Request):
            return self._from_tree(Call(run.environment, run.words[0], run.words[1:]))
        self.env["VIRTUAL_ENV"] = run.environment
        self._bins.append(folder := os.path.join(run.environment, "bin"))
        command, *rest = run.words
        own = command in self._disk.names(folder)
        return self._become([os.path.join(folder, command) if own else command, *rest])

    def _opaque(self, name: str, words: list[str], why: str = "") -> None:
        why = why or "what it goes on to run cannot be known"
        advice = "List that code under `code:`, or give the real program as the command"
        unknown = Unknown(NodeKind.FILE, f"code run by {name}", f"{why}. {advice}", dynamic=True)
        self.links.append(Link(EdgeKind.EXECUTES, unknown, "command"))
        for word in filter(self._is_code, words):
            self._bind(os.path.abspath(os.path.join(self.cwd, word)))

    def _start(self, word: str, limit: int) -> bytes | None:
        """The first bytes of the file that an argument names. It may as well be any other text."""
        path = os.path.abspath(os.path.join(self.cwd, word))
        if len(path) < 1000 and all(len(os.fsencode(part)) < 256 for part in path.split(os.sep)):
            with suppress(Unresolved):
                return self._disk.read(path, limit) if self._disk.kind(path) == "file" else None
        return None

    def _is_code(self, word: str) -> bool:
        """By its name or its first bytes. Any other file may be the server's data."""
        start = self._start(word, 5)
        return start is not None and bool(scripts.CODE.fullmatch(word) or _PROGRAM.match(start))

    def _bind(self, path: str) -> None:
        """By digest alone: wrappers are where people export their secrets."""
        self.links.append(Link(EdgeKind.EXECUTES, FileOrFolder(path), "script"))


def _is_followed(path: str) -> bool:
    return node.is_interpreter(path) or python.is_interpreter(path)
