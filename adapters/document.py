"""YAML files that people write, checked against a model, with a line for every complaint.

Scalars stay text until a model asks for a number or a truth value. So `no`, `010` and `1.10`
mean what they say wherever text is wanted, and no amount passes through a float.
"""

import re
import typing
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import ErrorDetails
from ruamel.yaml.nodes import MappingNode, SequenceNode

from adapters.errors import Problem, suggest
from adapters.text import decode
from adapters.yaml_syntax import compose, slip

MAX_BYTES = 4 << 20
MAX_VALUES = 200_000  # counted with aliases expanded

Place = tuple[str | int, ...]
T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

#: A list that may also be written as its only member.
Several = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
#: A list or mapping whose every line is commented out reads as null, and means empty.
OrEmptyList = BeforeValidator(lambda written: [] if written is None else written)
OrEmptyMapping = BeforeValidator(lambda written: {} if written is None else written)


def _one_reading(written: Any) -> Any:
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{2}0", str(written)):
        whole, part = written.replace(".", ""), written.rstrip("0").rstrip(".")
        raise ValueError(f"'{written}' has two readings. Write {whole} or {part}.")
    return written


#: For numbers. In many countries, 1.500 is fifteen hundred.
Unambiguous = BeforeValidator(_one_reading)


def about(description: str, default: Any = ..., **more: Any) -> Any:
    """A key of a file, with the words that an editor shows for it."""
    return Field(default, description=description, **more)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    #: If it can be written in several ways: for each, the keys that it needs, and those it may add.
    forms: ClassVar[tuple[tuple[set[str], set[str]], ...]] = ()


class Filled(Model):
    """A key left out has a meaning here, so a forgotten value must not pass for that."""

    @field_validator("*", mode="before")
    @classmethod
    def _not_blank(cls, written: Any) -> Any:
        if written is None:
            raise ValueError("no value")
        return written


class Versioned(Model):
    version: Literal["1"] = about("The version of this file's format.")


class Document:
    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self._lines: dict[Place, int] = {}
        self._slip: Problem | None = None
        self._text = decode(data, name)
        try:
            root = compose(self._text, name)
            self.value = {} if root is None else self._plain(root, ())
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
        if self._slip and value is None:
            raise self._slip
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
        self._note_slip(node)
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
            self._note_slip(key)
            self._lines[(*place, key.value)] = line
            own[key.value] = self._plain(value, (*place, key.value))
        if len(self._lines) > MAX_VALUES:
            raise self.problem(place, f"more than {MAX_VALUES:,} values. Use fewer aliases.")
        return merged | own

    def _note_slip(self, node: Any) -> None:
        """Only `parse` minds it: in the prose of a Skill's frontmatter, these are ordinary."""
        if not self._slip and (found := slip(node, self._text)):
            self._slip = Problem(f"{self.name}:{node.start_mark.line + 1}: {found}")


def _explain(error: ErrorDetails, model: type[BaseModel], place: Place) -> str:
    key = next((step for step in reversed(place) if isinstance(step, str)), "the file")
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        advice = suggest(key, _keys(model, error["loc"][:-1]))
        if given is None and re.fullmatch(r"[0-9.]+", key):
            advice = "A comma ends a value here. Write a plain number, as in 1234.50."
        elif given is None and ":" in key:
            advice = "Put a space after the colon."
        return f"unknown key '{key}'. {advice}"
    if place == ("version",):
        found = "is missing" if kind == "missing" else f"{given} is not one that this release reads"
        return f"'version' {found}. Write `version: 1`."
    if kind == "missing":
        return f"'{key}' is missing. Add it."
    if given is None:
        entry = "an entry of " * (
            bool(place) and isinstance(place[-1], int) and kind != "list_type"
        )
        return f"{entry}'{key}' has no value. Give it one, or remove it."
    if kind == "string_type" and isinstance(given, dict):
        return f"{key}: should be one piece of text. Put text with a colon or braces in quotes."
    if kind == "value_error":
        return f"{key}: {error['msg'].removeprefix('Value error, ')}"
    wanted = {
        "model_type": "should be a mapping of keys to values",
        "dict_type": "should be a mapping of keys to values",
        "list_type": "should be a list, as in [a, b]",
        "string_type": "should be one piece of text",
        "decimal_parsing": "should be a plain number, as in 1234.50",
        "float_parsing": "should be a plain number, as in 90 or 0.5",
        "int_parsing": "should be a whole number, as in 1000",
        "bool_parsing": "should be true or false",
        "string_too_short": "should not be empty",
        "too_short": "should not be empty",
    }.get(kind, error["msg"].removeprefix("Input "))
    return f"{key}: {wanted}" + (
        f", not '{given[:80]}'." if given and isinstance(given, str) else "."
    )


def _keys(annotation: Any, place: Place) -> set[str]:
    """The keys that are allowed at `place`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {f.alias or name: f.annotation for name, f in annotation.model_fields.items()}
        return _keys(fields.get(str(place[0])), place[1:]) if place else set(fields)
    inner = place[1:] if typing.get_origin(annotation) in (list, dict) else place
    return {key for argument in typing.get_args(annotation) for key in _keys(argument, inner)}
