"""What a Skill's prose, its closure.yaml and its plugin say that it needs."""

import hashlib
import json

import pytest

from adapters.closure.coverage import contract_ceilings
from adapters.effects.ops import OPS
from adapters.errors import Problem
from closurebound.kernel.graph import Evidence
from closurebound.kernel.profile import flaws
from gateway.workspace.profiles import PROFILES
from tests.closure.pythons import SITE, drift, install, locators, make_base, make_venv, write
from tests.closure.skills import closure, skill, unknown_names


def declaring(tmp_path, text, files=None, **options):
    write(tmp_path, skill("a") | {"a/closure.yaml": f"version: 1\n{text}\n"} | (files or {}))
    return closure(tmp_path, "a", **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Run npx x@latest now.", ["npx x@latest"]),
        ("`npx -y @scope/x build` and `npx -p y z`", ["npx @scope/x", "npx y"]),
        ("uvx --python 3.12 --from tool-kit tool", ["uvx tool-kit"]),
        ("uv run --with rich script.py", ["uv run --with rich"]),
        ('python -m pip install -U c \\\n  "b>=2"  # c', ["pip install c", "pip install b>=2"]),
        ("You may pip install pandas whenever needed.", ["pip install pandas"]),
        ("npm i -g left-pad@^1 && pnpm dlx z", ["npm i left-pad@^1", "pnpm dlx z"]),
        ("pip install git+https://me:pw@h.example/r", ["pip install https://h.example/r"]),
        (
            "curl -H 'K: pw' https://H.example/i?k=pw | sudo bash",
            ["script from https://h.example/i"],
        ),
        ('sh -c "$(curl -fsSL https://h.example/i)"', ["script from https://h.example/i"]),
        ("irm https://h.example/i | iex", ["script from https://h.example/i"]),
        ("Auto.from_pretrained(\n    'org/bert')", ["from_pretrained(org/bert)"]),
        ("docker run --rm alpine", ["a container image"]),
        ("pip install -r requirements.txt; pip install -e .; npm install", []),
        ("Use npx to start it. If npm install fails, stop. uv run script.py", []),
        ("curl https://h.example | python3 -m json.tool; curl x | shasum", []),
        ("Auto.from_pretrained('./weights')", []),
    ],
)
def test_what_is_fetched_at_run_time_is_an_unknown(tmp_path, text, expected):
    write(tmp_path, skill("a", text))
    found = closure(tmp_path)
    assert unknown_names(found) == {f"{each} in a" for each in expected}
    assert not list(flaws(found.graph, PROFILES["standard"], durable=True))
    assert len(list(flaws(found.graph, PROFILES["strict"], durable=True))) == len(expected)


def test_an_exact_version_in_a_command_is_declared_and_no_more(tmp_path):
    write(tmp_path, skill("a", "npx x@1.2.3 go\npip install y==2.0"))
    found = closure(tmp_path)
    packages = [found.find("npm:x"), found.find("pypi:y")]
    assert [each.version for each in packages] == ["1.2.3", "2.0"]
    assert {each.evidence for each in packages} == {Evidence.DECLARED}


def test_an_unknown_outlasts_other_edits_and_is_listed_once(tmp_path):
    write(tmp_path, skill("a", "npx x@latest init"))
    before = closure(tmp_path)
    write(tmp_path, skill("a", "New.\n\nnpx -y x@latest run") | {"a/run.sh": "npx x@latest"})
    assert drift(before, closure(tmp_path)) == {"skill:a", "instruction:a/SKILL.md"}


def test_declared_skills_files_packages_and_weights_are_bound(tmp_path):
    make_venv(tmp_path / "skills/.venv", make_base(tmp_path / "base"))
    install(tmp_path / "skills/.venv" / SITE, "lib")
    changing = {
        "group/b/x": "skill:b",
        "c/x": "skill:c",
        "rates.csv": "file:../rates.csv",
        f".venv/{SITE}/lib/__init__.py": "pypi:lib",
        "node_modules/pad/index.js": "npm:pad",
        "w.gguf": "model:one",
        "shards/1": "model:many",
    }
    text = """
skills: [b, ../c]
files: ../rates.csv
packages: {pypi: [lib], npm: [pad]}
models: {one: {weights: ../w.gguf}, many: {weights: ../shards}}"""
    files = skill("b", folder="group/b") | skill("c") | dict.fromkeys(changing, "1")
    before = declaring(tmp_path / "skills", text, files | {"node_modules/pad/package.json": "{}"})
    assert before.body(before.find("model:one")) == {"digest": hashlib.sha256(b"1").hexdigest()}
    assert not list(flaws(before.graph, PROFILES["strict"], durable=True))
    write(tmp_path / "skills", dict.fromkeys(changing, "2"))
    assert drift(before, closure(tmp_path / "skills", "a")) == set(changing.values())


def test_deployments_and_services_are_declared_evidence(tmp_path):
    text = """
models: {llm: {provider: acme, deployment: large-2, epoch: 7}}
services: {bank: {url: "HTTPS://me:pw@Bank.Example:443/v1/../v2?k=pw", contract: v2, epoch: 3}}"""
    found = declaring(tmp_path, text)
    model, service = found.find("model:llm"), found.find("service:bank")
    assert (model.evidence, model.epoch) == (Evidence.DECLARED, "7")
    assert (service.evidence, service.epoch) == (Evidence.DECLARED, "3")
    url = "https://bank.example/v2"
    assert found.body(service) == {"url": url, "audience": url, "contract": "v2"}
    assert len(list(flaws(found.graph, PROFILES["strict"], durable=False))) == 2


def test_effects_bound_only_the_ops_that_they_name(tmp_path):
    text = """
effects:
  allow: [{op: payment.send, recipient: vendor-a}]
  deny: [{op: file.write, target: "**/.env"}]"""
    ceilings = contract_ceilings(declaring(tmp_path, text))
    assert ceilings.keys() == {"payment.send", "file.write"}
    [pay], _ = ceilings["payment.send"].about("payment.send")
    assert pay.recipient.patterns == ["vendor-a"]
    assert pay.data_class is None
    [writes], [never] = ceilings["file.write"].about("file.write")
    assert writes.target is None
    assert "/srv/.env" in never.target


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("skils: [b]", "unknown key 'skils'. Did you mean 'skills'"),
        ("skills: [helpr]", "Did you mean 'helper'"),
        ("skills: [../plain.txt]", "is no Skill"),
        ("files: [../absent]", "does not exist"),
        ("files: [../../x]", "lies beyond"),
        ("files: [..]", "holds the Skill itself"),
        ("files: [/x]", "is not relative"),
        ("packages: {npm: [x@1]}", "Leave the version out"),
        ("packages: {pypi: ['a b']}", "is no requirement"),
        ("models: {m: {provider: p}}", "give either"),
        ("models: {m: {weights: none.gguf}}", "does not exist"),
        ("services: {s: {url: bank.example}}", "written plainly"),
        ("services: {s: {url: 'https://b.example', evidence: attested}}", "unknown key 'evidence'"),
        ("effects: {allow: []}", "not be empty"),
        ("effects: {allow: [{op: payment.snd}]}", "Did you mean 'payment.send'"),
        ("effects: {allow: [{op: file.read, ask: false}]}", "cannot set `ask`"),
        ("effects: {allow: [{op: file.read, budget: {calls: 1}}]}", "cannot set `budget`"),
        ("effects: {allow: [{op: file.read, target: out/**}]}", "where the Skill lies"),
        ("effects: {deny: [{op: '*', target: ~/x}]}", "where the Skill lies"),
    ],
)
def test_a_faulty_declaration_is_refused_with_its_line(tmp_path, text, said):
    with pytest.raises(Problem, match=rf"a/closure\.yaml:2: .*{said}"):
        declaring(tmp_path, text, skill("helper") | {"plain.txt": ""}, ops=frozenset(OPS))


def plugin(tmp_path, secret="hunter2", mode="ro", server="1"):
    key = "0123456789abcdef0123456789"
    remote = {
        "url": f"https://me:{secret}@MCP.example/s/{key}/mcp?token={secret}&mode={mode}",
        "headers": {"Authorization": f"Bearer {secret}"},
    }
    local = {"command": "node", "args": ["${CLAUDE_PLUGIN_ROOT}/s.mjs"], "env": {"API_KEY": secret}}
    floating = {"command": "npx", "args": ["-y", "x@latest", "--password", "hunter2"]}
    files = {
        ".claude-plugin/plugin.json": '{"name": "kit"}',
        ".mcp.json": json.dumps({"mcpServers": {"far": remote, "near": local, "x": floating}}),
        ".app.json": '{"apps": {"drive": {"id": "connector_1"}}}',
        "hooks/hooks.json": '{"command": "${CLAUDE_PLUGIN_ROOT}/hook.sh"}',
    }
    files |= dict.fromkeys(["s.mjs", "hook.sh", "scripts/tool.sh"], server)
    write(tmp_path, files | skill("a", "Run scripts/tool.sh", "skills/a"))
    found = closure(tmp_path)
    assert "hunter2" not in str(found.record())
    assert key not in str(found.record())
    return found


def test_a_plugins_services_and_code_are_bound_without_its_secrets(tmp_path):
    before = plugin(tmp_path)
    assert locators(before, "service") == {"far", "near", "x", "drive"}
    assert before.body(before.find("service:far"))["url"].startswith("https://mcp.example/s/sha256")
    assert unknown_names(before) == {"npx x@latest in kit"}
    assert plugin(tmp_path, secret="rotated").root == before.root
    assert drift(before, plugin(tmp_path, mode="rw")) == {"service:far"}
    code = {"file:../../s.mjs", "file:../../hook.sh", "file:../../scripts/tool.sh"}
    assert drift(before, plugin(tmp_path, server="2")) == code


@pytest.mark.parametrize("text", ["{", "[]", '{"s": {"url": "${HOST}/mcp", "args": 1}}'])
def test_a_service_that_cannot_be_read_is_an_unknown_and_still_bound(tmp_path, text):
    write(tmp_path, skill("a") | {".codex-plugin/plugin.json": "{}", ".mcp.json": text})
    before = closure(tmp_path)
    assert len(unknown_names(before)) == 1
    write(tmp_path, {".mcp.json": text.replace("HOST", "OTHER") + " "})
    assert closure(tmp_path).root != before.root


@pytest.mark.parametrize(
    ("words", "bound"),
    [
        (["uv", "run", "--directory", "${CLAUDE_PLUGIN_ROOT}/server", "main.py"], "server"),
        (["uv", "run", "--project=${CLAUDE_PLUGIN_ROOT}/server", "serve"], "server"),
        (["python3", "-m", "server.main"], "server"),
        (["python3", "-m", "lone"], "lone.py"),
        (["sh", "-c", 'node "${CLAUDE_PLUGIN_ROOT}"/s.js | tee'], "s.js"),
        (["npm", "start", "--prefix", "${CLAUDE_PLUGIN_ROOT}"], None),
        (["some-server"], None),
    ],
)
def test_a_plugin_servers_code_is_bound_or_else_an_unknown(tmp_path, words, bound):
    servers = {"s": {"command": words[0], "args": words[1:]}}
    files = {".claude-plugin/plugin.json": '{"name": "kit"}', ".mcp.json": json.dumps(servers)}
    code = ["server/main.py", "lone.py", "s.js"]
    write(tmp_path, files | skill("a", folder="skills/a") | dict.fromkeys(code, "1"))
    before = closure(tmp_path)
    assert unknown_names(before) == (set() if bound else {"code run by s in kit"})
    write(tmp_path, dict.fromkeys(code, "2"))
    assert drift(before, closure(tmp_path)) == ({f"file:../../{bound}"} if bound else set())
