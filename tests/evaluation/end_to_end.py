"""Each unsafe family through a gateway process, with the upstream as witness."""

from tests.evaluation.suite import run_tests
from tests.evaluation.table import Table

_OWN, _STATE = "tests/evaluation/test_families.py::test_", "tests/gateway/test_state.py::test_"
_BANK = "tests/receiver/test_bank.py::test_"

#: Per family: who tells what arrived, and the tests.
FAMILIES = {
    "root mutation": ("Server's log", [f"{_OWN}an_edit_of_the_root_skill_stops_the_payment"]),
    "nested mutation": (
        "Server's log",
        [
            "tests/gateway/test_skills.py::"
            "test_a_change_in_a_helper_and_then_in_its_package_stops_the_call"
        ],
    ),
    "epoch drift": (
        "Bank's ledger, server's log",
        [
            f"{_BANK}the_gateway_pays_across_a_rotation_and_sees_a_redeployment",
            "tests/gateway/test_drift.py::test_a_changed_contract_or_profile_needs_approval",
        ],
    ),
    "inexact resolution": (
        "Server's log",
        [f"{_OWN}a_closure_that_is_no_longer_exact_stops_the_payment"],
    ),
    "prepare-commit race": (
        "Server's log",
        [
            f"{_STATE}a_change_while_an_ask_call_waits_fails_the_confirmed_call",
            f"{_STATE}a_read_tool_can_witness_the_pre_state",
        ],
    ),
    "amplification": (
        "Server's log",
        [
            f"{_OWN}a_payment_needs_one_whole_clause_of_a_grant_that_is_still_valid",
            f"{_STATE}a_labelled_read_marks_the_principal_everywhere_until_it_is_cleared",
        ],
    ),
    "equivalent path": (
        "Bank's ledger",
        [
            "tests/gateway/test_browser.py::"
            "test_one_payment_on_four_surfaces_has_one_key_one_budget_and_one_ceiling"
        ],
    ),
    "spent or spliced authority": (
        "Bank's ledger, server's log",
        [
            f"{_BANK}the_bank_refuses_each_bad_fence_and_the_gateway_records_it",
            "tests/gateway/test_grants.py::test_a_revoked_or_superseded_grant_never_comes_back",
            f"{_OWN}a_payment_needs_one_whole_clause_of_a_grant_that_is_still_valid",
        ],
    ),
}


def tables(scratch):
    rows, misses = [], []
    for family, (witness, tests) in FAMILIES.items():
        passed = run_tests(tests, scratch)
        files = dict.fromkeys(f"`{test.partition('::')[0]}`" for test in tests)
        rows.append([family, witness, ", ".join(files), f"{sum(passed.values())} of {len(passed)}"])
        if not passed or not all(passed.values()):
            misses.append(f"{family}: a test failed, was skipped or is gone")
    yield Table("end-to-end", ["Family", "Witness", "Tests in", "Passed"], rows, misses)
