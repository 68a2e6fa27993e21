"""The workspace as it is right now. Unchanged files are neither read nor verified again."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from adapters.closure.disk import Disk
from adapters.closure.launch import Pins
from adapters.document import MAX_BYTES, Document
from adapters.errors import Problem, suggest
from closurebound.kernel.canonical import Json
from gateway.workspace.grants import Approval, read_approval
from gateway.workspace.keys import parse_issuers
from gateway.workspace.layout import Layout
from gateway.workspace.policy import TaskPolicy, read_policy
from gateway.workspace.settings import Settings, read_settings

_MAX_RECORD = 256 << 20


@dataclass(frozen=True, eq=False)
class View:
    settings: Settings
    tasks: Mapping[str, TaskPolicy]
    issuers: frozenset[str]
    approvals: Mapping[str, Approval]
    #: The tasks whose grant file cannot be used, and why.
    broken: Mapping[str, Problem]

    @cached_property
    def pins(self) -> Mapping[str, Pins]:
        """A server runs once for all its tasks, so the newest grant says where its code is."""
        pins = (each.grant.pins.items() for each in self.oldest_first)
        return {name: Pins.from_record(record) for each in pins for name, record in each}

    @cached_property
    def sessions(self) -> Mapping[str, Mapping[str, Json]]:
        """Likewise, how each server spoke when it was last approved."""
        listings = (each.listings.items() for each in self.oldest_first)
        return {name: listing.session for each in listings for name, listing in each}

    @cached_property
    def oldest_first(self) -> list[Approval]:
        return sorted(self.approvals.values(), key=lambda each: each.grant.serial)

    def select(self, name: str | None) -> list[TaskPolicy]:
        """The named task, or all of them."""
        if name is not None and name not in self.tasks:
            raise Problem(f"policy.yaml has no task '{name}'. {suggest(name, self.tasks)}")
        if not self.tasks:
            raise Problem("policy.yaml has no tasks. Add one under `tasks:`.")
        return [task for task in self.tasks.values() if name in (None, task.name)]


class Workspace:
    def __init__(self, layout: Layout, *, watch: bool = False) -> None:
        self.layout = layout
        self._disk = Disk(notify=watch)

    def view(self) -> View:
        """Raises Problem while gateway.yaml, policy.yaml or a contract does not load."""
        if not self._disk.quiet():
            self._disk.refresh()
        return self._disk.memo("view", self._view)

    def _view(self) -> View:
        memo = self._disk.memo
        settings, tasks = memo("configuration", self._configuration)
        issuers = self._issuers()
        approvals, broken = {}, {}
        for task in tasks:
            if self._disk.kind(str(self.layout.grant(task))) != "absent":
                read = partial(read_approval, self.layout, task, issuers, self._record)
                try:
                    approvals[task] = memo(("grant", task, issuers), read)
                except Problem as problem:
                    broken[task] = problem
        return View(settings, tasks, issuers, approvals, broken)

    def _configuration(self) -> tuple[Settings, dict[str, TaskPolicy]]:
        settings = self._disk.memo("settings", partial(read_settings, self.layout, self._document))
        if self._disk.kind(record := str(self.layout.clients)) == "file":
            self._disk.entry(record)  # the configs that it names are protected, so it is watched
        return settings, read_policy(self.layout, self._document(str(self.layout.policy)), settings)

    def _issuers(self) -> frozenset[str]:
        path = self.layout.issuers
        if self._disk.kind(str(path)) == "absent":
            return frozenset()
        return parse_issuers(self._disk.read(str(path), MAX_BYTES), path)

    def _document(self, path: str) -> Document:
        if self._disk.kind(path) == "absent":
            raise Problem(f"{path} does not exist. Create it, or correct the path.")
        data = self._disk.read(path, MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise Problem(f"{path} is larger than {MAX_BYTES >> 20} MiB. Shorten it.")
        return Document(path, data)

    def _record(self, path: str) -> bytes:
        if self._disk.kind(path) == "absent":
            raise ValueError("it is missing")
        return self._disk.read(path, _MAX_RECORD)
