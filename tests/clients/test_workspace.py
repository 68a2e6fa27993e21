"""What `init` finds, and the workspace that it makes or adds to."""

import json
import os
import shutil
import sys

import pytest

from adapters.clients import known
from adapters.effects.contract import built_in, built_in_names
from gateway.setup.bypass import bypasses
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace
from tests.clients.desk import entries, files, npx

SKILL = "---\nname: {}\ndescription: A Skill.\n---\nText.\n"


def test_without_write_no_config_changes_and_no_server_starts(desk):
    entry, up = desk.entry()
    path = desk.config(up=entry)
    before = path.read_bytes()
    said = desk.init()
    assert "up: would be wrapped" in said and "closurebound init --write" in said
    assert (path.read_bytes(), up.starts) == (before, [])
    for name in ("gateway", "policy"):
        schema = (desk.home / f"{name}.yaml").read_text().partition("\n")[0].split("$schema=")[1]
        assert name in json.loads((desk.home / schema).read_text())["title"]


def test_all_scopes_are_found_and_only_equal_servers_are_one(desk, monkeypatch):
    def keyed(key):
        return npx("pkg") | {"env": {"API_KEY": key}}

    desk.config(a=keyed("one"), **{"My Server (é)!": npx("pkg"), "claude-code": npx("pkg")})
    desk.config("cursor", a=keyed("one"))
    desk.config("gemini", a=keyed("two"))
    projects = {str(desk.project): "local", "/elsewhere": "theirs"}
    user = {"projects": {k: {"mcpServers": {v: npx("pkg")}} for k, v in projects.items()}}
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(desk.path("~/claude")))
    path = desk.write("~/claude/.claude.json", user | {"mcpServers": {"a": npx("other")}})
    monkeypatch.chdir(desk.write("src/deep/x", "").parent)
    said = desk.init(write=True)
    names = ["a", "My-Server-e", "claude-code-claude-code", "a-gemini", "local", "a-claude-code"]
    assert list(desk.servers) == list(desk.tasks) == names
    assert "This file holds in every project" in said and "for its servers: /elsewhere" in said
    assert json.loads(path.read_text())["projects"]["/elsewhere"] == user["projects"]["/elsewhere"]


@pytest.mark.parametrize(
    ("platform", "folder"),
    [("darwin", "Library/Application Support"), ("win32", "AppData/Roaming"), ("linux", ".config")],
)
def test_each_systems_own_folder_is_searched(desk, monkeypatch, platform, folder):
    path = desk.write(f"~/{folder}/Code/User/profiles/p1/mcp.json", "")
    monkeypatch.setattr(sys, "platform", platform)
    assert list(known.configs_of(known.VS_CODE, desk.project)) == [path]


def test_a_broken_config_and_servers_that_cannot_be_wrapped_stop_no_other(desk):
    left = {
        "Cursor may start it all the same": npx("pkg") | {"disabled": True},
        "option --call is not supported": {"command": "npx", "args": ["--call", "x"]},
        "named by a tag": {"command": "./docker", "args": ["run", "-i", "image"]},
        "must be built": {"command": "uvx", "args": ["--from", "git+https://a.example/x", "x"]},
        "login settings": {"url": "https://a.example", "oauth": {"clientId": "x"}},
        "http or https": {"url": "unix:///run/x.sock"},
        "sets this header itself": {"url": "https://a.example", "headers": {"Host": "b"}},
        "unencrypted": {"url": "http://a.example", "headers": {"Authorization": "Bearer x"}},
        "should be a list": {"command": "npx", "args": "pkg"},
        "neither a `command` nor": {},
        "would set PYTHONPATH": npx("pkg") | {"envFile": ".env"},
    }
    servers = {f"s{number}": each for number, each in enumerate(left.values())}
    desk.write("docker", "ELF")
    desk.write(".env", "PYTHONPATH=.")
    path = desk.config("cursor", **servers, good=npx("pkg"), absent={"command": "no-such-program"})
    desk.write(".mcp.json", "{")
    said = desk.init(write=True, status=2)
    for key, reason in zip(servers, left, strict=True):
        assert reason in said.split(f"! {key}: left as it is.")[1].partition("\n")[0]
    assert ".mcp.json:1: not valid JSON" in said and "'no-such-program' was not found" in said
    assert list(desk.servers) == ["good", "absent"]
    assert entries(path).items() >= servers.items()


def test_with_nothing_to_take_no_workspace_is_made(desk):
    assert "no client's config with a server was found" in desk.init(status=2)
    assert "does not exist" in desk.init(source=desk.path("nothing.json"), status=2)
    assert "opposites" in desk.init(write=True, undo=True, status=2)
    assert "no .closurebound/gateway.yaml" in desk.init(undo=True, status=2)
    assert os.listdir(desk.project) == []


def test_paths_keep_their_meaning_wherever_the_workspace_is(desk, tmp_path):
    desk.write("tools/run.sh", "#!/bin/sh\nexec cat\n")
    fields = {"command": "./run.sh", "cwd": "tools", "timeout": 900_000}
    path = desk.config("gemini", a=fields, b=files("docs", "~/notes"), c=files())
    desk.init()
    assert desk.servers["a"] == {"command": "../tools/run.sh", "cwd": "../tools", "timeout": "900"}
    assert desk.tasks["b"]["allow"][0]["target"] == ["../docs/**", "~/notes/**"]
    assert desk.servers["c"]["args"][-1] == str(desk.project)
    desk.home = tmp_path / "far/away"
    desk.init(source=path, home=desk.home)
    assert desk.servers["a"]["command"] == f"{desk.project}/tools/run.sh"
    assert desk.tasks["b"]["allow"][0]["target"][0] == f"{desk.project}/docs/**"


def test_a_timeout_is_kept_however_its_number_is_written(desk):
    written = {"a": 600_000.0, "b": "600000", "c": "n/a"}
    desk.config("gemini", **{key: npx(key) | {"timeout": each} for key, each in written.items()})
    assert "c: left as it is. Its `timeout` should be a plain number" in desk.init()
    assert [each["timeout"] for each in desk.servers.values()] == ["600", "600"]


def test_each_built_in_contract_gets_a_task_that_asks_for_all_but_reads(desk):
    servers = {"unknown": npx("pkg")}
    for name in built_in_names():
        for package in built_in(name).file.packages:
            registry, _, package = package.partition(":")  # noqa: PLW2901
            servers[name] = npx(package) if registry == "npm" else {"command": "uvx"}
            servers[name].setdefault("args", [package])
    desk.config(**servers)
    desk.write("app/.env.qa", "")
    desk.write(".devcontainer/.env.old~", "")
    desk.write("app/.env.sample", "")
    said = desk.init()
    assert len(servers) == 13 and said.count(" contract)") == 12
    for name, task in Workspace(Layout(desk.home)).view().tasks.items():
        free = {op for c in task.ceiling.allow if not c.ask for op in c.op.patterns}
        asked = {op for c in task.ceiling.allow if c.ask for op in c.op.patterns}
        assert free <= {"file.read", "vcs.read", "db.read", "state.read"}
        assert (len(free) > 1, bool(asked)) == (name not in ("fetch", "unknown"), name != "time")
        assert ("tool.call" in asked) == (name in ("playwright", "unknown"))
        assert "prompt.get" not in asked
        names = [".env", ".env.local", ".env.qa", ".env.old~", "id_ed25519", "id_dsa", "a.ppk"]
        names += [".env.sample", ".env.example"]
        denied = [any(f"/p/{each}" in c.target for c in task.ceiling.deny) for each in names]
        assert denied == [True] * 7 + [False] * 2
    assert desk.servers["playwright"]["args"][-1] == "--no-webmcp"
    assert desk.servers["playwright"]["cwd"] == ".."


@pytest.mark.parametrize(
    ("settings", "policy"),
    [
        (
            "version: 1\r\nservers:\r\n    own: {command: x}\r\n    # mine\r\n\r\n#\r\nskills: s",
            "tasks:\n own:\n  servers: own\n  allow:\n  - op: db.*\ndeny:\n- op: db.*\nversion: 1",
        ),
        ('{"version": 1, "servers": {"own": {"command": "x"}}}', '{"version": 1}'),
        ("version: 1\nservers: {own: {command: x}} # mine\nskills: []\n", "version: 1\ntasks: {}"),
    ],
    ids=["block", "json", "flow"],
)
def test_files_that_people_wrote_only_gain_lines(desk, settings, policy):
    desk.write(".closurebound/gateway.yaml", settings)
    desk.write(".closurebound/policy.yaml", policy)
    desk.write(".claude/skills/a/SKILL.md", SKILL.format("a"))
    before = desk.yaml("policy.yaml")
    desk.config(files=files(".") | {"env": {"API_KEY": "k"}})
    desk.init()
    after = (desk.home / "gateway.yaml").read_bytes().decode()
    assert list(desk.servers) == ["own", "files"] and after.count("# mine") == settings.count(
        "# mine"
    )
    assert ("\r\n" in after) == ("\r\n" in settings) and ("\n" in after.replace("\r\n", "")) == (
        "\n" in settings.replace("\r\n", "")
    )
    assert desk.yaml("gateway.yaml")["skills"][-1] == "../.claude/skills"
    assert desk.tasks.items() >= before.get("tasks", {}).items()
    assert "**/.env" in desk.tasks["files"]["deny"][0]["target"]


def test_a_later_server_is_warned_of_and_then_added_beside_the_operators_edits(desk):
    path = desk.config(at="any.name", a=npx("pkg"), unwanted=npx("pkg"))
    desk.init(source=path)
    desk.write(".closurebound/gateway.yaml", "version: 1\nservers:\n  a: {command: mine}\n")
    desk.write(".closurebound/policy.yaml", "version: 1\ntasks:\n  mine: {servers: a}\n")
    assert "'unwanted' was taken out of gateway.yaml" in desk.init(write=True)
    desk.config(at="any.name", **entries(path), b=npx("new"))
    assert f"! Server 'b' in {path} bypasses the gateway" in desk.run("status").stdout
    assert [each["server"] for each in desk.json("status")["bypasses"]] == ["unwanted", "b"]
    desk.init(write=True)
    assert (desk.servers["a"], list(desk.tasks)) == ({"command": "mine"}, ["mine", "b"])
    desk.config(at="any.name", **entries(path) | {"a": npx("replaced")})
    assert "a: wrapped, as the server 'a-2'" in desk.init(write=True)
    desk.init(undo=True)
    assert "unwanted: would be wrapped" in desk.init()
    path.write_text("{")
    assert "It is not known which servers bypass" in desk.run("status").stdout


def test_a_config_that_is_new_and_a_switch_that_its_client_may_ignore_are_warned_of(desk):
    desk.config(a=npx("pkg"), marked=npx("pkg") | {"disabled": True})
    desk.config("codex", off=npx("pkg") | {"enabled": False})
    assert "off: left as it is. It is disabled." in desk.init(write=True)
    desk.config("cursor", new=npx("pkg"))
    local = {"mcpServers": {"a": npx("pkg"), "off": npx("pkg")}, "disabledMcpServers": ["off"]}
    desk.write("~/.claude.json", {"projects": {str(desk.project): local}})
    assert [each["server"] for each in bypasses(Layout(desk.home))] == ["marked", "new", "a"]


def test_a_server_of_whichever_project_is_open_is_not_given_the_home_folder(desk, monkeypatch):
    following = {"a": files(), "b": files("."), "c": npx("pkg", "${workspaceFolder}/x")}
    path = desk.config("cursor", at="~/.cursor/mcp.json", **following, named=files("~/notes"))
    monkeypatch.chdir(desk.user)
    desk.home = desk.user / ".closurebound"
    assert desk.init(write=True).count("whichever project is open") == 3
    assert list(desk.tasks) == ["named"] and entries(path).items() >= following.items()


def test_a_project_that_has_moved_is_told_the_way_back(desk, monkeypatch):
    path = desk.config(a=npx("pkg"))
    before = path.read_bytes()
    desk.init(write=True)
    moved = shutil.copytree(desk.project, desk.project.with_name("moved"))  # as to another disk
    monkeypatch.chdir(moved)
    shutil.rmtree(desk.project)
    assert f"{desk.home} is gone. Move it back" in desk.init(write=True)
    assert "move it back" in desk.init(undo=True)
    moved.rename(desk.project)
    desk.init(undo=True)
    assert path.read_bytes() == before


def test_a_config_of_any_name_and_the_hooks_settings_are_protected(desk):
    entry, up = desk.entry()
    path = desk.config(at="odd.cfg", up=entry)
    desk.init(source=path, write=True)
    rule = {"effects": [{"op": "file.write", "target": {"arg": "path"}}]}
    up.script(tools=[{"name": "echo", "inputSchema": {"properties": {"path": {}}}}])
    desk.settings = desk.yaml("gateway.yaml")
    desk.contract("up", {"echo": rule})
    desk.policy({"op": "file.write"})
    desk.approve()
    agent = desk.launch(entries(path)["up"])
    assert agent.call("echo", {"path": str(desk.path("other.cfg"))}).admitted
    for name in ("odd.cfg", ".claude/settings.json", "x/.claude/settings.local.json"):
        assert agent.call("echo", {"path": str(desk.path(name))}).verdict == ("DENY", "protected")
    desk.init(source=desk.config(at="other.cfg", up=entry), write=True)
    assert agent.call("echo", {"path": str(desk.path("other.cfg"))}).verdict[1] == "protected"
    assert len(up.calls) == 1


def test_skills_are_listed_and_one_that_cannot_be_bound_stops_no_approval(desk):
    desk.config(up=desk.entry()[0])
    for name in (".claude/skills/a", "~/.claude/skills/b", "~/.claude/skills/c", ".codex/skills/d"):
        desk.write(f"{name}/SKILL.md", SKILL.format(name[-1]))
    os.mkfifo(desk.path("~/.claude/skills/c/pipe"))
    assert "skills/c is left out" in desk.init()
    assert desk.yaml("gateway.yaml")["skills"] == ["../.claude/skills", "~/.claude/skills/b"]
    shown = desk.approve().stdout
    assert "skill:a" in shown and "skill:b" in shown
    assert "needs no change" in desk.init()
