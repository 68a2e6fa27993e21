import pytest
import rfc8785
from hypothesis import given
from hypothesis import strategies as st

from closurebound import canonical_json, definition_digest
from closurebound.kernel.canonical import digest

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**53) + 1, 2**53 - 1)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=12,
)


@given(values)
def test_it_agrees_with_the_rfc8785_package(value):
    assert canonical_json(value) == rfc8785.dumps(value)


@pytest.mark.parametrize(
    "value", [1e21, 1e20, 1e-6, 1e-7, -0.0, 5e-324, 1.5e300, 100.0, {"\U0001f600": 1, "\ufb33": 2}]
)
def test_it_agrees_at_the_edges(value):
    assert canonical_json(value) == rfc8785.dumps(value)


def test_large_integers_keep_their_digits():
    assert canonical_json([2**64 + 1, 10**30]) == b"[18446744073709551617,1%b]" % (b"0" * 30)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "\ud800", {1: 2}, {"a"}, b"a"])
def test_what_json_cannot_carry_is_refused(value):
    with pytest.raises(ValueError):
        canonical_json(value)


def test_moving_a_boundary_changes_the_digest():
    inputs = [("t", ["ab", "c"]), ("t", ["a", "bc"]), ("t", [["ab"], "c"]), ("u", ["ab", "c"])]
    assert len({digest(*each) for each in inputs}) == len(inputs)


def test_a_definition_ignores_only_order_that_means_nothing():
    def of(**schema):
        return definition_digest({"name": "t", "inputSchema": schema})

    assert of(required=["a", "b"]) == of(required=["b", "a"])
    named = [{"default": {"required": order}} for order in (["a", "b"], ["b", "a"])]
    assert of(properties=named[0]) == of(properties=named[1])  # a property called "default"
    assert of(**named[0]) != of(**named[1])  # a default value
    assert of(enum=["a", "b"]) != of(enum=["b", "a"])
    assert definition_digest({"name": "t", "annotations": {}}) == definition_digest({"name": "t"})
    assert definition_digest({"name": "t", "x": {}}) != definition_digest({"name": "t"})
