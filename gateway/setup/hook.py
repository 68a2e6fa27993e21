"""Putting the hook into Claude Code's settings, and taking it out."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from adapters.clients.config import read_saved
from adapters.clients.hook.events import MOMENTS
from adapters.clients.known import CLAUDE_CODE, located
from adapters.clients.record import Hooked, Record
from adapters.clients.syntax.jsonc import JsonSource
from adapters.clients.syntax.spelling import Spelling
from adapters.document import Place
from adapters.errors import Problem
from adapters.text import Saved
from gateway.setup.site import Site, own_command, rewrite, user_home

_EVENTS = tuple(MOMENTS)  # the first is the one that judges a tool's use
_TIMEOUT = 60  # seconds
_USERS = "~/.claude/settings.json"
SERVER = [
    f"  hook: {CLAUDE_CODE.id}",
    "  # With `client`, Claude Code's own prompt asks about `ask` clauses.",
    "  # With `operator`, `closurebound confirm` does.",
    "  confirm: client",
]


class Hook:
    """Raises Problem for settings that cannot be read."""

    def __init__(self, site: Site, record: Record) -> None:
        self._site, self._record = site, record
        # Only 2 blocks a call, so a gateway that is missing or crashes must end in that too.
        self._tail = f" hook {CLAUDE_CODE.id} --home {shlex.quote(str(site.layout.home))} || exit 2"
        if record.hook:
            self._open(Path(record.hook.path))
        # A record that was copied or moved with its project names the settings of another.
        if not (record.hook and any(any(self._ours(self._source, each)) for each in _EVENTS)):
            # The command holds this machine's paths, so it is not for the shared settings.
            own = _USERS if site.project == user_home() else ".claude/settings.local.json"
            self._open(located(own, site.project))
        self._hooked = record.hook if record.hook and record.hook.path == str(self.path) else None

    def _open(self, path: Path) -> None:
        self.path = path
        self._saved = read_saved(path) if path.exists() else Saved("")
        self._source = source = JsonSource(str(path), self._saved.text)
        kinds = [((), dict), (("hooks",), dict), *((("hooks", each), list) for each in _EVENTS)]
        if not all(isinstance(source.get(place), kind | None) for place, kind in kinds):
            raise Problem(f"{path}: `hooks` should map events to lists. Correct it.")

    @property
    def disabled_by(self) -> Path | None:
        """Of the local, the shared and the user's settings, the first that says so decides."""
        users = located(_USERS, self._site.project)
        for path in (self.path, self.path.with_name("settings.json"), users):
            with suppress(Problem):
                said = JsonSource(str(path), read_saved(path).text).get(("disableAllHooks",))
                if said is not None:
                    return path if said is True else None
        return None

    @property
    def is_installed(self) -> bool:
        """Whether these settings still have it judge a call before it is made."""
        return any(self._ours(self._source, _EVENTS[0]))

    def install(self) -> bool:
        """Whether anything had to change."""
        before, command = self._source, shlex.quote(own_command()) + self._tail
        source = before
        if source.value is None:
            source = JsonSource(source.name, f"{source.text}{{}}\n")
        added: list[Place] = []
        for event in _EVENTS:
            place = ("hooks", event)
            for found in (ours := list(self._ours(source, event))):
                source = source.put((*found, "command"), command)
            if not ours:
                added += [each for each in (place[:1], place) if source.get(each) is None]
                hooks = [{"type": "command", "command": command, "timeout": _TIMEOUT}]
                end = (*place, len(source.get(place) or ()))
                source = source.put(end, {"matcher": "*", "hooks": hooks})
        if source.value == before.value:
            return False
        if not (self._hooked and any(self._ours(before, _EVENTS[0]))):
            made = [str(each) for each in (self.path, self.path.parent) if not each.exists()]
            spelling = Spelling.of(before, source, ())
            self._record.hook = Hooked(
                path=str(self.path), made=made, added=added, spelling=spelling
            )
            self._site.save(self._record)
        rewrite(self.path, self._saved, source.text)
        return True

    def remove(self) -> bool:
        """Whether it was there."""
        source, hooked = self._source, self._hooked
        for event in _EVENTS:
            while place := next(self._ours(source, event), None):
                alone = len(source.get(place[:-1])) == 1
                source = source.without(place[:-2] if alone else place)
        found = source is not self._source
        if found and hooked:
            for place in reversed(hooked.added):
                source = source if source.get(place) else source.without(place)
            source = hooked.spelling.restore(self._source, source, ())
        made = hooked.made if found and hooked and not source.value else []
        if made:
            self.path.resolve().unlink()
            for folder in made[1:]:
                with suppress(OSError):  # it has come to hold other things
                    Path(folder).rmdir()
        else:
            rewrite(self.path, self._saved, source.text)
        self._record.hook = None
        return found

    def _ours(self, source: JsonSource, event: str) -> Iterator[Place]:
        for index in range(len(source.get(("hooks", event)) or ())):
            hooks = source.get(group := ("hooks", event, index, "hooks"))
            for number in range(len(hooks) if isinstance(hooks, list) else 0):
                if str(source.get((*group, number, "command"))).endswith(self._tail):
                    yield (*group, number)
