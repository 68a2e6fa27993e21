"""The file that the real filesystem server reads or writes is the target that was reported."""

import json
import os
import random
import shutil

import pytest

from adapters.effects.contract import detect
from adapters.errors import Unreadable
from tests.effects.direct import Direct, differences, snapshot, targets, write
from tests.harness import PEERS

NFC, NFD = "caf\u00e9", "cafe\u0301"
FOLDERS = ["one", "one/sub", "one/sub/deep", "one/~", "one/~user", "one/file:", f"one/{NFD}"]
FOLDERS += ["two", "two/sub", "two/home", "two/home/private", "outside"]
LINKS = {
    "one/link": "sub/deep",
    "one/alias": "sub/x",
    "one/across": "../two/sub",
    "one/out": "../outside",
    "one/dangling": "sub/new",
    "one/loop": "loop",
    "far/door": "../two",
}
LAUNCHES = {
    "one folder": ["one"],
    "two folders": ["one", "far/door"],
    "link first": ["far/door", "one"],
}
#: Each is tried on its own, and after the absolute path of each allowed folder.
SPELLINGS = [
    *("x", "./x", "sub//x", "sub/x/", "new", "missing/new", "../one/x", "../two/x", "../door/x"),
    *("~", "~/x", "~/new", "~/../x", "./~/x", "~user/x"),
    *("link/x", "link/../x", "missing/../x", "alias", "across/x", "out/x", "dangling", "loop"),
    *(f"{NFC}/x", f"{NFD}/x", f"{NFC}/new", f"sub/{NFC}", f"sub/{NFD}", "\u212a", "\u00c5"),
    *("file:///x", "%78", "C:\\x", "C:/x", "C:x", "sub\\x"),
    *("x ", " x", '"x"', "x'", "x\n", "sub /x", "../one ", '../one"', "../two ", "../door\u00a0"),
]
STEPS = [".", "..", "..", "", "one", "two", "door", "sub", "link", "across", "out", "~", NFC, "no"]
ENDS = ["x", "x", "new", "alias", NFC, NFD, "x ", "one ", "two'", "%78"]


def plant(root):
    """Each file holds its own path."""
    files = [f"{folder}/x" for folder in FOLDERS]
    files += [f"one/sub/{NFC}", "one/K", "one/%78", "one/\u212b", "one/A\u030a", "one/x "]
    write(root, {name: str(root / name) for name in files})
    (root / "far").mkdir(exist_ok=True)
    for name, leads_to in LINKS.items():
        if not (root / name).is_symlink():
            (root / name).symlink_to(leads_to)


@pytest.fixture(scope="module", params=LAUNCHES)
def server(request, tmp_path_factory):
    program = PEERS / "node/node_modules/.bin/mcp-server-filesystem"
    if not (shutil.which("node") and program.exists()):
        pytest.skip("needs Node and npm; `make test` then installs the packages")
    root = tmp_path_factory.mktemp("files").resolve() / "root"
    plant(root)
    folders = [f"../{each}" for each in LAUNCHES[request.param]]
    made = Direct(
        "filesystem",
        str(program),
        folders,
        root / "outside",
        root / "two/home",
        root.parent / "log",
    )
    made.root, made.folders = root, [root / each for each in LAUNCHES[request.param]]
    yield made
    made.client.close()


def spellings(server):
    starts = ["", *(f"{each}/" for each in server.folders)]
    yield from (start + each for start in starts for each in SPELLINGS)
    chance, starts = random.Random(7), [*starts, "", "~/", f"/{server.root}/two/"]
    for _ in range(120):
        steps = chance.choices(STEPS, k=chance.randrange(4))
        yield chance.choice(starts) + "/".join([*steps, chance.choice(ENDS)])


def both(server, tool, **arguments):
    """The reported effects, and the server's answer if it did what it was asked."""
    try:
        effects = server.effects(tool, arguments).effects
    except Unreadable:
        effects = None
    result = server.client.call(tool, arguments)
    if result.get("isError"):
        return effects, None
    assert effects is not None, f"the server takes {arguments}, but it was refused"
    return effects, result


def test_the_contract_covers_every_tool_and_argument(server):
    listed = server.client.tools()
    assert detect("npm:@modelcontextprotocol/server-filesystem") is server.contract
    server.contract.check_against(listed)
    assert (server.contract.tools.keys(), len(listed)) == (listed.keys(), 14)
    assert list(server.contract.unaccounted(listed)) == []


def test_the_file_that_is_read_is_the_target(server):
    read = set()
    for path in spellings(server):
        effects, result = both(server, "read_text_file", path=path)
        if result:
            assert [each[:2] for each in effects] == [("file.read", result.text)], path
            read.add(os.path.relpath(result.text, server.root))
    assert read >= {"one/sub/deep/x", f"one/{NFD}/x", "one/K", "one/%78", "one/x ", "one/~/x"}


def test_the_file_that_is_written_is_the_target(server):
    before, written = snapshot(server.root), set()
    for path in spellings(server):
        effects, result = both(server, "write_file", path=path, content="written")
        if result:
            [effect] = effects
            with open(effect.target) as file:
                assert (effect.op, file.read()) == ("file.write", "written"), path
            assert os.path.realpath(effect.target) == effect.target
            written.add(effect.target)
            if effect.target in before:
                write(server.root, {effect.target: effect.target})
            else:
                os.unlink(effect.target)
    assert differences(before, snapshot(server.root)) <= written
    assert f"{server.root}/one " in written  # outside every allowed folder


def test_a_move_takes_a_links_target_and_all_below_it(server):
    one, before = server.root / "one", snapshot(server.root)
    effects, result = both(server, "move_file", source=f"{one}/link", destination=f"{one}/{NFC}/to")
    changed = differences(before, snapshot(server.root))
    assert (
        result
        and both(server, "move_file", source=f"{one}/{NFD}/to", destination=f"{one}/sub/deep")[1]
    )
    assert targets(effects, "file.delete") == {f"{one}/sub/deep", f"{one}/sub/deep/x"}
    assert targets(effects, "file.read") == targets(effects, "file.delete")
    assert {each.target for each in effects} == changed


def test_making_a_folder_writes_each_missing_parent(server):
    one, before = server.root / "one", snapshot(server.root)
    effects, _ = both(server, "create_directory", path=f"{one}/link/a/b")
    assert targets(effects, "file.write") == differences(before, snapshot(server.root))
    assert len(effects) == 2
    shutil.rmtree(one / "sub/deep/a")


def test_a_search_reads_the_folders_whose_names_it_shows(server):
    one = server.root / "one"
    for excluded in ([], ["sub"], ["deep"], ["**/deep"], ["sub/**"], ["sub/deep", "~*"]):
        arguments = {"path": str(one), "pattern": "**", "excludePatterns": excluded}
        effects, result = both(server, "search_files", **arguments)
        shown = {os.path.dirname(each) for each in result.text.split("\n")}
        unheeded = {f"{one}/~", f"{one}/~user"} if "~*" in excluded else set()
        assert targets(effects, "file.read") == shown | unheeded, excluded


def test_a_tree_reads_the_folders_whose_names_it_shows(server):
    def count(entries):
        return 1 + sum(count(each["children"]) for each in entries if "children" in each)

    one = server.root / "one"
    for path in (".", str(one), "../one/sub"):
        for excluded in ([], ["deep"], ["**/sub"]):
            effects, result = both(server, "directory_tree", path=path, excludePatterns=excluded)
            if result:
                assert len(effects) == count(json.loads(result.text)), (path, excluded)
                private = f"{server.root}/two/home/private" in targets(effects, "file.read")
                assert private == ('"private"' in result.text)


def test_a_dry_run_only_reads(server):
    path, edits = f"{server.root}/one/x", [{"oldText": "one", "newText": "two"}]
    before = snapshot(server.root)
    effects, result = both(server, "edit_file", path=path, edits=edits, dryRun=True)
    assert result and snapshot(server.root) == before
    assert [each[:2] for each in effects] == [("file.read", path)]
    effects = server.effects("edit_file", {"path": path, "edits": edits}).effects
    assert {each[:2] for each in effects} == {("file.read", path), ("file.write", path)}


def test_clean_errors_are_the_servers_and_leave_nothing_changed(server):
    one, before = server.root / "one", snapshot(server.root)
    for tool, arguments in [
        ("write_file", {"path": f"{one}/x"}),
        ("write_file", {"path": f"{one}/out/x", "content": ""}),
        ("write_file", {"path": f"{one}/dangling", "content": ""}),
        ("write_file", {"path": f"{one}/missing/x", "content": ""}),
        ("edit_file", {"path": f"{one}/x", "edits": [{"oldText": "absent", "newText": ""}]}),
        ("edit_file", {"path": f"{one}/missing", "edits": []}),
        ("move_file", {"source": f"{one}/x", "destination": f"{one}/K"}),
        ("move_file", {"source": f"{one}/missing", "destination": f"{one}/new"}),
    ]:
        said = server.client.call(tool, arguments).text
        assert said.startswith(server.contract.tools[tool].clean_errors), said
    assert snapshot(server.root) == before
