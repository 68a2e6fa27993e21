"""Each condition, broken alone, in a case that is otherwise admitted."""

from dataclasses import fields, replace
from decimal import Decimal

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel.admission import Admission, admit, eligible
from closurebound.kernel.budget import Spending
from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Effect, Money
from closurebound.kernel.grant import Grant, SignedGrant
from closurebound.kernel.pattern import Values
from closurebound.kernel.policy import Policy
from closurebound.kernel.witness import (
    Label,
    Reservation,
    Snapshot,
    Standing,
    Status,
    Task,
    Witness,
)


def usd(amount):
    return Money(Decimal(amount), "USD")


def paying(most=500, **terms):
    clause = Clause(Values.of(["pay"]), amount=Interval("USD", high=Decimal(most)), **terms)
    return Policy((clause,))


KEY = Ed25519PrivateKey.generate()
GRANT = Grant(
    principal="me",
    tenant="us",
    task="pay",
    serial=1,
    purpose="payables",
    recipients=Values.of(["vendor"]),
    resources=frozenset({"bank"}),
    data=frozenset(),
    ceiling=paying(),
    root="root",
    contract_version="k1",
    epochs={"store": "s1"},
    profile="standard",
    canonicalizer="c1",
    not_before=100,
    expires=200,
    nonce="n",
    labels={},
    pins={},
)
SIGNED = SignedGrant.sign(GRANT, KEY)
EFFECT = Effect("pay", "account", "vendor", amount=usd(100), purpose="payables", task_atom="pay@1")
TASK, LABEL = Task("me", "us", 100, paying()), Label("payables", "bank", ("vendor",), ())
SEEN = Snapshot(
    "me",
    frozenset({SIGNED.issuer}),
    TASK,
    "root",
    None,
    "standard",
    "c1",
    "k1",
    {},
    LABEL,
    (EFFECT,),
)
STANDING = Standing(150, Status.CURRENT, {"store": "s1"})
WITNESS = Witness.of(GRANT, SEEN, STANDING, "r")
RESERVED = Reservation(WITNESS.binding, "n", fresh=True)


def decide(signed=SIGNED, witness=WITNESS, seen=None, standing=None, reservation=RESERVED):
    now = STANDING._replace(**standing or {})
    outcome = admit(signed, witness, replace(SEEN, **seen or {}), now, reservation)
    return "admitted" if isinstance(outcome, Admission) else " ".join(outcome[:3])


def effect(**changes):
    return {"effects": (EFFECT._replace(**changes),)}


def policy(current):
    return {"task": TASK._replace(policy=current)}


CASES = {
    "admitted": [{}, {"standing": {"now": 100}}, {"seen": policy(paying(9999))}],
    "A1 grant_invalid DENY": [
        {"signed": replace(SIGNED, grant=replace(GRANT, expires=999))},
        {"signed": replace(SIGNED, signature="")},
        {"signed": SignedGrant.sign(GRANT, Ed25519PrivateKey.generate())},
    ],
    "A1 grant_expired DENY": [
        {"standing": {"now": 200}},
        {"seen": {"task": TASK._replace(valid_for=50)}},
    ],
    "A1 grant_not_yet_valid DENY": [{"standing": {"now": 99.9}}],
    "A1 grant_revoked DENY": [{"standing": {"status": Status.REVOKED}}],
    "A1 grant_superseded DENY": [{"standing": {"status": Status.SUPERSEDED}}],
    "A1 grant_unknown DENY": [{"standing": {"status": Status.UNKNOWN}}],
    "A1 epoch_changed REAUTHORIZE": [{"standing": {"status": Status.UNKNOWN, "epochs": {}}}],
    "A1 task_withdrawn DENY": [
        {"seen": {"task": None}},
        {"seen": {"task": TASK._replace(tenant="")}},
    ],
    "A1 wrong_principal DENY": [{"seen": {"principal": "you"}}],
    "A2 closure_unresolved DENY": [{"seen": {"flaw": "floating"}}],
    "A2 closure_changed REAUTHORIZE": [
        {"seen": {"root": "other"}},
        {"witness": WITNESS._replace(prepare_root="other")},
        {"seen": {"root": "other"}, "witness": WITNESS._replace(prepare_root="other")},
    ],
    "A3 epoch_changed REAUTHORIZE": [
        {"standing": {"epochs": epochs}}
        for epochs in ({}, {"store": "s2"}, {"store": "s1", "a": ""})
    ],
    "A3 contract_changed REAUTHORIZE": [{"seen": {"contract_version": "k2"}}],
    "A3 profile_changed REAUTHORIZE": [
        {"seen": {"profile": "lax"}},
        {"seen": {"canonicalizer": ""}},
    ],
    "A4 effect_unreadable DENY": [{"seen": {"effects": ()}}],
    "A4 outside_ceiling DENY": [
        {"seen": effect(amount=usd(501)) | policy(paying(9999))},
        {"seen": effect(amount=Money(Decimal(1), "EUR"))},
        {"seen": effect(amount=None)},
        {"seen": {"effects": (EFFECT, EFFECT._replace(op="other"))}},
    ],
    "A4 outside_policy DENY": [{"seen": policy(paying(99))}],
    "A4 outside_contract DENY": [{"seen": {"contracts": {"pay": paying(99)}}}],
    "A4 prohibited DENY": [
        {"seen": policy(Policy(paying().allow, (Clause(),)))},
        {
            "seen": policy(Policy(paying().allow, (Clause(Values.of(["read"])),)))
            | {"entailed": (Effect("read", "x"),)}
        },
    ],
    "A4 label_misfit DENY": [
        {"seen": effect(purpose="other")},
        {"seen": effect(task_atom="pay@2")},
        {"seen": {"label": LABEL._replace(purpose="other")}},
        {"seen": {"label": LABEL._replace(resource="other")}},
        {"seen": {"label": LABEL._replace(recipients=("other",))}},
        {"seen": {"label": LABEL._replace(data=("secret",))}},
    ],
    "A4 repeat DENY": [{"standing": {"repeats": "earlier"}}],
    "A4 foreign_handle DENY": [{"standing": {"owns_handles": False}}],
    "A4 unconfirmed DENY": [{"seen": policy(paying(ask=True))}],
    "A5 state_changed DENY": [{"seen": effect(pre_state_digest="moved")}],
    "A5 reservation_spent DENY": [
        {"reservation": each}
        for each in (None, RESERVED._replace(fresh=False), RESERVED._replace(nonce="other"))
    ],
    "A6 effect_changed DENY": [
        {"seen": effect(amount=usd(101))},
        {"seen": effect(args_digest="other")},
        {"seen": {"entailed": (EFFECT,)}},
        {"seen": {"label": LABEL._replace(recipients=())}},
    ],
    "A6 binding_broken DENY": [
        {"witness": WITNESS._replace(prepared_at=0)},
        {"signed": SignedGrant.sign(replace(GRANT, expires=201), KEY)},
        *(
            {"witness": spliced, "reservation": RESERVED._replace(binding=spliced.binding)}
            for name in ("grant", "grant_root", "profile", "canonicalizer", "nonce")
            for spliced in [WITNESS._replace(**{name: "other"})]
        ),
    ],
}


@pytest.mark.parametrize(
    ("expected", "case"), [(k, c) for k, cases in CASES.items() for c in cases]
)
def test_the_decision(expected, case):
    assert decide(**case) == expected


def test_a_witness_made_under_other_epochs_is_not_the_grants():
    moved = STANDING._replace(epochs={"store": "s2"})
    witness = Witness.of(GRANT, SEEN, moved, "r")
    assert eligible(SIGNED, SEEN, moved).reason == "epoch_changed"
    reserved = RESERVED._replace(binding=witness.binding)
    assert admit(SIGNED, witness, SEEN, moved, reserved).reason == "binding_broken"


@pytest.mark.parametrize(
    ("budget", "most", "past", "fits"),
    [
        (Budget(calls=2), 500, [(0, 1)], True),
        (Budget(calls=2), 500, [(0, 1), (1, 1)], False),
        (Budget(calls=2, per=50), 500, [(100, 1), (101, 1)], True),
        (Budget(calls=2, per=50), 500, [(101, 1), (101, 1)], False),
        (Budget(total=usd(500)), 500, [(0, 400)], True),
        (Budget(total=usd(500)), 500, [(0, "400.0000000000000000000000000001")], False),
        (Budget(total=usd(500)), 100, [(0, 450)], False),  # `max` was lowered since
    ],
)
def test_a_budget_counts_the_call_with_those_before_it(budget, most, past, fits):
    history = [
        Spending(str(n), at, EFFECT._replace(amount=usd(a))) for n, (at, a) in enumerate(past)
    ]
    seen = policy(paying(most, budgets=frozenset({budget})))
    expected = "admitted" if fits else "A4 budget_exhausted DENY"
    assert decide(seen=seen, standing={"history": history}) == expected


def test_the_effects_of_one_call_are_added_up():
    seen = policy(paying(budgets=frozenset({Budget(total=usd(150))}))) | {"effects": (EFFECT,) * 2}
    assert decide(seen=seen) == "A4 budget_exhausted DENY"


def test_the_signature_covers_every_field_of_the_grant():
    others = {
        "recipients": Values.of(["**"]),
        "resources": frozenset(),
        "data": frozenset("s"),
        "ceiling": paying(ask=True),
        "labels": {"s": Values.of(["**"])},
    }
    for field in fields(Grant):
        edited = replace(GRANT, **{field.name: others.get(field.name, "!")})
        assert not replace(SIGNED, grant=edited).verifies, field.name
    assert SIGNED.verifies and Grant.from_record(GRANT.record()) == GRANT


def clause_with(**members):
    return {"ceiling": {"allow": [paying().allow[0].record() | members], "deny": []}}


@pytest.mark.parametrize(
    "edit",
    [
        *({"extra": 1}, {"serial": "1"}, {"ceiling": None}, {"data": 3}, {"data": [3]}),
        *({"recipients": [[2]]}, {"resources": [None]}, {"labels": {"s": [[1]]}}),
        *({"epochs": []}, {"epochs": {"store": 1}}, {"pins": []}),
        *(clause_with(amount=["USD", "0", most]) for most in ("NaN", "1e99999999999", "-1")),
        *(clause_with(budgets=[each]) for each in (["1", None, None], [1, 0, 1], [1, None, "1"])),
        clause_with(budgets=[[1, "1e99999999999 USD", None]]),
        clause_with(amount=[1, "0", None]),
        *(clause_with(op=[[1]]), clause_with(ask=None), clause_with(durability="no")),
        *(clause_with(data_class=[1]), clause_with(provenance=[1])),
    ],
)
def test_a_record_that_is_not_exactly_a_grant_is_refused(edit):
    with pytest.raises(ValueError, match="not those of a grant"):
        Grant.from_record(GRANT.record() | edit)
