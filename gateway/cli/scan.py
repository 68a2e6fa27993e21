"""`scan`: what a folder of Skills holds and reaches, with no workspace."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.closure.closure import Closure
from adapters.closure.coverage import coverage
from adapters.closure.disk import Disk
from adapters.closure.resolve import Resolution, World, resolve_closure
from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import UNKNOWN, NodeKind
from gateway.cli.context import AsJson, Everything, Home
from gateway.cli.output import complain, show, show_json
from gateway.cli.progress import HashingBar
from gateway.reports.describe import coverage_json, coverage_lines
from gateway.reports.words import count
from gateway.skills import no_folder, pin_skills, pinned_python

if TYPE_CHECKING:
    from adapters.closure.skill import Found

_FEW = 20
_AUDIT = {
    "unique_files": "unique files",
    "root_file_instances": "files, counted in each Skill that holds them",
    "roots_with_bundled_files": "Skills with files beside SKILL.md",
    "roots_naming_every_file": "of those name every file in SKILL.md",
    "link_targets": "local targets of links in SKILL.md",
    "cross_root_links": "of those lie outside their Skill",
    "absolute_links": "are absolute",
    "unresolved_links": "lead nowhere within the plugin or repository",
    "roots_with_cross_root_links": "Skills link outside themselves",
    "roots_with_dependencies_field": "Skills have a `dependencies` field",
}


def scan(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A Skill, or a folder that holds Skills.")
    ],
    whole: Everything = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show what Skills hold, what they reach, and what cannot be known of them.

    Needs no workspace, and runs nothing. Exits 2 if a Skill cannot be resolved.
    """
    folder = os.path.abspath(path)
    with closing(HashingBar()) as bar, closing(Disk(notify=False, progress=bar.update)) as disk:
        if fault := no_folder(disk, folder):
            raise Problem(fault)
        report = _report(World(disk), folder)
    show_json(report) if as_json else show(_lines(report, folder, whole))
    errors = dict.fromkeys(each["error"] for each in report["roots"] if "error" in each)
    for error in errors:
        complain(error)
    raise typer.Exit(2 if errors else 0)


def _report(world: World, folder: str) -> Json:
    from adapters.closure.skill import Setup, find_skills, links_to
    from adapters.closure.skill.audit import COUNTS, audit

    setup = Setup(pinned_python(pin_skills(None, update=True)))

    def closure_of(skills: "list[Found]") -> Closure:
        links = links_to(world, skills, setup)
        return resolve_closure(Resolution(NodeKind.SKILL, "scan", {}, links=links), world)

    # A second way to one folder, through a symlink, is no second Skill.
    ways: dict[str, list[Found]] = {}
    for each in find_skills(world.disk, folder):
        ways.setdefault(_real(world, each.path), []).append(each)
    rows, resolved, files, counts = [], [], set[str](), Counter[str]()
    for same in ways.values():
        row: Json = {"name": same[0].name, "path": same[0].relative}
        try:
            lexical = audit(world, same[0].path)
            files |= lexical.files
            counts.update(lexical.counts)
            row |= {"audit": lexical.counts} | _findings(closure_of(same))
            resolved += same
        except Problem as problem:
            row["error"] = str(problem)
        rows.append(row)
    together = closure_of(resolved)
    return {
        "skills": len(rows),
        "unique_files": len(files),
        **{key: counts[key] for key in COUNTS},
        "root": together.root if all("root" in row for row in rows) else None,
        "coverage": coverage_json(together, binds_caches=False),
        "warnings": together.warnings,
        "roots": rows,
    }


def _real(world: World, path: str) -> str:
    try:
        return world.disk.real(path)
    except Problem:  # its row will say why
        return path


def _findings(closure: Closure) -> Json:
    graph, found = closure.graph, coverage(closure)
    own = {graph.root, *graph.children(graph.root)}
    reaches = {
        node.locator
        for node in graph.nodes.values()
        if node not in own and node.version != UNKNOWN and not node.locator.endswith("/SKILL.md")
    }
    unknowns = sorted(found.dynamic_loads + found.unknowns)
    return {"root": closure.root, "reaches": sorted(reaches), "unknowns": unknowns}


def _lines(report: Json, folder: str, whole: bool) -> Iterator[str]:
    def few(lines: list[str], noun: str) -> Iterator[str]:
        yield from lines if whole else lines[:_FEW]
        if len(lines) > _FEW and not whole:
            yield f"  … and {count(len(lines) - _FEW, f'more {noun}')} (--all lists them)"

    yield f"{count(report['skills'], 'Skill')} in {folder}"
    if not report["skills"]:
        yield "A Skill is a folder with a SKILL.md in it."
        return
    yield from few([f"  {row['path']}: {_summary(row)}" for row in report["roots"]], "Skill")
    yield from ("", "Lexical audit")
    yield from (f"  {report[key]:>7,}  {title}" for key, title in _AUDIT.items())
    yield ""
    yield from coverage_lines(report["coverage"], whole=whole)
    yield f"  root          {report['root'] or 'none, as a Skill cannot be resolved'}"
    yield from few([f"! {warning}" for warning in report["warnings"]], "warning")


def _summary(row: Json) -> str:
    if "error" in row:
        return "cannot be resolved"
    schemes = Counter(locator.partition(":")[0] for locator in row["reaches"])
    reached = ", ".join(f"{number:,} {scheme}" for scheme, number in sorted(schemes.items()))
    parts = [count(row["audit"]["root_file_instances"], "file"), reached and f"reaches {reached}"]
    parts += [count(len(row["unknowns"]), "unknown")] * bool(row["unknowns"])
    return "; ".join(filter(None, parts))
