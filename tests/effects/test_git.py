"""The git contract says what the real mcp-server-git then does."""

import itertools
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from adapters.effects.contract import detect
from adapters.effects.git import process
from adapters.errors import Unreadable
from tests.effects.direct import Direct, commit, differences, git, snapshot, targets, write
from tests.harness import GIT_SERVER

NUMBERS = itertools.count()


def marked(*names, version=1):
    """Each file's content says whose it is, so that an answer shows what it revealed."""
    return {name: f"<<{name}>> {version}\n" for name in names}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("git").resolve()
    (home / "cwd").mkdir()
    made = Direct("git", GIT_SERVER, [], home / "cwd", home, home / "log")
    yield made
    made.client.close()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    tracked = marked(".env", "a.txt", "b.txt", "conf/db.txt", "conf/key", "é *.md")
    commit(folder, tracked | {".gitignore": "*.local\nbuild\n"})
    git(folder, "checkout", "-b", "other")
    git(folder, "rm", "b.txt")
    commit(folder, marked("conf/key", "build", version=2))
    git(folder, "checkout", "main")
    commit(folder, marked("a.txt", version=2))
    git(folder, "tag", "-a", "v1", "-m", "A tag")
    write(folder, marked("x.local"))
    return folder


@pytest.fixture
def repo(server, model):
    """A copy, so every file in it has been touched since git last looked."""
    folder = Path(server.site.cwd, str(next(NUMBERS)), "repo")
    return shutil.copytree(model, folder, symlinks=True, copy_function=shutil.copy)


def read(server, repo, tool, **arguments):
    """Reading a call's effects changes nothing and, as programs leave marks, runs nothing."""
    before = snapshot(repo.parent)
    try:
        return server.effects(tool, {"repo_path": str(repo)} | arguments)
    finally:
        assert snapshot(repo.parent) == before


def call(server, repo, tool, **arguments):
    return server.client.call(tool, {"repo_path": str(repo)} | arguments)


def names(found, repo, op="file.read"):
    return {os.path.relpath(each, repo) for each in targets(found.entailed, op)}


def revealed(result):
    assert not result.get("isError"), result.text
    return set(re.findall(r"<<(.+?)>>", result.text))


def test_the_contract_covers_every_tool_and_argument(server):
    listed = server.client.tools()
    assert detect("pypi:mcp-server-git") is server.contract
    server.contract.check_against(listed)
    assert (server.contract.tools.keys(), len(listed)) == (listed.keys(), 12)
    assert list(server.contract.unaccounted(listed)) == []


def test_ordinary_use_needs_only_vcs_effects_on_the_repository(server, repo):
    write(repo, marked("new.txt"))
    for op, tool, arguments in [
        ("vcs.read", "git_status", {}),
        ("vcs.write", "git_add", {"files": ["."]}),
        ("vcs.write", "git_reset", {}),
        ("vcs.write", "git_add", {"files": ["new.txt"]}),
        ("vcs.read", "git_diff_staged", {"context_lines": 1}),
        ("vcs.write", "git_commit", {"message": "More"}),
        ("vcs.read", "git_diff_unstaged", {}),
        ("vcs.read", "git_diff", {"target": "v1"}),
        ("vcs.read", "git_show", {"revision": "HEAD"}),
        ("vcs.read", "git_log", {"max_count": 2, "start_timestamp": None}),
        ("vcs.write", "git_create_branch", {"branch_name": "fix/é-1", "base_branch": "other"}),
        ("vcs.write", "git_checkout", {"branch_name": "fix/é-1"}),
        ("vcs.read", "git_branch", {"branch_type": "all", "contains": "HEAD"}),
    ]:
        found = read(server, repo, tool, **arguments)
        assert [each[:2] for each in found.effects] == [(op, str(repo))]
        assert not names(found, repo) & {".env", "x.local"}
        assert not call(server, repo, tool, **arguments).get("isError"), tool


def test_every_spelling_of_a_repository_is_one_target(server, repo):
    near, home = repo.parent, server.site.env["HOME"]
    (near / "link").symlink_to(repo)
    (near / "deep").symlink_to(repo / "conf")
    for spelling in [
        f"{repo}/",
        f"{repo}/.git",
        f"{near.name}/repo",
        f"./{near.name}//repo/conf/..",
        f"{near}/link",
        f"{near}/link/.git",
        f"{near}/deep/../repo",  # collapsed before the link is followed
        f"~/{repo.relative_to(home)}",
        f"./~/{repo.relative_to(home)}",
    ]:
        arguments = {"repo_path": spelling, "revision": "HEAD:.env"}
        found = server.effects("git_show", arguments)
        assert [each.target for each in found.effects] == [str(repo)], spelling
        assert ".env" in names(found, repo)
        assert revealed(server.client.call("git_show", arguments)) == {".env"}


def test_a_path_that_is_not_plainly_a_repository_is_unreadable(server, repo):
    (repo / "conf/link").symlink_to(repo / ".git")
    git(repo.parent, "init")
    (repo.parent / "dotgit").symlink_to(repo / ".git")
    for spelling, cause in [
        (f"{repo}/conf", "not the root"),
        ("/$HOME/x", "may expand"),
        ("~root/x", "may expand"),
        (f"{repo.parent}/dotgit", "would not find"),  # git would start in the outer one
        ("a\0", "NUL"),
        (7, "must be a string"),
    ]:
        with pytest.raises(Unreadable, match=cause):
            server.effects("git_status", {"repo_path": spelling})


def test_the_target_is_the_real_work_tree_in_every_layout(server, repo):
    near = repo.parent
    git(repo, "worktree", "add", near / "linked", "other")
    git(near, "clone", "--bare", repo, "bare.git")
    git(near, "clone", repo, "moved")
    git(near / "moved", "config", "core.worktree", "../../elsewhere")
    write(near, {"elsewhere/.keep": "", "forged/.git": f"gitdir: {repo}/.git\n"})
    git(repo, "submodule", "add", near / "bare.git", "sub")
    for spelling, needed, holders in [
        ("linked", {"linked"}, {"linked", "repo"}),
        ("repo/.git/worktrees/linked", {"linked"}, {"linked", "repo"}),
        ("bare.git", {"bare.git"}, {"bare.git"}),
        ("moved", {"elsewhere"}, {"elsewhere", "moved"}),
        ("repo/sub", {"repo/sub"}, {"repo/sub", "repo/.git/modules/sub"}),
        ("forged", {"forged", "repo"}, {"forged", "repo"}),
    ]:
        found = read(server, near / spelling, "git_show", revision="HEAD:.env")
        assert {os.path.relpath(each.target, near) for each in found.effects} == needed
        assert names(found, near) == {f"{each}/.env" for each in holders}
        assert revealed(call(server, near / spelling, "git_show", revision="HEAD:.env")) == {".env"}


def test_the_pre_state_follows_the_index_the_branch_and_its_tip(server, repo):
    def state():
        return read(server, repo, "git_commit", message="x").effects[0].pre_state_digest

    states = [state()]
    for file in repo.glob("*.*"):
        os.utime(file, (0, 0))
    git(repo, "status")  # rewrites the index file, and stages nothing
    assert state() == states[0]
    write(repo, marked("new.txt"))
    for words in (
        ["add", "new.txt"],
        ["update-ref", "HEAD", "HEAD~1"],
        ["symbolic-ref", "HEAD", "refs/heads/other"],
    ):
        git(repo, *words)
        states.append(state())
    assert len(set(states)) == 4


def test_show_reads_what_it_reveals(server, repo):
    key, conf = git(repo, "rev-parse", "other:conf/key", "HEAD:conf").split()
    git(repo, "tag", "blob", key)
    git(repo, "branch", "fix-gabcd")
    git(repo, "branch", "config")
    for revision, expected in {
        "HEAD": {"a.txt"},
        "v1": {"a.txt"},
        "fix-gabcd": {"a.txt"},
        "config": {"a.txt"},
        "other": {"b.txt", "build", "conf/key"},
        "@~1": {".env", ".gitignore", "a.txt", "b.txt", "conf/db.txt", "conf/key", "é *.md"},
        "HEAD:.env": {".env"},
        "v1^{tree}:conf/key": {"conf/key"},
        "main^:é *.md": {"é *.md"},
        ":.env": {".env"},
        ":0:conf/key": {"conf/key"},
        key: {"conf/key"},
        key[:8]: {"conf/key"},
        "blob": {"conf/key"},
    }.items():
        assert names(read(server, repo, "git_show", revision=revision), repo) == expected, revision
        shown = revealed(call(server, repo, "git_show", revision=revision))
        assert shown == expected - {".gitignore"}, revision
    within = {"HEAD:conf": "conf", conf: "conf", "HEAD:": ".", f"{conf}:key": "conf/key"}
    for revision, path in within.items():
        assert names(read(server, repo, "git_show", revision=revision), repo) == {path}


def test_a_merge_is_shown_against_its_first_parent(server, repo):
    git(repo, "merge", "other", "-m", "Merged")
    expected = {"b.txt", "build", "conf/key"}
    assert names(read(server, repo, "git_show", revision=":/Merged"), repo) == expected
    assert revealed(call(server, repo, "git_show", revision=":/Merged")) == expected
    blob = git(repo, "rev-parse", "HEAD:build")
    assert names(read(server, repo, "git_show", revision=blob), repo) == {"build"}


def test_a_revision_that_cannot_be_told_exactly_is_unreadable(server, repo):
    dangling = git(repo, "hash-object", "-w", "x.local")
    head = git(repo, "rev-parse", "HEAD")
    write(repo, {".git/other": f" {head}\n"})  # only GitPython reads this
    for tool, revision, cause in [
        ("git_show", dangling, "no path is known"),
        ("git_show", "HEAD@{1}", "different objects"),
        ("git_show", "main@{push}", "different objects"),
        ("git_show", f"v1-1-g{head[:7]}", "different objects"),
        ("git_show", "other", "different objects"),
        ("git_show", "../HEAD", "different objects"),
        ("git_show", "nothing", "no revision"),
        ("git_show", "--all", "starts with '-'"),
        ("git_diff", "HEAD\nother", "control code"),
        ("git_diff", f"other..main-g{head[:7]}", "range"),
        ("git_diff", "x" * 5000, "too long"),
        ("git_checkout", "main...other", "range"),
        ("git_checkout", "HEAD:conf", "is a tree"),
        ("git_checkout", "nothing", "no revision"),
    ]:
        key = {"git_show": "revision", "git_diff": "target", "git_checkout": "branch_name"}[tool]
        with pytest.raises(Unreadable, match=cause):
            read(server, repo, tool, **{key: revision})


def test_a_diff_reads_the_files_that_differ_and_not_those_only_touched(server, repo):
    git(repo, "mv", "b.txt", "moved.txt")
    write(repo, marked("conf/db.txt", "untracked", version=3))
    (repo / "é *.md").unlink()
    unstaged, staged = {"conf/db.txt", "é *.md"}, {"b.txt", "moved.txt"}
    cases = [
        ("git_diff_unstaged", {}, unstaged),
        ("git_diff_staged", {}, staged),
        ("git_diff", {"target": "HEAD"}, unstaged | staged),
        ("git_diff", {"target": "v1~1^{tree}"}, unstaged | staged | {"a.txt"}),
        ("git_diff", {"target": "other"}, unstaged | {"moved.txt", "a.txt", "build", "conf/key"}),
    ]
    for tool, arguments, expected in cases:
        assert names(read(server, repo, tool, **arguments), repo) == expected, arguments
    for tool, arguments, expected in cases:
        assert revealed(call(server, repo, tool, **arguments)) - staged == expected - staged


def test_a_diff_against_a_folder_or_a_blob_reads_it_where_it_is(server, repo):
    git(repo, "rm", "-r", "conf")
    for target in ("HEAD:conf", git(repo, "rev-parse", "HEAD:conf")):
        shown = revealed(call(server, repo, "git_diff", target=target))
        assert {"conf/key", ".env"} <= shown
        assert shown <= names(read(server, repo, "git_diff", target=target), repo)
    assert names(read(server, repo, "git_diff", target="HEAD:.env"), repo) == {".env"}


def test_a_conflict_and_a_repository_without_commits_are_read(server, repo):
    commit(repo, marked("conf/key", version=3))
    git(repo, "merge", "other", check=False)
    assert names(read(server, repo, "git_diff_unstaged"), repo) == {"conf/key"}
    assert revealed(call(server, repo, "git_diff_unstaged")) == {"conf/key"}
    assert names(read(server, repo, "git_add", files=["."]), repo) == {"conf/key"}
    write(repo, {".git/MERGE_AUTOSTASH": ""})
    with pytest.raises(Unreadable, match="autostash"):
        read(server, repo, "git_commit", message="x")

    shutil.rmtree(repo / ".git")
    git(repo, "init")
    git(repo, "add", "a.txt")
    assert names(read(server, repo, "git_diff_staged"), repo) == {"a.txt"}


def test_add_reads_what_it_stages(server, repo):
    write(repo, marked("a.txt", "conf/db.txt", "conf/new.txt", "conf/.env", "-n", version=3))
    (repo / "b.txt").unlink()
    index, everything = (repo / ".git/index").read_bytes(), {"a.txt", "conf/db.txt", "conf/new.txt"}
    for files, expected in [
        (["."], everything | {"conf/.env", "-n"}),
        (["*.txt"], everything),
        ('["*.txt"]', everything),
        ([":!*.txt"], {"conf/.env", "-n"}),
        (["conf/", ":!conf/.env"], {"conf/db.txt", "conf/new.txt"}),
        ([":(top,exclude)conf", ":^a.txt"], {"-n"}),
        ([":(icase,glob)**/.ENV"], {"conf/.env"}),
        ([f"{repo}/conf/../a.txt", "-n"], {"a.txt", "-n"}),
        ([".env"], set()),
        (["x.local"], set()),
    ]:
        (repo / ".git/index").write_bytes(index)
        assert names(read(server, repo, "git_add", files=files), repo) == expected, files
        call(server, repo, "git_add", files=files)
        staged = git(repo, "diff", "--cached", "--name-only", "--no-renames", "--diff-filter=d")
        assert set(staged.split()) == expected, files
    for files in ("a.txt", [], [1], {"a": "b"}, ["../outside"], ["a\0"], "[" * 100_000):
        with pytest.raises(Unreadable):
            read(server, repo, "git_add", files=files)


def checkout(server, repo, name):
    """The files that it writes and deletes, which are those that were foreseen."""
    git(repo, "update-index", "-q", "--refresh", check=False)
    found, before = read(server, repo, "git_checkout", branch_name=name), snapshot(repo)
    result = call(server, repo, "git_checkout", branch_name=name)
    assert not result.get("isError"), result.text
    changed = {os.path.relpath(each, repo) for each in differences(before, snapshot(repo))}
    written, deleted = (names(found, repo, op) for op in ("file.write", "file.delete"))
    assert written | deleted == {each for each in changed if not each.startswith(".git/")}
    return written, deleted


def test_checkout_writes_and_deletes_what_differs(server, repo):
    there = ({"a.txt", "build", "conf/key"}, {"b.txt"})
    back = ({"a.txt", "b.txt", "conf/key"}, {"build"})
    assert checkout(server, repo, "main") == (set(), set())
    assert checkout(server, repo, "other") == there
    assert checkout(server, repo, "v1") == back
    git(repo, "tag", "other", "main")  # `git rev-parse` prefers the tag; a checkout, the branch
    assert checkout(server, repo, "@{-1}") == there
    assert checkout(server, repo, "main") == back
    write(repo, marked("build/.env"))  # ignored, so git clears it away
    assert checkout(server, repo, "other") == (there[0], {"b.txt", "build", "build/.env"})


def test_checkout_of_what_git_takes_for_a_path_overwrites_it(server, repo):
    suffix = f"-g{git(repo, 'rev-parse', 'HEAD:a.txt')[:7]}-dirty"  # an id, to GitPython
    commit(repo, marked(f"one{suffix}", f"two{suffix}"))
    write(repo, marked(f"one{suffix}", "a.txt", version=3))
    assert checkout(server, repo, f"*{suffix}") == ({f"one{suffix}"}, set())


def test_checkout_counts_every_file_when_any_may_be_written(server, repo):
    git(repo.parent, "clone", "--no-checkout", repo, "empty")
    found = read(server, repo.parent / "empty", "git_checkout", branch_name="main")
    assert ".env" in names(found, repo.parent / "empty", "file.write")

    git(repo, "config", "core.sparseCheckout", "true")
    write(repo, {".git/info/sparse-checkout": "/a.txt\n"})
    git(repo, "status")
    assert ".env" in names(
        read(server, repo, "git_checkout", branch_name="v1"), repo, "file.delete"
    )
    call(server, repo, "git_checkout", branch_name="v1")
    assert not (repo / ".env").exists()


@pytest.mark.parametrize("name", ["../../config", "a/../../../x", "/x", "a.lock", "a b", "a\n", ""])
def test_a_branch_name_that_could_leave_refs_is_unreadable(server, model, name):
    with pytest.raises(Unreadable, match="not a valid branch name"):
        server.effects("git_create_branch", {"repo_path": str(model), "branch_name": name})


def test_clean_errors_are_the_servers_and_leave_nothing_changed(server, repo):
    git(repo, "checkout", "--detach")
    for tool, arguments in [
        ("git_commit", {"message": "x"}),
        ("git_add", {"files": ["../x"]}),
        ("git_create_branch", {"branch_name": "other", "base_branch": "main"}),
        ("git_create_branch", {"branch_name": "x"}),
        ("git_create_branch", {"branch_name": "-x"}),
        ("git_create_branch", {"branch_name": "x", "base_branch": "-x"}),
        ("git_create_branch", {"branch_name": "x", "base_branch": "nothing"}),
    ]:
        before = snapshot(repo)
        said = call(server, repo, tool, **arguments).text
        assert said.startswith(server.contract.tools[tool].clean_errors), said
        assert snapshot(repo) == before


CALLS = {
    "git_status": {},
    "git_diff_unstaged": {},
    "git_diff": {"target": "other"},
    "git_add": {"files": ["."]},
    "git_diff_staged": {},
    "git_commit": {"message": "x"},
    "git_show": {"revision": "HEAD"},
    "git_log": {},
    "git_branch": {"branch_type": "local"},
    "git_create_branch": {"branch_name": "new"},
    "git_checkout": {"branch_name": "other"},
    "git_reset": {},
}
HOOKS = [
    *("pre-commit", "prepare-commit-msg", "commit-msg", "post-commit", "pre-push"),
    *("post-checkout", "post-index-change", "reference-transaction"),
]


def program(path, marks, body=""):
    write(path.parent, {path.name: f"#!/bin/sh\necho {path} >> {marks}\n{body}\n"})
    path.chmod(0o755)
    return str(path)


def programs_by_tool(server, repo, marks, calls=CALLS):
    """Those that are foreseen, which must hold those that then run."""
    foreseen = {}
    for tool, arguments in calls.items():
        marks.write_text("")
        foreseen[tool] = targets(read(server, repo, tool, **arguments).effects, "process.run")
        result = call(server, repo, tool, **arguments)
        assert not result.get("isError"), result.text
        assert set(marks.read_text().split()) <= foreseen[tool], tool
    return {tool: {Path(each).name for each in found} for tool, found in foreseen.items() if found}


@pytest.mark.parametrize("folder", [".git/hooks", "tools/hooks"])
def test_the_hooks_of_an_operation_are_programs(server, repo, folder):
    marks = repo.parent / "marks"
    for name in HOOKS:
        program(repo / folder / name, marks)
    (repo / folder / "post-commit").chmod(0o644)
    if folder != ".git/hooks":
        git(repo, "config", "core.hooksPath", folder)
        write(repo, {".git/info/exclude": "tools\n"})
    write(repo, marked("new.txt"))
    index = {"post-index-change"}
    assert programs_by_tool(server, repo, marks) == {
        **dict.fromkeys(["git_status", "git_diff_unstaged", "git_diff", "git_add"], index),
        "git_commit": {"pre-commit", "commit-msg"},
        "git_checkout": {"post-checkout", "reference-transaction", *index},
        "git_reset": index,
    }


@pytest.mark.parametrize(
    ("setting", "body", "tools"),
    [
        ("core.fsmonitor", "exit 1", CALLS.keys() - {"git_log", "git_branch", "git_create_branch"}),
        ("diff.external", "", {"git_diff", "git_diff_staged", "git_diff_unstaged"}),
        ("diff.a=b.command", "", {"git_diff", "git_diff_staged", "git_diff_unstaged"}),
        ("diff.a=b.textconv", 'cat "$1"', {"git_diff", "git_diff_staged", "git_diff_unstaged"}),
        (
            "filter.a=b.smudge",
            "cat",
            {"git_diff", "git_diff_staged", "git_diff_unstaged", "git_checkout"},
        ),
        (
            "filter.a=b.clean",
            "cat",
            {"git_diff", "git_diff_staged", "git_diff_unstaged", "git_checkout"}
            | {"git_status", "git_add"},
        ),
        ("core.pager", "cat", set()),
    ],
)
def test_a_command_in_the_repositorys_config_is_a_program(server, repo, setting, body, tools):
    marks = repo.parent / "marks"
    write(repo, {".git/info/attributes": "* diff=a=b filter=a=b\n"} | marked("é *.md", version=3))
    git(repo, "config", "include.path", "more")
    git(repo, "config", "-f", ".git/more", setting, program(repo.parent / "it", marks, body))
    assert programs_by_tool(server, repo, marks) == {tool: {"it"} for tool in tools}


def test_the_users_own_filter_is_no_effect_but_its_files_may_differ(server, repo, monkeypatch):
    config = repo.parent / "config"
    clean = program(repo.parent / "it", repo.parent / "marks", "rev")
    git(repo, "config", "-f", config, "filter.mine.clean", clean)
    git(repo, "config", "-f", config, "filter.mine.required", "true")
    git(repo, "config", "core.fsmonitor", "false")
    write(repo, {".git/info/attributes": "a.txt filter=mine\n"})
    monkeypatch.setitem(server.site.env, "GIT_CONFIG_GLOBAL", str(config))
    found = read(server, repo, "git_diff_unstaged")
    assert ([each.op for each in found.effects], names(found, repo)) == (["vcs.read"], {"a.txt"})


def test_submodules_bring_their_programs_and_files(server, repo, model):
    marks, inner = repo.parent / "marks", repo / "sub"
    git(repo, "submodule", "add", model, "sub")
    git(repo, "commit", "-m", "A submodule")
    write(inner, marked(".env", version=3))
    git(inner, "config", "core.fsmonitor", program(repo.parent / "it", marks, "exit 1"))
    calls = {tool: CALLS[tool] for tool in ("git_status", "git_diff_unstaged", "git_add")}
    assert programs_by_tool(server, repo, marks, calls) == {tool: {"it"} for tool in calls}
    assert names(read(server, repo, "git_diff_unstaged"), repo) == set()

    git(repo, "config", "diff.submodule", "diff")
    assert "sub/.env" in names(read(server, repo, "git_diff_unstaged"), repo)
    assert revealed(call(server, repo, "git_diff_unstaged")) == {".env"}
    git(repo, "config", "submodule.recurse", "true")
    with pytest.raises(Unreadable, match="into a submodule"):
        read(server, repo, "git_checkout", branch_name="other")


def test_reading_a_partial_clone_fetches_nothing(server, repo):
    marks, partial = repo.parent / "marks", repo.parent / "partial"
    git(repo, "config", "uploadpack.allowFilter", "true")
    git(repo.parent, "clone", "--filter=blob:none", f"file://{repo}", "partial")
    upload = program(repo.parent / "it", marks, 'exec git-upload-pack "$@"')
    git(partial, "config", "remote.origin.uploadpack", upload)
    with pytest.raises(Unreadable):
        read(server, partial, "git_show", revision="origin/other:build")
    calls = {"git_show": {"revision": "origin/other"}}
    assert programs_by_tool(server, partial, marks, calls) == {"git_show": {"it"}}
    assert marks.read_text()


def test_the_main_effect_needs_no_git_and_the_rest_little(server, repo, monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(a) or popen(*a, **k))
    for tool, arguments in CALLS.items():
        started.clear()
        quick = server.effects(tool, {"repo_path": str(repo)} | arguments, whole=False)
        assert ([each.target for each in quick.effects], started) == ([str(repo)], [])
        read(server, repo, tool, **arguments)
        assert len(started) <= 6, tool


def test_a_git_that_is_missing_stuck_or_too_wordy_is_a_refusal(server, repo, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Unreadable, match="no `git`"):
        patch.setitem(server.site.env, "PATH", ".")
        read(server, repo, "git_status")
    with monkeypatch.context() as patch, pytest.raises(Unreadable, match="smaller part"):
        patch.setattr(process, "MAX_ANSWER", 10)
        read(server, repo, "git_status")
    os.mkfifo(repo / ".git/pipe")
    write(repo, {".git/config": "[include]\npath = pipe\n"})
    monkeypatch.setattr(process, "PATIENCE", 0.2)
    with pytest.raises(Unreadable, match="smaller part"):
        read(server, repo, "git_status")


def test_a_commit_is_not_written_through_a_link_in_the_repository(server, repo):
    write(repo.parent, {"outside": "kept"})
    (repo / ".git/COMMIT_EDITMSG").unlink()
    (repo / ".git/COMMIT_EDITMSG").symlink_to(repo.parent / "outside")
    with pytest.raises(Unreadable, match="remove the link"):
        read(server, repo, "git_commit", message="More")
