"""`make evaluate [ARGS="NAME ..."]`: reruns the evaluation and rewrites its page's tables."""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.harness import ROOT

PAGE = ROOT / "docs/evaluation.md"

#: Modules of this folder. Each has `tables(scratch)`: it takes an empty folder and yields Tables.
PRODUCERS = [
    "machine",
    "paper",
    "end_to_end",
    "operations",
]


def main(names):
    if unknown := sorted(set(names) - set(PRODUCERS)):
        print(f"No such part: {', '.join(unknown)}. Choose from {', '.join(PRODUCERS)}.")
        return 2
    for name in list(os.environ):
        if name.startswith(("XDG_", "CLOSUREBOUND_")):
            del os.environ[name]
    misses = []
    for name in names or PRODUCERS:
        with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as scratch:
            os.environ["HOME"] = home
            for table in import_module(f"tests.evaluation.{name}").tables(Path(scratch).resolve()):
                print(f"{table.name}\n{table.markdown()}\n", flush=True)
                PAGE.write_text(table.placed_in(PAGE.read_text("utf-8")), "utf-8")
                misses += [f"{table.name}: {miss}" for miss in table.misses]
    for miss in misses:
        print(f"MISSED {miss}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
