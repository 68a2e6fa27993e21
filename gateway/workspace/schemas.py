"""JSON Schemas of the three kinds of YAML file, derived from the models that read them.

We read every scalar as text, and an editor gives each a type. So the schemas describe what an
editor sees in a file that we accept. What needs the workspace to be judged is left to the loader.
"""

import json
from enum import StrEnum

from pydantic.json_schema import JsonSchemaValue

from adapters.effects.rules import ContractFile
from gateway.workspace import policy, settings
from gateway.workspace.layout import Layout, write_whole


class Kind(StrEnum):
    GATEWAY = "gateway"
    POLICY = "policy"
    CONTRACT = "contract"


def json_schema(kind: Kind) -> JsonSchemaValue:
    model = {
        Kind.GATEWAY: settings._File,
        Kind.POLICY: policy._File,
        Kind.CONTRACT: ContractFile,
    }[kind]
    return model.model_json_schema()


def write_schemas(layout: Layout) -> None:
    for kind in Kind:
        text = json.dumps(json_schema(kind), indent=2) + "\n"
        write_whole(layout.home / "schemas" / f"{kind}.schema.json", text.encode())
