"""Closures in formats that other tools read. The same closures give the same bytes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from urllib.parse import quote

from adapters.closure.closure import Closure
from adapters.text import visible
from closurebound import __version__
from closurebound.kernel.canonical import Json
from closurebound.kernel.graph import UNKNOWN, Edge, Node, NodeKind

_SHAPES = {
    NodeKind.SKILL: "folder",
    NodeKind.INSTRUCTION: "note",
    NodeKind.PACKAGE: "box3d",
    NodeKind.TOOL: "component",
    NodeKind.MODEL: "cylinder",
    NodeKind.SERVICE: "ellipse",
    NodeKind.EFFECT_CONTRACT: "hexagon",
}
_TYPES = {
    NodeKind.SKILL: "application",
    NodeKind.FILE: "file",
    NodeKind.PACKAGE: "library",
    NodeKind.MODEL: "machine-learning-model",
}
_MAX_LABEL = 200
_MAX_VERSION = 1024  # in CycloneDX


class Export:
    """Tasks share nodes, so theirs are one graph with several roots."""

    def __init__(self, closures: Mapping[str, Closure]) -> None:
        self._closures = closures
        bodies = {n: each.body(n) for each in closures.values() for n in each.graph.nodes.values()}
        self._bodies = dict(sorted(bodies.items(), key=lambda e: (e[0].locator, e[0].hash)))
        edges = Counter[Edge]()
        for each in closures.values():
            edges |= Counter(each.graph.edges)
        self._edges = sorted(edges.elements(), key=Edge.record)

    def json(self) -> Json:
        return {
            "tasks": [
                {"task": task, "root": each.root, "node": each.graph.root.hash}
                for task, each in self._closures.items()
            ],
            "nodes": [
                {"id": node.hash, **_facts(node), "body": body}
                for node, body in self._bodies.items()
            ],
            "edges": [
                {"kind": e.kind, "parent": e.parent, "child": e.child, "source": e.source}
                | {"evidence": e.evidence.name.lower()}
                for e in self._edges
            ],
        }

    def dot(self) -> Iterator[str]:
        yield "digraph closure {"
        yield "  rankdir=LR;"
        for node in self._bodies:
            unknown = node.version == UNKNOWN
            label = _quoted(node.locator if unknown else f"{node.locator} {node.version}".strip())
            look = f"shape={_SHAPES.get(node.kind, 'box')}" + ", style=dashed" * unknown
            yield f'  "{node.hash}" [label={label}, {look}];'
        for parent, child, kind in dict.fromkeys((e.parent, e.child, e.kind) for e in self._edges):
            yield f'  "{parent}" -> "{child}" [label="{kind}"];'
        yield "}"

    def cyclonedx(self) -> Json:
        needs: dict[str, set[str]] = {node.hash: set() for node in self._bodies}
        for edge in self._edges:
            if edge.parent != edge.child:
                needs[edge.parent].add(edge.child)
        entries = [(node, _entry(node, body)) for node, body in self._bodies.items()]
        tool = {"type": "application", "name": "closurebound", "version": __version__}
        roots = {f"root:{task}": each.root for task, each in self._closures.items()}
        return {
            "bomFormat": "CycloneDX",
            "specVersion": "1.6",
            "version": 1,
            "metadata": {"tools": {"components": [tool]}, "properties": _properties(roots)},
            "components": [entry for node, entry in entries if node.kind is not NodeKind.SERVICE],
            "services": [entry for node, entry in entries if node.kind is NodeKind.SERVICE],
            "dependencies": [{"ref": ref, "dependsOn": sorted(on)} for ref, on in needs.items()],
        }


def _facts(node: Node) -> dict[str, str]:
    keys = ("kind", "locator", "version", "epoch", "content", "context", "proof")
    return {key: getattr(node, key) for key in keys} | {"evidence": node.evidence.name.lower()}


def _quoted(text: str) -> str:
    """Graphviz expands backslash escapes and HTML entities, even in a quoted label."""
    text = visible(text if len(text) <= _MAX_LABEL else f"{text[:_MAX_LABEL]}…")
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def _properties(facts: Mapping[str, str]) -> Json:
    return [{"name": f"closurebound:{key}", "value": fact} for key, fact in facts.items() if fact]


def _entry(node: Node, body: Json) -> Json:
    scheme, _, name = node.locator.partition(":")
    body = {} if node.kind is NodeKind.TOOL else body  # there, the server chose the keys
    absent = body.get("absent") is True
    facts = _facts(node) | {"absent": "true" * absent}
    entry = {"bom-ref": node.hash, "name": name or scheme, "properties": _properties(facts)}
    version = "" if absent or node.version == UNKNOWN else node.version[:_MAX_VERSION]
    if version:
        entry["version"] = version
    if node.kind is NodeKind.SERVICE:
        url = body.get("url")
        plain = isinstance(url, str) and url.startswith(("http", "ws"))
        return entry | ({"endpoints": [url]} if plain else {})
    entry["type"] = _TYPES.get(node.kind, "data")
    if scheme in ("pypi", "npm") and version and "[" not in name:
        entry["purl"] = f"pkg:{scheme}/{quote(name)}@{quote(version, safe='')}"
    if isinstance(digest := body.get("digest"), str):
        entry["hashes"] = [{"alg": "SHA-256", "content": digest[:64]}]
    return entry
