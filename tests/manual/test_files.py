"""Every YAML and JSON example loads as what it is."""

import json
import re

import pytest

from adapters.closure.skill import declaration
from adapters.document import Document
from adapters.effects.contract import Contract
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace
from tests.manual.pages import blocks, typed, yaml_files

STUB = "version: 1\nname: stub\nrevision: 1\n"


def load(home, **files):
    for kind, text in files.items():
        (home / f"{kind}.yaml").write_text(text)
    return Workspace(Layout(home)).view()


def servers_named_in(policy):
    names = set(re.findall(r"""[\s\["]([A-Za-z][\w-]*)/""", policy))
    for task in (typed(policy).get("tasks") or {}).values():
        listed = task.get("servers", [])
        names.update([listed] if isinstance(listed, str) else listed)
    return json.dumps({"version": 1, "servers": {name: {"command": "x"} for name in names}})


@pytest.mark.parametrize("example", list(yaml_files()), ids=str)
def test_a_yaml_example_loads_as_its_kind(space, example):
    kind, text = example.kind, example.text
    if kind == "gateway":
        for path in re.findall(r"(?:contract|routes): \[?([\w/.-]+\.yaml)", text):
            (space.home / path).parent.mkdir(exist_ok=True)
            (space.home / path).write_text(STUB)
        settings = load(space.home, gateway=text, policy="version: 1").settings
        assert list(settings.servers) == list(typed(text).get("servers", ()))
    elif kind == "policy":
        tasks = load(space.home, gateway=servers_named_in(text), policy=text).tasks
        assert list(tasks) == list(typed(text).get("tasks", ()))
    elif kind == "contract":
        contract = Contract(Document(str(example), text.encode()))
        assert contract.tools or contract.routes
    else:
        assert kind == "skill", "tests/manual/pages.py cannot tell what kind of file this is"
        assert Document(str(example), text.encode()).parse(declaration._File).effects.allow


@pytest.mark.parametrize("example", blocks("json"), ids=str)
def test_a_json_example_is_an_object(example):
    assert isinstance(json.loads(example.text), dict)
