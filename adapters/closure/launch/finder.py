"""Where names lead: as pinned for a launch, and as looked up now for an approval."""

import os
import shutil
from collections.abc import Mapping

from adapters.closure import shims
from adapters.closure.disk import Disk
from adapters.closure.launch import trees
from adapters.closure.launch.floating import Request
from adapters.closure.launch.spec import Pins, ServerSpec
from adapters.closure.launch.values import Values
from adapters.closure.redaction import redact_words


class Finder:
    """Starts and installs nothing."""

    def __init__(self, spec: ServerSpec, pins: Pins, disk: Disk) -> None:
        self.spec, self.pins, self.disk, self.values = spec, pins, disk, Values(spec, pins)
        self.programs, self.trees = dict[str, str](), dict[str, str]()

    def program(self, name: str, path: str, cwd: str) -> str:
        """A name is pinned unless the server has a PATH of its own, which is bound instead."""
        if os.sep in name:
            found = os.path.abspath(os.path.join(cwd, self.values.tilde(name)))
        else:
            pinned = path == self.pins.path
            found = (pinned and dict(self.pins.programs).get(name)) or self._search(name, path, cwd)
            if pinned:
                self.programs[name] = found
        if found.startswith(self.spec.state("trees") + os.sep) and not self._runs(found):
            raise self.spec.problem(f"{found} is damaged. Run `closurebound approve --update`.")
        if not found or self.disk.kind(found) == "absent":
            hint = " Arguments belong under `args`." if " " in name else ""
            raise self.spec.problem(
                f"command '{found or redact_words((name,))[0]}' was not "
                f"found.{hint} Install it or correct the path, then run `closurebound approve`."
            )
        if not self._runs(found):
            raise self.spec.problem(
                f"command '{found}' is not an executable file. Run `chmod +x` on it, or give its "
                "interpreter as the command and the script under `args`."
            )
        return found

    def behind(self, shim: str, manager: str, cwd: str) -> str | None:
        """The program that a version manager chose, if it said."""
        if found := dict(self.pins.programs).get(shim):
            self.programs[shim] = found
        return found

    def expanded(self) -> tuple[dict[str, str], list[str]]:
        """The server's variables and arguments."""
        env = {name: self.values.variable(name, value) for name, value in self.spec.env}
        return env, list(map(self.values.argument, self.spec.args))

    def has_tree(self, request: Request) -> bool:
        return request.id in dict(self.pins.trees)

    def tree(self, request: Request, launcher: str, env: Mapping[str, str], cwd: str) -> str | None:
        """None for a request that no approval has installed."""
        if not self.has_tree(request):
            return None
        tree = self._folder(request, dict(self.pins.trees)[request.id])
        if not trees.is_whole(self.disk, request, tree):
            raise self.spec.problem(
                f"its packages are missing from {tree}. Run `closurebound approve` to install them."
            )
        return tree

    def _folder(self, request: Request, name: str) -> str:
        self.trees[request.id] = name
        return os.path.join(self.spec.state("trees"), name)

    def _search(self, name: str, path: str, cwd: str) -> str:
        tried = (os.path.normpath(os.path.join(cwd, f, name)) for f in path.split(os.pathsep))
        return next(filter(self._runs, tried), "")

    def _runs(self, path: str) -> bool:
        return self.disk.kind(path) == "file" and self.disk.entry(path).endswith(" x")


class Pinner(Finder):
    """Also asks version managers and installs trees, where no earlier pin has the answer."""

    def __init__(self, spec: ServerSpec, previous: Pins | None, disk: Disk, update: bool) -> None:
        #: A running gateway needs these until the new grant is signed.
        self._in_use = {name for _, name in previous.trees} if previous else set()
        self._project = os.path.dirname(spec.home)
        folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
        path = os.pathsep.join(dict.fromkeys(map(os.path.realpath, filter(os.path.isabs, folders))))
        pins, self._own_path = Pins(path, home=os.path.expanduser("~")), path
        if previous and not update:
            kept = tuple(each for each in previous.programs if os.path.exists(each[1]))
            path = previous.path if kept == previous.programs else path
            home = previous.home if os.path.isdir(previous.home) else pins.home
            pins = Pins(path, kept, home, previous.trees)
        super().__init__(spec, pins, disk)

    def expanded(self) -> tuple[dict[str, str], list[str]]:
        """An installer, and then the server itself, will need every value."""
        found = super().expanded()
        if self.values.unset:
            raise self.values.unset
        return found

    def result(self) -> Pins:
        programs, found = (tuple(sorted(each.items())) for each in (self.programs, self.trees))
        return Pins(self.pins.path, programs, self.pins.home, found)

    def behind(self, shim: str, manager: str, cwd: str) -> str | None:
        found = super().behind(shim, manager, cwd) or shims.ask(shim, manager, cwd, self._project)
        return found and self.programs.setdefault(shim, found)

    def tree(self, request: Request, launcher: str, env: Mapping[str, str], cwd: str) -> str:
        if name := dict(self.pins.trees).get(request.id):
            tree = self._folder(request, name)
            if trees.is_whole(self.disk, request, tree):
                return tree
        beside = shutil.which(launcher, path=env["PATH"]) or launcher
        if not (tool := shims.own_tool(request.installer, beside, self._project)):
            raise self.spec.problem(
                f"{request.installer} was not found. Install it or put it on PATH, then run "
                "`closurebound approve`."
            )
        keep = self._in_use | set(self.trees.values())
        name = trees.install(self.spec, request, tool, env, cwd, keep)
        self.disk.refresh()
        return self._folder(request, name)

    def _search(self, name: str, path: str, cwd: str) -> str:
        """A name that has no pin yet means what it means to the operator today."""
        today = super()._search(name, self._own_path, cwd) if path == self.pins.path else ""
        return today or super()._search(name, path, cwd)
