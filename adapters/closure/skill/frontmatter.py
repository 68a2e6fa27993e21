"""The top of a SKILL.md. It gives a name and warnings, and never authority."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from adapters.closure.disk import Disk
from adapters.document import Document
from adapters.errors import Problem
from adapters.text import decode
from closurebound.kernel.canonical import Json

#: Files are searched for references up to this size.
MAX_SEARCHED = 4 << 20
_MAX_FRONTMATTER = 64 << 10
_MAX_NAME = 200
_FIELDS = {"name", "description", "license", "compatibility", "metadata", "allowed-tools"}
_BLOCK = re.compile(r"---[ \t]*(\n(?:.*\n)*?)---[ \t]*(?:\n|\Z)")
_PLAIN_NAME = re.compile(r"""^name: +(["']?)([\w-]+)\1 *$""", re.MULTILINE)


class Frontmatter(NamedTuple):
    name: str
    fields: frozenset[str]
    faults: tuple[str, ...]


def read_text(disk: Disk, path: str) -> str | None:
    """As an agent would take it in, whatever its encoding. None if it is too large to search."""
    data = disk.read(path, MAX_SEARCHED + 1)
    if len(data) > MAX_SEARCHED:
        return None
    try:
        return decode(data, path)
    except Problem:
        return decode(data.decode(errors="replace").lstrip("\0").replace("\0", " ").encode(), path)


def skill_name(disk: Disk, path: str) -> str:
    """From the SKILL.md at `path`. Without a usable name, the Skill has its folder's."""

    def read() -> str:
        # This spares parsing every Skill to find one, and outlasts a fault in another field.
        plain = _PLAIN_NAME.search(_block(disk, path) or "")
        name = plain[2] if plain else frontmatter(disk, path).name
        usable = 0 < len(name) <= _MAX_NAME and name.isprintable()
        return name if usable else os.path.basename(os.path.dirname(path))

    return disk.memo((skill_name, path), read)


def frontmatter(disk: Disk, path: str) -> Frontmatter:
    return disk.memo((frontmatter, path), lambda: _read(disk, path))


def _block(disk: Disk, path: str) -> str | None:
    try:
        block = _BLOCK.match((read_text(disk, path) or "")[:_MAX_FRONTMATTER].lstrip())
    except Problem:  # binding the Skill says why; looking for another must go on
        return None
    return block[1] if block else None


def _read(disk: Disk, path: str) -> Frontmatter:
    try:
        fields = (block := _block(disk, path)) and Document("SKILL.md", block.encode()).value
    except Problem as problem:
        return Frontmatter("", frozenset(), (str(problem).rstrip("."),))
    if not isinstance(fields, dict):
        return Frontmatter("", frozenset(), ("it has no frontmatter",))
    name = fields["name"].strip() if isinstance(fields.get("name"), str) else ""
    folder = os.path.basename(os.path.dirname(path))
    return Frontmatter(name, frozenset(fields), tuple(_faults(fields, name, folder)))


def _faults(fields: Json, name: str, folder: str) -> Iterator[str]:
    if not name:
        yield "it has no name"
    elif len(name) > 64 or name != name.lower() or not re.fullmatch(r"[^\W_]+(-[^\W_]+)*", name):
        yield "its name is not up to 64 lower-case letters and digits, with single hyphens"
    elif name != folder:
        yield "its name is not its folder's"
    description, metadata = fields.get("description"), fields.get("metadata") or {}
    if not isinstance(description, str) or not description.strip():
        yield "it has no description"
    elif len(description) > 1024:
        yield "its description is over 1,024 characters"
    if not isinstance(metadata, dict) or not all(isinstance(v, str) for v in metadata.values()):
        yield "its metadata is not a mapping of text"
    if not isinstance(fields.get("allowed-tools") or "", str):
        yield "allowed-tools is not text"
    if extra := sorted(fields.keys() - _FIELDS):
        yield f"the format has no field {', '.join(each[:40] for each in extra[:5])}"
