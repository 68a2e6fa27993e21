"""What gateway.yaml may say about credentials, and what agents may do to them."""

import re

import pytest

from adapters.closure.disk import Disk
from adapters.errors import Problem
from gateway.workspace.layout import Layout
from gateway.workspace.protected import protections
from gateway.workspace.view import Workspace
from tests.harness import ROOT

OIDC = "http:\n  auth: oidc\n  issuer: https://id.example\n  audience: a\n"
SERVER = "servers:\n  up:\n    url: https://up.example/mcp\n"


def load(space, text):
    (space.home / "policy.yaml").write_text("version: 1")
    (space.home / "gateway.yaml").write_text(f"version: 1\n{text}")
    return Workspace(Layout(space.home)).view().settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("http:\n  issuer: https://id.example", "3: issuer: has no effect with `auth: token`"),
        ("http:\n  scopes: [a]\n  auth: none", "3: scopes: has no effect with `auth: none`"),
        ("http: {auth: oidc, audience: a}", "2: .*needs an `issuer`"),
        ("http: {auth: oidc, issuer: 'https://id.example'}", "2: .*needs an `audience`"),
        (OIDC.replace("https", "http"), "4: issuer: write an https URL"),
        (f"{OIDC}  jwks: http://id.example/keys", "6: jwks: write an https URL"),
        (f"{OIDC}  url: https://a.example/mcp?x", "6: url: .*no query"),
        (f"{OIDC}  scopes: ['a\"b']", "6: scopes: a scope is"),
        (f"{SERVER}    tls: {{pin: 'AB:CD'}}", "5: pin: write sha256/"),
        (f"{SERVER}    tls: {{pin: []}}", "5: pin: "),
        (f"{SERVER}    tls: {{verify: false}}", "5: unknown key 'verify'"),
        (f"{SERVER}    oauth: {{client_secret: hush}}", "5: .*needs its `client_id`"),
        (f"{SERVER}    oauth: {{login: false}}", "5: .*needs a `client_secret`"),
        (f"{SERVER}    oauth: {{issuer: 'http://id.example'}}", "5: issuer: write an https"),
        (f"{SERVER}    oauth: hush", "5: oauth: should be a mapping"),
        (f"{SERVER}    headers: 'Authorization: hush'", "5: headers: should be a mapping"),
        (f"{SERVER}    headers: {{Accept-Encoding: gzip}}", "5: .*sets this header itself"),
        (f"{SERVER}    headers: {{A: b, a: c}}", "3: .*differ only in case"),
        (f"{SERVER}    oauth:\n    headers: {{authorization: hush}}", "3: .*Remove one"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_without_the_secret(space, text, message):
    with pytest.raises(Problem, match=f"gateway.yaml:{message}") as raised:
        load(space, text)
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("keys", "secret"),
    [
        ("/mcp\n    oauth: {}", True),
        ("/mcp\n    headers: {Authorization: abc}", True),
        ("/mcp\n    headers: {X-Who: '${UP_TOKEN}'}", True),
        ("/mcp\n    headers: {X-Who: Bearer abc}", True),
        ("/mcp?api_key=abc", True),
        ("/${UP_TOKEN}/mcp", True),
        ("/mcp?team=a\n    headers: {X-Author: me}", False),
    ],
)
def test_plain_http_carries_a_secret_only_on_a_private_network(space, monkeypatch, keys, secret):
    def address(origin):
        settings = load(space, f"servers:\n  up:\n    url: {origin}{keys}")
        return settings.servers["up"].endpoint.address(Disk(notify=False))

    monkeypatch.setenv("UP_TOKEN", "abc")
    for origin in ("https://up.example", "http://127.0.0.1:1", "http://localhost"):
        assert address(origin).url.startswith(origin)
    if "oauth" not in keys:
        assert address("http://bank:8000").url.startswith("http://bank:8000")
    if secret:
        with pytest.raises(Problem, match="unencrypted"):
            address("http://up.example")
    else:
        assert address("http://up.example").headers == {"X-Author": "me"}


def test_no_policy_lets_an_agent_at_a_stored_login(space):
    up = space.scripted(tools=["read", "write"])
    path = {"arg": "path", "as": "path"}
    rules = {op: {"effects": [{"op": f"file.{op}", "target": path}]} for op in ("read", "write")}
    space.contract("up", rules)
    file = space.home / "state/credentials/0123/up.json"
    file.parent.mkdir(parents=True)
    file.write_text("{}")
    (space.root / "alias").symlink_to(file.parent)
    client = space.start({"op": "file.*", "target": "/**"})
    for each in (file, space.root / "alias/up.json", file.with_name(".unfinished")):
        for name in ("up__read", "up__write"):
            assert client.call(name, {"path": str(each)}).verdict == ("DENY", "protected")
    assert up.calls == []
    assert client.call("up__read", {"path": str(space.home / "policy.yaml")}).admitted


def test_the_files_that_http_names_are_protected_wherever_they_are(space):
    text = f"{OIDC}  jwks: ../keys.json\n  tls: {{cert: ../a.crt, key: ../a.key}}"
    clauses = protections(Layout(space.home), load(space, text).http)
    names = ("keys.json", "a.crt", "a.key", "other")
    covered = [[n for n in names if f"{space.root}/{n}" in each.target] for each in clauses]
    assert covered == [["keys.json", "a.crt", "a.key"], ["a.key"], []]


def test_the_manuals_examples_load(space):
    page = (ROOT / "docs/authentication.md").read_text()
    blocks = re.findall(r"```yaml\nversion: 1\n(.*?)```", page, re.DOTALL)
    assert len(blocks) == page.count("```yaml") > 2
    for text in blocks:
        settings = load(space, text)
        assert settings.servers or settings.http.model_fields_set
