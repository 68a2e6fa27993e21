"""Targets for fences and grants. Keys are fixed, so that a finding can be run again."""

import sqlite3
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from unittest.mock import patch

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters.closure.resolve import Link, Resolution, resolve_closure
from closurebound.kernel import jwk, jws
from closurebound.kernel.canonical import canonical_json
from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Effect, Money
from closurebound.kernel.fence import FENCE_KEY, FENCE_TYPE, request_digest
from closurebound.kernel.grant import Grant, SignedGrant
from closurebound.kernel.graph import EdgeKind, NodeKind
from closurebound.kernel.pattern import Values
from closurebound.kernel.policy import Policy
from closurebound.receiver import Refused, Verifier, spent
from gateway.workspace.grants import closure_from, signed_from, signed_record
from gateway.workspace.layout import load

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
_JWK = jwk.public_jwk(jwk.public_key(KEY))
_NOW, _PARAMS = 1000, {"uri": "notes://a"}
CLAIMS = {"iss": "closurebound", "aud": "up", "iat": _NOW, "exp": _NOW + 30, "jti": "1"} | {
    "method": "resources/read",
    "request": request_digest(_PARAMS),
}
TOKEN = jws.Signer(KEY, FENCE_TYPE).sign(CLAIMS)


def fence(scratch):
    """The input as a token, as its header, and as claims: unsigned, and under a good signature."""

    def forgetful():
        """So that each input is the first to arrive."""
        db = sqlite3.connect(":memory:")
        spent._create(db, spent.ARRIVED)
        return db

    verifier = Verifier("up", keys={"keys": [_JWK]}, state=forgetful)
    header, claims, signature = TOKEN.split(".")

    def passed(token):
        with suppress(Refused):
            return verifier.verify("resources/read", _PARAMS | {"_meta": {FENCE_KEY: token}})
        return None

    @patch("time.time", lambda: _NOW)
    def check(data):
        part = jwk.encode(data)
        forged = [f"{part}.{claims}.{signature}", f"{header}.{part}.{signature}"]
        for token in (data.decode(errors="replace"), *forged):
            assert bool(passed(token)) == (token == TOKEN)
        signed = f"{header}.{part}"
        if found := passed(f"{signed}.{jwk.encode(KEY.sign(signed.encode()))}"):
            bound = ("iss", "aud", "method", "request")
            assert all(found.claims[name] == CLAIMS[name] for name in bound)
            assert found.claims["iat"] - 5 <= _NOW < found.claims["exp"] + 5

    return check


_TOOL = Resolution(NodeKind.TOOL, "tool:up/pay", {"name": "pay", "inputSchema": {}})
_TASK = Resolution(NodeKind.SKILL, "task:t", {}, links=(Link(EdgeKind.INVOKES, _TOOL, "s"),))
_CLOSURE = resolve_closure(_TASK, None)
_SUM = Money(Decimal(9), "USD")
_CLAUSE = Clause(
    op=Values.of(["pay"]),
    amount=Interval("USD", high=Decimal(500)),
    budgets=frozenset({Budget(3, _SUM, 60)}),
)
GRANT = Grant(
    *("me", "us", "t", 1, "p", Values.of(["a*"]), frozenset({"up"}), frozenset()),
    *(Policy((_CLAUSE,)), _CLOSURE.root, "k", {"store": "s"}, "standard", "c", 1, 2, "n"),
    labels={"secret": Values.of(["/a/**"])},
    pins={},
)
GRANT_FILE = canonical_json({"version": 1} | signed_record(SignedGrant.sign(GRANT, KEY)))
CLOSURE_FILE = canonical_json({"version": 1, "closure": _CLOSURE.record()})


def grant(scratch):
    """The input as a grant's file, as its closure's file, and as a request that gets signed."""

    def check(data):
        try:
            record = load(data, "file")
        except ValueError:
            return
        with suppress(ValueError):
            assert signed_from(record).grant == GRANT
        with suppress(ValueError):
            assert closure_from(record, GRANT).root == GRANT.root
        try:
            asked = Grant.from_record(record.get("grant"))
        except ValueError:
            return
        # Whatever is taken for a grant can be judged by.
        assert len(canonical_json(asked.record())) <= 8 * len(data)
        effect = Effect("pay", "/a/b", "ab", amount=_SUM)
        for clause in (*asked.ceiling.allow, *asked.ceiling.deny):
            replace(clause, op=None).admits(effect)
        for values in (asked.recipients, *asked.labels.values()):
            assert ("ab" in values) in (True, False)

    return check
