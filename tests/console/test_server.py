"""Who the console answers, and what it does without being asked."""

import os
from contextlib import closing

from gateway.console import calls
from gateway.store.sqlite import SqliteStore
from tests.console.driving import Console
from tests.harness import ANY_TOOL, BARE_PYTHON, ROOT
from tests.hook.client import PROJECT, Hook
from tests.store.calls import complete


def test_only_its_own_page_with_its_token_is_answered(space):
    space.configure()
    space.policy()
    space.approve()
    console = Console(space)
    own = {"authorization": f"Bearer {console.token}"}

    def revoke(body='{"task": "work"}', method="POST", **headers):
        return console.request(method, "/api/revoke", body, **headers)[0]

    assert revoke() == 401
    assert revoke(authorization=own["authorization"][:-1]) == 401
    assert revoke(authorization="Bearer é") == 401
    assert revoke(cookie=f"token={console.token}") == 401
    assert revoke(**own, host=f"rebound.test:{console.port}") == 421
    assert revoke(**own, host="127.0.0.1.rebound.test") == 421
    for origin in ("null", "https://other.test", "http://127.0.0.1:1", f"{console.origin}/x"):
        assert revoke(**own, origin=origin) == 403
    assert revoke(**own, sec_fetch_site="same-site") == 403
    assert revoke(method="GET", **own) == 404
    assert revoke(None, **own, content_length=str(1 << 20)) == 413
    assert revoke(None, **own, transfer_encoding="chunked") == 413
    for body in ("", "[]", "{", '{"task": 1}', '{"task": "work", "more": 1}', '{"self": 1}'):
        assert revoke(body, **own) == 400
    assert console.request("GET", "/../desk.py")[0] == 404
    assert console.request("GET", "/", host="rebound.test")[0] == 421
    assert console.ask("status")["tasks"][0]["grant"] == "current"

    _, headers, text = console.request("GET", "/")
    policy = headers["content-security-policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy and "require-trusted-types-for 'script'" in policy
    assert headers["referrer-policy"] == "no-referrer"
    assert console.token not in text + console.log.read_text()
    tunnel = {"host": "localhost:9000", "origin": "http://localhost:9000"}
    assert revoke(**own, **tunnel) == 200
    assert "Choose another" in space.run("console", "--port", console.port, status=2).stderr


def test_looking_installs_nothing_and_an_approval_installs_once(space):
    runs, tools = space.root / "runs", space.root / "bin"
    up = space.scripted()
    program = f"#!/bin/sh\\nexec {BARE_PYTHON} {up.code} {up.folder}\\n"
    tools.mkdir()
    (tools / "npx").write_text("#!/bin/sh\nexit 1\n")
    (tools / "npm").write_text(
        f"#!/bin/sh\necho >> {runs}\nmkdir -p node_modules/up node_modules/.bin\n"
        """echo '{"dependencies": {"up": "1"}}' > package.json\n"""
        """echo '{"name": "up", "version": "1", "bin": "go"}' > node_modules/up/package.json\n"""
        f"printf '{program}' > node_modules/up/go\nchmod +x node_modules/up/go\n"
        "ln -s ../up/go node_modules/.bin/up\n"
    )
    for each in tools.iterdir():
        each.chmod(0o755)
    space.server("up", command="npx", args=["-y", "up"])
    space.policy(ANY_TOOL)
    console = Console(space, env={"PATH": f"{tools}:{os.environ['PATH']}"})
    console.ask("status")
    console.ask("task", task="work")
    assert not runs.exists()

    code = console.ask("propose", task="work", consents={})
    unasked = console.ask("sign", task="work", consents={}, seal="")
    assert code["step"] == unasked["step"] == "consent" and not up.starts
    given = {"task": "work", "consents": {"up": code["root"]}}
    seal = console.ask("propose", **given)["seal"]
    assert console.ask("sign", **given, seal=seal)["step"] == "signed"
    assert runs.read_text() == "\n"
    assert console.ask("sign", **given, seal=seal)["moved"]  # a seal signs once


def test_a_hook_is_approved_with_nothing_to_start_and_its_calls_are_logged(space):
    hook = space.end_later(Hook(space))
    space.policy(PROJECT, labels={"secret": ["../payroll"]})
    (space.root / "payroll").touch()
    console, given = Console(space), {"task": "work", "consents": {}}
    seal = console.ask("propose", **given)["seal"]
    assert console.ask("sign", **given, seal=seal)["step"] == "signed"
    assert hook.send(hook.event("Read", {"file_path": str(space.root / "payroll")})).passes
    (call,) = console.ask("log", fields={}, text="payroll")["calls"]
    assert (call["tool"], call["decision"]) == ("Read", "ALLOW_COMMIT")

    shown = console.ask("status")
    assert {"project": space.root.name} | space.json("status") == shown and shown["labels"]
    console.ask("clear", principal="local", label="secret")
    assert not console.ask("status")["labels"]
    assert "does not wait" in console.ask("answer", 409, call="x", answer="confirmed")["problem"]


def test_a_search_finds_a_call_by_its_id_but_not_by_a_short_number_in_it(space):
    with closing(SqliteStore(space.home / "state")) as store:
        complete(store, "1a299620488007ca")
        found = [len(calls.page(store, {}, text, None)["calls"]) for text in ("20", "1a299620")]
    assert found == [0, 1]


def test_no_script_of_the_page_has_a_way_to_make_markup_or_to_leave():
    for file in (ROOT / "gateway/console/static").iterdir():
        text = file.read_text().replace("http://www.w3.org/2000/svg", "")
        found = [word for word in ("innerHTML", "outerHTML", "eval(", "://") if word in text]
        assert not found, file.name
