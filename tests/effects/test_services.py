"""The contracts for fetch, time, memory, GitHub and Slack."""

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract, built_in
from adapters.effects.engine import normalize
from adapters.effects.routes import Routes
from adapters.errors import Unreadable
from tests.effects.listed import assert_covers, npm_program, site_of, spelled
from tests.harness import PEERS

HUB = "https://github.com"
REPO, AT = {"owner": "Acme", "repo": "Site"}, f"{HUB}/acme/site"
FILE = REPO | {"path": "docs/a.md", "branch": "main", "content": "", "message": "m"}


def read(name, tool, arguments, routes=None):
    return normalize(built_in(name), site_of("s", "/", routes), tool, arguments).effects


@pytest.mark.parametrize("name", ["fetch", "time"])
def test_a_contract_covers_its_python_server(name, tmp_path):
    assert_covers(name, tmp_path, str(PEERS / f"services/bin/mcp-server-{name}"))


@pytest.mark.parametrize("name", ["memory", "github", "slack"])
def test_a_contract_covers_its_npm_server(name, tmp_path):
    # These reach their service only when a tool is called.
    env = {"SLACK_BOT_TOKEN": "none", "SLACK_TEAM_ID": "none", "MEMORY_FILE_PATH": f"{tmp_path}/m"}
    assert_covers(name, tmp_path, npm_program("npm-services", f"mcp-server-{name}"), env=env)


@pytest.mark.parametrize(
    ("name", "tool", "arguments", "expected"),
    [
        ("time", "get_current_time", {"timezone": "UTC"}, ["db.read s/clock"]),
        ("memory", "search_nodes", {"query": "a/b"}, ["db.read s/graph"]),
        ("memory", "delete_entities", {"entityNames": ["a"]}, ["db.write s/graph"]),
        ("fetch", "fetch", {"url": "HTTP://A.example:80/x?q"}, ["net.fetch http://a.example/x"]),
        ("slack", "slack_get_channel_history", {"channel_id": "C01"}, ["db.read s/channels/c01"]),
        (
            "github",
            "get_file_contents",
            REPO | {"path": "My Docs/Ü.md"},
            [f"vcs.read {AT}/files/My%20Docs/%C3%9C.md"],
        ),
        (
            "github",
            "create_or_update_file",
            FILE,
            [f"vcs.write {AT}/branches/main", f"vcs.write {AT}/files/docs/a.md"],
        ),
        (
            "github",
            "push_files",
            REPO | {"branch": "fix/A", "files": [{"path": p, "content": ""} for p in ("a", "b/c")]},
            [f"vcs.write {AT}/{each}" for each in ("branches/fix/A", "files/a", "files/b/c")],
        ),
        (
            "github",
            "create_branch",
            REPO | {"branch": "new"},
            [f"vcs.write {AT}/branches/new", f"vcs.read {AT}/branches"],
        ),
        ("github", "fork_repository", REPO, [f"vcs.write {HUB}/@me/site", f"vcs.read {AT}"]),
        (
            "github",
            "fork_repository",
            REPO | {"organization": "Other"},
            [f"vcs.write {HUB}/other/site", f"vcs.read {AT}"],
        ),
        (
            "github",
            "create_pull_request_review",
            REPO | {"pull_number": 7, "body": "", "event": "APPROVE"},
            [f"message.send {AT}/pulls/7/reviews/approve"],
        ),
        (
            "github",
            "merge_pull_request",
            REPO | {"pull_number": 7},
            [f"vcs.write {AT}/pulls/7/merge"],
        ),
        ("github", "search_code", {"q": "repo:acme/site x"}, [f"vcs.read {HUB}/search/code"]),
    ],
)
def test_a_call_has_these_effects(name, tool, arguments, expected):
    assert spelled(read(name, tool, arguments)) == expected


def test_a_message_names_who_will_read_it():
    (post,) = read("slack", "slack_post_message", {"channel_id": "C01", "text": "Hello"})
    (comment,) = read("github", "add_issue_comment", REPO | {"issue_number": 3, "body": "Hello"})
    assert post[:3] == ("message.send", "s/messages", "C01")
    assert comment[:3] == ("message.send", f"{AT}/issues/3/comments", "acme/site")


@pytest.mark.parametrize(
    ("tool", "arguments"),
    [
        ("get_file_contents", REPO | {"path": "../../other/contents/a"}),
        ("get_file_contents", REPO | {"path": "%2e%2e/a"}),
        ("get_file_contents", REPO | {"path": "..\\a"}),
        ("get_file_contents", REPO | {"path": ".\t./a"}),
        ("list_commits", REPO | {"repo": "site/../other"}),
        ("list_commits", REPO | {"repo": "site?"}),
        ("create_or_update_file", FILE | {"owner": ".."}),
        ("create_or_update_file", FILE | {"path": "a#b"}),
        ("create_branch", REPO | {"branch": "a", "from_branch": "../../../../other"}),
        ("push_files", REPO | {"branch": "a", "files": [{"path": "a", "mode": "120000"}]}),
    ],
)
def test_a_value_that_could_leave_its_place_in_githubs_url_is_refused(tool, arguments):
    with pytest.raises(Unreadable):
        read("github", tool, arguments)


@pytest.mark.parametrize(
    "branch", ["refs/heads/main", "heads/main", "/refs/heads/main", "HEAD", ""]
)
def test_a_branch_on_github_has_one_spelling(branch):
    for tool, arguments in [
        ("create_or_update_file", FILE),
        ("push_files", REPO | {"files": [{"path": "a", "content": ""}]}),
        ("create_branch", REPO),
    ]:
        assert read("github", tool, arguments | {"branch": "fix/heads/refs"})
        with pytest.raises(Unreadable):
            read("github", tool, arguments | {"branch": branch})


def test_a_fetch_of_a_route_has_the_routes_effect():
    text = b"""{version: 1, name: shop, revision: 1, origins: ["https://shop.example"],
      routes: {"GET /cancel/{order}": {effects: [{op: db.write, target: {arg: order}}]}}}"""
    routes = Routes([Contract(Document("shop", text))])
    effects = read("fetch", "fetch", {"url": "https://shop.example/cancel/17"}, routes)
    assert spelled(effects) == ["db.write 17"] and effects[0].durability


def test_memory_can_be_read_but_not_written(space):
    file = space.root / "memory.jsonl"
    file.write_text(kept := '{"type":"entity","name":"Ada","entityType":"p","observations":[]}')
    program = npm_program("npm-services", "mcp-server-memory")
    space.server("notes", command=program, env={"MEMORY_FILE_PATH": str(file)})
    client = space.start({"op": "db.read", "target": "notes/graph"})
    assert client.tools().keys() == {
        f"notes__{tool}" for tool in ("read_graph", "search_nodes", "open_nodes")
    }
    assert "Ada" in client.call("notes__read_graph").text
    assert not client.call("notes__delete_entities", {"entityNames": ["Ada"]}).admitted
    assert file.read_text() == kept
