"""`init --hook`."""

import json
import os
import re
import shlex
import subprocess

import pytest

from gateway.setup.bypass import bypasses
from gateway.workspace.layout import Layout
from tests.clients.desk import npx
from tests.harness import COMMAND

EVENTS = ("PreToolUse", "UserPromptExpansion", "PostToolUse", "PostToolUseFailure")
OWN = {"matcher": "Bash", "hooks": [{"type": "command", "command": "lint"}]}


def ours(home):
    command = f"{shlex.quote(COMMAND)} hook claude-code --home {shlex.quote(str(home))} || exit 2"
    return {"matcher": "*", "hooks": [{"type": "command", "command": command, "timeout": 60}]}


def test_the_installed_command_governs_a_project_that_has_no_config(desk, monkeypatch):
    desk.root = desk.project = desk.write("it's mine/.env", "").parent
    desk.home = desk.project / ".closurebound"
    monkeypatch.chdir(desk.project)
    monkeypatch.setenv("CLAUDE_CODE_TMPDIR", str(desk.user / "tmp"))
    skill = desk.write("~/work/a/SKILL.md", "---\nname: a\ndescription: A.\n---\n")
    desk.write("~/.claude/skills/a", f"-> {skill.parent}")
    desk.init(hook=True)
    path = desk.path(".claude/settings.local.json")
    assert json.loads(path.read_text()) == {"hooks": {each: [ours(desk.home)] for each in EVENTS}}
    assert desk.servers == {"claude-code": {"hook": "claude-code", "confirm": "client"}}
    desk.approve()

    def answer(tool, **given):
        event = {"hook_event_name": "PreToolUse", "tool_name": tool, "tool_input": given}
        event |= {"cwd": str(desk.project), "session_id": "s", "tool_use_id": str(given)}
        event["permission_mode"] = "default"
        command = ours(desk.home)["hooks"][0]["command"]
        options = {"input": json.dumps(event), "capture_output": True, "text": True}
        done = subprocess.run(command, shell=True, check=False, **options)
        said = json.loads(done.stdout or "{}").get("hookSpecificOutput", {})
        return "deny" if done.returncode == 2 else said.get("permissionDecision")

    assert answer("Read", file_path=str(skill)) is None
    assert answer("Read", file_path=str(desk.path(".env"))) == "deny"
    assert answer("Write", file_path=str(desk.path("a.txt")), content="") == "ask"
    assert answer("Bash", command="chmod +x a.txt") == "ask"
    mine = desk.user / ".claude/projects" / re.sub("[^A-Za-z0-9]", "-", str(desk.project))
    plan = desk.path("~/.claude/plans/a.md")
    assert answer("Bash", command=f"ln -s {desk.user} {plan.parent}") == "ask"
    plan.parent.mkdir()
    assert answer("Write", file_path=str(plan), content="") is None
    assert answer("Read", file_path=f"{mine}/session/tool-results/long.txt") is None
    assert answer("Read", file_path=f"{mine}/memory/MEMORY.md") is None
    assert answer("Read", file_path=f"{mine}-other/memory/MEMORY.md") == "deny"
    assert answer("Read", file_path=f"{mine}/session.jsonl") == "deny"
    (mine / "memory").mkdir(parents=True)
    assert answer("Write", file_path=f"{mine}/memory/MEMORY.md", content="") == "ask"
    scratch = f"{desk.user}/tmp/claude-{os.getuid()}/{mine.name}"
    os.makedirs(scratch)
    assert answer("Write", file_path=f"{scratch}/session/scratchpad/a.py", content="") is None
    assert answer("Bash", command=f"rmdir {scratch}") == "deny"
    os.rmdir(scratch)
    os.symlink(desk.user, scratch)  # as another user could, where the folder is shared
    desk.write(
        ".closurebound/policy.yaml", (desk.home / "policy.yaml").read_text() + "# read again"
    )
    desk.approve()
    assert answer("Write", file_path=str(desk.path("~/work/b")), content="") == "deny"
    desk.init(undo=True)
    assert sorted(os.listdir(desk.project)) == [".closurebound", ".env"]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{ }",
        json.dumps({"env": {"KEY": "hush"}, "hooks": {"PreToolUse": [OWN]}}, indent=4),
        '\ufeff{\r\n\t"hooks": {"PostToolUse": []}\r\n}\r\n',
    ],
)
def test_other_settings_stay_and_a_second_run_changes_nothing(desk, text):
    path = desk.write(".claude/settings.local.json", text)
    desk.init(hook=True)
    installed, workspace = path.read_bytes(), desk.kept()
    before = json.loads(text.encode() or "{}")
    hooks = {each: [*before.get("hooks", {}).get(each, ()), ours(desk.home)] for each in EVENTS}
    assert json.loads(installed) == before | {"hooks": hooks} and "hush" not in workspace
    assert "runs the hook already" in desk.init(hook=True)
    assert (path.read_bytes(), desk.kept()) == (installed, workspace)
    desk.init(undo=True)
    assert path.read_bytes() == text.encode()


def test_it_joins_an_existing_workspace_and_leaves_later_settings_behind(desk):
    config = desk.config(a=npx("pkg"))
    desk.init(write=True)
    wrapped = config.read_bytes()
    desk.init(hook=True)
    assert list(desk.servers) == list(desk.tasks) == ["a", "claude-code"]
    path = desk.path(".claude/settings.local.json")
    settings = json.loads(path.read_text()) | {"permissions": {"allow": ["Bash(ls)"]}}
    path.write_text("{}")
    assert f"! {path} no longer runs the hook" in desk.run("status").stdout
    settings["hooks"]["PreToolUse"].append(OWN)
    path.write_text(json.dumps(settings))
    assert desk.json("status")["bypasses"] == []
    desk.init(undo=True, hook=True)
    assert json.loads(path.read_text()) == settings | {"hooks": {"PreToolUse": [OWN]}}
    assert config.read_bytes() == wrapped


def test_the_home_folders_workspace_uses_the_users_settings(desk):
    path = desk.write("~/.claude/settings.json", {"disableAllHooks": True})
    said = desk.init(hook=True, home=desk.user)
    assert "! ~/.claude/settings.json has `disableAllHooks`" in said
    assert json.loads(path.read_text())["hooks"]["PreToolUse"] == [
        ours(desk.user / ".closurebound")
    ]


def test_hooks_that_are_switched_off_in_other_settings_are_warned_of(desk):
    desk.write("~/.claude/settings.json", {"disableAllHooks": True})
    assert "~/.claude/settings.json has `disableAllHooks`" in desk.init(hook=True)
    assert f"! {desk.user}/.claude/settings.json has `disableAllHooks`" in desk.run("status").stdout
    desk.write(".claude/settings.json", {"disableAllHooks": False})
    assert bypasses(Layout(desk.home)) == []


@pytest.mark.parametrize("text", ["{", '{"hooks": []}', '{"hooks": {"PreToolUse": {}}}'])
def test_settings_that_cannot_be_read_are_left_alone(desk, text):
    path = desk.write(".claude/settings.local.json", text)
    assert str(path) in desk.init(hook=True, status=2)
    assert path.read_text() == text and not desk.home.exists()
