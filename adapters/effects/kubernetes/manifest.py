"""The objects in a manifest, as kubectl finds them. What YAML readers disagree on is ⊥."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode
from ruamel.yaml.scanner import Scanner

from adapters.effects.kubernetes.kinds import Kind, of_manifest
from adapters.errors import Unreadable

MAX_MANIFEST = 1 << 20
_MAX_BRACKETS = 64
_KEYS = ("apiVersion", "kind", "metadata", "items", "name", "namespace")
_TEXT = "tag:yaml.org,2002:str"
#: Without quotes, YAML 1.1 reads these as truth values or numbers.
_NOT_TEXT = re.compile(r"y|n|yes|no|on|off|true|false|[0-9][0-9._]*(e-?[0-9]+)?|0[xob][0-9a-f_]+")


class Object(NamedTuple):
    kind: Kind
    namespace: str
    name: str  # empty where the cluster will choose it


class _Scanner(Scanner):
    """Its work for each token grows with the number of open brackets."""

    def save_possible_simple_key(self) -> None:
        if self.flow_level > _MAX_BRACKETS:
            raise Unreadable(f"a manifest nests brackets more than {_MAX_BRACKETS} deep")
        super().save_possible_simple_key()


def objects(manifest: str) -> Iterator[Object]:
    """No message quotes the manifest, which may be a file that the agent may not read."""
    if len(manifest) > MAX_MANIFEST:
        raise Unreadable(f"a manifest is larger than {MAX_MANIFEST >> 20} MiB; apply it in parts")
    if re.search("[\x85\u2028\u2029]|.\ufeff", manifest, re.DOTALL):
        raise Unreadable("a manifest holds a Unicode line break or byte order mark; escape it")
    # kubectl cuts the text at these lines before it parses any of it.
    for document in re.split(r"(?m)^---[ \t\r]*(?:#.*)?$", manifest):
        if re.search("(?m)^---", document):
            raise Unreadable("in a manifest, `---` must stand on a line of its own")
        parser = YAML(typ="base", pure=True)
        parser.Scanner = _Scanner
        try:
            with warnings.catch_warnings(action="ignore"):
                root = parser.compose(document)
        except (YAMLError, RecursionError, AssertionError, ValueError, OverflowError):
            raise Unreadable("a manifest is not valid YAML, with `---` between documents") from None
        if root is not None:
            yield from _listed(_mapping(root))


def _listed(fields: dict[str, Any]) -> Iterator[Object]:
    """kubectl takes anything with `items` for a list, whatever its kind."""
    if "items" not in fields:
        yield _object(fields)
    elif not isinstance(fields["items"], SequenceNode):
        raise Unreadable("a manifest's `items` must be a list")
    else:
        for member in map(_mapping, fields["items"].value):
            if "items" in member:
                raise Unreadable("a manifest holds a list within a list; flatten it")
            yield _object(member)


def _object(fields: dict[str, Any]) -> Object:
    metadata = _mapping(fields.get("metadata"))
    kind = of_manifest(_text(fields, "apiVersion"), _text(fields, "kind"))
    return Object(kind, _text(metadata, "namespace"), _text(metadata, "name"))


def _mapping(node: Any) -> dict[str, Any]:
    if not isinstance(node, MappingNode):
        raise Unreadable("each object of a manifest needs `apiVersion`, `kind` and `metadata`")
    if not all(_is_text(key) and key.value != "<<" for key, _ in node.value):
        raise Unreadable(
            "a manifest has a tag or `<<` in an object or its `metadata`; spell it out"
        )
    names = [key.value for key, _ in node.value]
    for known in _KEYS:
        if [name for name in names if name.casefold() == known.lower()] not in ([], [known]):
            raise Unreadable(f"a manifest must give `{known}` once, in exactly that spelling")
    return {key.value: value for key, value in node.value}


def _text(fields: dict[str, Any], key: str) -> str:
    node = fields.get(key)
    if node is None:
        return ""
    if not _is_text(node) or (not node.style and _NOT_TEXT.fullmatch(node.value.lower())):
        raise Unreadable(f"a manifest's `{key}` must be text; put it in quotes")
    return "" if not node.style and node.value.lower() in ("~", "null") else str(node.value)


def _is_text(node: Any) -> bool:
    return isinstance(node, ScalarNode) and str(node.tag) == _TEXT
