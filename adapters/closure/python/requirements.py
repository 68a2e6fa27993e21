"""Requirement strings, and the files in which people and lock tools write them."""

import json
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from adapters.closure.python.installed import normalize
from closurebound.kernel.canonical import Json

_NAME = re.compile(r"[A-Za-z0-9][\w.-]*")
_EXTRA = re.compile(r"""extra\s*==\s*['"]([^'"]+)|['"]([^'"]+)['"]\s*==\s*extra""")
_BLOCK = re.compile(r"^# /// script\n((?:#(?: .*)?\n)+?)# ///$", re.M)
_LIST = re.compile(r"(.*[-_.])?requirements([-_.].*)?\.(txt|in|lock)")
_TABLES = re.compile(r"pyproject\.toml|Pipfile|pylock(\..+)?\.toml|(uv|poetry|pdm|.+\.py)\.lock")


class Needed(NamedTuple):
    name: str
    extras: tuple[str, ...]
    applies: bool
    exact: bool


def name_in(requirement: str) -> str:
    match = _NAME.match(requirement)
    return normalize(match[0]) if match else ""


def extras_in(requirement: str) -> list[str]:
    """The extras that its marker names."""
    return [normalize(a or b) for a, b in _EXTRA.findall(requirement.partition(";")[2])]


@lru_cache(maxsize=4096)
def read_requirement(text: str, library: str, version: str, extra: str = "") -> Needed | None:
    """None if it cannot be read. Where the Python version is not known, every marker holds."""
    from packaging.requirements import Requirement

    try:
        requirement = Requirement(text)
        applies = True
        if requirement.marker and version:
            pypy, parts = library.startswith("pypy"), [*version.split("."), "0"]
            facts = {
                "python_version": ".".join(parts[:2]),
                "python_full_version": ".".join(parts[:3]),
                "implementation_version": ".".join(parts[:3]),
                "implementation_name": "pypy" if pypy else "cpython",
                "platform_python_implementation": "PyPy" if pypy else "CPython",
                "extra": extra,
            }
            applies = requirement.marker.evaluate(facts)
    except (ValueError, KeyError, RecursionError):
        return None
    exact = any(s.operator in ("==", "===") and "*" not in s.version for s in requirement.specifier)
    extras = tuple(sorted(map(normalize, requirement.extras)))
    return Needed(normalize(requirement.name), extras, applies, exact)


def is_manifest(path: str) -> bool:
    folder, name = os.path.split(path)
    listed = os.path.basename(folder) == "requirements" and name.endswith((".txt", ".in"))
    return (
        listed or name == "Pipfile.lock" or bool(_LIST.fullmatch(name) or _TABLES.fullmatch(name))
    )


def read_manifest(path: str, text: str) -> tuple[list[str], list[str]]:
    """Its requirements, and the files that it includes. Raises ValueError if it is malformed."""
    name = os.path.basename(path)
    if name == "Pipfile.lock" or _TABLES.fullmatch(name):
        return _from_tables(text, is_json=name == "Pipfile.lock"), []
    requirements, included = [], []
    for written in text.replace("\\\n", "").split("\n"):
        line = re.sub(r"(^|\s)#.*", "", written).strip()
        if match := re.fullmatch(r"(?:--requirement|--constraint|-r|-c)[\s=]*(.+)", line):
            included.append(match[1].strip("'\""))
        elif egg := re.search(r"[#&]egg=([\w.-]+)", line):
            requirements.append(egg[1])
        elif match := re.fullmatch(r"(?:--editable|-e)[\s=]*(.+)", line):
            requirements.append(match[1])
        elif line and not line.startswith("-"):
            requirements.append(re.split(r"\s--?[a-zA-Z]", line)[0].strip())
    return requirements, included


def script_requirements(text: str) -> list[str]:
    """Those of a PEP 723 block. Raises ValueError if it is malformed."""
    block = _BLOCK.search(text.replace("\r\n", "\n")) if "# /// script" in text else None
    return _from_tables(re.sub(r"(?m)^# ?", "", block[1]), is_json=False) if block else []


def _from_tables(text: str, *, is_json: bool) -> list[str]:
    import tomllib

    try:
        tables = json.loads(text) if is_json else tomllib.loads(text)
        return [each for each in _declared(tables) if isinstance(each, str)]
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError("a table has the wrong shape") from None


def _declared(tables: Json) -> Iterator[Json]:
    project, tool = tables.get("project", {}), tables.get("tool", {})
    for listed in (
        tables.get("dependencies", []),
        project.get("dependencies", []),
        *project.get("optional-dependencies", {}).values(),
        *tables.get("dependency-groups", {}).values(),
        tool.get("uv", {}).get("dev-dependencies", []),
    ):
        if not isinstance(listed, list):
            raise TypeError
        yield from listed
    poetry = tool.get("poetry", {})
    for group in (poetry, *poetry.get("group", {}).values()):
        yield from (name for name in group.get("dependencies", {}) if name != "python")
    for key in ("package", "packages", "dev-packages", "default", "develop"):
        for locked in tables.get(key, ()):
            yield locked if isinstance(locked, str) else locked["name"]
