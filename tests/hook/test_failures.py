"""Only exit status 2 stops the client, so that is how every failure must end."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.harness import eventually
from tests.hook.client import NO_ENV, PROJECT


def test_input_that_is_no_event_is_refused_with_its_cause(hook):
    hook.start(PROJECT, deny=NO_ENV)
    good = hook.event("Read", {"file_path": f"{hook.space.root}/a"})
    text = json.dumps(good, indent=1)
    for data in (
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        text.replace("\n", "\r\n").encode(),
    ):
        assert hook.send(data).passes
    bad = {
        b"": "Expecting value",
        b"[]": "no text `hook_event_name`",
        b"\xff{": "not valid UTF-8",
        b"[" * 100_000: "recursion",
        text.replace('"file_path"', '"file_path": "/.env", "file_path"').encode(): "same key twice",
        b" " * ((64 << 20) + 1): "larger than 64 MiB",
    }
    for data, cause in bad.items():
        assert cause in hook.send(data).refusal
    for fields, cause in [
        ({"tool_input": None}, "no object `tool_input`"),
        ({"tool_name": 1}, "no text `tool_name`"),
        ({"cwd": "C:\\project"}, "no absolute POSIX path"),
        ({"hook_event_name": "Stop"}, "none of PreToolUse"),
        ({"tool_input": {}}, "'file_path' is missing"),
        ({"tool_input": {"file_path": "/a\0b"}}, "NUL"),
    ]:
        assert cause in hook.send(good | fields).refusal
    assert "no gateway.yaml" in hook.send(good, "--home", "/nowhere").refusal
    assert "No such option" in hook.send(good, "--wrong").refusal


def test_a_damaged_store_or_installation_refuses(space, hook, tmp_path):
    hook.start(PROJECT)
    (tmp_path / "broken/pydantic").mkdir(parents=True)
    event = hook.event("Read", {"file_path": f"{space.root}/a"})
    for code in ("raise ImportError('damaged')", "import os; os.kill(os.getpid(), 9)"):
        (tmp_path / "broken/pydantic/__init__.py").write_text(code)
        assert "hook.log" in hook.send(event, env={"PYTHONPATH": f"{tmp_path}/broken"}).refusal
    assert "damaged" in (space.home / "state/hook.log").read_text()
    (space.home / "state/store.db").write_bytes(b"no database" * 1000)
    assert "store.db" in hook.send(event).refusal


def test_one_resident_serves_all_and_is_replaced_when_it_dies(space, hook):
    hook.start(PROJECT | {"budget": {"calls": 5}})
    assert hook.send(hook.event("Read", {"file_path": f"{space.root}/a"}), "--once").passes
    eventually(lambda: not hook.residents())
    events = [hook.event("Read", {"file_path": f"{space.root}/a"}) for _ in range(4)]
    with ThreadPoolExecutor(3) as pool:
        assert all(each.passes for each in pool.map(hook.send, events[:3]))
    (resident,) = eventually(lambda: len(found := hook.residents()) == 1 and found)
    assert hook.sockets()[0].stat().st_mode & 0o777 == 0o600
    assert hook.use("TodoWrite").passes and hook.residents() == [resident]
    os.kill(resident, signal.SIGKILL)
    eventually(lambda: not hook.residents())
    assert hook.send(events[3]).passes
    assert "exceed the budget" in hook.read("a").refusal


def with_setting(hook, module, setting):
    """The command, but with a shorter time than a test can wait for."""
    code = f"import {module} as m, gateway.cli; m.{setting}; gateway.cli.main()"
    return [sys.executable, "-P", "-c", code, *hook.argv[1:]]


def test_a_resident_that_hangs_refuses_in_time_and_charges_nothing(space, hook):
    hook.start(PROJECT)
    assert hook.read("a").passes
    (resident,) = hook.residents()
    os.kill(resident, signal.SIGSTOP)
    try:
        hook.argv, usual = with_setting(hook, "gateway.hook.relay", "PATIENCE = 1"), hook.argv
        assert "no decision came" in hook.bash("rm a").refusal
    finally:
        hook.argv = usual
        os.kill(resident, signal.SIGCONT)
    assert hook.read("b").passes
    assert [each["tool"] for each in space.log() if each["reason"] == "admitted"] == ["Read"] * 2


def test_an_idle_resident_ends(hook):
    hook.argv, usual = with_setting(hook, "gateway.hook.resident", "IDLE = 0.1"), hook.argv
    assert hook.use("TodoWrite").passes
    hook.argv = usual
    eventually(lambda: not hook.residents())
    assert not hook.sockets()


def test_a_signal_or_a_closed_output_refuses(space, hook):
    space.server("claude", confirm="client")
    hook.start(PROJECT | {"ask": True})
    pipe = subprocess.PIPE
    with subprocess.Popen(hook.argv, stdin=pipe, stderr=pipe) as waiting:
        waiting.stdin.write(b" " * 200_000)  # more than a pipe holds, so it is reading by now
        waiting.terminate()
        assert waiting.wait() == 2 and b"interrupted" in waiting.stderr.read()
    with subprocess.Popen(hook.argv, stdin=pipe, stdout=pipe) as unheard:
        unheard.stdout.close()
        unheard.stdin.write(json.dumps(hook.event("Bash", {"command": "touch a"})).encode())
        unheard.stdin.close()
        assert unheard.wait() == 2
    hook.argv, usual = ["sh", "-c", '"$@" >&-', "sh", *hook.argv], hook.argv
    assert hook.write("a").status == 2
    hook.argv = usual
