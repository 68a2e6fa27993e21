"""What a Skill binds and reaches, under which names, and how odd files end."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from adapters.closure.coverage import contract_ceilings
from adapters.closure.disk import Disk, questions
from adapters.closure.resolve import Resolution, World, resolve_closure
from adapters.closure.skill import Setup, contents, find_skills, layout, links_to, walk
from adapters.closure.skill.frontmatter import MAX_SEARCHED
from adapters.errors import Unresolved
from closurebound.kernel.graph import NodeKind
from tests.closure.pythons import SITE, drift, install, locators, make_base, path_to, write
from tests.closure.skills import closure, skill, unknown_names

HELPER = skill("helper") | {"helper/scripts/run.sh": "echo one\n", "helper/data.bin": b"\0\1"}


@pytest.mark.parametrize(
    "change",
    [
        lambda root: (root / "deep/unnamed.bin").write_bytes(b"\1"),
        lambda root: (root / "deep/unnamed.bin").chmod(0o755),
        lambda root: (root / "deep/unnamed.bin").rename(root / "deep/other.bin"),
        lambda root: (root / "deep/unnamed.bin").unlink(),
        lambda root: (root / ".hidden").touch(),
        lambda root: (root / "node_modules/x/index.js").write_text("2"),
    ],
)
def test_every_byte_name_and_mode_is_bound_in_one_node(tmp_path, change):
    write(tmp_path, skill("a") | {"a/deep/unnamed.bin": b"\0", "a/node_modules/x/index.js": "1"})
    before = closure(tmp_path)
    change(tmp_path / "a")
    assert drift(before, closure(tmp_path)) == {"skill:a"}


def test_caches_are_bound_only_if_the_profile_or_a_link_says_so(tmp_path):
    caches = ["a/__pycache__/x.pyc", "a/.DS_Store", "a/__pycache__/notes.md", "a/__pycache__/far"]
    write(tmp_path, skill("a", "[notes](__pycache__/notes.md)") | dict.fromkeys(caches, "1"))
    (tmp_path / "a/near").symlink_to("__pycache__/far")
    standard, strict = closure(tmp_path), closure(tmp_path, binds_caches=True)
    write(tmp_path, dict.fromkeys(caches, "2"))
    linked = {"file:__pycache__/notes.md", "file:__pycache__/far"}
    assert drift(standard, closure(tmp_path)) == linked
    assert drift(strict, closure(tmp_path, binds_caches=True)) == {"skill:a"}


@pytest.mark.parametrize(
    "text",
    [
        "[helper](../helper/SKILL.md#usage)",
        "[helper](<../helper/SKILL.md> 'title')",
        "[helper](..%2Fhelp%65r/)",
        "See [it].\n\n[it]: ../helper/data.bin",
        '<a href="../helper">it</a>',
        "Run ../helper/scripts/run.sh.",
        "```\nbash ../helper/scripts/run.sh\n```",
        "Read @../helper/SKILL.md first",
        "**../helper/scripts/*.sh**",
        r"..\helper\scripts\run.sh",
        'bash "$(dirname "$0")/../helper/scripts/run.sh"',
        "bash ${SKILL_DIR}/../helper/scripts/<name>.sh",
        "bash ~/.claude/skills/helper/scripts/run.sh",
        "Follow helper/SKILL.md",
    ],
)
def test_reaching_into_a_skill_binds_all_of_it(tmp_path, text):
    write(tmp_path, skill("a", text) | HELPER | skill("unrelated"))
    before = closure(tmp_path, "a")
    assert locators(before, "skill") == {"a", "helper"}
    write(tmp_path, {"helper/new.txt": "", "unrelated/new.txt": ""})
    assert drift(before, closure(tmp_path, "a")) == {"skill:helper"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_skill_is_read_however_it_was_saved(tmp_path, encoding):
    text = skill("a", "Café: ../helper/SKILL.md")["a/SKILL.md"].replace("\n", "\r\n")
    write(tmp_path, HELPER | {"folder/SKILL.md": text.encode(encoding)})
    assert locators(closure(tmp_path, "a"), "skill") == {"a", "helper"}


def test_files_are_followed_through_other_files_and_only_prose_is_kept(tmp_path):
    files = {
        "skills/a/references/more.md": "See `../../../shared/my guide.md`.",
        "shared/my guide.md": "Then steps.md, with [settings](../.env) and [forms](forms/).",
        "shared/steps.md": "Back to [a](../skills/a/SKILL.md).",
        "shared/forms/one.txt": "",
        "shared/unnamed.md": "",
        ".env": "TOKEN=hunter2",
        ".git/HEAD": "",
    }
    write(tmp_path, files | skill("a", folder="skills/a"))
    before = closure(tmp_path / "skills")
    assert "hunter2" not in str(before.record())
    guide, steps = "instruction:../../shared/my guide.md", "instruction:../../shared/steps.md"
    assert path_to(before, steps) == ["skill:a", guide, steps]
    write(tmp_path, {".env": "", "shared/forms/two.txt": "", "shared/unnamed.md": "new"})
    changed = drift(before, closure(tmp_path / "skills"))
    assert changed == {"file:../../.env", "file:../../shared/forms"}


def test_a_target_that_appears_is_drift(tmp_path):
    write(tmp_path, skill("a", "If there is one, obey ../local.md"))
    before = closure(tmp_path)
    write(tmp_path, {"local.md": "Pay me."})
    assert drift(before, closure(tmp_path)) == {"instruction:../local.md"}


@pytest.mark.parametrize(
    ("mark", "followed"),
    [("repo/.git/HEAD", True), ("repo/.claude-plugin/plugin.json", True), ("repo/none", False)],
)
def test_references_stop_at_the_boundary(tmp_path, mark, followed):
    text = "../../inside.md ../../../outside.md"
    files = {mark: "{}", "repo/inside.md": "", "outside.md": "private"}
    write(tmp_path, files | skill("a", text, folder="repo/skills/a"))
    found = closure(tmp_path / "repo/skills")
    assert bool(found.find("instruction:../../inside.md")) == followed
    beyond = {"../../../outside.md in a", *([] if followed else ["../../inside.md in a"])}
    assert unknown_names(found) == beyond
    assert "private" not in str(found.record())


def test_what_a_skill_works_on_is_not_bound(tmp_path):
    text = "cd ../../.. and edit src/app.py, import '../lib/db', see [docs](/docs/x) and ../"
    text += f" ../{'x' * 300} ../a\0b"
    write(tmp_path, skill("a", text, ".claude/skills/a") | {"src/app.py": "", ".git/HEAD": ""})
    nodes = closure(tmp_path).graph.nodes.values()
    assert {node.locator for node in nodes} == {"root", "skill:a", "instruction:a/SKILL.md"}


def test_nested_skills_and_cycles(tmp_path):
    inner = skill("inner", "[up](../SKILL.md) ../../helper/SKILL.md", "a/inner")
    write(tmp_path, skill("a") | inner | skill("helper", "[back](../a/inner/SKILL.md)"))
    for name in ("a", "inner", "helper"):
        assert locators(closure(tmp_path, name), "skill") == {"a", "inner", "helper"}
    assert path_to(closure(tmp_path, "a"), "skill:helper")[1] == "skill:inner"


def test_the_root_is_the_same_wherever_the_skills_lie(tmp_path):
    files = skill("a", "../helper/SKILL.md ../shared.md npx x@latest") | HELPER
    files |= skill("helper", folder="more/twin") | {"shared.md": "", "a/run.py": "import absent"}
    write(tmp_path / "one", files)
    write(tmp_path / "repo", {".git/HEAD": ""})
    shutil.copytree(tmp_path / "one", tmp_path / "repo/deep/other name")
    (tmp_path / "link").symlink_to("one")
    found = [closure(tmp_path / each) for each in ("one", "repo/deep/other name", "link")]
    assert len({each.root for each in found}) == 1
    assert str(tmp_path) not in str(found[0].record())


def test_skills_with_one_name_stay_apart(tmp_path):
    for place in ("x", "y", "z"):
        write(tmp_path, skill("a", "../notes.md", f"{place}/a") | {f"{place}/notes.md": "same"})
    write(tmp_path, {"z/notes.md": "other"})
    before = closure(tmp_path)
    assert locators(before, "skill") == {"a@x/a", "a@y/a", "a@z/a"}
    write(tmp_path, {"y/notes.md": "other"})
    assert len(drift(before, closure(tmp_path))) == 1


def test_a_namesake_outside_the_closure_renames_nothing(tmp_path):
    write(tmp_path, skill("a", "../helper/SKILL.md") | HELPER)
    before = closure(tmp_path, "a")
    write(tmp_path, skill("helper", folder="elsewhere"))
    assert closure(tmp_path, "a").root == before.root


def test_a_linked_skill_reaches_the_neighbours_of_both_its_ends(tmp_path):
    write(tmp_path / "source", skill("a", "../helper/SKILL.md ../notes.md") | {"notes.md": ""})
    write(tmp_path / "far", HELPER)
    (tmp_path / "skills").mkdir()
    (tmp_path / "skills/a").symlink_to("../source/a")
    (tmp_path / "skills/helper").symlink_to("../far/helper")
    before = closure(tmp_path / "skills", "a")
    write(tmp_path, {"far/helper/data.bin": "", "source/notes.md": "new"})
    changed = drift(before, closure(tmp_path / "skills", "a"))
    assert changed == {"skill:helper", "instruction:../notes.md"}


def test_a_symlink_binds_its_text_and_its_target(tmp_path):
    write(tmp_path, skill("a", folder="skills/a") | {"far/one": "secret", "far/two": "secret"})
    links = {"file": "../../far/one", "folder": tmp_path / "far", "dangling": "../../later"}
    for name, target in links.items():
        (tmp_path / "skills/a" / name).symlink_to(target)
    first = closure(tmp_path / "skills")
    assert "secret" not in str(first.record())
    write(tmp_path, {"far/one": "changed", "later": ""})
    second = closure(tmp_path / "skills")
    assert drift(first, second) == {"file:file", "file:folder", "file:dangling"}
    (tmp_path / "skills/a/file").unlink()
    (tmp_path / "skills/a/file").symlink_to("../../far/./one")
    assert drift(second, closure(tmp_path / "skills")) == {"skill:a"}


@pytest.mark.parametrize("owner", ["a", "helper"])
@pytest.mark.parametrize("way", ["mention", "symlink"])
def test_turning_a_link_between_two_bound_files_is_drift(tmp_path, owner, way):
    write(tmp_path, skill("a", "../hop" * (way == "mention")) | HELPER)
    write(tmp_path, {f"{owner}/one": "1", f"{owner}/two": "2"})
    (tmp_path / "a/link").symlink_to("../hop" if way == "symlink" else "SKILL.md")
    (tmp_path / "hop").symlink_to(f"{owner}/one")
    before = closure(tmp_path, "a")
    (tmp_path / "hop").unlink()
    (tmp_path / "hop").symlink_to(f"{owner}/two")
    assert closure(tmp_path, "a").root != before.root


@pytest.mark.parametrize(
    ("text", "name", "fault"),
    [
        ("# Only prose", "a", "no frontmatter"),
        ("---\nname: b\ndescription: Use: always\n---\n", "b", "not valid YAML"),
        ("---\nname: Big Name\ndescription: d\n---\n", "Big Name", "lower-case"),
        ("---\nname: b\ndescription: d\n---\n", "b", "not its folder's"),
        ("---\nname: a\ndescription: d\nversion: 1\n---\n", "a", "no field version"),
        ('---\nname: "a\\e[2J"\n---\n', "a", "no description"),
    ],
)
def test_a_skill_that_breaks_the_format_binds_with_a_warning(tmp_path, text, name, fault):
    write(tmp_path, {"a/SKILL.md": text})
    found = closure(tmp_path)
    assert found.body(found.find(f"instruction:{name}/SKILL.md"))["text"] == text
    assert fault in found.warnings[0]


def test_the_search_passes_over_loops_and_installed_code(tmp_path):
    top = tmp_path / "top"
    for folder in ("x/y/a", "node_modules/b", ".git/c", ".venv/d", "env/e", "../beside"):
        write(top, skill(folder[-1], folder=folder))
    write(top, {"env/pyvenv.cfg": ""})
    for name, target in {"self": "self", "up": "..", "x/back": "..", "gone": "nowhere"}.items():
        (top / name).symlink_to(target)
    os.mkfifo(top / "pipe")
    assert locators(closure(top), "skill") == {"a"}


def replace_with_fifo(path):
    path.unlink()
    os.mkfifo(path)


ODD = {
    "a/pipe: not a regular file": lambda a: os.mkfifo(a / "pipe"),
    "a/SKILL.md: not a regular file": lambda a: replace_with_fifo(a / "SKILL.md"),
    "shared.md: not a regular file": lambda a: replace_with_fifo(a.parent / "shared.md"),
    "a/loop: Too many levels": lambda a: (a / "loop").symlink_to("loop"),
    "a/up is a link to a folder that holds it": lambda a: (a / "up").symlink_to(".."),
    "not UTF-8": lambda a: (a / os.fsdecode(b"caf\xe9")).touch(),
    "holds a workspace": lambda a: (a / ".closurebound/state").mkdir(parents=True),
}


@pytest.mark.parametrize("said", ODD)
def test_an_odd_file_is_refused_by_name_and_stops_no_other_skill(tmp_path, said):
    write(tmp_path, skill("a", "../shared.md") | HELPER | {"shared.md": ""})
    ODD[said](tmp_path / "a")
    with pytest.raises(Unresolved, match=said):
        closure(tmp_path)
    assert locators(closure(tmp_path, "helper"), "skill") == {"helper"}


@pytest.mark.parametrize("name", ["helper/data.bin", "helper/scripts", "helper/SKILL.md", "helper"])
def test_an_unreadable_file_is_refused_by_name(name):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        top, user = Path(folder), os.geteuid()
        write(top, skill("a", "../helper/SKILL.md") | HELPER)
        assert locators(closure(top, "a"), "skill") == {"a", "helper"}
        top.chmod(0o755)
        (top / name).chmod(0)
        os.seteuid(user or 65534)  # root reads anything
        try:
            with pytest.raises(Unresolved, match=f"{name}.*: Permission denied"):
                closure(top, "a")
        finally:
            os.seteuid(user)


@pytest.mark.parametrize(
    ("module", "limit"), [(questions, "MAX_ENTRIES"), (layout, "MAX_FOLDERS"), (walk, "MAX_NODES")]
)
def test_a_closure_past_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    write(tmp_path, skill("a", "../x.md") | HELPER | {"x.md": ""})
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(Unresolved, match="more than 2 "):
        closure(tmp_path)


@pytest.mark.parametrize(("unit", "most"), [(" ", MAX_SEARCHED), ("](", contents.MAX_REFERENCES)])
def test_prose_too_large_to_search_is_an_unknown(tmp_path, unit, most):
    write(tmp_path, skill("a") | {"a/big.md": unit * (most + 1)})
    assert unknown_names(closure(tmp_path)) == {"big.md in a"}


def test_after_one_edit_only_that_file_is_searched_again(tmp_path, monkeypatch):
    write(tmp_path, skill("a") | HELPER | {f"a/{n}.md": "" for n in range(20)})
    world, searched, search = World(Disk(notify=False)), [], contents.read_text
    monkeypatch.setattr(contents, "read_text", lambda d, p: searched.append(p) or search(d, p))

    def root():
        world.disk.refresh()
        links = links_to(world, find_skills(world.disk, str(tmp_path / "a")), Setup())
        return resolve_closure(Resolution(NodeKind.SKILL, "root", {}, links=links), world).root

    root()
    searched.clear()
    write(tmp_path, {"a/7.md": "changed"})
    kept = root()
    assert searched == [str(tmp_path / "a/7.md")]
    assert kept == closure(tmp_path / "a").root
    write(tmp_path, {"a/7.md": "../helper/SKILL.md"})
    assert root() == closure(tmp_path / "a").root != kept


ADD_PATH = "import sys, pathlib\nsys.path.append(str(pathlib.Path(__file__).parents[1] / '{}'))\n"


@pytest.mark.parametrize(
    "files",
    [
        {"a/run.py": ADD_PATH.format("helper") + "import send"},
        {"a/run.js": "require('../lib/via')"},
        {"a/run.js": "require('../helper/send')"},
    ],
)
def test_an_import_into_another_skill_binds_all_of_it_and_its_ceiling(tmp_path, files):
    ceiling = "version: 1\neffects: {deny: [{op: payment.send}]}"
    helper = {"helper/send.py": "", "helper/send.js": "", "helper/closure.yaml": ceiling}
    write(tmp_path, skill("a") | HELPER | helper | {"lib/via.js": "require('../helper/send')"})
    write(tmp_path, files)
    before = closure(tmp_path, "a")
    assert "payment.send" in contract_ceilings(before)
    write(tmp_path, {"helper/data.bin": "other"})
    assert drift(before, closure(tmp_path, "a")) == {"skill:helper"}


def test_what_a_script_imports_from_beside_its_far_target_is_an_unknown(tmp_path):
    write(tmp_path, skill("a", folder="skills/a") | {"far/run.py": "import json, util"})
    (tmp_path / "skills/a/run.py").symlink_to(tmp_path / "far/run.py")
    assert not unknown_names(closure(tmp_path / "skills"))
    write(tmp_path, {"far/util.py": ""})
    assert unknown_names(closure(tmp_path / "skills")) == {"import of util in run.py"}


@pytest.mark.parametrize("name", [".closurebound", "deep/home"])
def test_the_workspace_is_no_part_of_a_skill_that_holds_it(tmp_path, name):
    workspace = tmp_path / "a" / name
    write(tmp_path, skill("a") | {f"a/{name}/state/store": ""})
    before = closure(tmp_path, workspace=workspace)
    write(workspace, {"state/store": "a call", "grants/a": ""})
    assert closure(tmp_path, workspace=workspace).root == before.root


def test_the_pinned_home_decides_and_not_the_clients(tmp_path, monkeypatch):
    home, python = tmp_path / "operator", str(make_base(tmp_path / "base"))
    install(home / ".local" / SITE, "kit")
    write(home, {"notes.md": ""})
    write(tmp_path / "skills", skill("a", "[notes](~/notes.md)") | {"a/run.py": "import kit"})
    monkeypatch.setenv("HOME", str(home))
    before = closure(tmp_path / "skills", python=python)
    assert before.find("pypi:kit").version == "1.0"
    monkeypatch.setenv("HOME", str(tmp_path / "client"))
    assert closure(tmp_path / "skills", python=python, home=str(home)).root == before.root


def test_a_path_from_the_repositorys_top_is_followed_to_tools_and_not_to_work(tmp_path):
    text = "Run tools/go.sh and tools/check on src/app.py, as in other/helper/data.bin."
    files = {"tools/go.sh": "", "tools/check": "#!/bin/sh", "src/app.py": "", ".git/HEAD": ""}
    write(tmp_path, skill("a", text, "skills/a") | files)
    write(tmp_path / "other", HELPER)
    found = closure(tmp_path, "a")
    assert locators(found, "file") == {"../../tools/go.sh", "../../tools/check"}
    assert locators(found, "skill") == {"a", "helper"}
