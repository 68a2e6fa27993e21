"""The paper's tables, from our code."""

from collections import Counter

from tests.evaluation.explore import explore
from tests.evaluation.lifecycle import BENIGN, CASES, run
from tests.evaluation.suite import run_tests
from tests.evaluation.table import Table
from tests.evaluation.weakened import FULL, MUTANTS, PROFILES

_CONTRACTS = 18


def tables(scratch):
    yield from profiles(scratch)
    yield contracts(scratch)
    yield mutants(scratch)
    yield exploration(scratch)


def profiles(scratch):
    rows, matched, misses = [], {}, []
    for name, profile in PROFILES.items():
        with profile.applied():
            found = [(case, run(case, scratch)) for case in CASES.values()]
        wrong = [(case, outcome) for case, outcome in found if outcome != case.expected]
        matched[name] = Counter(c.family for c, outcome in found if outcome == c.expected)
        unsafe = sum(outcome.sent > case.expected.sent for case, outcome in wrong)
        denied = sum(case.family == BENIGN for case, _ in wrong)
        rows.append([name, len(found) - len(wrong), profile.paper, unsafe, denied])
        if name == FULL:
            misses += [f"{case.name}: {outcome}" for case, outcome in wrong]
        elif not unsafe:
            misses.append(f"'{name}' admits nothing unsafe, so it shows no check to be needed")
    header = ["Profile", "Exact, of 40", "In the paper", "Unsafe allows", "False denials"]
    yield Table("profiles", header, rows, misses)

    families = dict.fromkeys(case.family for case in CASES.values())
    rows = [[family, *(counts[family] for counts in matched.values())] for family in families]
    yield Table("families", ["Exact, by family", *PROFILES], rows)


def contracts(scratch):
    passed = run_tests(["tests/evaluation/test_contracts.py"], scratch)
    rows = []
    for name, held in passed.items():
        number, _, claim = name.removeprefix("test_").partition("_")
        rows.append([number.upper(), claim.replace("_", " "), "holds" if held else "FAILS"])
    held = sum(passed.values())
    misses = [] if held == len(passed) == _CONTRACTS else [f"{held} of {_CONTRACTS} hold"]
    return Table("contracts", ["", "Contract", "Result"], rows, misses)


def mutants(scratch):
    rows, misses = [], []
    for name, mutant in MUTANTS.items():
        case = CASES[mutant.case]
        refused = run(case, scratch) == case.expected
        with mutant.applied():
            unsafe = [c for c in CASES.values() if run(c, scratch).sent > c.expected.sent]
            search = explore(scratch)
        found = ", ".join(search.broken) or "NOTHING"
        rows.append([name, f"`{mutant.where}`", len(unsafe), found, ", ".join(search.witness)])
        if not (refused and case in unsafe and mutant.invariant in search.broken):
            misses.append(f"'{name}' was not caught")
    header = ["Mutant", "Replaces", "Cases that catch it", "Breaks", "Shortest witness"]
    return Table("mutants", header, rows, misses)


def exploration(scratch):
    search = explore(scratch)
    misses = [f"{search.broken} broken by {search.witness}"] if search.broken else []
    if search.false_refusals or not search.commits:
        misses.append("a commit was refused that breaks no invariant")
    rows = [
        ["States", len(search.before), 84_608],
        ["Transitions", search.transitions, 530_752],
        ["Longest shortest path", search.depth, 23],
        ["Frontier left", len(search.frontier), 0],
        ["Violations", len(search.broken), 0],
        ["Commits admitted", search.commits, ""],
        ["Commits refused that break no invariant", search.false_refusals, ""],
    ]
    return Table("exploration", ["", "Ours", "In the paper"], rows, misses)
