"""A project folder in which servers are pinned, planned and resolved, with no gateway around."""

import json

from adapters.closure.coverage import coverage
from adapters.closure.disk import Disk
from adapters.closure.launch import Pins, ServerSpec, code_of, pin, plan


def write(root, files):
    """A text that starts with "-> " is a symlink, one with "#!" or "ELF" is executable."""
    for name, content in files.items():
        path, text = root / name, content if isinstance(content, str) else json.dumps(content)
        path.parent.mkdir(parents=True, exist_ok=True)
        if text.startswith("-> "):
            path.unlink(missing_ok=True)
            path.symlink_to(text[3:])
        else:
            path.write_bytes(text.encode())
            path.chmod(0o755 if text.lstrip("\ufeff").startswith(("#!", "ELF")) else 0o644)


class Project:
    def __init__(self, root):
        self.root, self.home, self.disk = root, root / ".closurebound", Disk(notify=False)
        self.home.mkdir(exist_ok=True)
        self.pins = None

    def configure(self, command, *args, env=None, cwd="..", code=()):
        variables, args = tuple(sorted((env or {}).items())), tuple(map(str, args))
        self.spec = ServerSpec(
            "up", str(self.home), str(command), args, variables, cwd, code, "y:1"
        )

    def approve(self, *words, update=False, **keys):
        if words:
            self.configure(*words, **keys)
        self.disk.refresh()
        self.pins = Pins.from_record(pin(self.spec, self.pins, self.disk, update=update).record())
        return self.plan()

    def plan(self):
        self.disk.refresh()
        return plan(self.spec, self.pins, self.disk)

    def closure(self, *, anew=False):
        """`anew` is as another gateway would see it, under today's variables."""
        self.disk = Disk(notify=False) if anew else self.disk
        self.disk.refresh()
        return code_of(self.spec, self.pins, self.disk)

    def unknowns(self):
        found = coverage(self.closure())
        return found.unknowns + found.dynamic_loads
