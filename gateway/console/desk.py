"""All that the page can ask for. Each request opens the workspace anew, as a command would."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Literal, Protocol

from adapters.closure.disk import Disk
from adapters.errors import Problem
from closurebound.kernel.admission import Settlement
from closurebound.kernel.canonical import Json
from gateway.approval import Examiner
from gateway.console import calls
from gateway.console.outline import Outlines
from gateway.console.sheet import Sheets
from gateway.console.signing import Signing
from gateway.reports import answers
from gateway.reports.approving import unlisted_closure
from gateway.reports.status import status_report
from gateway.setup.bypass import bypasses
from gateway.store import Store, StoreFailure, audit
from gateway.store.confirmations import Answer
from gateway.workspace.layout import Layout
from gateway.workspace.view import View


class _Opened(Protocol):
    @property
    def view(self) -> View: ...
    @property
    def store(self) -> Store: ...
    @property
    def disk(self) -> Disk: ...


def problem_json(problem: Problem) -> Json:
    notes = getattr(problem, "__notes__", [])
    return {"problem": str(problem), "notes": notes, "store": isinstance(problem, StoreFailure)}


class Desk:
    def __init__(
        self,
        layout: Layout,
        open_workspace: Callable[[], AbstractContextManager[_Opened]],
        open_store: Callable[[], AbstractContextManager[Store]],
    ) -> None:
        self._layout, self._open_workspace, self._store = layout, open_workspace, open_store
        self._examining, self._outlines = threading.Lock(), Outlines()
        #: For looking only, which the page does often. An approval reads everything anew.
        self._watched = Disk(layout.digests)
        self._sheets = Sheets(self._outlines)
        self._signing = Signing(layout, self._sheets)
        self.actions: tuple[Callable[..., Json], ...] = (
            *(self.pulse, self.status, self.task, self.branch, self.node, self.log, self.news),
            *(self.remedy, self.propose, self.sign, self.revoke, self.answer, self.clear),
        )

    @contextmanager
    def _workspace(self) -> Iterator[_Opened]:
        """One at a time. What needs only the store goes on meanwhile, even past a broken policy."""
        with self._examining, self._open_workspace() as opened:
            yield opened

    def pulse(self) -> Json:
        """Asked every second: the calls that wait, and marks that move when the rest may have."""
        edits = []
        for path in (self._layout.settings, self._layout.policy):
            with suppress(OSError):
                edits.append(str(os.stat(path).st_ctime_ns))
        with self._store() as store:
            waiting = list(map(calls.waiting_json, answers.pending(store)))
            with store.reading() as tx:
                marks = {"now": tx.now, "seq": audit.last_seq(tx), "store": tx.identity}
        return marks | {"waiting": waiting, "edits": " ".join(edits)}

    def status(self) -> Json:
        with self._workspace() as opened:
            self._watched.refresh()
            report = status_report(self._layout, opened.view, opened.store, self._watched)
        try:
            around = bypasses(self._layout)
        except Problem as problem:  # no gateway is stopped by that
            around = [{"error": str(problem)}]
        return report | {"project": self._layout.home.parent.name, "bypasses": around}

    def task(self, task: str, known: str = "") -> Json:
        """Starts and installs nothing. Gives only its key if the page has the same already."""
        with self._workspace() as opened:
            view, (policy,), disk = opened.view, opened.view.select(task), self._watched
            disk.refresh()
            if approval := view.approvals.get(task):
                try:
                    examiner = Examiner(view, opened.store, disk)
                    sheet = self._sheets.review(examiner.compare(policy, start=False), policy)
                except Problem:  # the status says what
                    sheet = self._sheets.plain(approval.closure, policy)
            else:
                sheet = self._sheets.plain(unlisted_closure(view, policy, disk), policy)
        key = str(hash(repr(sheet)))
        return {"key": key} if key == known else sheet | {"key": key}

    def branch(self, graph: str, at: list[int]) -> Json:
        return self._outlines.find(graph).branch(at)

    def node(self, graph: str, node: str) -> Json:
        return self._outlines.find(graph).inspect(node)

    def log(self, fields: dict[str, str], text: str, before: int | None = None) -> Json:
        with self._store() as store:
            return calls.page(store, fields, text, before)

    def news(self, fields: dict[str, str], text: str, after: int) -> Json:
        with self._store() as store:
            return calls.news(store, fields, text, after)

    def remedy(self, call: str) -> Json:
        with self._workspace() as opened:
            return calls.remedy(opened.store, opened.view, call)

    def propose(self, task: str, consents: dict[str, str]) -> Json:
        with self._workspace() as opened:
            return self._signing.propose(opened.view, opened.store, opened.disk, task, consents)

    def sign(
        self, task: str, consents: dict[str, str], seal: str, passphrase: str = "", trust: str = ""
    ) -> Json:
        with self._workspace() as opened:
            return self._signing.sign(
                opened.view, opened.store, opened.disk, task, consents, seal, passphrase, trust
            )

    def revoke(self, task: str) -> Json:
        with self._store() as store:
            answers.revoke(store, task)
        return {}

    def answer(
        self, call: str, answer: Literal["confirmed", "rejected", "committed", "aborted"]
    ) -> Json:
        with self._store() as store:
            if answer in list(Answer):
                answers.answer(store, call, Answer(answer))
            else:
                answers.settle(store, call, Settlement[answer.upper()])
        return {}

    def clear(self, principal: str, label: str) -> Json:
        with self._store() as store:
            answers.clear(store, principal, [label])
        return {}
