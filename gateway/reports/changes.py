"""A closure's changes as readable text."""

import difflib
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator

from adapters.closure.closure import Closure
from closurebound.kernel.canonical import Json
from closurebound.kernel.definition import normal_definition
from closurebound.kernel.diff import Diff
from closurebound.kernel.graph import Node, NodeKind
from gateway.reports.words import count

_FEW = 12
_MAX_COMPARED = 1 << 20  # bytes of a file that are read to tell a change of line endings
#: Bodies that the model reads. These are never shortened.
_READ_BY_MODEL = (NodeKind.TOOL, NodeKind.INSTRUCTION)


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
            few = len(blocks) if self._whole or kind in _READ_BY_MODEL else _FEW
            yield from (line for block in blocks[:few] for line in block)
            if len(blocks) > few:
                yield f"  … and {len(blocks) - few:,} more of kind {kind} (--all lists them)"
        # An edge that comes or goes with its node is no news.
        moved = {node.locator for node in delta.added + delta.removed}
        yield from self._few(
            f"{sign} edge {link.parent} {link.kind} {link.child} ({link.source})"
            for sign, links in (("+", delta.edges_added), ("-", delta.edges_removed))
            for link in links
            if link.child not in moved and link.parent not in moved
        )

    def details(self, old: Node, new: Node) -> Iterator[str]:
        for field in ("version", "epoch", "proof"):
            if getattr(old, field) != getattr(new, field):
                yield f"{field}: {getattr(old, field) or 'none'} → {getattr(new, field) or 'none'}"
        if old.evidence != new.evidence:
            yield f"evidence: {old.evidence.name.lower()} → {new.evidence.name.lower()}"
        before, after = self._before.body(old), self._after.body(new)
        if new.kind is NodeKind.TOOL:
            before, after = normal_definition(before), normal_definition(after)
        elif "files" in before or "files" in after:
            place = self._after.places.get(new.hash)
            yield from self._files(before.get("files", {}), after.get("files", {}), place)
            before, after = before | {"files": None}, after | {"files": None}
        elif before.get("text") != after.get("text") and "digest" in before.keys() & after.keys():
            before = before | {"digest": after["digest"][:64] + before["digest"][64:]}  # no news
        lines = _compare(before, after, "")
        yield from lines if new.kind in _READ_BY_MODEL else self._few(lines, 5 * _FEW)

    def _changed(self, old: Node, new: Node) -> Iterator[str]:
        yield f"~ {new.locator}"
        yield from self._via(new)
        yield from (f"    {line}" for line in self.details(old, new))

    def _added(self, node: Node) -> Iterator[str]:
        body = self._after.body(node)
        files = None if node.kind is NodeKind.TOOL else body.get("files")
        yield f"+ {_title(node)}" + ("" if files is None else f" ({count(len(files), 'file')})")
        if not self._first:
            yield from self._via(node)
        if node.kind in (*_READ_BY_MODEL, NodeKind.SERVICE) or node.locator.startswith("unknown:"):
            # At a first approval a Skill's text is in the operator's own folders to read.
            local = self._first and not self._whole and node.hash in self._after.places
            for key, value in () if local else body.items():
                if value not in ({}, [], False) or node.kind is NodeKind.TOOL:
                    yield from (f"    {line}" for line in _value(key, value))

    def _via(self, node: Node) -> Iterator[str]:
        if len(path := self._after.graph.path_to(node)) > 2:
            yield f"    via {' → '.join(step.locator for step in path[1:-1])}"

    def _files(self, old: Json, new: Json, place: str | None) -> Iterator[str]:
        names = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
        shown = names if self._whole else names[:_FEW]
        for name in shown:
            if name in old and name in new:
                path = place and os.path.join(place, name)
                yield f"~ {name}{_how(old[name], new[name], path)}"
            else:
                yield f"{'+' if name in new else '-'} {name}"
        if rest := names[len(shown) :]:
            folders = Counter(os.path.dirname(name).split("/")[0] or "." for name in rest)
            where = ", ".join(f"{n:,} in {folder}/" for folder, n in folders.most_common(5))
            yield f"… and {count(len(rest), 'more file')}: {where} (--all lists them)"

    def _few(self, lines: Iterable[str], few: int = _FEW) -> Iterator[str]:
        kept = list(lines)
        yield from kept if self._whole else kept[:few]
        if len(kept) > few and not self._whole:
            yield f"… and {count(len(kept) - few, 'more line')} (--all lists them)"


def _title(node: Node) -> str:
    return f"{node.locator} {node.version}".strip()


def _how(old: str, new: str, path: str | None) -> str:
    if old.startswith("-> ") or new.startswith("-> "):
        was, now = (each if each.startswith("-> ") else "a file" for each in (old, new))
        return f" (was {was}, now {now})"
    if old[:64] == new[:64]:
        return " (now executable)" if new.endswith(" x") else " (no longer executable)"
    if path and old[64:] == new[64:] and os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            data = file.read(_MAX_COMPARED)
        unix = data.replace(b"\r\n", b"\n")
        digests = [
            hashlib.sha256(d).hexdigest() for d in (data, unix, unix.replace(b"\n", b"\r\n"))
        ]
        if digests[0] == new[:64] and old[:64] in digests:
            return " (only line endings differ)"
    return ""


def _value(key: str, value: Json, sign: str = "") -> Iterator[str]:
    if isinstance(value, str) and "\n" in value:
        yield f"{sign}{key}:"
        yield from (f"{sign}  | {line}" for line in value.split("\n"))
    else:
        yield f"{sign}{key}: {json.dumps(value, ensure_ascii=False)}"


def _compare(old: Json, new: Json, at: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*old, *new]):
            place = f"{at}.{key}" if at else key
            if key in old and key in new:
                yield from _compare(old[key], new[key], place)
            else:
                yield from _value(place, (old | new)[key], "+ " if key in new else "- ")
    elif json.dumps(old, sort_keys=True) == json.dumps(new, sort_keys=True):
        return
    elif not (isinstance(old, str) and isinstance(new, str) and "\n" in old + new):
        yield from (*_value(at, old, "- "), *_value(at, new, "+ "))
    elif old.replace("\r\n", "\n") == new.replace("\r\n", "\n"):
        yield f"{at}: only line endings differ"
    else:
        yield f"{at}:"
        lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=2, lineterm="")
        for line in list(lines)[2:]:
            yield f"  {line}" if line.startswith("@@") else f"{line[0]} | {line[1:]}"
