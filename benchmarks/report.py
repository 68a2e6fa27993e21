"""From samples to the tables and the chart of docs/performance.md."""

import statistics
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.measures import Samples
from tests.evaluation.table import Table


class Target(NamedTuple):
    title: str
    measure: str
    ours: str
    against: str
    bound: float


_UNITS = {"rate": "/s", "memory": " MiB"}
TARGETS = [
    Target("Median call, stdio, against FastMCP", "p50", "ours", "FastMCP", 0.5),
    Target("p99 of the same", "p99", "ours", "FastMCP", 1),
    Target("Median call, HTTP, against mcp-proxy", "p50", "HTTP", "mcp-proxy", 0.8),
    Target("Calls per second, 16 in flight, against FastMCP", "rate", "ours", "FastMCP", 4),
    Target("Launch to first `tools/list`, against FastMCP", "start", "ours", "FastMCP", 0.33),
    Target("Resident memory, against FastMCP", "memory", "ours", "FastMCP", 1),
    Target("Median call, 50,000 files against 10", "p50", "50,000 files", "10 files", 1.2),
    Target("Median call, 1,000 clauses against 10", "p50", "1,000 clauses", "10 files", 1.5),
    Target(
        "First approval of 50,000 files, against `sha256sum`", "hashing", "approve", "sha256sum", 2
    ),
    Target(
        "Deciding after one of them changed, against that approval",
        "hashing",
        "one change",
        "approve",
        0.1,
    ),
    Target("Time of a 10 MB message against 1 MB", "p50", "10 MB", "1 MB", 15),
    Target("Added memory of the same", "memory", "10 MB", "1 MB", 15),
]
_OTHERS = {
    "Direct, with no proxy": ("p50", "direct"),
    "A bare asyncio relay": ("p50", "relay"),
    "Only a listing, a synced record and a signature, with no check and no event loop": (
        "p50",
        "least",
    ),
    "The first call, which checks the closure and starts the server": (
        "first call",
        "ours",
    ),
    "Real filesystem server, `read_text_file`: direct": ("p50", "read_text_file direct"),
    "The same, governed": ("p50", "read_text_file governed"),
    "Real filesystem server, `write_file`: direct": ("p50", "write_file direct"),
    "The same, governed, with its listing checked again": ("p50", "write_file governed"),
    "HTTP on both sides": ("p50", "HTTP twice"),
    "5,000 files by stamps, where inotify is missing": ("p50", "stamps"),
    "PostgreSQL on the same machine": ("p50", "PostgreSQL"),
    "PostgreSQL, 16 in flight, one replica": ("rate", "1 replica"),
    "PostgreSQL, 16 in flight at each of two replicas, together": ("rate", "2 replicas"),
    "Kernel: a closure's commitment (the paper: 0.045 ms)": ("p50", "commitment"),
    "Kernel: normalize and gate (0.002 ms)": ("p50", "gate"),
    "Kernel: a full case (0.120 ms; ours also makes a store, signs and syncs)": ("p50", "case"),
}
_BARS = {"Direct": "direct", "Bare relay": "relay", "ClosureBound": "ours", "FastMCP": "FastMCP"}
_BARS |= {"ClosureBound, HTTP": "HTTP", "mcp-proxy, HTTP": "mcp-proxy"}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _spread(values: list[float], unit: str) -> str:
    low, middle, high = (_number(pick(values)) for pick in (min, statistics.median, max))
    return f"{middle}{unit} ({low} to {high})"


def tables(samples: Samples) -> Iterator[Table]:
    rows = []
    for target in (each for each in TARGETS if samples.get((each.measure, each.ours))):
        ours, theirs = (samples[target.measure, name] for name in (target.ours, target.against))
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        at_least, unit = target.measure == "rate", _UNITS.get(target.measure, " ms")
        ratio = statistics.median(ratios)
        met = ratio >= target.bound if at_least else ratio <= target.bound
        figures = (_number(statistics.median(each)) + unit for each in (ours, theirs))
        wanted = f"{'≥' if at_least else '≤'} {target.bound} ×"
        rows.append(
            [target.title, *figures, _spread(ratios, " ×"), wanted, "yes" if met else "**no**"]
        )
    yield Table("targets", ["Measure", "Ours", "Against", "Ratio", "Target", "Met"], rows)
    others = [
        [title, _spread(samples[key], _UNITS.get(key[0], " ms"))]
        for title, key in _OTHERS.items()
        if samples.get(key)
    ]
    yield Table("others", ["Measure", "Median"], others)
    hooked = [[key[1], _spread(each, " ms")] for key, each in samples.items() if key[0] == "hook"]
    yield Table("hook", ["Event", "Median"], hooked)


def chart(samples: Samples) -> str:
    times = {label: statistics.median(samples["p50", name]) for label, name in _BARS.items()}
    scale, parts = 380 / max(times.values()), []
    for row, (label, took) in enumerate(times.items()):
        top, colour = 40 + 28 * row, "#1f6feb" if "Closure" in label else "#8c959f"
        parts += [
            f'<text x="160" y="{top + 14}" text-anchor="end">{label}</text>',
            f'<rect x="170" y="{top}" width="{took * scale:.0f}" height="20" fill="{colour}"/>',
            f'<text x="{176 + took * scale:.0f}" y="{top + 14}">{took:.2f} ms</text>',
        ]
    return "\n".join(
        [
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 630 216" width="630" '
            'font-family="sans-serif" font-size="13">',
            '<rect width="630" height="216" fill="#fff"/>',
            '<text x="170" y="24" font-weight="bold">Median time of a call</text>',
            *parts,
            "</svg>\n",
        ]
    )
