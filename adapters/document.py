"""YAML files that people write, checked against a model, with a line for every complaint.

Scalars stay text until a model asks for a number or a truth value. So `no`, `010` and `1.10`
mean what they say wherever text is wanted, and no amount passes through a float.
"""

import re
import typing
import warnings
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, SequenceNode

from adapters.errors import Problem, suggest
from adapters.text import decode, visible

MAX_BYTES = 4 << 20
MAX_VALUES = 200_000  # counted with aliases expanded

Place = tuple[str | int, ...]
T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

#: A list that may also be written as its only member.
Several = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Versioned(Model):
    version: Literal["1"]


class Document:
    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self._lines: dict[Place, int] = {}
        text = decode(data, name)
        try:
            with warnings.catch_warnings(action="ignore"):
                root = YAML(typ="base", pure=True).compose(text)
            self.value = {} if root is None else self._plain(root, ())
        except MarkedYAMLError as error:
            raise self._syntax(error, text) from None
        except YAMLError as error:
            line = text.count("\n", 0, getattr(error, "position", 0)) + 1
            raise Problem(f"{name}:{line}: {str(error).splitlines()[0]}. Remove it.") from None
        except RecursionError:
            raise Problem(f"{name}: nested too deeply, or an alias refers to itself.") from None

    def where(self, place: Place) -> str:
        while place and place not in self._lines:
            place = place[:-1]
        return f"{self.name}:{self._lines.get(place, 1)}"

    def problem(self, place: Place, message: str) -> Problem:
        return Problem(f"{self.where(place)}: {message}")

    def parse(self, model: type[M], value: Any = None, at: Place = ()) -> M:
        """The whole document as `model`, or the `value` that stands `at` a place in it."""
        try:
            return model.model_validate(self.value if value is None else value)
        except ValidationError as invalid:
            # A misspelt key also makes the right one missing; the misspelling is the news.
            error = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
            place = (*at, *(step for step in error["loc"] if step != "[key]"))
            raise self.problem(place, _explain(error, model, place)) from None

    def _plain(self, node: Any, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        if len(self._lines) > MAX_VALUES:
            raise self.problem(place, f"more than {MAX_VALUES:,} values. Use fewer aliases.")
        if isinstance(node, SequenceNode):
            return [self._plain(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node, MappingNode):
            return self._mapping(node, place)
        if str(node.tag).startswith("!"):
            raise self.problem(place, f"'{node.tag}' is read as a YAML tag. Put it in quotes.")
        if re.search("[\ud800-\udfff\0]", node.value):
            raise self.problem(place, "this text holds a NUL or half a surrogate pair.")
        return None if not node.style and node.value in ("", "null") else str(node.value)

    def _mapping(self, node: Any, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key.value, str):
                raise Problem(f"{self.name}:{line}: a key must be text. Put it in quotes.")
            if key.value == "<<" and not key.style:
                for base in reversed(value.value if isinstance(value, SequenceNode) else [value]):
                    if not isinstance(base, MappingNode):
                        raise Problem(f"{self.name}:{line}: only a mapping can be merged.")
                    merged |= self._mapping(base, place) if base is not node else {}
                    self._lines[(*place, len(self._lines))] = line  # merges count as values too
                continue
            if key.value in own:
                raise Problem(f"{self.name}:{line}: '{key.value}' is given twice. Keep one.")
            self._lines[(*place, key.value)] = line
            own[key.value] = self._plain(value, (*place, key.value))
        if len(self._lines) > MAX_VALUES:
            raise self.problem(place, f"more than {MAX_VALUES:,} values. Use fewer aliases.")
        return merged | own

    def _syntax(self, error: MarkedYAMLError, text: str) -> Problem:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        above, source = ["", *text.split("\n"), ""][line : line + 2]
        said = f"{error.context or ''} {error.problem or ''}"
        hint = "Check the indentation, brackets and quotes."
        if "alias" in said:
            hint = 'Put a value that starts with * in quotes, as in "**/.env".'
        elif source.startswith("```"):
            hint = "Remove the Markdown fence around the text."
        elif pasted := re.search(r"[^\S \t\n]", above + source):
            hint = f"Replace the {visible(pasted[0])} on or above that line with a plain space."
        elif "\t" in source:
            hint = "Indent with spaces, not tabs."
        elif "escape" in said:
            hint = "Put a value with backslashes in single quotes."
        elif "${" in source:
            hint = 'Inside brackets, put a variable in quotes, as in "${NAME}".'
        start = error.context_mark.line if error.context_mark else line
        opened = f" (in what starts on line {start + 1})" if start != line else ""
        return Problem(f"{self.name}:{line + 1}: not valid YAML: {error.problem}{opened}. {hint}")


def _explain(error: ErrorDetails, model: type[BaseModel], place: Place) -> str:
    key = next((step for step in reversed(place) if isinstance(step, str)), "the file")
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        return f"unknown key '{key}'. {suggest(key, _keys(model, error['loc'][:-1]))}"
    if place == ("version",):
        found = "is missing" if kind == "missing" else f"{given} is not one that this release reads"
        return f"'version' {found}. Write `version: 1`."
    if kind == "missing":
        return f"'{key}' is missing. Add it."
    if given is None:
        return f"'{key}' has no value. Give it one, or remove it."
    if kind == "value_error":
        return f"{key}: {error['msg'].removeprefix('Value error, ')}"
    wanted = {
        "model_type": "should be a mapping of keys to values",
        "dict_type": "should be a mapping of keys to values",
        "list_type": "should be a list, as in [a, b]",
        "string_type": "should be one piece of text",
        "decimal_parsing": "should be a plain number, as in 1234.50",
    }.get(kind, error["msg"].removeprefix("Input "))
    return f"{key}: {wanted}" + (f", not '{given[:80]}'." if isinstance(given, str) else ".")


def _keys(annotation: Any, place: Place) -> set[str]:
    """The keys that are allowed at `place`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {f.alias or name: f.annotation for name, f in annotation.model_fields.items()}
        return _keys(fields.get(str(place[0])), place[1:]) if place else set(fields)
    inner = place[1:] if typing.get_origin(annotation) in (list, dict) else place
    return {key for argument in typing.get_args(annotation) for key in _keys(argument, inner)}
