"""Secrets stay in the client's file, reach their server, and need no exporting."""

import json
import shlex
import shutil

import pytest

from adapters.clients.lending import lent
from adapters.clients.secrecy import is_secret, is_setting
from tests.clients.desk import entries, npx
from tests.harness import BARE_PYTHON, Scripted
from tests.wire.peers import HANDSHAKE, SHOWCASE


def seen_by(desk, entry, **env):
    result = desk.launch(entry, **env).call("echo")
    assert result.admitted, result
    return json.loads(result.text)["env"]


def trusting(desk):
    policy = desk.home / "policy.yaml"
    policy.write_text(policy.read_text().replace(", ask: true", ""))


def test_commands_work_with_nothing_exported_and_each_server_gets_its_own_values(desk):
    first, _ = desk.entry("first", "--token", "hush-1", "postgresql://u:hush-2@localhost/db")
    second, _ = desk.entry("second")
    first["env"] = {"API_KEY": "hush-3", "PLAIN": "hush-4", "PYTHONPATH": "/nowhere"}
    path = desk.config(first=first, second=second | {"env": {"API_KEY": "hush-5"}})
    said = desk.init()
    trusting(desk)
    done = desk.approve(env={"FIRST_ARG_5": "the shell's own"})
    said += done.stdout + done.stderr + desk.init(write=True)
    for words in (["diff"], ["status"], ["explain", "first__echo"]):
        said += desk.run(*words).stdout
    assert "hush" not in said + desk.kept() and "It has changed" not in said
    wrapped = entries(path)
    assert "PYTHONPATH" not in wrapped["first"]["env"]
    assert seen_by(desk, wrapped["first"]).items() >= first["env"].items()
    assert seen_by(desk, wrapped["second"], API_KEY="rotated")["API_KEY"] == "rotated"
    assert {"op": "file.read", "target": "../.mcp.json"} in desk.yaml("policy.yaml")["deny"]

    path.write_text(path.read_text().replace("hush-1", "new").replace("hush-2", "new"))
    desk.run("diff")
    path.write_text(path.read_text().replace("@localhost", "@127.0.0.2"))
    assert "launch:first" in desk.run("diff", status=1).stdout


def test_a_value_that_only_the_client_has_is_asked_for_by_name(desk):
    entry, up = desk.entry()
    entry["env"] = {"KEY": "${input:key}", "OTHER": "${env:OUTER}", "DIR": "${workspaceFolder}/x"}
    desk.write(".env", "# mine\nexport FROM_FILE='hush 1' # so\n")
    path = desk.config("vscode", up=entry | {"envFile": "${workspaceFolder}/.env"})
    advice = "VS Code alone knows ${input:key}, so `approve` needs it too: `KEY=... closurebound"
    assert advice in desk.init(write=True)
    trusting(desk)
    assert advice in desk.approve(status=2).stderr
    assert "`OUTER=... closurebound" in desk.approve(status=2, env={"KEY": "k"}).stderr
    assert not up.starts
    desk.approve(env={"KEY": "k", "OUTER": "o"})
    assert desk.json("status")["tasks"][0]["changed"] is False
    env = seen_by(desk, entries(path)["up"], KEY="typed", OTHER="o")
    assert (env["KEY"], env["FROM_FILE"], env["DIR"]) == ("typed", "hush 1", f"{desk.project}/x")
    assert "hush" not in desk.kept()


def test_a_remote_entry_becomes_a_local_one_that_sends_the_same_credentials(desk):
    far = Scripted(desk.project.parent / "far", {"era": HANDSHAKE})
    url = desk.listen(BARE_PYTHON, "-B", SHOWCASE, far.folder, "http").url
    fields = {"url": f"{url}?k=hush-1", "http_headers": {"X-Team": "hush-2"}, "required": True}
    path = desk.config("codex", far=fields | {"bearer_token_env_var": "FAR_TOKEN"})
    assert "Codex takes FAR_TOKEN from its environment" in desk.init(write=True)
    trusting(desk)
    shown = desk.approve(env={"FAR_TOKEN": "hush-3"}).stdout
    entry = entries(path)["far"]
    assert entry.keys() == {"command", "args", "env", "env_vars", "required"}
    assert entry["env_vars"] == ["FAR_TOKEN"]
    assert desk.launch(entry, FAR_TOKEN="hush-4").call("steered").admitted
    (call,) = far.requests("tools/call")
    assert (call["headers"]["x-team"], call["path"]) == ("hush-2", "/mcp?k=hush-1")
    assert call["headers"]["authorization"] == "Bearer hush-4"
    assert "hush" not in shown + desk.kept()


def test_an_entry_lends_nothing_once_it_is_anothers_or_to_a_workspace_that_was_copied(desk):
    entry, up = desk.entry()
    entry["env"] = {"API_KEY": "hush"}
    path = desk.config(up=entry)
    desk.init()
    desk.config(up=npx("another") | {"env": entry["env"]})
    assert "variable API_KEY is not set" in desk.approve(status=2).stderr
    desk.config(up=entry)
    shutil.copytree(desk.home.rename(desk.project / "original"), desk.home)
    assert "variable API_KEY is not set" in desk.approve(status=2).stderr
    desk.init(undo=True)
    assert lent(desk.home, "up") == {}
    assert not up.starts and "hush" in path.read_text()


def test_a_wrapped_entry_lends_to_the_server_that_it_starts_whatever_its_key(desk):
    path = desk.config(**{key: npx("pkg") | {"env": {"API_KEY": key}} for key in ("own", "work")})
    desk.init(write=True)
    wrapped = entries(path)
    desk.config(old=wrapped["own"], own=wrapped["work"])
    for name in ("own", "work"):
        assert lent(desk.home, name) == {"API_KEY": name}


def test_the_shells_secret_does_not_stand_in_for_one_that_the_entry_takes_from_elsewhere(desk):
    entry, up = desk.entry()
    desk.config(up=entry | {"env": {"API_KEY": "${WORK_KEY}"}})
    desk.init()
    assert "`WORK_KEY=..." in desk.approve(status=2, env={"API_KEY": "personal"}).stderr
    assert not up.starts


def test_a_copy_of_a_project_leaves_the_originals_files_alone(desk, monkeypatch):
    path = desk.config(a=npx("pkg") | {"env": {"API_KEY": "hush"}})
    desk.init(hook=True)
    before = {each: each.read_bytes() for each in (path, desk.path(".claude/settings.local.json"))}
    copy = shutil.copytree(desk.project, desk.project.with_name("copy"))
    monkeypatch.chdir(copy)
    desk.init(write=True, hook=True)
    assert {each: each.read_bytes() for each in before} == before
    for name in (".mcp.json", ".claude/settings.local.json"):
        assert str(copy / ".closurebound") in (copy / name).read_text()


@pytest.mark.parametrize(
    ("fields", "hidden"),
    [
        (npx("pkg") | {"env": {"API_KEY": "hush"}, "disabled": True}, "../.cursor/mcp.json"),
        ({"url": "https://a.example", "auth": {"CLIENT_SECRET": "hush"}}, "../.cursor/mcp.json"),
        (npx("pkg", "-p", "hush"), "../.cursor/mcp.json"),
        (npx("pkg") | {"envFile": "keys.txt"}, "../keys.txt"),
        (npx("pkg", "--token", "${env:T}") | {"env": {"KEY": "${env:KEY}", "N": "1"}}, None),
    ],
)
def test_a_file_with_a_secret_cannot_be_read_even_if_its_server_is_left(desk, fields, hidden):
    desk.write("keys.txt", "API_KEY=hush")
    desk.config("cursor", a=fields, b=npx("other"))
    for _ in range(2):
        desk.init(write=True)
    denied = [each["target"] for each in desk.yaml("policy.yaml")["deny"][2:]]
    assert denied == [hidden] * bool(hidden)


def test_what_a_remote_entry_has_no_use_for_is_not_copied_either(desk):
    url = "https://a.example/mcp"
    twice = dict.fromkeys(("url", "httpUrl"), f"{url}?k=hush")
    desk.config("gemini", a=twice, b={"url": url, "args": ["--token", "hush"]}, c=npx("pkg"))
    assert "hush" not in desk.init(write=True) + desk.kept()


def test_only_an_argument_that_is_surely_a_secret_may_change_unseen(desk):
    desk.config(a=npx("pkg", "--keyspace", "test", "--auth-mode=read", "--api-key", "hush"))
    desk.init()
    rotating = [each for each in desk.servers["a"]["args"] if each.endswith("_SECRET}")]
    assert rotating == ["${A_ARG_7_SECRET}"]


@pytest.mark.parametrize(
    ("client", "written", "kept"),
    [
        ("claude-code", "${DATA:-/srv}/x", True),
        ("claude-code", "$DATA", False),
        ("gemini", "$DATA", True),
        ("cursor", "${env:DATA}", True),
        ("claude-desktop", "Authorization:${AUTH}", True),  # the gateway must not fill this in
        ("codex", "${HOME}", True),
    ],
)
def test_a_variable_is_left_for_the_client_to_read_in_its_own_way(desk, client, written, kept):
    path = desk.config(client, a=npx("pkg", written))
    desk.init(write=True)
    word, env = desk.servers["a"]["args"][-1], entries(path)["a"].get("env", {})
    assert (env[word[2:-1]] if kept else word) == written and bool(env) == kept


@pytest.mark.parametrize(
    "line",
    [
        "x --api-key abc",
        "x --password=abc",
        "x -p abc",
        "x mysql://u:p@h/db",
        "x u:p@tcp(h)/db",
        "x https://h.example/mcp?k=1",
        "x https://h.example/s/a1b2c3d4e5f6a7b8/mcp",
        "x 123e4567-e89b-12d3-a456-426614174000",
        "x /AbC123dEf456GhI789jK",
        """x '{"user":"abc"}'""",
        "x --header X-Team:abc",
        "x --header=X-Team:abc",
        "x --headers X-Team abc",
        "x -e LOGIN abc",
        "x --license abc",
        "x --pin=1234",
        "x mysql://u:a/b@h/db",
        "x scott/tiger@h:1521/db",
        "sh -c 'x -p abc'",
        "docker run -e LOGIN=abc",
    ],
)
def test_a_word_that_may_be_a_secret_is_taken_for_one(line):
    words = shlex.split(line)
    assert is_secret(words, len(words) - 1)


def test_ordinary_words_and_settings_are_not():
    line = f"npx -y -p @a/b@1.2.3 serve -p 8080 . /tmp/a1b2c3d4e5f6a7b8c9 i:1@sha256:{'a1' * 32}"
    others = ("python3 -u a.py '/my files'", "docker run -e API_KEY image", "sh -c 'x --port 80'")
    for words in map(shlex.split, (line, *others)):
        assert not any(is_secret(words, index) for index in range(len(words)))
    plain = {
        "DEBUG": "1",
        "ALLOW_COMMANDS": "ls,cat",
        "DB": "/srv/a.db",
        "API": "https://a.example",
    }
    assert all(is_setting(*each) for each in plain.items())
    kept = {"LOGIN": "swordfish", "PIN": "1234", "API_KEY": "1", "DB_PATH": "mysql://u:p@h"}
    kept |= {"DB_OPTIONS": '{"login": "abc"}', "CLI_OPTIONS": "-p abc"}
    assert not any(is_setting(*each) for each in kept.items())
