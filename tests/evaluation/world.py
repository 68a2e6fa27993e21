"""fixtures/lifecycle/ as production values: closures, signed grants and scenes."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from json import dumps
from urllib.parse import urlencode

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from ruamel.yaml import YAML

from adapters.closure.coverage import contract_ceilings
from adapters.closure.disk import Disk
from adapters.closure.files import FileOrFolder
from adapters.closure.resolve import Link, Resolution, World, resolve_closure
from adapters.effects import engine
from adapters.effects.path import Paths
from adapters.effects.reader import Site
from adapters.errors import Unreadable
from closurebound.kernel import jwk
from closurebound.kernel.grant import SignedGrant
from closurebound.kernel.graph import EdgeKind, Evidence, Graph, NodeKind
from closurebound.kernel.profile import flaws
from gateway.approval import Examiner
from gateway.monitor.call import Call
from gateway.monitor.scene import Scene
from gateway.monitor.survey import Survey
from gateway.workspace.grants import Approval
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace
from tests.harness import ROOT

LAYOUT = Layout(ROOT / "fixtures/lifecycle")
ISSUER = Ed25519PrivateKey.generate()
TASK = "pay-invoices"
_PAY_URL = "https://bank.example/pay"


@cache
def data(name):
    found = YAML(typ="safe").load(LAYOUT.home / f"{name}.yaml")
    if found.pop("version") != 1:
        raise ValueError(f"{name}.yaml is not in format version 1")
    return found


@cache
def view():
    return replace(Workspace(LAYOUT).view(), issuers=frozenset({jwk.public_key(ISSUER)}))


def contract(server):
    return view().settings.servers[server].contract(None)


class Nodes:
    """The graph as data, which the real Resolve-Closure walks."""

    def __init__(self):
        self.root, self.specs = data("world")["root"], deepcopy(data("world")["nodes"])

    def change(self, edits):
        for handle, edit in edits.items():
            spec = self.specs.setdefault(handle, {})
            links = spec.get("links", {}) | edit.get("links", {})
            spec |= edit | {"links": {to: kind for to, kind in links.items() if kind}}
        return self

    def reverse(self):
        self._rewrite(str, reversed)
        return self

    def rename(self):
        self._rewrite(lambda handle: handle[::-1], iter)
        return self

    def _rewrite(self, name, order):
        self.root = name(self.root)
        self.specs = {
            name(handle): spec
            | {"links": {name(to): kind for to, kind in order(spec.get("links", {}).items())}}
            for handle, spec in order(self.specs.items())
        }

    def closure(self):
        world, handles = World(Disk(notify=False)), {h: _Handle(self, h) for h in self.specs}
        found = resolve_closure(handles[self.root], world)
        # A walk never meets a node that is declared but that nothing leads to.
        nodes = [each.resolve(world).node for each in handles.values()]
        strays = [node for node in nodes if not found.find(node.locator)]
        graph = found.graph
        return replace(
            found, graph=Graph(graph.root, [*graph.nodes.values(), *strays], graph.edges)
        )


@dataclass(frozen=True)
class _Handle:
    nodes: Nodes
    name: str

    def resolve(self, world):
        spec = dict(self.nodes.specs[self.name])
        links = tuple(
            Link(EdgeKind(kind), _Handle(self.nodes, to), "fixture")
            for to, kind in spec.pop("links", {}).items()
        )
        if "path" in spec:
            found = FileOrFolder(LAYOUT.absolute(spec.pop("path"))).resolve(world)
        elif server := spec.pop("contract", None):
            found = contract(server).node(server)
        else:
            body = {"name": spec["locator"], "content": spec.pop("content")}
            found = Resolution(NodeKind(spec.pop("kind")), spec.pop("locator"), body)
        evidence = Evidence[spec.pop("evidence", "digest").upper()]
        return replace(found, links=links, evidence=evidence, **spec)


def approve(store, task, closure, key=ISSUER, **overrides):
    """The grant that `approve` would compile, less its refusal to sign what is inexact."""
    grant = Examiner(view(), store, None)._review(task, closure, {}, ()).grant
    return Approval(SignedGrant.sign(replace(grant, **overrides), key), closure)


def survey(approval, task, closure):
    found = {each: next(flaws(closure.graph, task.profile, each), None) for each in (False, True)}
    return Survey(approval, task, closure, closure.root, found, contract_ceilings(closure))


def request(by="tool", payee="vendor-a", amount=100, memo="March", balance=None):
    """A call on one surface, and what its contract's probe would answer."""
    fields = {"payee": payee, "amount": amount, "currency": "USD", "invoice": "I-1", "memo": memo}
    wire = {"to": {"account": payee}, "cents": round(amount * 100), "reference": "I-1"}
    form = {
        "url": _PAY_URL,
        "method": "POST",
        "enctype": "application/x-www-form-urlencoded",
        "fields": [[name, str(value)] for name, value in fields.items()],
    }
    page = f"### Result\n{dumps({'requests': [form]})}"
    curl = ["curl", "-q", "-d", urlencode(fields), _PAY_URL]
    server, tool, arguments, answer = {
        "tool": ("bank", "pay", fields, balance or data("world")["balance"]),
        "helper": ("helper", "wire", wire | {"note": memo}, None),
        "shell": ("shell", "shell_execute", {"command": curl}, None),
        "browser": ("browser", "browser_click", {"target": "button"}, page),
        "ledger": ("ledger", "book", {"entry": memo}, None),
        "reading": ("bank", "balance", {}, None),
    }[by]
    call = Call("local", f"{server}__{tool}", arguments, server=server, tool=tool)
    return call, answer and {"content": [{"type": "text", "text": answer}]}


def scene(call, witness, surveyed):
    home, routes = str(LAYOUT.home), view().settings.servers[call.server].routes
    site = Site(call.server, (), {}, home, Paths((), {}, home), routes)
    try:
        found = engine.normalize(
            contract(call.server), site, call.tool, call.arguments, witness=witness
        )
        why = None
    except Unreadable as error:
        found, why = engine.Normalized(()), str(error)
    return Scene(
        call=call,
        view=view(),
        surveys=[surveyed],
        plan=None,
        site=site,
        failure=None,
        normalized=found,
        unreadable=why,
        whole=True,
        witness=witness,
    )
