import itertools
import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closurebound.kernel.clause import Budget, Clause, Interval
from closurebound.kernel.effect import Effect, Money
from closurebound.kernel.pattern import Values, escape
from closurebound.kernel.policy import Policy

STRINGS = ["".join(each) for n in range(6) for each in itertools.product("ab/", repeat=n)]
patterns = st.lists(st.sampled_from(["a", "b", "/", "/", "*", "**"]), max_size=6).map("".join)
sets = st.lists(patterns, min_size=1, max_size=2).map(Values.of)


def obvious_match(pattern, text):
    """The documented rules, by a regular expression that backtracks."""
    pattern = re.sub(r"\*\*+", "D", pattern)
    tail = "(/.*)?" if pattern.endswith("/D") else ""
    pattern = re.sub(r"(^|(?<=/))D/", "W", re.sub(r"(/D)+$", "", pattern))
    body = pattern.replace("*", "[^/]*").replace("W", "(.*/)?").replace("D", ".*")
    return re.fullmatch(body + tail, text) is not None


@settings(max_examples=400)
@given(patterns)
def test_patterns_match_as_documented(pattern):
    values = Values.of([pattern])
    assert [s for s in STRINGS if s in values] == [s for s in STRINGS if obvious_match(pattern, s)]


@pytest.mark.parametrize(
    ("pattern", "text", "matches"),
    [
        ("/srv/**", "/srv", True),
        ("/srv/**", "/srv/a/b", True),
        ("/srv/**", "/srv2", False),
        ("/srv/**", "/srv /x", False),
        ("/srv/*", "/srv/a/b", False),
        ("**/.env", "/a\nb/.env", True),
        ("**/.env", "/a/x.env", False),
        ("/a", "/a\n", False),
        ("/a/**/b", "/a/b", True),
        ("/a/[b]?", "/a/[b]?", True),
        (escape("/a/*\\"), "/a/*\\", True),
        (escape("/a/*"), "/a/b", False),
        ("**/" + escape("a*b\\c*"), "/x/a*b\\c*", True),
        ("**a**a**a**a**a**b", "a" * 4000, False),
        ("*a*a*a*a*a*b", "a" * 4000, False),
    ],
)
def test_pattern_examples(pattern, text, matches):
    assert (text in Values.of([pattern])) == matches


@settings(max_examples=300)
@given(sets, sets, sets)
def test_the_meet_of_sets_is_their_intersection(one, two, three):
    met = one.meet(two)
    met = met and met.meet(three)
    expected = [s for s in STRINGS if s in one and s in two and s in three]
    assert [s for s in STRINGS if met and s in met] == expected


def test_an_intersection_that_is_no_pattern_stays_a_conjunction():
    met = Values.of(["/a/**"]).meet(Values.of(["**/*.txt"]))
    assert met.record() == [["**/*.txt"], ["/a/**"]]
    assert Values.of(["/a/**"]).meet(Values.of(["/a/b/*"])) == Values.of(["/a/b/*"])
    assert Values.of(["/a/**"]).meet(Values.of(["/b/**"])) is None


numbers = st.integers(0, 3).map(Decimal)
clauses = st.builds(
    Clause,
    op=st.none() | st.sets(st.sampled_from("xy"), min_size=1).map(Values.of),
    target=st.none() | sets,
    recipient=st.none() | st.sets(st.sampled_from("pq"), min_size=1).map(Values.of),
    amount=st.none()
    | st.builds(Interval, st.sampled_from(["USD", "EUR"]), st.just(Decimal(1)), st.none())
    | st.builds(Interval, st.just("USD"), st.just(Decimal(0)), numbers),
    data_class=st.none() | st.frozensets(st.sampled_from("st")),
    durability=st.none() | st.booleans(),
    ask=st.booleans(),
)
policies = st.builds(
    Policy, st.lists(clauses, max_size=4).map(tuple), st.lists(clauses, max_size=1).map(tuple)
)
EFFECTS = [
    Effect(op, target, recipient, frozenset(data), amount, durability=durable)
    for op, target, recipient, data, amount, durable in itertools.product(
        "xy",
        ["a", "b", "a/b", ""],
        [None, "p", "q"],
        ["", "s"],
        [None, Money(Decimal(0), "USD"), Money(Decimal(2), "USD"), Money(Decimal(2), "EUR")],
        [True, False],
    )
]


@given(policies, policies)
def test_the_meet_of_policies_is_their_intersection(one, other):
    met = one.meet(other)
    assert [e for e in EFFECTS if e in met] == [e for e in EFFECTS if e in one and e in other]
    assert Policy.from_record(met.record()) == met


def obviously_fits(clause, effect):
    """From the clause's stored record, with none of the kernel's code."""
    for name in ("op", "target", "recipient"):
        text, groups = getattr(effect, name), clause.get(name, [])
        if any(text is None or not any(obvious_match(p, text) for p in each) for each in groups):
            return False
    if "amount" in clause:
        currency, low, high = clause["amount"]
        if effect.amount is None or effect.amount.currency != currency:
            return False
        if not float(low) <= effect.amount.value <= float(high or "inf"):
            return False
    labels = clause["data_class"]
    carried = labels is None or all(label in labels for label in effect.data_class)
    return carried and clause["durability"] in (None, effect.durability)


@settings(max_examples=60)
@given(policies)
def test_a_policy_agrees_with_an_obvious_one(policy):
    record = policy.record()
    for effect in EFFECTS:
        allowed, denied = (any(obviously_fits(c, effect) for c in record[k]) for k in record)
        assert (effect in policy) == (allowed and not denied)


def pay(recipient, most, **fields):
    return Clause(recipient=Values.of([recipient]), amount=Interval("USD", high=most), **fields)


def test_clauses_lend_each_other_no_field():
    policy = Policy((pay("vendor", Decimal(500)), pay("customer", Decimal(50))))

    def admits(recipient, amount):
        return Effect("pay", "t", recipient, amount=Money(Decimal(amount), "USD")) in policy

    assert admits("vendor", "500") and admits("customer", "50")
    assert not admits("customer", "500") and not admits("vendor", "500.000000000000000000000000001")


def test_the_meet_drops_a_dominated_clause_only_under_the_same_authority_and_terms():
    small, large, anything = pay("v", Decimal(5)), pay("*", Decimal(9)), Policy((Clause(),))
    assert Policy((small, large, small)).meet(anything).allow == (large,)
    for terms in (
        {"ask": True},
        {"provenance": frozenset("o")},
        {"budgets": frozenset([Budget(1)])},
    ):
        assert len(Policy((small, pay("*", Decimal(9), **terms))).meet(anything).allow) == 2


def test_an_empty_policy_admits_nothing():
    assert not any(effect in Policy() for effect in EFFECTS)


def test_every_field_is_part_of_an_effects_identity_and_all_but_the_pre_state_of_its_key():
    base = Effect("op", "target")
    special = {
        "data_class": frozenset("s"),
        "amount": Money(Decimal(1), "USD"),
        "durability": False,
    }
    variants = {name: base._replace(**{name: special.get(name, "!")}) for name in Effect._fields}
    assert len(variants) == 13
    assert all(Effect.from_record(e.record()) == e != base for e in variants.values())
    assert [n for n, e in variants.items() if e.auth_key == base.auth_key] == ["pre_state_digest"]
