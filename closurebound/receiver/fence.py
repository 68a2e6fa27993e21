"""A fence that has passed, as the server's own code sees it."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import NamedTuple

from closurebound.kernel import effect
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import prestate_digest
from closurebound.kernel.replies import REPLAYED, Deployment
from closurebound.receiver import spent
from closurebound.receiver.refusal import through_handlers

LEEWAY = 5  # seconds by which two clocks may differ


class Effect(NamedTuple):
    """One thing that a call does, in the words of the server's contract."""

    op: str
    target: str
    recipient: str | None = None
    amount: Decimal | float | str | None = None
    currency: str = ""


def in_kernel_terms(given: Effect) -> effect.Effect:
    money = None
    if given.amount is not None:
        money = effect.Money(Decimal(str(given.amount)), given.currency.upper())
    return effect.Effect(given.op, given.target, given.recipient, amount=money)


class Fence:
    """`Verifier.verify` and `current_fence` give one."""

    def __init__(
        self, claims: Mapping[str, Json], deployment: Callable[[], Deployment | None]
    ) -> None:
        self.claims, self._deployment = claims, deployment
        self._begun = False

    @contextmanager
    def transaction(
        self, db: spent.Connection, *, prestate: Callable[[], str] | None = None
    ) -> Iterator[None]:
        """One transaction on `db` that consumes the fence and holds the block's writes.

        Enter it before any part of the effect, and let `Refused` pass. `prestate` reads, through
        `db`, the text that the contract's witness would answer now. If the block raises, its
        writes are undone and the fence stays consumed.
        """
        failure: BaseException | None = None
        with spent.transaction(db) as cursor:
            jti, expires = self.claims["jti"], self.claims["exp"]
            first = spent.spend(cursor, spent.CONSUMED, jti, expires, time.time())
            cursor.execute("SAVEPOINT closurebound")
            try:
                if reason := (self._stale() or self._changed(prestate)) if first else REPLAYED:
                    # After a block on another database, no reason may say that nothing was done.
                    raise through_handlers(REPLAYED if self._begun else reason)
                self._begun = True
                yield
            except BaseException as error:
                failure = error
                if getattr(db, "in_transaction", True):
                    cursor.execute("ROLLBACK TO SAVEPOINT closurebound")
        if failure:
            raise failure

    def _stale(self) -> str | None:
        now, own = time.time(), self._deployment()
        if now >= self.claims["exp"] + LEEWAY:
            return "expired"
        if now < self.claims["iat"] - LEEWAY:
            return "not_yet_valid"
        if self.claims.get("deployment") != (own and own._asdict()):
            return "stale_deployment" if "deployment" in self.claims else "not_attested"
        return None

    def _changed(self, prestate: Callable[[], str] | None) -> str | None:
        if prestate is None:
            return None
        if "prestate" not in self.claims:
            return "no_prestate"
        return None if prestate_digest(prestate()) == self.claims["prestate"] else "stale_state"


_current: ContextVar[Fence | None] = ContextVar("fence", default=None)


def current_fence() -> Fence:
    """The fence of the request that is being handled."""
    if fence := _current.get():
        return fence
    raise LookupError("no fenced request is being handled. Add a middleware, or use `verify`.")


@contextmanager
def handling(fence: Fence | None) -> Iterator[None]:
    before = _current.set(fence)
    try:
        yield
    finally:
        _current.reset(before)
