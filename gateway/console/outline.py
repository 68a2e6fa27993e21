"""A closure as a tree that stays legible: each node under its shortest path, the many in groups.

The page asks for a branch when it is opened, so its size does not grow with the closure's.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from adapters.closure.closure import Closure
from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.kernel.diff import Diff
from closurebound.kernel.graph import UNKNOWN, Node, NodeKind
from gateway.console.sides import fields_json
from gateway.reports.changes import Changes, files_of
from gateway.reports.words import count

_FEW = 2  # siblings of one sort that need no group
_FAN = 12  # the most that a group opens into
_UNFOLDED = 36  # items, about, that are shown at first
_LINKS = 40  # that are listed of one node, each way
_KEPT = 8  # outlines
_NOUNS = {"npm": "package", "pypi": "package", "mcp": "server", "skill": "Skill"}
_GONE = "that graph is out of date. Reload the page."


@dataclass
class _Item:
    label: str
    noun: str
    note: str = ""
    kind: str = "group"
    sign: str = ""  # of its own change
    lit: bool = False  # whether it, or anything below it, changed
    node: str = ""
    edge: str = ""
    size: int = 1
    find_below: Callable[[], list["_Item"]] | None = None

    @cached_property
    def below(self) -> list["_Item"]:
        return self.find_below() if self.find_below else []

    def json(self, unfolded: set[int]) -> Json:
        keys = ("label", "noun", "note", "kind", "sign", "lit", "node", "edge")
        found = {key: getattr(self, key) for key in keys} | {"opens": bool(self.find_below)}
        if id(self) in unfolded:
            found["below"] = [each.json(unfolded) for each in self.below]
        return found


class Outline:
    def __init__(self, before: Closure | None, after: Closure, delta: Diff | None) -> None:
        self._before, self._after = before or after, after
        self._changes = delta and Changes(before, after, delta, whole=True)
        self._old = {new.hash: old for old, new in delta.changed} if delta else {}
        self._signs = dict.fromkeys(self._old, "~")
        #: Each node's parent, and the kind of edge from it.
        self._above = {n: (e.parent, e.kind) for n, e in after.graph.reachable.items() if e}
        if delta and self._changes:
            self._note(delta, self._changes)
        self._children = defaultdict(list)
        for name, (parent, _) in self._above.items():
            self._children[parent].append(name)
        self._lit: set[str] = set()
        for name in self._signs:
            while name not in self._lit:
                self._lit.add(name)
                name = self._above.get(name, (name,))[0]  # noqa: PLW2901
        self._root = self._item(after.graph.root.hash)

    def _note(self, delta: Diff, changes: Changes) -> None:
        """What was removed stays where it hung, and a node whose edges moved counts as changed."""
        now = {old.hash: name for name, old in self._old.items()}
        self._signs |= {node.hash: "+" for node in delta.added}
        for node in delta.removed:
            if edge := self._before.graph.reachable.get(node.hash):
                self._signs[node.hash] = "-"
                self._above[node.hash] = now.get(edge.parent, edge.parent), edge.kind
        for _, link in changes.edges():
            if parent := self._after.find(link.parent):
                self._signs.setdefault(parent.hash, "~")

    def top(self) -> Json:
        """Unfolded along the changed paths while there is room, or else two levels deep."""
        unfolded, room, queue = set(), _UNFOLDED, [(self._root, 0)]
        for item, depth in queue:
            wanted = item.lit if self._root.lit else depth < 2
            says_all = item.kind == "group" or item.sign in ("+", "-")
            if not depth or (wanted and not says_all and 0 < len(item.below) <= room):
                unfolded.add(id(item))
                room -= len(item.below)
                queue += [(each, depth + 1) for each in item.below]
        return self._root.json(unfolded)

    def branch(self, at: list[int]) -> Json:
        item = self._root
        for index in at:
            if not 0 <= index < len(item.below):
                raise Problem(_GONE)
            item = item.below[index]
        return [each.json(set()) for each in item.below]

    def inspect(self, name: str) -> Json:
        closure, node = self._find(name)
        graph, body = closure.graph, dict(closure.body(node))
        if files_of(closure, node):
            del body["files"]  # the graph has them
        links = {
            "to": [(e.kind, e.child) for e in graph.outgoing[name]],
            "from": [(e.kind, e.parent) for e in graph.edges if e.child == name],
        }
        found = {"locator": node.locator, "version": node.version, "fields": fields_json(body)}
        for way, each in links.items():
            ends = list(dict.fromkeys(each))
            listed = [[kind, end, graph.nodes[end].locator] for kind, end in ends[:_LINKS]]
            found[way] = {"count": len(ends), "links": listed}
        return found | {"kind": node.kind, "evidence": node.evidence.name.lower()}

    def _find(self, name: str) -> tuple[Closure, Node]:
        for closure in (self._after, self._before):
            if name in closure.graph.nodes:
                return closure, closure.graph.nodes[name]
        raise Problem(_GONE)

    def _item(self, name: str) -> _Item:
        closure, node = self._find(name)
        scheme, _, label = node.locator.partition(":")
        if scheme in ("tool", "prompt", "template"):
            label = label.partition("/")[2]  # its server is right above it
        old, files = self._old.get(name), files_of(closure, node)
        version = "" if node.version == UNKNOWN else node.version
        if old and old.version != node.version:
            version = f"{old.version} → {node.version}"
        opens = files or name in self._children
        return _Item(
            label or scheme,
            _NOUNS.get(scheme, scheme if label else node.kind),
            " · ".join(filter(None, (version, count(len(files), "file") * bool(files)))),
            "unknown" if node.version == UNKNOWN else node.kind,
            self._signs.get(name, ""),
            name in self._lit,
            name,
            self._above.get(name, ("", ""))[1],
            find_below=partial(self._below, name) if opens else None,
        )

    def _below(self, name: str) -> list[_Item]:
        sorts = defaultdict(list)
        for item in map(self._item, self._children.get(name, ())):
            sorts[not item.lit, item.noun].append(item)
        for item in self._files(name):
            sorts[not item.lit, item.noun].append(item)
        found = []
        for (calm, noun), items in sorted(sorts.items()):
            items.sort(key=lambda item: item.label)
            few = _FEW if calm and name in self._above else _FAN // 2
            if len(items) <= few or len(sorts) == 1:
                found += _bundled(items, "")
            else:
                which = "changed " if not calm else "other " * ((False, noun) in sorts)
                found.append(_group(count(len(items), which + noun), "", items, ""))
        return found

    def _files(self, name: str) -> Iterator[_Item]:
        closure, node = self._find(name)
        old = self._old.get(name)
        signs = self._changes.files(old, node) if old and self._changes else {}
        for path in files_of(closure, node) | signs:
            sign = signs.get(path, "")
            yield _Item(
                path, "file", kind=NodeKind.FILE, sign=sign, lit=bool(sign), edge="contains"
            )


def _group(label: str, note: str, items: list[_Item], prefix: str) -> _Item:
    lit, size = any(item.lit for item in items), sum(item.size for item in items)
    below = partial(_bundled, items, prefix)
    return _Item(label, "", note, lit=lit, size=size, find_below=below)


def _bundled(items: list[_Item], prefix: str) -> list[_Item]:
    """Sorted items of one sort as `_FAN` at most: by folder, and then in alphabetical runs."""
    noun, entries = items[0].noun, items
    if len(items) > _FAN:
        cut = len(_shared_folder(items[0].label, items[-1].label))
        folders = defaultdict(list)
        for item in items:
            folder, slash, _ = item.label[cut:].partition("/")
            folders[item.label[:cut] + folder + slash if slash else id(item)].append(item)
        entries = [
            _group(name[len(prefix) :], count(len(held), noun), held, name)
            if isinstance(name, str) and len(held) > 1
            else held[0]
            for name, held in folders.items()
        ]
    named = [
        each if each.kind == "group" else replace(each, label=each.label.removeprefix(prefix))
        for each in entries
    ]
    return _runs(named, noun)


def _shared_folder(first: str, last: str) -> str:
    while not last.startswith(first := first[: first.rfind("/") + 1]):
        first = first[:-1]
    return first


def _runs(entries: list[_Item], noun: str) -> list[_Item]:
    if len(entries) <= _FAN:
        return entries
    step = max(math.ceil(len(entries) / _FAN), _FAN // 2)
    found = []
    for run in (entries[at : at + step] for at in range(0, len(entries), step)):
        first, last = (each.label.rstrip("/").rpartition("/")[2] for each in (run[0], run[-1]))
        lit, size = any(each.lit for each in run), sum(each.size for each in run)
        below = partial(_runs, run, noun)
        group = _Item(
            f"{first} … {last}", "", count(size, noun), lit=lit, size=size, find_below=below
        )
        found.append(group if len(run) > 1 else run[0])
    return found


class Outlines:
    """The last few that were drawn, for the page to open further."""

    def __init__(self) -> None:
        self._kept: dict[str, Outline] = {}

    def drawn(self, before: Closure | None, after: Closure, delta: Diff | None) -> Json:
        key = f"{before.root if before else ''}-{after.root}"
        outline = self._kept.pop(key, None) or Outline(before, after, delta)
        self._kept[key] = outline
        for old in list(self._kept)[:-_KEPT]:
            del self._kept[old]
        return {"key": key, "top": outline.top()}

    def find(self, key: str) -> Outline:
        if outline := self._kept.get(key):
            return outline
        raise Problem(_GONE)
