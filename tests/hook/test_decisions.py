"""The client's own tools under the grants, contracts, labels, budgets and trail of MCP calls."""

import re

import pytest

from tests.harness import COMMAND
from tests.hook.client import NO_ENV, PROJECT


def test_a_write_refused_through_mcp_is_refused_through_write_and_bash(space, hook, node_peers):
    (space.root / "src").mkdir()
    (space.root / "src/.env").write_text("KEY=1")
    (space.root / "src/link").symlink_to("../top.txt")
    space.server("files", command=str(node_peers / "mcp-server-filesystem"), args=[str(space.root)])
    reads, writes = (
        {"op": "file.read", "target": "../**"},
        {"op": "file.write", "target": "../src/**"},
    )
    hook.start(reads, writes, deny=NO_ENV)
    client = space.serve()
    assert not any(name.startswith("claude") for name in client.tools())
    assert client.call("claude__Write", {}).verdict == ("DENY", "unknown_tool")
    cases = {
        "src/.env": "prohibited",
        "top.txt": "outside_ceiling",
        "src/link": "outside_ceiling",
        ".closurebound/policy.yaml": "protected",
        "src/.mcp.json": "protected",
        "src/fine.txt": "admitted",
    }
    for name, reason in cases.items():
        path = str(space.root / name)
        outcomes = [hook.write(name), hook.bash(f"echo x > {name}"), hook.bash(f"tee {path}")]
        outcomes.append(hook.use("Edit", file_path=path, old_string="a", new_string="b"))
        assert client.call("files__write_file", {"path": path, "content": "x"}).verdict[1] == reason
        assert all(each.passes if reason == "admitted" else each.refusal for each in outcomes)
    trail = space.log()[1:]
    assert [each["reason"] for each in trail] == [r for r in cases.values() for _ in range(5)]
    write, *_, mcp = trail[-5:]
    assert write["effects"][0]["auth_key"] == mcp["effects"][0]["auth_key"]
    assert (space.root / "src/.env").read_text() == "KEY=1" and not (
        space.root / "top.txt"
    ).exists()
    space.run("log", "--verify")
    assert "no MCP server" in space.run("serve", "--server", "claude", status=2).stderr


def test_each_built_in_tool_has_its_effects(space, hook):
    root = space.root / "project"
    (root / "app").mkdir(parents=True)
    (root / "app/$id.tsx").touch()
    web = {"op": "net.fetch", "target": "https://docs.example/**"}
    hook.start(
        PROJECT, web, {"op": "tool.call", "target": ["claude/WebSearch", "claude/IsolatedAgent"]}
    )
    file, book = f"{root}/app/$id.tsx", f"{root}/a.ipynb"
    uses = [
        ("Read", {"file_path": file, "offset": 1, "limit": 5}, [f"file.read {file}"]),
        (
            "Write",
            {"file_path": f"{root}/new/a", "content": ""},
            [f"file.write {root}/new/a", f"file.write {root}/new"],
        ),
        (
            "MultiEdit",
            {"file_path": file, "edits": []},
            [f"file.write {file}", f"file.read {file}"],
        ),
        (
            "NotebookEdit",
            {"notebook_path": book, "new_source": ""},
            [f"file.write {book}", f"file.read {book}"],
        ),
        ("Glob", {"pattern": "**/*.ts"}, [f"file.read {root}", f"file.read {root}/app"]),
        ("Grep", {"pattern": "a", "-n": True}, [f"file.read {root}", f"file.read {file}"]),
        (
            "Bash",
            {"command": "rm app/*", "timeout": 5},
            [f"file.read {root}/app", f"file.delete {file}"],
        ),
        ("Monitor", {"command": "cat log", "persistent": False}, [f"file.read {root}/log"]),
        (
            "WebFetch",
            {"url": "https://DOCS.example/a?b", "prompt": ""},
            ["net.fetch https://docs.example/a"],
        ),
        ("WebSearch", {"query": "q"}, ["tool.call claude/WebSearch"]),
        ("Agent", {"prompt": "p", "isolation": "remote"}, ["tool.call claude/IsolatedAgent"]),
    ]
    for tool, arguments, _ in uses:
        assert hook.use(tool, {"cwd": str(root)}, **arguments).passes, tool
    recorded = [[f"{e['op']} {e['target']}" for e in each["effects"]] for each in space.log()]
    assert recorded == [effects for *_, effects in uses]

    assert "tool.call on claude/NewTool is outside" in hook.use("NewTool", a=1).refusal
    assert "tool.call on claude/PowerShell" in hook.use("PowerShell", command="ls").refusal
    assert "argument 'mode'" in hook.use("Read", file_path=file, mode="delete").refusal
    assert "process.run on make" in hook.bash("make").refusal
    assert "write the value out" in hook.bash("cat $FILE").refusal
    assert "two ways" in hook.use("Read", file_path=f"{file} ").refusal
    assert "net.fetch" in hook.use("WebFetch", url="https://other.example", prompt="").refusal


def test_what_acts_on_the_conversation_or_crosses_mcp_is_left_alone_even_without_a_policy(hook):
    for tool in ("TodoWrite", "Agent", "AskUserQuestion", "mcp__files__write_file"):
        assert hook.use(tool, anything=1).passes
    assert "policy.yaml does not exist" in hook.read("a").refusal


def test_labels_and_budgets_are_shared_with_mcp_calls(space, hook):
    up = space.scripted(tools=["save", "echo"])
    space.contract("up", {"save": {"effects": [{"op": "file.write", "target": {"arg": "path"}}]}})
    writes = {"op": "file.write", "target": "../out/*", "budget": {"calls": 2}, "data": "secret"}
    reads = {"op": "file.read", "target": "../**"}
    hook.start(reads, writes, {"op": "tool.call"}, labels={"secret": ["../payroll/**"]})
    (space.root / "out").mkdir()
    client = space.serve()
    assert client.call("up__save", {"path": f"{space.root}/out/a"}).admitted
    assert hook.write("out/b").passes
    assert "would exceed the budget" in hook.bash("touch out/c").refusal
    assert client.call("up__save", {"path": f"{space.root}/out/c"}).verdict[1] == "budget_exhausted"

    assert hook.read("payroll/may.csv").passes
    assert client.call("up__echo").verdict == ("DENY", "labelled")
    assert "labelled secret" in hook.use("WebSearch", query="salary").refusal
    assert len(up.calls) == 1


def test_a_call_is_indeterminate_until_the_client_reports_on_it(space, hook):
    hook.start(PROJECT | {"budget": {"calls": 10}})
    assert hook.write("declined").passes
    assert hook.write("done").passes
    hook.report(tool_response={"text": "half a pair: \ud83d"})
    hook.report("PostToolUseFailure")  # a second report changes nothing
    assert hook.write("failed").passes
    hook.report("PostToolUseFailure", error="EIO")
    assert hook.read("missing").passes
    hook.report("PostToolUseFailure", error="ENOENT")
    assert hook.write("another-session").passes
    hook.report(session_id="other")
    trail = space.log()
    assert [(each["settlement"], each["settled_by"]) for each in trail] == [
        ("INDETERMINATE", "handed to client"),
        ("COMMITTED", "client"),
        ("INDETERMINATE", "handed to client"),
        ("ABORTED", "failed read"),
        ("INDETERMINATE", "handed to client"),
    ]
    assert [each["id"] for each in space.json("pending")] == [each["id"] for each in trail[::2]]
    space.run("settle", trail[-1]["id"], "aborted")
    hook.report()
    assert space.log()[-1]["settlement"] == "ABORTED"


def test_a_failed_command_keeps_what_its_reads_were_charged(space, hook):
    hook.start(PROJECT | {"budget": {"calls": 1}})
    assert hook.bash("cat a; false").passes
    hook.report("PostToolUseFailure", error="Exit code 1\nthe text of a")
    assert "exceed the budget" in hook.read("a").refusal


def test_a_denied_file_is_out_of_reach_by_other_ways(space, hook):
    (space.root / "here").symlink_to("/proc/self/cwd")
    hook.start(PROJECT, {"op": ["tool.call", "process.run"]}, deny=NO_ENV)
    for path in ("/proc/self/cwd/a", "here/a", "/proc/thread-self/cwd/../../../../../../../../a"):
        assert "not the same thing to each process" in hook.read(path).refusal
    assert "is denied by" in hook.use("Artifact", file_path=".env", favicon="x").refusal
    assert "is denied by" in hook.bash("sed -i s/a/b/ .env").refusal
    assert hook.use("Artifact", action="list").passes


@pytest.mark.parametrize("tool", ["Agent", "websearch"])
def test_a_clause_on_a_tool_that_is_never_judged_is_an_error(space, hook, tool):
    space.policy(PROJECT, deny=[{"op": "tool.call", "target": f"claude/{tool}"}])
    assert f"judges no tool '{tool}'" in space.approve(status=2).stderr


def test_explain_tells_what_the_hook_would_and_records_nothing(space, hook):
    hook.start(PROJECT, deny=NO_ENV)
    shown = space.run("explain", "--server", "claude", "Bash", '{"command": "rm a"}').stdout
    assert "ALLOW_COMMIT" in shown and f"file.delete on {space.root}/a" in shown
    refused = space.run("explain", "claude__Read", '{"file_path": ".env"}', status=1).stdout
    assert refused.startswith("DENY (prohibited)")
    assert "does not judge Agent" in space.run("explain", "claude__Agent", status=2).stderr
    assert space.log() == []


def test_the_agent_cannot_run_the_gateways_command_or_write_moved_settings(
    space, hook, monkeypatch
):
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(space.root / "moved"))
    (space.root / "cb").symlink_to(COMMAND)
    hook.start(PROJECT, {"op": "process.run"})
    for name in ("closurebound", COMMAND, "./cb"):
        assert "No policy can allow" in hook.bash(f"{name} approve --yes").refusal
    assert "No policy can allow" in hook.write("moved/settings.json").refusal
    assert hook.bash("make closurebound").passes and hook.write("moved/notes.md").passes


def test_a_search_outside_a_repository_passes_over_the_gateways_state(space, hook):
    hook.start(PROJECT)
    assert hook.use("Grep", pattern="a").passes
    assert not any("/state/" in each["target"] for each in space.log()[-1]["effects"])


def test_paths_are_utf8_in_any_locale(space, hook):
    (space.root / "bücher").symlink_to(".env")
    hook.start(PROJECT, deny=NO_ENV)
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    linked, plain = (hook.event("Read", {"file_path": name}) for name in ("bücher", "größe"))
    assert "/.env is denied by" in hook.send(linked, env=ascii_only).refusal
    assert hook.send(plain, env=ascii_only).passes


def test_an_agents_usual_commands_are_told_the_form_that_passes(space, hook):
    (space.root / "app").mkdir()
    (space.root / "app/.env").touch()
    (space.root / "app/.ignore").write_text(".env")
    hook.start(PROJECT, {"op": "process.run"}, deny=NO_ENV)
    for command in ("source .venv/bin/activate && pytest", "export CI=1 && make"):
        assert hook.bash(re.search(r"as in (.*?)\. ", hook.bash(command).refusal)[1]).passes
    assert "or use Grep" in hook.bash("grep -rn key app").refusal
    assert hook.use("Grep", pattern="key", path="app").passes


def asked(outcome):
    return re.search(r"closurebound confirm (\w+)", outcome.refusal)[1]


def test_the_operator_confirms_one_identical_retry(space, hook):
    hook.start(PROJECT | {"ask": True})
    question = asked(hook.write("a"))
    assert asked(hook.write("a")) == question
    assert space.log()[-1]["refused"]["target"] == f"{space.root}/a"
    assert [each["id"] for each in space.json("pending")] == [question]
    space.run("confirm", question)
    space.run("reject", asked(hook.write("b")))
    assert "rejected it" in hook.write("b").refusal
    assert hook.write("a").passes and space.log()[-1]["confirmed"]

    space.run("confirm", again := asked(hook.write("a")))
    (space.root / "a").write_text("changed since the operator looked")
    assert asked(hook.write("a")) not in (question, again)


def test_the_clients_prompt_stands_in_only_where_it_is_approved_and_sure_to_show(space, hook):
    hook.start(PROJECT | {"ask": True}, deny=NO_ENV)
    space.server("claude", confirm="client")
    assert "has changed, at mcp:claude" in hook.write("a").refusal
    space.approve()
    assert f"file.write on {space.root}/a<U+202E>." in hook.write("a\u202e").question
    entry = space.log()[-1]
    assert entry["asked"] == "client" and "confirmed" not in entry
    assert "is denied by" in hook.write(".env").refusal
    for mode in ("bypassPermissions", "dontAsk", "a new mode", None):
        assert asked(hook.write("a", permission_mode=mode))


def test_edits_and_revocations_act_on_the_next_event(space, hook):
    space.policy(PROJECT)
    assert "closurebound approve work" in hook.read("a").refusal
    space.approve()
    assert hook.read("a").passes
    assert "no grant of 'ann'" in hook.send(hook.last, "--principal", "ann").refusal
    space.policy(PROJECT, deny=[{"op": "file.read", "target": "../a"}])
    assert "is denied by" in hook.read("a").refusal
    (space.home / "policy.yaml").write_text("tasks: [")
    assert "policy.yaml:1" in hook.read("b").refusal
    space.policy(PROJECT)
    space.run("revoke", "work")
    assert "was revoked" in hook.read("b").refusal
    space.approve()
    for each in (space.home / "state").glob("store.db*"):
        each.unlink()
    assert "store is not the one" in hook.read("b").refusal
    space.configure(servers={})
    assert "init --hook" in hook.read("b").refusal


def test_the_trail_can_be_in_postgresql(space, hook, database, monkeypatch):
    monkeypatch.setenv("STORE", database)
    space.configure(store="${STORE}")
    hook.start(PROJECT)
    assert hook.write("a").passes
    hook.report()
    assert space.log()[-1]["settlement"] == "COMMITTED"
    monkeypatch.delenv("STORE")
    assert "needs the variable STORE" in hook.write("a").refusal
