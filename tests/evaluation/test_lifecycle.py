"""The lifecycle cases, the weakened evaluators and the exploration."""

from collections import Counter

import pytest

from tests.evaluation import paper
from tests.evaluation.__main__ import PAGE
from tests.evaluation.end_to_end import FAMILIES
from tests.evaluation.explore import explore
from tests.evaluation.lifecycle import BENIGN, CASES, run
from tests.evaluation.weakened import MUTANTS
from tests.harness import ROOT


def test_there_are_eight_unsafe_families_of_four_and_eight_controls():
    sizes = Counter(case.family for case in CASES.values())
    assert sizes == dict.fromkeys(FAMILIES, 4) | {BENIGN: 8} and len(CASES) == 40
    for case in CASES.values():
        assert (case.expected.decision == "ALLOW_COMMIT") == (case.family == BENIGN)


@pytest.mark.parametrize("name", CASES)
def test_a_case_gets_its_exact_decision(name, tmp_path):
    assert run(CASES[name], tmp_path) == CASES[name].expected


@pytest.mark.parametrize("name", MUTANTS)
def test_a_mutant_is_caught_by_its_case_and_by_the_exploration(name, tmp_path):
    mutant, case = MUTANTS[name], CASES[MUTANTS[name].case]
    with mutant.applied():
        assert run(case, tmp_path) == ("ALLOW_COMMIT", "admitted", case.expected.sent + 1)
        assert mutant.invariant in explore(tmp_path).broken


def test_the_exploration_finds_no_violation_and_is_as_published(tmp_path):
    table, page = paper.exploration(tmp_path), PAGE.read_text("utf-8")
    assert table.misses == [] and table.placed_in(page) == page


def test_every_reduced_profile_admits_something_unsafe_and_scores_as_published(tmp_path):
    page = PAGE.read_text("utf-8")
    for table in paper.profiles(tmp_path):
        assert not table.misses and table.placed_in(page) == page


def test_the_tests_that_the_evaluation_names_exist():
    for _, tests in FAMILIES.values():
        for file, name in (test.split("::") for test in tests):
            assert f"def {name}(" in (ROOT / file).read_text("utf-8")
