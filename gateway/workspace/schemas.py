"""JSON Schemas of the three kinds of YAML file, derived from the models that read them.

We read every scalar as text, and an editor gives each a type. So a schema describes what an editor
sees in a file that we accept. What takes a workspace to judge is left to the loader.
"""

import json
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from pydantic.json_schema import GenerateJsonSchema
from pydantic.json_schema import JsonSchemaValue as Schema

from adapters.document import Model
from adapters.effects.contract import built_in_names, reader_names
from adapters.effects.ops import NET_OPS, OPS, PATH_OPS
from adapters.effects.rules import ContractFile
from gateway.wire.protocol import REVISIONS
from gateway.workspace.layout import Layout, write_whole
from gateway.workspace.policy import PolicyFile
from gateway.workspace.profiles import PROFILES
from gateway.workspace.settings import SettingsFile

_MERGE = "<<"  # some editors merge before they check, and others see this as a key
_TEXT = {"type": ["string", "number", "boolean"]}
_TRUTHS = ("true", "false", "yes", "no", "on", "off")
_NULL = {"type": "null"}


class Kind(StrEnum):
    GATEWAY = "gateway"
    POLICY = "policy"
    CONTRACT = "contract"


_MODELS: dict[Kind, type[Model]] = {
    Kind.GATEWAY: SettingsFile,
    Kind.POLICY: PolicyFile,
    Kind.CONTRACT: ContractFile,
}


def json_schema(kind: Kind) -> Schema:
    found = _MODELS[kind].model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=_ForEditors
    )
    found["definitions"] = found.pop("$defs")
    # The newest draft that every editor reads.
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"ClosureBound {kind}"}
    return head | found


def write_schemas(layout: Layout) -> None:
    for kind in Kind:
        text = json.dumps(json_schema(kind), indent=2) + "\n"
        write_whole(layout.home / "schemas" / f"{kind}.schema.json", text.encode())


def _choices(shape: Schema) -> list[Schema]:
    return list(shape["anyOf"]) if shape.keys() == {"anyOf"} else [shape]


def _any_of(*choices: Schema) -> Schema:
    flat = [each for choice in choices for each in _choices(choice)]
    unique = [each for index, each in enumerate(flat) if each not in flat[:index]]
    return {"anyOf": unique} if unique[1:] else unique[0]


def _or_list(one: Schema) -> Schema:
    return _any_of(one, {"type": "array", "items": one, "minItems": 1})


def _offer(words: Iterable[str], otherwise: str) -> Schema:
    return _any_of({"enum": list(words)}, {"type": "string", "pattern": otherwise})


def _vocabulary(model: str) -> dict[str, Schema]:
    """Keys whose values are looked up after the model is read."""
    # A contract may add ops. In the families of paths and URLs, an unknown one is a slip.
    closed = "|".join(sorted({op.partition(".")[0] for op in PATH_OPS | NET_OPS}))
    added = rf"^(?!({closed})\.)[a-z_]+\.[a-z_]+$"
    families = sorted({op.partition(".")[0] + ".*" for op in OPS})
    clause = {"op": _or_list(_offer([*OPS, *families], rf"\*|{added}"))}
    if model == "Rule":  # apart, since it imports every reader
        return {"op": _offer(OPS, added), "reader": {"enum": reader_names()}}
    return {
        "AllowSpec": clause,
        "DenySpec": clause,
        "_Task": {"profile": _any_of({"enum": list(PROFILES)}, _TEXT)},
        "ServerEntry": {
            "contract": _any_of(_offer([*built_in_names(), "none"], "[/.]"), _NULL),
            "revision": {"enum": [*REVISIONS, None]},
        },
    }.get(model, {})


def _needs(keys: list[str]) -> Schema:
    return {"if": {"required": [_MERGE]}, "else": {"required": keys}}


class _ForEditors(GenerateJsonSchema):
    """Each method is given a part of pydantic's core schema."""

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value

    def normalize_name(self, name: str) -> str:
        return super().normalize_name(name).lstrip("_")

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | _TEXT

    def bool_schema(self, schema: Any) -> Schema:
        words = "|".join(f"{word}|{word.title()}|{word.upper()}" for word in _TRUTHS)
        return {"type": ["boolean", "string"], "pattern": f"^({words})$"}

    def int_schema(self, schema: Any) -> Schema:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": "^[0-9_]+$"}

    def float_schema(self, schema: Any) -> Schema:
        quoted = {"type": ["number", "string"], "pattern": r"^[0-9_]+(\.[0-9]+)?$"}
        return super().float_schema(schema) | quoted

    def decimal_schema(self, schema: Any) -> Schema:
        return self.float_schema({"type": "float", "ge": int(schema["ge"])})

    def literal_schema(self, schema: Any) -> Schema:
        words = schema["expected"]
        return {"enum": [*(int(word) for word in words if word.isdigit()), *words]}

    def dict_schema(self, schema: Any) -> Schema:
        values = self.generate_inner(schema["values_schema"])
        shape = {"type": "object", "patternProperties": {f"^{_MERGE}$": {}}}
        if members := schema["keys_schema"].get("members"):
            properties = {member.value: values for member in members}
            return shape | {"properties": properties, "additionalProperties": False}
        if pattern := self.generate_inner(schema["keys_schema"]).get("pattern"):
            shape["propertyNames"] = {"pattern": f"{pattern}|^{_MERGE}$"}
        return shape | {"additionalProperties": values}

    def nullable_schema(self, schema: Any) -> Schema:
        return _any_of(self.generate_inner(schema["schema"]), _NULL)

    def default_schema(self, schema: Any) -> Schema:
        shape, default = self.generate_inner(schema["schema"]), schema.get("default")
        plain = default and isinstance(default, str | int | list)
        return shape | {"default": default} if plain else shape

    def function_before_schema(self, schema: Any) -> Schema:
        """These admit the short ways to write a value. Trying each on them finds out which."""

        def made_of(written: object) -> object:
            try:
                return schema["function"]["function"](written)
            except ValueError:
                return ValueError

        shape = self.generate_inner(schema["schema"])
        choices = _choices(shape)
        if made_of("a") == ["a"]:
            choices = [shape["items"], shape]
        elif isinstance(bare := made_of("a"), dict) and bare.keys() >= {*shape.get("required", ())}:
            choices = [_TEXT, *choices]
        if isinstance(made_of(["a"]), dict):
            choices = [*choices, {"type": "array", "items": _TEXT}]
        if made_of(None) in ([], {}):
            choices = [*choices, _NULL]
        elif made_of(None) is ValueError:
            choices = [each for each in choices if each != _NULL]
        return _any_of(*choices)

    def model_schema(self, schema: Any) -> Schema:
        model, shape = schema["cls"], self.generate_inner(schema["schema"])
        own = next(each for each in _choices(shape) if "properties" in each)
        own |= {"patternProperties": {f"^{_MERGE}$": {}}, "additionalProperties": False}
        for key, choices in _vocabulary(model.__name__).items():
            written = own["properties"][key]
            own["properties"][key] = choices | {
                word: written[word] for word in ("description", "default") if word in written
            }
        if required := own.pop("required", None):
            own |= _needs(required)
        if model.forms:
            own |= _one_form(model)
        return shape


def _one_form(model: type[Model]) -> Schema:
    def keys(names: set[str]) -> list[str]:
        return [f.alias or name for name, f in model.model_fields.items() if name in names]

    starts, rules = [], []
    for needed, more in model.forms:
        starts.append({"required": keys(needed)[:1]})
        strays = dict.fromkeys(keys(model.model_fields.keys() - needed - more), False)
        rules.append({"if": starts[-1], "then": _needs(keys(needed)) | {"properties": strays}})
    return {"anyOf": [*starts, {"required": [_MERGE]}], "allOf": rules}
