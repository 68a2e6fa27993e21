"""From a client's config to governed calls, with the real servers and the SDK's client."""

import asyncio
import json
import re

from tests.clients.desk import FORMATS, entries, files
from tests.effects.direct import commit
from tests.gateway.test_real_servers import connected
from tests.harness import COMMAND, GIT_SERVER, eventually
from tests.manual.pages import blocks, steps


def project_with_a_secret(desk, node_peers):
    """npx prefers a copy above the project, so no registry is asked."""
    (desk.project.parent / "node_modules").symlink_to(node_peers.parent)
    commit(desk.project, {"README.md": "hello\n", ".gitignore": ".env\n", ".env.example": "A="})
    desk.write(".env", "A=hunter2")


async def test_each_clients_rewritten_entry_reads_is_refused_and_gets_a_write_confirmed(
    desk, node_peers
):
    project_with_a_secret(desk, node_peers)
    project = desk.project
    folders = dict.fromkeys(("cursor", "vscode"), "${workspaceFolder}")
    paths = {c: desk.config(c, files=files(folders.get(c, project))) for c in FORMATS}
    before = {path: path.read_bytes() for path in paths.values()}
    desk.run("init", "--write")
    assert list(desk.servers) == list(desk.tasks) == ["files"]
    desk.approve()
    for client, path in paths.items():
        async with connected(entries(path)["files"] | {"cwd": "/"}) as (_, call):
            assert (await call("read_text_file", path="README.md")).text == "hello\n"
            secret = await call("read_text_file", path=project / ".env")
            assert secret.verdict == ("DENY", "prohibited") and "hunter2" not in secret.text
            own = await call("write_file", path=path, content="{}")
            assert own.verdict == ("DENY", "protected")
            writing = asyncio.create_task(call("write_file", path=project / client, content="new"))
            (waiting,) = await asyncio.to_thread(eventually, lambda: desk.json("pending"))
            assert not (project / client).exists()
            desk.run("confirm", waiting["id"])
            assert (await writing).admitted and (project / client).read_text() == "new"
    assert desk.json("status")["bypasses"] == []
    desk.run("init", "--undo")
    assert {path: path.read_bytes() for path in before} == before


def test_the_commands_of_the_first_page_do_what_it_shows(desk, node_peers):
    page = "docs/getting-started.md"
    project_with_a_secret(desk, node_peers)
    (config,) = blocks("json", pages=[page])
    # uvx would ask a registry.
    text = config.text.replace('"uvx"', json.dumps(GIT_SERVER)).replace('"mcp-server-git", ', "")
    path, printed = desk.write(".mcp.json", text), ""
    for words, shown in steps(page):
        if words == ["pending"]:
            reads_are_not_refused_for_a_secret_nearby(desk, entries(path))
            agent = desk.launch(entries(path)["files"])
            request = agent.begin("write_file", {"path": "notes.txt", "content": "new"})
            (waiting,) = eventually(lambda: desk.json("pending"))
        words = [waiting["id"] if each == "ID" else each for each in words]  # noqa: PLW2901
        printed = desk.run(*words, status=int(".env" in words[-1]), stdin="y\n" * 4).stdout
        assert shown in printed
    assert agent.finish(request).admitted and path.read_text() == text
    (policy,) = blocks("yaml", pages=[page])
    assert policy.text.removeprefix("tasks:") in (desk.home / "policy.yaml").read_text()


def reads_are_not_refused_for_a_secret_nearby(desk, wrapped):
    desk.write("README.md", "changed\n")
    agent, here = desk.launch(wrapped["files"]), str(desk.project)
    assert ".env" in agent.call("directory_tree", {"path": here}).text
    assert "README.md" in agent.call("search_files", {"path": here, "pattern": "*.md"}).text
    assert agent.call("read_text_file", {"path": ".env.example"}).text == "A="
    git = desk.launch(wrapped["git"])
    for name in ("git_status", "git_log", "git_diff_unstaged"):
        result = git.call(name, {"repo_path": here})
        assert result.admitted and not result.get("isError"), result


def test_the_commands_of_the_clients_page_do_what_it_shows(desk):
    page = "docs/clients.md"
    before, after = blocks("json", pages=[page])
    wrapped = after.text.replace("/path/to/closurebound", COMMAND)
    wrapped = wrapped.replace("/path/to/project", str(desk.project))
    path = desk.write(".mcp.json", before.text)
    for words, shown in steps(page):
        assert shown in desk.run(*words).stdout
        assert path.read_text() == (wrapped if "--write" in words else before.text)
    (settings,) = blocks("yaml", pages=[page])
    assert settings.text in re.sub(" #.*", "", (desk.home / "gateway.yaml").read_text())
