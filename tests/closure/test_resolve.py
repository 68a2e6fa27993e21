"""Which references become one node, within a server and across servers."""

from dataclasses import replace

import pytest

from adapters.closure.coverage import coverage
from adapters.closure.disk import Disk
from adapters.closure.launch import Pins, ServerCode, ServerSpec, code_of
from adapters.closure.resolve import Kept, Link, Resolution, World, resolve_closure
from closurebound.kernel.diff import diff
from closurebound.kernel.graph import EdgeKind, NodeKind
from tests.closure.launches import write
from tests.closure.test_node import package


def node(name, *children, version="", server=""):
    links = tuple(Link(EdgeKind.IMPORTS, child, "") for child in children)
    return Resolution(NodeKind.PACKAGE, name, {"of": name}, version, links=links, server=server)


def closure(*children):
    return resolve_closure(node("task", *children), World(Disk(notify=False)))


def test_equal_references_that_lead_to_the_same_are_one_node():
    found = closure(node("a", node("copy", node("x"))), node("b", node("copy", node("x"))))
    assert (len(found.graph.nodes), len(found.graph.edges)) == (5, 5)


@pytest.mark.parametrize("depth", [1, 3])
def test_one_copy_cannot_gain_or_swap_anothers_dependency_unseen(depth):
    def copy(needs):
        found = node("copy", *map(node, needs))
        for level in range(1, depth):
            found = node(f"above{level}", found)
        return found

    layouts = [("x", "y"), ("y", "x"), ("xy", "y"), ("xy", "xy"), ("", "xy")]
    roots = {closure(node("a", copy(a)), node("b", copy(b))).root for a, b in layouts}
    assert len(roots) == len(layouts)


def test_kept_nodes_are_as_they_were():
    copies = node("copy", node("x")), node("copy", node("y"))
    before = closure(node("a", *copies, server="a"), node("b", *copies, server="b"))
    kept = Kept(before, before.find("a").hash)
    assert closure(kept, node("b", *copies, server="b")).record() == before.record()


def test_a_change_under_two_servers_is_paired_within_each():
    def both(version, context):
        shared = replace(node("shared", version=version), body={"context": context})
        return closure(*(node(name, shared, server=name) for name in "abcd"))

    before, after = both("1", "old"), both("2", "new")
    changed = diff(before.graph, after.graph, None).changed
    servers = [(before.graph.path_to(old)[1], after.graph.path_to(new)[1]) for old, new in changed]
    assert [(old.locator, new.locator) for old, new in servers] == [(n, n) for n in "abcd"]


def test_a_servers_code_is_the_same_alone_and_beside_another_that_shares_packages(tmp_path):
    root = tmp_path.resolve()
    needs = {"a": ["core", "color"], "b": ["core"], "color": []}
    for name, each in needs.items():
        write(root, package(f"node_modules/{name}", *each))
    write(root, package("node_modules/core", text="require('color')") | {"bin/node": "ELF"})
    pins, disk = Pins(f"{root}/bin", home=str(root)), Disk(notify=False)
    (root / "home").mkdir()
    specs = [ServerSpec(n, f"{root}/home", "node", (f"../node_modules/{n}",)) for n in "ab"]
    task = closure(*(ServerCode(spec, pins) for spec in specs))
    for spec in specs:
        assert task.below(task.find(f"launch:{spec.name}")).root == code_of(spec, pins, disk).root
    cores = [each for each in task.graph.nodes.values() if each.locator == "npm:core"]
    assert (len(cores), len({each.content for each in cores})) == (2, 1)
    assert coverage(task).files == 9
