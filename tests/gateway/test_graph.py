import json
import re

from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator

from gateway.export import Export
from tests.closure.pythons import write
from tests.closure.skills import closure, skill
from tests.harness import ANY_TOOL, tool

DECLARED = """version: 1
models: {w: {weights: w.bin}, llm: {provider: acme, deployment: large}}
services: {bank: {url: "https://bank.example/a b"}}
effects: {deny: [{op: file.delete}]}
"""


def test_graph_writes_the_approved_closures_in_each_format(space):
    files = {"a/closure.yaml": DECLARED, "a/w.bin": "", "a/requirements.txt": "absent"}
    write(space.root / "skills", skill("a", "npx x@latest\nnpx @s/y@1.0.0") | files)
    server = space.scripted(tools=[tool("echo", digest="no digest", absent=True)])
    space.configure(skills=["../skills"])
    space.policy(tasks={"one": {"allow": [ANY_TOOL]}, "two": {"servers": []}})
    early = space.run("graph", "one", "--format", "dot")
    assert "not approved yet" in early.stderr
    assert 'label="skill:a"' in early.stdout
    assert not server.starts

    space.approve()
    starts, graph = len(server.starts), space.json("graph")
    roots = {each["task"]: each["root"] for each in space.json("status")["tasks"]}
    assert {each["task"]: each["root"] for each in graph["tasks"]} == roots
    ids = [node["id"] for node in graph["nodes"]]
    assert {end for edge in graph["edges"] for end in (edge["parent"], edge["child"])} == set(ids)

    text = space.run("graph", "--format", "cyclonedx").stdout
    assert JsonStrictValidator(SchemaVersion.V1_6).validate_str(text) is None
    bom = json.loads(text)
    assert sorted(each["bom-ref"] for each in bom["components"] + bom["services"]) == sorted(ids)
    assert "pkg:npm/%40s/y@1.0.0" in [each.get("purl") for each in bom["components"]]
    assert ["https://bank.example/a%20b"] in [each.get("endpoints") for each in bom["services"]]
    assert len(server.starts) == starts


def test_a_hostile_name_stays_text_in_dot(tmp_path):
    write(tmp_path, {'x"]; a -> b [y="\\N&lt;\n\\/SKILL.md': ""})
    lines = list(Export({"task": closure(tmp_path)}).dot())
    statement = r'  "\w{64}"( -> "\w{64}")? \[label="(?:[^"\\\n]|\\["\\])*"(, shape=\w+)?\];'
    assert all(re.fullmatch(statement, line) for line in lines[2:-1])
    assert r'label="skill:x\"]; a -> b [y=\"\\N&amp;lt;<U+000A>\\"' in "".join(lines)
