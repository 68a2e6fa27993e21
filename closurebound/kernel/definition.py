"""The identity of an MCP tool definition, shared by the closure and the fence."""

import hashlib

from closurebound.kernel.canonical import Json, canonical_json

# Below these keywords a schema holds data, in which any order may matter.
_DATA = frozenset({"const", "default", "enum", "examples"})
# Below these it holds names that the author chose, which may spell any keyword.
_NAMED = frozenset({"properties", "patternProperties", "$defs", "definitions", "dependentSchemas"})


def normal_definition(tool: Json) -> Json:
    """The definition less what means nothing: the order of `required`, and empty annotations."""
    normal = dict(tool)
    if normal.get("annotations") in (None, {}):
        normal.pop("annotations", None)
    for key in normal.keys() & {"inputSchema", "outputSchema"}:
        normal[key] = _normal_schema(normal[key])
    return normal


def definition_digest(tool: Json) -> str:
    """The fence's `tool` claim: hex SHA-256 of the canonical, normal definition."""
    return hashlib.sha256(canonical_json(normal_definition(tool))).hexdigest()


def _normal_schema(schema: Json) -> Json:
    if isinstance(schema, list):
        return [_normal_schema(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    normal: dict[str, Json] = {}
    for key, value in schema.items():
        if key == "required" and isinstance(value, list):
            normal[key] = sorted(value, key=canonical_json)
        elif key in _NAMED and isinstance(value, dict):
            normal[key] = {name: _normal_schema(member) for name, member in value.items()}
        else:
            normal[key] = value if key in _DATA else _normal_schema(value)
    return normal
