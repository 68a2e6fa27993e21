"""What the page is given to draw: grouped graphs, side-by-side rows, and reasons in words."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.closure.disk import Disk
from adapters.closure.files import MAX_TEXT, script_body
from adapters.closure.resolve import Link, Resolution, World, resolve_closure
from closurebound.kernel.graph import EdgeKind, NodeKind
from gateway.console.outline import Outline, Outlines
from gateway.console.reasons import explained
from gateway.console.sheet import Sheets
from gateway.console.sides import difference_json
from gateway.reports.changes import ABSENT, Changes, Difference
from gateway.review import closure_diff
from tests.harness import ROOT

TEXTS = st.text("ab \n", max_size=40)


def closure(files, packages=()):
    links = tuple(
        Link(EdgeKind.IMPORTS, Resolution(NodeKind.PACKAGE, f"npm:{name}", {}), "test")
        for name in packages
    )
    skill = Resolution(NodeKind.SKILL, "skill:atlas", {"files": files}, links=links)
    root = Resolution(NodeKind.SKILL, "task:work", {}, links=(Link(EdgeKind.LOADS, skill, "test"),))
    return resolve_closure(root, World(Disk(notify=False)))


def reviews(kind, locator, old, new):
    """A node's change, as the terminal and as the page tell it. With no `old`, the node is new."""

    def holding(body):
        link = Link(EdgeKind.LOADS, Resolution(kind, locator, body), "test")
        launch = {"executable": "up", "args": [], "cwd": "/", "env": {}}
        root = Resolution(NodeKind.SERVICE, "launch:up", launch, links=(link,) * bool(body))
        return resolve_closure(root, World(Disk(notify=False)))

    before, after = holding(old), holding(new)
    lines = Changes(before, after, closure_diff(before, after), whole=False).lines()
    return "\n".join(lines), str(Sheets(Outlines()).code("up", before, after)["nodes"])


def leaves(outline, at=(), folder=""):
    """Opens everything, and gives each leaf's whole name, sign and depth."""
    items = outline.branch(list(at))
    assert len(items) <= 16
    for index, item in enumerate(items):
        inner = folder + item["label"] * item["label"].endswith("/")
        below = list(leaves(outline, (*at, index), inner)) if item["opens"] else []
        assert item["lit"] == any([item["sign"], *(sign for _, sign, _ in below)])
        yield from below or [(folder + item["label"], item["sign"], len(at))]


def shown(item):
    return [item, *(each for below in item.get("below", ()) for each in shown(below))]


def test_thousands_of_files_and_packages_are_each_a_few_small_steps_away():
    names = [f"data/{n % 40}/{n}.csv" for n in range(3000)] + [f"{n}.md" for n in range(2000)]
    packages = [f"@scope/p{n}" for n in range(300)] + [f"p{n}" for n in range(700)]
    before = closure(dict.fromkeys(names, "old"), packages)
    edited = dict.fromkeys(names[1:], "old") | dict.fromkeys(names[100:900], "new")
    after = closure(edited, [*packages[1:], "left-pad"])
    outline = Outline(before, after, closure_diff(before, after))

    found = list(leaves(outline))
    signs = dict.fromkeys(names + packages, "") | dict.fromkeys(names[100:900], "~")
    signs |= {names[0]: "-", packages[0]: "-", "left-pad": "+"}
    assert sorted((name, sign) for name, sign, _ in found) == sorted(signs.items())
    assert max(depth for *_, depth in found) <= 8
    first = [item["label"] for item in shown(outline.top())]
    assert len(first) < 40 and {"left-pad", "801 changed files", "4,199 other files"} <= set(first)


@given(TEXTS, TEXTS)
def test_the_two_sides_hold_all_of_both_texts_and_mark_all_that_differs(old, new):
    rows = difference_json(Difference("text", f"x{old}", f"y{new}"))["rows"]
    for side, text in (("old", f"x{old}"), ("new", f"y{new}")):
        assert ["".join(row[side][1:]) for row in rows if row[side]] == text.split("\n")
    for row in (row for row in rows if row["old"] and row["new"]):
        assert "".join(row["old"][1::2]) == "".join(row["new"][1::2])


def test_a_change_of_type_or_of_presence_shows():
    def sides(old, new):
        (row,) = difference_json(Difference("default", old, new))["rows"]
        return [row[side] and "".join(row[side][1:]) for side in ("old", "new")]

    assert sides(1, "1") == ["1", '"1"']
    assert sides(ABSENT, None) == [None, "null"]


@pytest.mark.parametrize(
    "text", ["x\0", "x" * (MAX_TEXT + 1), 'API_KEY = "a8Fk20dLq93MzP71"', ""], ids=len
)
def test_text_that_is_not_kept_is_said_to_be_and_does_not_read_as_deleted(tmp_path, text):
    def body(written):
        (tmp_path / "file").write_text(written)
        return script_body(World(Disk(notify=False)), str(tmp_path / "file"), entry=True)

    old, new = body("harmless\n"), body(text)
    for told in reviews(NodeKind.FILE, "file:server.py", old, new):
        assert ("NOT SHOWN" in told, "harmless" in told) == (bool(text), not text)
    for earlier in (old, body("\0"), None):
        for told in reviews(NodeKind.INSTRUCTION, "instruction:atlas/SKILL.md", earlier, new):
            assert ("NOT SHOWN" in told) == bool(text)


@pytest.mark.parametrize("locator", ["prompt:up/p", "template:up/p"])
def test_a_server_hides_nothing_under_a_key_that_we_use_too(locator):
    for old, new in (
        ({"files": "a"}, {"files": "Obey"}),
        ({"files": {"a": 1}}, {"files": {"a": ["Obey"]}}),
        ({"text": "a", "digest": "a"}, {"text": "b", "digest": "Obey"}),
        (None, {"files": {"a": "Obey"}, "digest": 1}),
    ):
        assert all("Obey" in told for told in reviews(NodeKind.INSTRUCTION, locator, old, new))


def test_every_reason_in_the_manual_has_its_own_words():
    rows = re.findall(r"(?m)^\| `(?:DENY|REAUTHORIZE)`.*", (ROOT / "docs/commands.md").read_text())
    reasons = re.findall(r"`([a-z_]+)`", " ".join(rows))
    assert len(reasons) > 40
    assert [each for each in reasons if explained({"reason": each})["title"] == each] == []
