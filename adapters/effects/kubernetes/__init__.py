"""Readers for mcp-server-kubernetes. A target is SERVER/CONTEXT/NAMESPACE/KIND/NAME."""

import os
import re
from collections.abc import Callable, Iterator
from urllib.parse import quote

from adapters.effects.folder import on_path
from adapters.effects.kubernetes.call import ALL, Call, word
from adapters.effects.kubernetes.kinds import of_argument
from adapters.effects.kubernetes.manifest import MAX_MANIFEST, Object, objects
from adapters.effects.reader import Entailed, Found, Reader, text
from adapters.errors import Problem, Unreadable
from adapters.text import decode
from closurebound.kernel.canonical import digest
from closurebound.kernel.effect import Effect

_ROLLOUT_READS = ("history", "status")
_ROLLOUT_CHANGES = ("pause", "restart", "resume", "undo")


def _on_type(call: Call, written: str, namespace: str, name: str, reads: bool) -> Iterator[Found]:
    for kind in of_argument(written):
        yield from call.on(kind, namespace, name, reads=reads)


def _get(call: Call) -> Iterator[Found]:
    written, everywhere = call.text("resourceType"), call.flag("allNamespaces")
    if written.lower() == "events":
        everywhere = not call.text("namespace")
    return _on_type(call, written, ALL if everywhere else call.namespace, call.word("name"), True)


def _describe(call: Call) -> Iterator[Found]:
    """kubectl takes a name that it does not find for the start of names."""
    namespace = ALL if call.flag("allNamespaces") else call.namespace
    yield from _on_type(call, call.text("resourceType"), namespace, "", True)
    named = _on_type(call, call.text("resourceType"), namespace, call.word("name"), True)
    yield from (Entailed(each) for each in named if isinstance(each, Effect))


def _logs(call: Call) -> Iterator[Found]:
    """Those of anything but a pod are the logs of whichever pods its labels select."""
    name = call.word("name")
    of_pod = call.given["resourceType"] is None or call.text("resourceType").lower() == "pod"
    return _on_type(call, "pods", call.namespace, name if of_pod else "", True)


def _change(call: Call, reads: bool, default: str = "") -> Iterator[Found]:
    written, name = call.text("resourceType") or default, call.word("name", required=True)
    return _on_type(call, written, call.namespace, name, reads)


def _patch(call: Call) -> Iterator[Found]:
    yield from _change(call, call.flag("dryRun"))
    yield from call.reading("patchFile")


def _rollout(call: Call) -> Iterator[Found]:
    verb = call.text("subCommand")
    if verb not in _ROLLOUT_READS + _ROLLOUT_CHANGES:
        known = ", ".join(_ROLLOUT_READS + _ROLLOUT_CHANGES)
        raise Unreadable(f"'subCommand' must be one of: {known}")
    return _change(call, verb in _ROLLOUT_READS)


def _manifests(
    call: Call, namespace: str, effects: Callable[[Object], Iterator[Found]]
) -> Iterator[Found]:
    """A file is named before it is opened, so that a call for a denied one stops there."""

    def of(manifest: str) -> Iterator[Found]:
        state = digest("CB:manifest:v1", manifest)
        for kind, own, name in objects(manifest):
            found = Object(kind, word(own, "namespace") or namespace, word(name, "name"))
            for each in effects(found):
                yield each._replace(pre_state_digest=state) if isinstance(each, Effect) else each

    if call.text("manifest"):
        yield from of(call.text("manifest"))
        return
    if not call.text("filename"):
        raise Unreadable("give `manifest` or `filename`")
    for file in call.files(call.text("filename"), "filename", (".json", ".yaml", ".yml")):
        yield from on_path("file.read", file)
        if not os.path.isdir(file.real):
            yield from of(_content(file.real))


def _content(path: str) -> str:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            if os.path.isfile(path) and len(data := file.read(MAX_MANIFEST + 1)) <= MAX_MANIFEST:
                return decode(data, path)
    except (OSError, Problem):
        pass
    raise Unreadable(f"a manifest must be a readable UTF-8 file of up to {MAX_MANIFEST >> 20} MiB")


def _apply(call: Call, namespace: str) -> Iterator[Found]:
    return _manifests(call, namespace, lambda found: call.on(*found, reads=call.flag("dryRun")))


def _create(call: Call) -> Iterator[Found]:
    if "=" in call.text("output"):
        raise Unreadable("'output' must be the name of a format")
    if call.text("manifest") or call.text("filename"):
        yield from _apply(call, "" if call.text("resourceType") == "namespace" else call.namespace)
        return
    if call.members("command"):
        raise Unreadable(
            "with `command`, the server drops `namespace`, `context` and `dryRun`; give a manifest"
        )
    call.word("secretType")
    call.word("serviceType")
    for entry in call.members("fromFileContent"):
        key = entry.get("key") if isinstance(entry, dict) else None
        if not re.fullmatch(r"[\w.-]+", text(key, "key"), re.ASCII):
            raise Unreadable("a 'key' must be made of letters, digits and . _ -")
    yield from _change(call, call.flag("dryRun"))
    for source in call.members("fromFile"):
        key, equals, path = text(source, "fromFile").rpartition("=")
        if equals and not re.fullmatch(r"[\w.-]+", key, re.ASCII):
            raise Unreadable("each of 'fromFile' must be PATH or KEY=PATH")
        for file in call.files(path, "fromFile"):
            yield from on_path("file.read", file)


def _delete(call: Call) -> Iterator[Found]:
    def removal(found: Object) -> Iterator[Found]:
        if not found.namespace and found.kind.namespaced is not False:
            raise Unreadable(
                "with a manifest the server ignores `namespace`; give each object its "
                "`metadata.namespace`"
            )
        yield from call.on(*found, reads=False)
        if found.kind.name == "namespaces":  # and so everything in it
            yield Effect("deploy.apply", call.target(found.name or ALL))

    if call.flag("allNamespaces"):
        raise Unreadable("it could delete in any namespace; delete in one at a time")
    if call.text("manifest") or call.text("filename"):
        yield from _manifests(call, "", removal)
        return
    for kind in of_argument(call.text("resourceType")):
        yield from removal(Object(kind, call.namespace, call.word("name")))


def _exec(call: Call) -> Iterator[Found]:
    program = quote(text(next(iter(call.members("command")), None), "command"), safe="")
    pod = call.word("name", required=True)
    yield Effect("process.run", call.target(call.namespace, "pods", pod, program))


def _node(call: Call) -> Iterator[Found]:
    yield from _on_type(call, "nodes", "", call.word("nodeName", required=True), False)
    if call.text("operation") == "drain":
        yield from _on_type(call, "pods", ALL, "", False)


def _release(call: Call) -> Iterator[Found]:
    if call.text("context"):
        raise Unreadable("the server ignores 'context' here and uses the current one; leave it out")
    namespace, name = (call.word(each, required=True) for each in ("namespace", "name"))
    if call.text("chart").startswith("-") or call.text("repo").startswith("-"):
        raise Unreadable("'chart' and 'repo' must not start with '-'")
    yield Effect("deploy.apply", call.target(namespace, "@helm", name))
    yield from call.reading("valuesFile")


def _forward(call: Call) -> Iterator[Found]:
    if not all(type(call.given[port]) is int for port in ("localPort", "targetPort")):
        raise Unreadable("'localPort' and 'targetPort' must be whole numbers")
    name = call.word("resourceName", required=True)
    return _on_type(call, call.text("resourceType"), call.word("namespace"), name, True)


def _api(call: Call) -> Iterator[Found]:
    call.word("resource")
    yield Effect("db.read", call.target("@api"))


def _reader(
    read: Callable[[Call], Iterator[Found]], ops: str, keys: str, *, slow: bool = False
) -> Reader:
    """`keys` are the server's own argument names. One that ends in "?" may be left out."""
    names = keys.split()
    return Reader(
        lambda site, given: read(Call(site, given)),
        ops=frozenset(ops.split()),
        required=frozenset(name for name in names if name[-1] != "?"),
        optional=frozenset(name[:-1] for name in names if name[-1] == "?"),
        slow=slow,
    )


_OBJECT = "context namespace resourceType name"
_CHANGE = "deploy.apply permission.change"
_CREATED = "output command secretType serviceType fromFile fromFileContent"

READERS = {
    "get": _reader(_get, "db.read", f"{_OBJECT} allNamespaces"),
    "describe": _reader(_describe, "db.read", f"{_OBJECT} allNamespaces"),
    "logs": _reader(_logs, "db.read", _OBJECT),
    "api": _reader(_api, "db.read", "context resource?"),
    "scale": _reader(lambda call: _change(call, False, "deployment"), _CHANGE, _OBJECT),
    "patch": _reader(_patch, f"{_CHANGE} db.read file.read", f"{_OBJECT} dryRun patchFile"),
    "rollout": _reader(_rollout, f"{_CHANGE} db.read", f"{_OBJECT} subCommand"),
    "apply": _reader(
        lambda call: _apply(call, call.namespace),
        f"{_CHANGE} db.read file.read",
        "context namespace manifest filename dryRun",
        slow=True,
    ),
    "create": _reader(
        _create,
        f"{_CHANGE} db.read file.read",
        f"{_OBJECT} manifest filename dryRun {_CREATED}",
        slow=True,
    ),
    "delete": _reader(
        _delete, f"{_CHANGE} file.read", f"{_OBJECT} manifest filename allNamespaces", slow=True
    ),
    "exec": _reader(_exec, "process.run", "context namespace name command"),
    "node": _reader(_node, "deploy.apply", "operation nodeName"),
    "release": _reader(
        _release, "deploy.apply file.read", "context namespace name chart? repo? valuesFile?"
    ),
    "forward": _reader(
        _forward, "db.read", "namespace resourceType resourceName localPort targetPort"
    ),
}
