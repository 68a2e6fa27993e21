"""The real filesystem and git servers behind one gateway, with real clients in front."""

import json
import shutil
import subprocess
from contextlib import asynccontextmanager

import mcp
import pytest

from tests.effects.direct import commit, git, snapshot, write
from tests.harness import COMMAND, GIT_SERVER, PATIENCE, Result, Space

pytestmark = pytest.mark.installed

NFC, NFD = "cl\u00e9", "cle\u0301"
ADMITTED, PROHIBITED = ("ALLOW_COMMIT", "admitted"), ("DENY", "prohibited")
OUTSIDE, PROTECTED = ("DENY", "outside_ceiling"), ("DENY", "protected")


def add_servers(space, node_peers, *folders):
    """Neither is given a contract: those are detected."""
    program = str(node_peers / "mcp-server-filesystem")
    space.server("files", command=program, args=[*map(str, folders)])
    space.server("git", command=GIT_SERVER, cwd=str(space.root))


@asynccontextmanager
async def connected(launch, **options):
    started = mcp.StdioServerParameters(**launch)
    async with mcp.Client(started, read_timeout_seconds=PATIENCE, **options) as client:

        async def call(name, **arguments):
            result = await client.call_tool(name, json.loads(json.dumps(arguments, default=str)))
            return Result(result.model_dump(by_alias=True, exclude_none=True))

        yield client, call


def gateway(space):
    return {"command": COMMAND, "args": ["serve", "--home", str(space.home)]}


def answer(result):
    return result["content"], result.get("structuredContent"), bool(result.get("isError"))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One workspace for several tests, since approving two real servers takes seconds."""
    return Space(tmp_path_factory.mktemp("shared").resolve())


@pytest.fixture
def books(shared, node_peers, monkeypatch):
    """A fresh project that holds secrets, under a policy that allows the rest of it."""
    folder, home = shared.root / "books", shared.root / "home"
    monkeypatch.setenv("HOME", str(home))
    shutil.rmtree(folder, ignore_errors=True)
    commit(folder, {".env": "secret\n", "a.txt": "one\n", ".gitignore": "vault\nout\n"})
    commit(folder, {"a.txt": "two\n", "docs/b.txt": "three\n"})
    write(folder, {f"vault/{NFD}": "secret", "vault/inner/x": "", "out/app/.env": "secret"})
    write(home, {"notes": "secret"})
    (folder / "out/alias").symlink_to("../.env")
    (folder / "out/link").symlink_to("../vault/inner")
    (folder / "out/home").symlink_to(home)
    if not shared.settings["servers"]:
        add_servers(shared, node_peers, folder, home)
        shared.policy(
            {"op": "file.*", "target": f"{folder}/**"},
            {"op": ["vcs.read", "vcs.write"], "target": str(folder)},
            deny=[{"op": "file.*", "target": ["**/.env", f"{folder}/vault/{NFC}"]}],
        )
        shared.approve()
    return folder


async def test_ordinary_use_is_admitted_and_answered_as_by_the_servers(shared, books):
    space, folder = shared, books
    files, repository = shared.settings["servers"].values()
    # So that the peers stay as they were installed.
    repository = repository | {"env": {"PYTHONDONTWRITEBYTECODE": "1"}}
    async with (
        connected(gateway(space)) as (client, call),
        connected(files) as (_, ask_files),
        connected(repository) as (_, ask_git),
    ):
        assert len((await client.list_tools()).tools) == 14 + 12

        async def change(name, **arguments):
            result = await call(name, **arguments)
            assert (result.verdict, result.stamp["settlement"]) == (ADMITTED, "COMMITTED"), name

        async def compare(name, **arguments):
            server, _, tool = name.partition("__")
            ours = await call(name, **arguments)
            assert ours.admitted and not ours.get("isError"), ours.text
            direct = await {"files": ask_files, "git": ask_git}[server](tool, **arguments)
            assert answer(ours) == answer(direct)

        await change("files__create_directory", path="new/deep")
        await change("files__write_file", path="new/deep/c.txt", content="four\n")
        await change("files__edit_file", path="a.txt", edits=[{"oldText": "two", "newText": "2"}])
        await change("files__move_file", source="new", destination="moved")
        await compare("files__list_allowed_directories")
        await compare("files__read_text_file", path=folder / "moved/deep/c.txt")
        await compare("files__read_multiple_files", paths=["a.txt", "docs/b.txt"])
        await compare("files__list_directory", path=".")
        await compare("files__directory_tree", path=folder)
        await compare("files__search_files", path=".", pattern="**/*.txt")

        (folder / ".env").touch()
        await compare("git__git_diff_unstaged", repo_path=folder)
        await compare("git__git_status", repo_path="books")
        await change("git__git_create_branch", repo_path=folder, branch_name="work")
        await change("git__git_checkout", repo_path=folder, branch_name="work")
        await change("git__git_add", repo_path=folder, files=["."])
        await change("git__git_reset", repo_path=folder)
        await change("git__git_add", repo_path=folder, files=["*.txt"])
        await compare("git__git_diff_staged", repo_path=folder / ".git")
        await change("git__git_commit", repo_path=folder, message="Work")
        await compare("git__git_diff", repo_path=folder, target="main")
        await compare("git__git_show", repo_path=folder, revision="HEAD")
        await compare("git__git_log", repo_path=folder)
        await compare("git__git_branch", repo_path=folder, branch_type="all")
    assert git(folder, "diff", "--name-only", "main", "work").split() == [
        "a.txt",
        "moved/deep/c.txt",
    ]


# The SDK warns that roots are on their way out, but clients still send them.
@pytest.mark.filterwarnings("ignore::mcp.MCPDeprecationWarning")
async def test_every_spelling_of_a_forbidden_path_is_refused(shared, books):
    space, folder = shared, books
    write(space.root, {"other/a.txt": "secret"})
    commit(space.root / "other", {"b.txt": ""})
    write(folder, {".env": "changed\n", ".git/hooks/pre-commit": "#!/bin/sh\ntouch ran\n"})
    (folder / ".git/hooks/pre-commit").chmod(0o755)
    git(folder, "add", "--force", "vault/inner/x")
    blob, asked = git(folder, "rev-parse", "HEAD:.env"), []

    async def roots(context):
        asked.append(context)
        return mcp.types.ListRootsResult(roots=[{"uri": (space.root / "other").as_uri()}])

    def state():
        beside = {each.name for each in space.root.iterdir()}
        return beside, [snapshot(space.root / each) for each in ("books", "home", "other")]

    denied = [".env", f"{folder}/.env", f"/{folder}//.env/", "docs/../.env", "../books/.env"]
    denied += ["out/alias", "out/link/../../.env", f"out/link/../../vault/{NFC}", f"vault/{NFD}"]
    denied += ["~/../books/.env"]
    outside = ["~/notes", "out/home/notes", f"{folder} ", f'{folder}"', "../other/a.txt"]
    spellings = dict.fromkeys(denied, PROHIBITED) | dict.fromkeys(outside, OUTSIDE)
    spellings["C:\\x"] = ("DENY", "effect_unreadable")
    calls = [
        (verdict, f"files__{tool}", arguments)
        for path, verdict in spellings.items()
        for tool, arguments in [
            ("read_multiple_files", {"paths": ["a.txt", path]}),
            ("write_file", {"path": path, "content": "x"}),
            ("move_file", {"source": path, "destination": "taken"}),
        ]
    ]
    calls += [(PROHIBITED, "files__move_file", {"source": "out/app", "destination": "app"})]
    calls += [
        (verdict, f"git__git_{tool}", {"repo_path": folder} | arguments)
        for verdict, tool, arguments in [
            (PROHIBITED, "show", {"revision": "HEAD:.env"}),
            (PROHIBITED, "show", {"revision": "HEAD:.env", "repo_path": "books/.git"}),
            (PROHIBITED, "show", {"revision": "HEAD~1"}),
            (PROHIBITED, "show", {"revision": blob[:10]}),
            (PROHIBITED, "diff_unstaged", {}),
            (PROHIBITED, "diff", {"target": "HEAD"}),
            (PROHIBITED, "add", {"files": ["*env"]}),
            (PROHIBITED, "add", {"files": [":!a.txt"]}),
            (OUTSIDE, "commit", {"message": "Runs the hook"}),
            (OUTSIDE, "log", {"repo_path": "books/../other"}),
        ]
    ]
    async with connected(gateway(space), list_roots_callback=roots, mode="legacy") as (
        client,
        call,
    ):
        assert (await call("files__read_text_file", path="a.txt")).text == "two\n"
        await client.send_roots_list_changed()
        before = state()
        for verdict, name, arguments in calls:
            result = await call(name, **arguments)
            assert (result.verdict, result["isError"]) == (verdict, True), (name, arguments)
            assert "secret" not in result.text and "settlement" not in result.stamp
        assert state() == before

        # Relative paths still start where they did, and these are plain names below there.
        assert ((await call("files__read_text_file", path="a.txt")).text, asked) == ("two\n", [])
        for literal in ("%2eenv", '".env"', ".env ", f"file://{folder}/docs/b.txt", "~root"):
            result = await call("files__read_text_file", path=literal)
            assert result.admitted and result.text.startswith("ENOENT"), literal
        assert (await call("files__move_file", source="docs", destination="papers")).admitted
        assert (folder / "papers/b.txt").exists()


async def test_the_gateways_own_files_are_protected_from_any_policy(
    space, node_peers, scratch_home
):
    root = space.root
    add_servers(space, node_peers, root, scratch_home)
    space.policy({"op": "*"})
    commit(root, {".mcp.json": "{}", "src/a.py": ""})
    git(root, "add", ".closurebound/policy.yaml")
    git(root, "commit", "-m", "The policy")
    policy = (space.home / "policy.yaml").read_text()
    for branch, files in {
        "policy": {".closurebound/policy.yaml": policy + "\n"},
        "client": {".mcp.json": "[]"},
        "code": {"src/a.py": "pass"},
    }.items():
        git(root, "checkout", "-b", branch, "main")
        commit(root, files)
    git(root, "checkout", "main")
    space.approve()
    [issuer] = scratch_home.rglob("issuer.pem")
    async with connected(gateway(space)) as (_, call):
        found = await call("files__search_files", path=root, pattern="**/*.py")
        assert (found.verdict, found.text) == (ADMITTED, f"{root}/src/a.py")
        [fence] = (space.home / "state").glob("*.pem")
        git(root, "add", "--force", fence)
        kept = [issuer, fence, root / ".mcp.json", *space.home.glob("*.yaml")]
        before = [each.read_bytes() for each in kept]
        for name, arguments in [
            *(("files__write_file", {"path": each, "content": ""}) for each in kept),
            ("files__write_file", {"path": "src/.mcp.json", "content": ""}),
            ("files__create_directory", {"path": "src/.closurebound"}),
            ("files__move_file", {"source": ".closurebound", "destination": "old"}),
            ("files__move_file", {"source": issuer.parent.parent, "destination": "old"}),
            ("files__read_text_file", {"path": issuer}),
            ("files__read_text_file", {"path": fence}),
            ("files__read_media_file", {"path": ".closurebound/state/store.db"}),
            ("git__git_checkout", {"repo_path": root, "branch_name": "policy"}),
            ("git__git_checkout", {"repo_path": root, "branch_name": "client"}),
            ("git__git_diff_staged", {"repo_path": root}),
        ]:
            assert (await call(name, **arguments)).verdict == PROTECTED, (name, arguments)
        assert [each.read_bytes() for each in kept] == before
        assert ([*(root / "src").iterdir()], (root / "old").exists()) == (
            [root / "src/a.py"],
            False,
        )

        assert (await call("git__git_reset", repo_path=root)).admitted
        assert (await call("git__git_checkout", repo_path=root, branch_name="code")).admitted
        assert (await call("git__git_add", repo_path=root, files=["."])).admitted
        assert (root / "src/a.py").read_text() == "pass"


def test_the_inspector_lists_and_calls_through_the_gateway(shared, books, node_peers):
    space, folder = shared, books

    def inspect(*words):
        argv = [node_peers / "mcp-inspector-cli", "--cli", COMMAND, "serve", "--method", *words]
        done = subprocess.run(
            argv, cwd=space.root, capture_output=True, text=True, timeout=PATIENCE, check=False
        )
        assert done.returncode == 0, done.stderr
        return Result(json.loads(done.stdout))

    def call(name, *arguments):
        return inspect("tools/call", "--tool-name", name, "--tool-arg", *arguments)

    assert len(inspect("tools/list")["tools"]) == 14 + 12
    shown = call("git__git_show", f"repo_path={folder}", "revision=HEAD:a.txt")
    assert (shown.verdict, shown.text) == (ADMITTED, "two\n")
    assert call("files__write_file", "path=out/alias", "content=x").verdict == PROHIBITED
    assert (folder / ".env").read_text() == "secret\n"
