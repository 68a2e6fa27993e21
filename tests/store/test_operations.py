"""What `make evaluate` runs at full size."""

import pytest

from tests.evaluation import operations

pytestmark = pytest.mark.usefixtures("connect")


def test_three_gateways_racing_for_a_budget_of_100_send_exactly_100(space):
    assert operations.race(space) == (100, {"admitted": 100, "budget_exhausted": 200})


def test_killed_gateways_double_no_payment_and_disturb_no_live_one(space):
    found = operations.crashes(space, kills=4)
    assert found.hold, found
