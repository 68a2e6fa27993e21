"""`make bench [ARGS="PART ..."]`. A whole run also rewrites docs/performance.md and its chart."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import report
from benchmarks.measures import Bench
from benchmarks.stage import Stage
from tests.harness import ROOT

PARTS = (
    "stdio",
    "http",
    "scale",
    "approval",
    "sizes",
    "stamps",
    "filesystem",
    "postgres",
    "kernel",
    "hook",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    # Beside the checkout, since a temporary folder may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir=ROOT / ".peers") as scratch:
        bench = Bench(stage := Stage(Path(scratch)), options.rounds)
        for part in options.parts or PARTS:
            print(f"Measuring {part}", file=sys.stderr)
            with stage.stack:
                getattr(bench, part)()
    page = ROOT / "docs/performance.md"
    for table in report.tables(bench.samples):
        print(table.markdown(), end="\n\n")
        if not options.parts:
            page.write_text(table.placed_in(page.read_text("utf-8")), "utf-8")
    if not options.parts:
        page.with_suffix(".svg").write_text(report.chart(bench.samples), "utf-8")


main()
