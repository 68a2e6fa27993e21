"""The JSON Schemas agree with the loader, on files as an editor reads them."""

import json
from functools import cache

import pytest
from jsonschema import Draft7Validator

from adapters.document import Document
from adapters.effects.contract import Contract
from adapters.errors import Problem
from gateway.workspace.layout import Layout
from gateway.workspace.schemas import Kind, json_schema, write_schemas
from tests.gateway.test_configuration import ALLOW, SETTINGS, TASK, load
from tests.harness import ROOT
from tests.manual.pages import typed, yaml_files

CONTRACT = "version: 1\nname: a\nrevision: 1.10\n"
TOOL = f"{CONTRACT}tools:\n  t:\n"
RULE = f"{TOOL}    effects:\n      - "
PAY = f"{RULE}op: payment.send\n        target: a\n        "
FILES = {
    "gateway": ["config/**/gateway.yaml", "fixtures/lifecycle/gateway.yaml"],
    "policy": ["policies/*.yaml", "config/**/policy.yaml", "fixtures/lifecycle/policy.yaml"],
    "contract": ["adapters/contracts/*.yaml", "config/contracts/*", "fixtures/*/ledger.yaml"],
}


@cache
def validator(kind):
    return Draft7Validator(json_schema(Kind(kind)))


def flagged(kind, value):
    return [f"{e.json_path}: {e.message}" for e in validator(kind).iter_errors(value)]


def loads(space, kind, text):
    try:
        if kind == "contract":
            Contract(Document("contract.yaml", text.encode()))
        else:
            load(space, **{"policy" if kind == "policy" else "settings": text})
    except Problem:
        return False
    return True


def test_the_published_schemas_are_what_is_written_and_printed(space):
    write_schemas(Layout(space.home))
    for kind in Kind:
        written = (space.home / f"schemas/{kind}.schema.json").read_text()
        published = (ROOT / f"config/schemas/{kind}.schema.json").read_text()
        assert published == written, "run `make schemas`"
        Draft7Validator.check_schema(json.loads(written))
    assert space.run("schema", kind).stdout == written
    assert "gateway" in space.run("schema", "grant", status=2).stderr


@pytest.mark.parametrize("kind", Kind)
def test_every_key_has_a_description(kind):
    schema = json_schema(kind)
    for model in (schema, *schema["definitions"].values()):
        for shape in (model, *model.get("anyOf", ())):
            keys = shape.get("properties", {})
            assert [key for key in keys if not keys[key].get("description")] == []


@pytest.mark.parametrize("kind", Kind)
def test_our_own_files_and_the_manuals_examples_are_valid(kind):
    paths = [path for pattern in FILES[kind] for path in ROOT.glob(pattern)]
    texts = {str(path): path.read_text() for path in paths}
    texts |= {str(each): each.text for each in yaml_files() if each.kind == kind}
    assert len(texts) > len(paths) > 1
    assert {name: said for name in texts if (said := flagged(kind, typed(texts[name])))} == {}


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("gateway", "version: '1'\nservers:\nskills:\nroutes:\nhttp:"),
        ("gateway", f"{SETTINGS}    args: [--port, 80, 1.10, true]\n    env: {{A: 1, B: false}}"),
        ("gateway", f"{SETTINGS}    args:\n    env:\n    code: ../lib\n    timeout: '0.5'"),
        ("gateway", f"{SETTINGS}    revision: 2025-11-25\n    client_capabilities: roots"),
        ("gateway", "version: 1\nservers:\n  a: {url: 'https://a.example', oauth: }"),
        ("gateway", "version: 1\nservers:\n  a: {hook: claude-code, confirm: client}"),
        ("policy", "version: 1\ntasks:\ndeny:\nlabels:\nprofiles:"),
        ("policy", f"{TASK}    allow:\n    servers: up\n    principal: 1001\n    valid_for: 2w"),
        ("policy", f"{ALLOW}      - {{op: [file.*, vcs.read], target: /a, ask: yes}}"),
        ("policy", f"{ALLOW}      - {{op: '*.send', recipient: 4711, budget: {{calls: '3'}}}}"),
        ("policy", f"{ALLOW}      - {{op: '*', amount: {{max: 0.10, min: '0', currency: usd}}}}"),
        ("policy", "version: 1\nprofiles: {a: {evidence: {package: digest}}}\nlabels: {a: /b}"),
        ("contract", f"{CONTRACT}ops:\ntools:\nroutes:"),
        ("contract", f"{PAY}amount: {{arg: a, default: 0, currency: USD}}\n    payload: memo"),
        ("contract", f"{RULE}{{op: ticket.close, target: 7}}\nops: {{ticket.close: durable}}"),
    ],
)
def test_what_loads_is_not_flagged(space, kind, text):
    assert loads(space, kind, text) and flagged(kind, typed(text)) == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("gateway", "servers:"),
        ("gateway", "version: 2"),
        ("gateway", "version: 1\nmcpServers: {}"),
        ("gateway", "version: 1\nservers: [a]"),
        ("gateway", "version: 1\nservers: {a: {args: [b]}}"),
        ("gateway", "version: 1\nservers: {my server: {command: a}}"),
        ("gateway", "version: 1\nhttp: {auth: basic}"),
        ("gateway", "version: 1\nstore: sqlite"),
        ("gateway", f"{SETTINGS}    url: https://a.example"),
        ("gateway", f"{SETTINGS}    headers: {{A: b}}"),
        ("gateway", f"{SETTINGS}    args: -y a"),
        ("gateway", f"{SETTINGS}    env: [A=b]"),
        ("gateway", f"{SETTINGS}    env: {{A: }}"),
        ("gateway", f"{SETTINGS}    timeout: 60s"),
        ("gateway", f"{SETTINGS}    contract: filesytem"),
        ("gateway", f"{SETTINGS}    revision: 2025-11-26"),
        ("policy", f"{TASK}    alow: []"),
        ("policy", f"{TASK}    valid_for: 30"),
        ("policy", f"{TASK}    allow: {{op: file.read}}"),
        ("policy", f"{ALLOW}      - file.read"),
        ("policy", f"{ALLOW}      - {{target: /a}}"),
        ("policy", f"{ALLOW}      - {{op: file.reed}}"),
        ("policy", f"{ALLOW}      - {{op: [read]}}"),
        ("policy", f"{ALLOW}      - {{op: file.read, target: }}"),
        ("policy", f"{ALLOW}      - {{op: file.read, target: []}}"),
        ("policy", f"{ALLOW}      - {{op: file.read, ask: always}}"),
        ("policy", f"{ALLOW}      - {{op: payment.send, amount: {{max: 5}}}}"),
        ("policy", f"{ALLOW}      - {{op: payment.send, amount: {{max: -5, currency: USD}}}}"),
        ("policy", f"{ALLOW}      - {{op: payment.send, amount: {{max: $5, currency: USD}}}}"),
        ("policy", "version: 1\ndeny: [{op: file.read, ask: true}]"),
        ("policy", "version: 1\nprofiles: {a: {evidence: {packages: digest}}}"),
        ("contract", "version: 1\nname: a"),
        ("contract", f"{TOOL}    effects: []"),
        ("contract", f"{RULE}{{op: db.read}}"),
        ("contract", f"{RULE}{{op: file.*, target: a}}"),
        ("contract", f"{RULE}{{op: db.read, target: a, reader: folder.make}}"),
        ("contract", f"{RULE}{{reader: folder.mak, with: {{path: a}}}}"),
        ("contract", f"{RULE}{{op: db.read, target: {{args: a}}}}"),
        ("contract", f"{PAY}amount: 5"),
        ("contract", f"{PAY}amount: {{arg: a, currency: USD, decimals: }}"),
    ],
)
def test_a_typical_mistake_is_flagged(space, kind, text):
    assert flagged(kind, typed(text)) and not loads(space, kind, text)


def test_a_merge_passes_in_an_editor_that_takes_it_for_a_key():
    server = {"<<": {"command": "a"}, "env": {"<<": [{"A": 1}]}}
    assert flagged("gateway", {"version": 1, "servers": {"<<": {}, "a": server}}) == []
    clause = {"<<": {"op": "file.read"}, "target": "/a"}
    assert flagged("policy", {"version": 1, "deny": [clause]}) == []
    assert flagged("policy", {"version": 1, "deny": [clause | {"targets": "/b"}]})
