"""Wrapping changes only what it must, and can be taken back."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.clients import known
from adapters.clients.config import Config
from adapters.clients.syntax.jsonc import JsonSource
from adapters.clients.syntax.toml import TomlSource
from adapters.clients.translation import Translation
from adapters.clients.wrapping import unwrap, wrap
from adapters.text import Saved
from tests.clients.desk import config_text, entries, npx
from tests.harness import COMMAND

JSONC = """\
// Café
{
\t"inputs": [], /* "servers": { */
\t"servers": {
\t\t"a": {
\t\t\t"args": [
\t\t\t\t"-y", // once: SECRET-0
\t\t\t\t"pkg", "--token", "SECRET\\u002d1",
\t\t\t],
\t\t\t"command": "npx", // the launcher
\t\t\t"env": {"DEBUG": "1"},
\t\t\t"dev": {"watch": "src//**"},
\t\t},
\t\t"b": {"type": "sse", "url": "https://b.example/sse?k=SECRET-2",
\t\t      "headers": {"X-Key": "SECRET-3" /* mine */}}
\t}
}"""
TOML = """\
# Café
notes = '''
[mcp_servers.none]
'''
mcp_servers.c = { command = 'npx', args = ["pkg"], env.DEBUG = "1" }
mcp_servers.d.command = "npx"
mcp_servers.d.args = ["pkg", "--token=SECRET-4"]
[[skills.config]]
since = 1979-05-27 07:32:00.5Z
  [mcp_servers."a"] # mine
  command = "npx"
  args = [
    "-y", # once: SECRET-0
    "pkg", '--token', '''SECRET-1''',
  ]
[[skills.config]]
[mcp_servers.a.env]
DEBUG = "1" # loud
[mcp_servers.b.http_headers]
X-Key = "SECRET-3"
[mcp_servers.b]
url = "https://b.example/mcp?k=SECRET-2"
bearer_token_env_var = "B_TOKEN\""""
SAVED = {
    "utf-8": lambda text: text.encode(),
    "bom-crlf": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [JSONC, TOML], ids=["jsonc", "toml"])
def test_a_file_as_people_save_it_is_wrapped_in_kind_and_comes_back_byte_for_byte(
    desk, text, saved
):
    real, link = desk.write("~/dotfiles/any name", ""), desk.path("servers.conf")
    real.write_bytes(before := SAVED[saved](text))
    real.chmod(0o640)
    link.symlink_to(real)
    said = desk.init(source=link, write=True)
    config = Config.read(link, desk.project)
    assert {each.option("--server") for each in config.entries()} == set(desk.servers) >= {"a", "b"}
    assert desk.servers["a"]["args"] == ["-y", "pkg", "--token", "${A_ARG_4_SECRET}"]
    assert real.read_bytes() == SAVED[saved](config.saved.text.replace("\r\n", "\n"))
    for kept in re.findall(r"SECRET-[02-4]|Café|mine|loud|the launcher|src//|07:32", text):
        assert kept in config.saved.text
    assert not re.search(r"SECRET[-\\]", said + desk.kept())
    wrapped, workspace = real.read_bytes(), desk.kept()
    assert "needs no change" in desk.init(write=True)
    assert (real.read_bytes(), desk.kept()) == (wrapped, workspace)
    desk.init(undo=True)
    assert (real.read_bytes(), link.is_symlink()) == (before, True)
    assert real.stat().st_mode & 0o777 == 0o640


def test_only_the_wrapped_entry_changes(desk):
    head, tail = '{ "z" : 1.50,\n"mcpServers":{"off":{"disabled":true},"a":', "} ,\"é\":'x'}"
    tail = tail.replace("'", '"')
    path = desk.write(".mcp.json", head + '{"timeout":5,"command":"npx","args":["pkg"]}' + tail)
    desk.init(write=True)
    words = json.dumps(["serve", "--server", "a", "--home", str(desk.home)])
    assert path.read_text() == f'{head}{{"timeout":5,"command":"{COMMAND}","args":{words}}}{tail}'


def test_undoing_keeps_what_the_client_and_its_user_have_changed(desk):
    bank = {"type": "http", "url": "https://b.example/mcp", "headers": {"X-Key": "first-key"}}
    servers = {"a": npx("pkg", "--token", "t0ken") | {"env": {"DEBUG": "1"}}, "bank": bank}
    path = desk.config(at="~/.claude.json", **servers)
    desk.init(write=True)
    wrapped = entries(path)
    wrapped["bank"]["env"]["BANK_X_KEY"] = bank["headers"]["X-Key"] = "rotated"
    wrapped["a"]["env"]["MORE"] = servers["a"]["env"]["MORE"] = "x"
    wrapped["a"]["timeout"] = servers["a"]["timeout"] = 9
    for each in (wrapped, servers):
        each["renamed"], each["later"] = each.pop("a"), npx("other")
    path.write_text(json.dumps({"starts": 2, "mcpServers": wrapped}))
    (desk.home / "gateway.yaml").write_text("broken: [")
    desk.init(undo=True)
    assert json.loads(path.read_text()) == {"starts": 2, "mcpServers": servers}


def test_a_toml_entry_that_was_edited_since_is_unwrapped_too(desk):
    path = desk.write(".codex/config.toml", TOML)
    desk.init(write=True)
    path.write_text(path.read_text().replace("\ncommand =", "\nrequired = true\ncommand ="))
    desk.init(undo=True)
    expected = tomllib.loads(TOML)
    expected["mcp_servers"]["b"]["required"] = True
    assert tomllib.loads(path.read_text()) == expected


def test_an_entry_that_has_lost_its_secret_stays_wrapped_and_the_others_come_back(desk):
    path = desk.config(a=npx("pkg", "--token", "t0ken"), b=npx("other"))
    desk.init(write=True)
    wrapped = entries(path)
    del wrapped["a"]["env"]
    desk.config(**wrapped)
    assert "'a' stays wrapped. Its `env` has lost A_ARG_4" in desk.init(undo=True, status=2)
    assert entries(path) == {"a": wrapped["a"], "b": npx("other")}


def test_the_way_back_outlasts_a_run_while_the_wrapped_file_was_stashed(desk):
    path = desk.config(a=npx("pkg"))
    before = path.read_text()
    desk.init(write=True)
    wrapped = path.read_text()
    path.write_text(before)
    desk.init()
    path.write_text(wrapped)
    desk.init(undo=True)
    assert path.read_text() == before


def test_a_command_that_has_moved_is_mended(desk):
    path = desk.config(a=npx("pkg"))
    before = path.read_text()
    desk.init(write=True)
    wrapped = path.read_text()
    path.write_text(wrapped.replace(COMMAND, "/gone/closurebound"))
    desk.init(write=True)
    assert path.read_text() == wrapped
    desk.init(undo=True)
    assert path.read_text() == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.json",
            '{"mcpServers": {\n"a": {"env": {"K": "SECRET" "L": 1}}}}',
            ":2: not valid JSON",
        ),
        ("a.json", '{"mcpServers": {"a": {},\n"a": {}}}', ":2: 'a' is given twice"),
        ("a.json", '{"mcpServers": {\u201ca\u201d: {}}}', "Replace the quote"),
        ("a.json", '{"mcpServers": {"a": {"command": "C:\\x"}}}', "Write a backslash twice"),
        ("a.json", '{"mcpServers": []}', "should map names to servers"),
        ("a.json", "[]", "is an object"),
        ("a.json", "[" * 5000, "nested too deeply"),
        ("a.json", "", "names no server"),
        ("a.toml", "```toml\n", ":1: not valid TOML: Invalid statement. Remove the Markdown"),
        ("a.toml", '\nk =\xa0"SECRET"', ":2: not valid TOML: Invalid value. Remove the <U+00A0>"),
    ],
)
def test_a_file_that_cannot_be_read_gets_one_message_and_nothing_is_made(desk, name, text, message):
    path = desk.write(name, text)
    said = desk.init(source=path, write=True, status=2)
    assert message in said and "SECRET" not in said and said.count("\n") == 1
    assert os.listdir(desk.project) == [name] and path.read_text() == text


WORDS = st.sampled_from(["pkg", "", "é ]}\"'#//", "--token", "--key=SECRET", "${X}", "a\\b", "1"])
NAMED = st.dictionaries(st.sampled_from(["DEBUG", "KEY", "PATH", "a-b"]), WORDS, max_size=3)
LOCAL = st.fixed_dictionaries(
    {"command": st.just("npx")}, optional={"args": st.lists(WORDS, max_size=4), "env": NAMED}
)
REMOTE = st.fixed_dictionaries(
    {"url": st.sampled_from(["https://a.example", "https://a.example?SECRET"])},
    optional={"type": st.just("http"), "headers": NAMED, "env_http_headers": st.just({"A": "B"})},
)


@settings(max_examples=150)
@given(LOCAL | REMOTE, st.sampled_from(["vscode", "codex"]), st.randoms(use_true_random=False))
def test_any_entry_in_any_layout_comes_back_and_its_way_back_holds_no_secret(fields, client, dice):
    kind = TomlSource if client == "codex" else JsonSource
    gaps = ["", " ", "\n", "\r\n\t", " // note\n", "/* note */"]

    def scattered(token):
        if kind is TomlSource:
            return dice.choice(["\n", " # note\n", "\n\n"]) if token[0] == "\n" else token[0]
        return token[0] + dice.choice(gaps) * (token[0] in "{}[],:")

    text = kind.TOKEN.sub(scattered, config_text(client, {"a": fields, "z": {"command": "z"}}))
    source = kind("config", text)
    entry, _ = Config(None, known.CLIENTS[client], Path("/p"), Saved(text), source).entries()
    translation = Translation(entry, "a", "/p/.closurebound")
    wrapped, way_back = wrap(source, entry, translation, ["/bin/closurebound", "serve"])
    assert wrapped.get((*entry.place, "args")) == ["serve"]
    assert wrapped.text.count("note") == text.count("note")
    assert not re.search('SECRET(?!}|")|note', way_back.model_dump_json() + str(translation.server))
    assert unwrap(wrapped, entry.place, way_back).text == text
