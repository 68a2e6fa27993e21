"""Approving from the page: `approve`, with each of its questions as a round trip.

No review is kept to be signed later. Signing examines the task again from the start, and goes
ahead only if that gives the seal of what the page showed.
"""

from collections.abc import Mapping
from dataclasses import replace

from adapters.closure.closure import Closure
from adapters.closure.disk import Disk
from adapters.closure.launch import Pins
from adapters.errors import Problem
from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json, digest
from gateway.approval import Examiner, check_trust
from gateway.closures import pins_of
from gateway.console.sheet import Sheets
from gateway.reports import approving
from gateway.review import Review
from gateway.store import Store
from gateway.workspace.keys import issuer_key, key_id, own_issuer
from gateway.workspace.layout import Layout
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.view import View


class _Unanswered(Exception):
    """Ends a round, with what the page is to show next."""


class _Locked(Exception):
    pass


class Signing:
    def __init__(self, layout: Layout, sheets: Sheets) -> None:
        self._layout, self._sheets = layout, sheets
        #: Per server, what was looked up and from what, or every round would install it again.
        self._found: dict[str, tuple[object, Pins]] = {}

    def propose(
        self, view: View, store: Store, disk: Disk, task: str, consents: Mapping[str, str]
    ) -> Json:
        """`consents` has, for each server that may start, the root of the code that was shown."""
        try:
            review, seal = self._examine(view, store, disk, task, consents)
        except _Unanswered as question:
            return question.args[0]
        return self._offer(view, review, seal, None)

    def sign(
        self,
        view: View,
        store: Store,
        disk: Disk,
        task: str,
        consents: Mapping[str, str],
        shown: str,
        passphrase: str,
        trust: str,
    ) -> Json:
        key = issuer_key(lambda: passphrase or _no_passphrase())
        issuer = jwk.public_key(key)
        try:
            review, seal = self._examine(view, store, disk, task, consents)
        except _Unanswered as question:
            return question.args[0] | {"moved": True}
        if seal != shown or not _trusts(view, issuer, trust):
            return self._offer(view, review, seal, issuer) | {"moved": seal != shown}
        approving.sign(self._layout, view, store, review, key)
        return {"step": "signed", "atom": review.grant.atom, "expires": review.grant.expires}

    def _examine(
        self, view: View, store: Store, disk: Disk, task: str, consents: Mapping[str, str]
    ) -> tuple[Review, str]:
        def consent(server: str, before: Closure | None, code: Closure) -> None:
            if consents.get(server) != code.root:
                raise _Unanswered(self._sheets.code(server, before, code) | {"step": "consent"})

        (policy,) = view.select(task)
        examiner = Examiner(view, store, disk, self._pins(view, policy, disk))
        review = examiner.propose(policy, consent)
        return review, _seal(review, examiner.status(task))

    def _pins(self, view: View, task: TaskPolicy, disk: Disk) -> dict[str, Pins]:
        found = {}
        for name in task.servers:
            server, approved = view.settings.servers[name], view.pins.get(name)
            basis, last = self._found.get(name, (None, None))
            previous = last if basis == (server.spec, approved) else approved
            found[name] = pins_of(server, previous, disk, update=False)
            self._found[name] = (server.spec, approved), found[name]
        return found

    def _offer(self, view: View, review: Review, seal: str, issuer: str | None) -> Json:
        try:
            issuer, locked = jwk.public_key(issuer_key(_locked)), False
        except _Locked:  # if its public half is lost too, trust is asked about once it is open
            issuer, locked = issuer or own_issuer(), True
        trusted = issuer is None or _trusts(view, issuer, "")
        signer = {"id": issuer and key_id(issuer), "locked": locked, "trusted": trusted}
        sheet = self._sheets.review(review, view.tasks[review.grant.task])
        return sheet | {"step": "sign", "seal": seal, "signer": signer}


def _seal(review: Review, standing: str | None) -> str:
    """The whole grant but for its number and time, and the grant that it was shown against."""
    grant = review.grant
    timeless = replace(
        grant, serial=0, nonce="", not_before=0, expires=grant.expires - grant.not_before
    )
    earlier = review.approved and review.approved.grant.hash
    return digest("CB:shown:v1", [timeless.hash, earlier, standing])


def _trusts(view: View, issuer: str, named: str) -> bool:
    try:
        check_trust(view, issuer, named)
    except Problem:
        return False
    return True


def _locked() -> str:
    raise _Locked


def _no_passphrase() -> str:
    raise Problem("your issuer key has a passphrase. Review again, and enter it.")
