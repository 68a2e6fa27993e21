"""`make fuzz [ARGS="TARGET ..."] [FUZZ_SECONDS=40]`: one target at a time, each in a process."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz.targets import TARGETS
from tests.harness import ROOT

KEPT = ROOT / ".fuzz"  # each target's corpus, log and findings


def fuzz(name, seconds):
    """Whether it ran to the end with no finding."""
    corpus = KEPT / name / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name][1]):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1024", "-max_len=4096"]
    options = [*limits, "-print_final_stats=1", f"-artifact_prefix={corpus.parent}/", corpus]
    log = corpus.with_name("log")
    with tempfile.TemporaryDirectory() as scratch, log.open("wb") as output:
        argv = [sys.executable, "-m", "tests.fuzz.worker", name, Path(scratch).resolve(), *options]
        env = {"HOME": scratch, "PATH": os.defpath}
        done = subprocess.run(argv, cwd=ROOT, env=env, stdout=output, stderr=output, check=False)
    runs = re.search(rb"executed_units: (\d+)", log.read_bytes())
    verdict = f"FAILED, see {log}" if done.returncode else "no finding"
    print(f"{name:8} {int(runs[1]) if runs else 0:>10,} inputs  {verdict}", flush=True)
    return done.returncode == 0


def main(seconds, *names):
    if set(names) - set(TARGETS) or not seconds.isdecimal() or not int(seconds):
        print(f"Give a whole number of seconds above 0, and targets from: {', '.join(TARGETS)}.")
        return 2
    os.nice(10)
    clean = [fuzz(name, int(seconds)) for name in names or TARGETS]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
