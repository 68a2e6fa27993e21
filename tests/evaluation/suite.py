"""Runs named tests, so that the evaluation reports them instead of repeating them."""

import subprocess
import sys
from xml.etree import ElementTree

from tests.harness import ROOT


def run_tests(names, scratch):
    """Whether each passed, by name. A skip is no pass, and one unknown name leaves it empty."""
    report = scratch / "report.xml"
    report.unlink(missing_ok=True)
    options = ["-q", f"--junitxml={report}", f"--basetemp={scratch / 'tests'}"]
    argv = [sys.executable, "-m", "pytest", *options, *names]
    done = subprocess.run(argv, cwd=ROOT, capture_output=True, text=True, check=False)
    cases = ElementTree.parse(report).iter("testcase") if report.exists() else ()
    passed = {each.get("name"): len(each) == 0 for each in cases}
    if done.returncode or not all(passed.values()):
        print(done.stdout + done.stderr, file=sys.stderr)
    return passed
