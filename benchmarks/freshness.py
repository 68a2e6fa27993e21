"""What it costs to know that files are unchanged: `python -m benchmarks.freshness`."""

import argparse
import hashlib
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from adapters.closure.disk import Disk

RATIOS = [
    ("first hashing", "sha256sum"),
    ("first hashing, placing watches", "sha256sum"),
    ("one file changed, notify", "first hashing"),
    ("one file added, notify", "first hashing"),
    ("one file changed, stat", "first hashing"),
    ("no change, notify", "no change, notify, 10 files"),
]


def plant(root: Path, files: int, median: int) -> list[Path]:
    """Folders of 20 files. As in installed packages, most files are small and a few are large."""
    chance = random.Random(0)
    paths = [root / f"{n // 500}/{n // 20}/{n}.py" for n in range(files)]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(chance.randbytes(int(median * chance.lognormvariate(0, 1.5))))
    return paths


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - began) / repeats


def decide(disk: Disk, folder: Path) -> Mapping[str, str]:
    if not disk.quiet():
        disk.refresh()
    return disk.tree(str(folder))


def one_round(base: Path, paths: list[Path]) -> dict[str, float]:
    large, small, cache, took = base / "large", base / "small", base / "digests", {}

    def timed(name: str, work: Callable[[], object], repeats: int = 1) -> None:
        took[name] = seconds(work, repeats)

    def sha256sum() -> None:
        with (base / "sums").open("wb") as sums:
            command = ["find", ".", "-type", "f", "-exec", "sha256sum", "{}", "+"]
            subprocess.run(command, cwd=large, stdout=sums, check=True)

    def whole_run() -> None:
        with closing(Disk(cache, notify=False)) as disk:
            trees.append(disk.tree(str(large)))

    def change(name: str, disk: Disk, path: Path) -> None:
        path.write_bytes(data := os.urandom(1000))
        timed(name, lambda: decide(disk, large))
        entry = disk.tree(str(large))[str(path.relative_to(large))]
        assert entry == hashlib.sha256(data).hexdigest()

    trees: list[object] = []
    cache.unlink(missing_ok=True)
    timed("sha256sum", sha256sum)
    timed("first hashing", whole_run)
    timed("a later run, from saved digests", whole_run)
    sums = {line[68:]: line[:64] for line in (base / "sums").read_text().splitlines()}
    assert trees == [sums, sums]

    with closing(Disk()) as disk, closing(Disk()) as few:
        timed("first hashing, placing watches", lambda: disk.tree(str(large)))
        few.tree(str(small))
        assert decide(disk, large) == sums
        timed("no change, notify", lambda: decide(disk, large), 20_000 if disk.quiet() else 1)
        timed("no change, notify, 10 files", lambda: decide(few, small), 20_000)
        change("one file changed, notify", disk, paths[0])
        change("one file added, notify", disk, large / "added")
        (large / "added").unlink()
    with closing(Disk(cache, notify=False)) as disk:
        disk.tree(str(large))
        timed("no change, stat", lambda: decide(disk, large))
        change("one file changed, stat", disk, paths[0])
    return took


def row(name: str, values: list[float], digits: str) -> str:
    low, middle, high = (format(f(values), digits) for f in (min, statistics.median, max))
    return f"| {name} | {middle} | {low} to {high} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=50_000)
    parser.add_argument("--median-size", type=int, default=4096, help="in bytes")
    parser.add_argument("--rounds", type=int, default=5)
    options, results = parser.parse_args(), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        base = Path(scratch)
        paths = plant(base / "large", options.files, options.median_size)
        plant(base / "small", 10, options.median_size)
        size = sum(path.stat().st_size for path in paths)
        for _ in range(options.rounds):
            for name, took in one_round(base, paths).items():
                results[name].append(took)
    print(f"{options.files:,} files, {size >> 20:,} MiB, {options.rounds} rounds\n")
    print("| Milliseconds | Median | Range |\n|---|---|---|")
    for name, times in results.items():
        print(row(name, [took * 1000 for took in times], ",.3f"))
    print("\n| Ratio within a round | Median | Range |\n|---|---|---|")
    for top, bottom in RATIOS:
        ratios = [a / b for a, b in zip(results[top], results[bottom], strict=True)]
        print(row(f"{top} / {bottom}", ratios, ".3g"))


if __name__ == "__main__":
    main()
