"""A closure's changes as readable text."""

import difflib
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adapters.closure.closure import Closure
from adapters.closure.files import MAX_TEXT
from closurebound.kernel.canonical import Json
from closurebound.kernel.definition import normal_definition
from closurebound.kernel.diff import Diff, Link
from closurebound.kernel.graph import Node, NodeKind
from gateway.reports.words import count

_FEW = 12
_MAX_COMPARED = 1 << 20  # bytes of a file that are read to tell a change of line endings
#: Bodies that the model reads. These are never shortened.
READ_BY_MODEL = (NodeKind.TOOL, NodeKind.INSTRUCTION)
#: Stands for the side of a difference that lacks the field.
ABSENT = object()
#: Stands for a text of which the closure has only a digest.
_UNKEPT = object()
_NOT_SHOWN = (
    f"NOT SHOWN, as it is over {MAX_TEXT >> 10} KiB, is binary or seems to hold a secret. "
    "Read the file itself"
)
_EMPTY = hashlib.sha256().hexdigest()


class Difference(NamedTuple):
    """One field of a node's body, before and after."""

    at: str
    old: Json
    new: Json

    @property
    def note(self) -> str:
        """What is said in place of the two sides, if they would mislead."""
        if self.new is _UNKEPT:
            return _NOT_SHOWN
        texts = [each.replace("\r\n", "\n") for each in self[1:] if isinstance(each, str)]
        return "only line endings differ" if len(texts) == 2 and texts[0] == texts[1] else ""


class Changes:
    def __init__(self, before: Closure | None, after: Closure, delta: Diff, whole: bool) -> None:
        self._before, self._after, self._delta = before or after, after, delta
        self._first, self._whole = before is None, whole

    def lines(self) -> Iterator[str]:
        delta = self._delta
        for kind in NodeKind:
            blocks = [
                *(self._changed(*change) for change in delta.changed if change.after.kind is kind),
                *(self._added(node) for node in delta.added if node.kind is kind),
                *([f"- {_title(node)}"] for node in delta.removed if node.kind is kind),
            ]
            few = len(blocks) if self._whole or kind in READ_BY_MODEL else _FEW
            yield from (line for block in blocks[:few] for line in block)
            if len(blocks) > few:
                yield f"  … and {len(blocks) - few:,} more of kind {kind} (--all lists them)"
        yield from self._few(f"{sign} edge {edge_text(link)}" for sign, link in self.edges())

    def edges(self) -> Iterator[tuple[str, Link]]:
        """An edge that comes or goes with its node is no news."""
        delta = self._delta
        moved = {node.locator for node in delta.added + delta.removed}
        for sign, links in (("+", delta.edges_added), ("-", delta.edges_removed)):
            yield from ((sign, e) for e in links if e.child not in moved and e.parent not in moved)

    def details(self, old: Node, new: Node) -> Iterator[str]:
        yield from (f"{at}: {was} → {now}" for at, was, now in facts(old, new))
        yield from self._file_lines(old, new)
        lines = (line for each in self.fields(old, new) for line in _difference_lines(each))
        yield from lines if new.kind in READ_BY_MODEL else self._few(lines, 5 * _FEW)

    def fields(self, old: Node, new: Node) -> Iterator[Difference]:
        """What differs in the two bodies, their lists of files aside."""
        before, after = self._before.body(old), self._after.body(new)
        if new.kind is NodeKind.TOOL:
            before, after = normal_definition(before), normal_definition(after)
        if _is_definition(new):
            return _compare(before, after, "")
        if "files" in before or "files" in after:
            before, after = before | {"files": None}, after | {"files": None}
        elif _lacks_text(after) and ("text" in before or new.kind in READ_BY_MODEL):
            # Beside nothing, the old text would read as deleted.
            unkept = Difference("text", before.get("text", ABSENT), _UNKEPT)
            return iter([unkept, *_compare(before.get("digest"), after["digest"], "digest")])
        elif before.get("text") != after.get("text") and "digest" in before.keys() & after.keys():
            before = before | {"digest": after["digest"][:64] + before["digest"][64:]}  # no news
        return _compare(before, after, "")

    def files(self, old: Node, new: Node) -> dict[str, str]:
        """The sign of each file that came, went or changed, in the order of their names."""
        before, after = files_of(self._before, old), files_of(self._after, new)
        return {
            name: "+" if name not in before else "~" if name in after else "-"
            for name in sorted(before.keys() | after.keys())
            if before.get(name) != after.get(name)
        }

    def how(self, old: Node, new: Node, name: str) -> str:
        """What can be said of a changed file, of which only digests are kept."""
        before, after = files_of(self._before, old), files_of(self._after, new)
        if name not in before or name not in after:
            return ""
        place = self._after.places.get(new.hash)
        return _how(before[name], after[name], place and os.path.join(place, name))

    def contents(self, node: Node) -> dict[str, Json]:
        """What is to be read of a node that is new."""
        told = node.kind in (*READ_BY_MODEL, NodeKind.SERVICE)
        # At a first approval a Skill's text is in the operator's own folders to read.
        local = self._first and not self._whole and node.hash in self._after.places
        if local or not (told or node.locator.startswith("unknown:")):
            return {}
        body = self._after.body(node)
        if _is_definition(node):
            return dict(body)
        if _lacks_text(body):
            body = body | {"text": _NOT_SHOWN}
        return {key: value for key, value in body.items() if value not in ({}, [], False)}

    def via(self, node: Node) -> list[str]:
        return [step.locator for step in self._after.graph.path_to(node)[1:-1]]

    def _changed(self, old: Node, new: Node) -> Iterator[str]:
        yield f"~ {new.locator}"
        yield from self._via(new)
        yield from (f"    {line}" for line in self.details(old, new))

    def _added(self, node: Node) -> Iterator[str]:
        files = files_of(self._after, node)
        yield f"+ {_title(node)}" + f" ({count(len(files), 'file')})" * bool(files)
        if not self._first:
            yield from self._via(node)
        for key, value in self.contents(node).items():
            yield from (f"    {line}" for line in _value(key, value))

    def _via(self, node: Node) -> Iterator[str]:
        if path := self.via(node):
            yield f"    via {' → '.join(path)}"

    def _file_lines(self, old: Node, new: Node) -> Iterator[str]:
        signs = self.files(old, new)
        names = list(signs)
        shown = names if self._whole else names[:_FEW]
        for name in shown:
            how = self.how(old, new, name)
            yield f"{signs[name]} {name}" + f" ({how})" * bool(how)
        if rest := names[len(shown) :]:
            folders = Counter(os.path.dirname(name).split("/")[0] or "." for name in rest)
            where = ", ".join(f"{n:,} in {folder}/" for folder, n in folders.most_common(5))
            yield f"… and {count(len(rest), 'more file')}: {where} (--all lists them)"

    def _few(self, lines: Iterable[str], few: int = _FEW) -> Iterator[str]:
        kept = list(lines)
        yield from kept if self._whole else kept[:few]
        if len(kept) > few and not self._whole:
            yield f"… and {count(len(kept) - few, 'more line')} (--all lists them)"


def files_of(closure: Closure, node: Node) -> dict[str, str]:
    files = None if _is_definition(node) else closure.body(node).get("files")
    return files if isinstance(files, dict) else {}


def _is_definition(node: Node) -> bool:
    """The server chose the keys of such a body, so none of them means what it does in ours."""
    return node.kind is NodeKind.TOOL or node.locator.startswith(("prompt:", "template:"))


def _lacks_text(body: Json) -> bool:
    return "text" not in body and not body.get("digest", _EMPTY).startswith(_EMPTY)


def facts(old: Node, new: Node) -> Iterator[Difference]:
    """What differs in the two records, their bodies aside."""
    for field in ("version", "epoch", "proof"):
        if getattr(old, field) != getattr(new, field):
            yield Difference(field, getattr(old, field) or "none", getattr(new, field) or "none")
    if old.evidence != new.evidence:
        yield Difference("evidence", old.evidence.name.lower(), new.evidence.name.lower())


def edge_text(link: Link) -> str:
    return f"{link.parent} {link.kind} {link.child} ({link.source})"


def _title(node: Node) -> str:
    return f"{node.locator} {node.version}".strip()


def _how(old: str, new: str, path: str | None) -> str:
    if old.startswith("-> ") or new.startswith("-> "):
        was, now = (each if each.startswith("-> ") else "a file" for each in (old, new))
        return f"was {was}, now {now}"
    if old[:64] == new[:64]:
        return "now executable" if new.endswith(" x") else "no longer executable"
    if path and old[64:] == new[64:] and os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            data = file.read(_MAX_COMPARED)
        unix = data.replace(b"\r\n", b"\n")
        digests = [
            hashlib.sha256(d).hexdigest() for d in (data, unix, unix.replace(b"\n", b"\r\n"))
        ]
        if digests[0] == new[:64] and old[:64] in digests:
            return "only line endings differ"
    return ""


def _value(key: str, value: Json, sign: str = "") -> Iterator[str]:
    if isinstance(value, str) and "\n" in value:
        yield f"{sign}{key}:"
        yield from (f"{sign}  | {line}" for line in value.split("\n"))
    else:
        yield f"{sign}{key}: {json.dumps(value, ensure_ascii=False)}"


def _compare(old: Json, new: Json, at: str) -> Iterator[Difference]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*old, *new]):
            place = f"{at}.{key}" if at else key
            if key in old and key in new:
                yield from _compare(old[key], new[key], place)
            else:
                yield Difference(place, old.get(key, ABSENT), new.get(key, ABSENT))
    elif json.dumps(old, sort_keys=True) != json.dumps(new, sort_keys=True):
        yield Difference(at, old, new)


def _difference_lines(difference: Difference) -> Iterator[str]:
    at, old, new = difference
    if difference.note:
        yield f"{at}: {difference.note}"
    elif not (isinstance(old, str) and isinstance(new, str) and "\n" in old + new):
        for sign, value in (("- ", old), ("+ ", new)):
            yield from () if value is ABSENT else _value(at, value, sign)
    else:
        yield f"{at}:"
        lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=2, lineterm="")
        for line in list(lines)[2:]:
            yield f"  {line}" if line.startswith("@@") else f"{line[0]} | {line[1:]}"
