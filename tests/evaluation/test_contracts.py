"""The paper's 18 kernel contracts, in the order of its list."""

from contextlib import closing
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from closurebound.kernel.admission import Admission, admit, eligible
from closurebound.kernel.commitment import closure_root
from closurebound.kernel.grant import SignedGrant
from closurebound.kernel.graph import Evidence, Graph
from closurebound.kernel.witness import Reservation, Standing, Status, Witness
from gateway.store.sqlite import SqliteStore
from tests.evaluation import world
from tests.evaluation.world import Nodes


def root(**edits):
    return Nodes().change(edits).closure().root


class Granted:
    """A grant for the unchanged world, and what the kernel says of a call under it."""

    def __init__(self, store):
        self.task = world.view().tasks[world.TASK]
        self.approval = world.approve(store, self.task, Nodes().closure())
        self.grant = self.approval.grant

    def seen(self, request=None, nodes=None, task=None):
        survey = world.survey(self.approval, task or self.task, (nodes or Nodes()).closure())
        return world.scene(*request or world.request(), survey).snapshot(survey, frozenset())

    def says(self, seen, signed=None, epochs=None):
        """The reason, which must be the same at prepare and at commit."""
        signed, before = signed or self.approval.signed, self._standing(self.grant.epochs)
        now = before if epochs is None else self._standing(epochs)
        witness = Witness.of(self.grant, seen, before, "r")
        reservation = Reservation(witness.binding, witness.nonce, fresh=True)
        outcome = admit(signed, witness, seen, now, reservation)
        refusal = None if isinstance(outcome, Admission) else outcome
        assert eligible(signed, seen, now) == refusal
        return refusal.reason if refusal else "admitted"

    def _standing(self, epochs):
        return Standing(self.grant.not_before, Status.CURRENT, epochs)


@pytest.fixture
def granted(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        made = Granted(store)
    assert made.says(made.seen()) == "admitted"
    return made


def test_k01_the_order_of_discovery_leaves_the_root():
    one, other = Nodes().closure(), Nodes().reverse().closure()
    assert list(one.graph.nodes) != list(other.graph.nodes) and one.root == other.root


def test_k02_the_spelling_of_a_path_leaves_the_root():
    for spelling in (
        "./ledger.yaml",
        "../lifecycle//ledger.yaml",
        world.LAYOUT.home / "ledger.yaml",
    ):
        assert root(rules={"path": spelling}) == root()
    assert root(rules={"path": "policy.yaml"}) != root()


def test_k03_a_change_in_any_material_node_changes_the_root():
    specs = Nodes().specs
    edits = [{handle: {field: "other"}} for handle in specs for field in ("version", "epoch")]
    edits += [{handle: {"content": "other"}} for handle in specs if "content" in specs[handle]]
    assert len({root(), *(root(**each) for each in edits)}) == len(edits) + 1


def test_k04_moving_the_end_of_an_edge_between_components_changes_the_root():
    # The Skill and its helper call each other, so they are one component.
    moved = root(helper={"links": {"package": None}}, skill={"links": {"package": "imports"}})
    assert moved != root()


def test_k05_another_root_within_one_component_changes_the_root():
    nodes = Nodes()
    nodes.root = "helper"
    one, other = Nodes().closure(), nodes.closure()
    assert one.record() | {"root": ""} == other.record() | {"root": ""} and one.root != other.root


def test_k06_an_unreachable_node_is_refused(granted):
    seen = granted.seen(nodes=Nodes().change({"helper": {"links": {"package": None}}}))
    assert seen.flaw == "pypi:iban cannot be reached from the root"
    assert granted.says(seen) == "closure_unresolved"


def test_k07_a_grant_must_be_authentic(granted):
    edited = replace(granted.approval.signed, grant=replace(granted.grant, expires=2**40))
    for signed in (edited, SignedGrant.sign(granted.grant, Ed25519PrivateKey.generate())):
        assert granted.says(granted.seen(), signed) == "grant_invalid"


def test_k08_a_grant_serves_only_its_own_task_and_purpose(granted):
    repurposed = granted.seen(task=replace(granted.task, purpose="refunds"))
    assert granted.says(repurposed) == "label_misfit"
    seen = granted.seen()
    borrowed = tuple(each._replace(task_atom="pay-invoices@2") for each in seen.effects)
    assert granted.says(replace(seen, effects=borrowed)) == "label_misfit"


def test_k09_clauses_cannot_be_spliced(granted):
    def paying(payee, amount):
        return granted.says(granted.seen(world.request(payee=payee, amount=amount)))

    assert paying("vendor-a", 500) == paying("customer-b", 50) == "admitted"
    assert paying("customer-b", 500) == "outside_ceiling"


def test_k10_equivalent_paths_give_one_effect(granted):
    found = [granted.seen(world.request(by)) for by in ("tool", "helper", "shell", "browser")]
    assert len({tuple(effect.auth_key for effect in seen.effects) for seen in found}) == 1
    assert {granted.says(seen) for seen in found} == {"admitted"}


def test_k11_an_unsupported_surface_is_denied(granted):
    call, _ = world.request("shell")
    unknown_route = {"command": ["curl", "-q", "-d", "a=1", "https://bank.example/transfer"]}
    for other, reason in (
        (replace(call, arguments=unknown_route), "effect_unreadable"),
        (replace(call, tool="no_contract_names_this"), "outside_ceiling"),
    ):
        assert granted.says(granted.seen((other, None))) == reason


def test_k12_the_evidence_of_an_edge_between_components_enters_the_root():
    closure = Nodes().closure()
    graph, package = closure.graph, closure.find("pypi:iban").hash
    for edit in ({"evidence": Evidence.OBSERVED}, {"source": "!"}, {"epoch": "!"}, {"proof": "!"}):
        edges = [replace(each, **edit) if each.child == package else each for each in graph.edges]
        assert closure_root(Graph(graph.root, graph.nodes.values(), edges)) != closure.root


def test_k13_a_downgraded_profile_or_canonicalizer_is_refused(granted):
    weaker = replace(granted.task.profile, admits_unknowns=True)  # under the same name
    for seen in (
        granted.seen(task=replace(granted.task, profile=weaker)),
        replace(granted.seen(), canonicalizer="cb-jcs-sha256/0"),
    ):
        assert granted.says(seen) == "profile_changed"


def test_k14_renaming_handles_leaves_the_root():
    renamed = Nodes().rename()
    assert not renamed.specs.keys() & Nodes().specs.keys() and renamed.closure().root == root()


def test_k15_two_handles_of_one_node_are_interned():
    shared = root(skill={"links": {"package": "imports"}})
    assert root(skill={"links": {"alias": "imports"}}, alias=Nodes().specs["package"]) == shared


def test_k16_epochs_must_match_in_every_key_and_value(granted):
    own = dict(granted.grant.epochs)
    for epochs in ({}, own | {"more": "1"}, dict.fromkeys(own, "other")):
        assert granted.says(granted.seen(), epochs=epochs) == "epoch_changed"


def test_k17_the_payload_and_the_prior_state_are_part_of_an_effect(granted):
    requests = [world.request(), world.request(memo="April"), world.request(balance="5.00 USD")]
    hashes = [granted.seen(each).effect_hash for each in requests]
    assert len(set(hashes)) == 3 and granted.seen().effect_hash == hashes[0]


def test_k18_the_context_of_resolution_is_part_of_a_node():
    found = [Nodes().change({"package": {"context": c}}).closure() for c in ("linux", "darwin")]
    one, other = (closure.find("pypi:iban") for closure in found)
    assert replace(one, context=other.context) == other and one.hash != other.hash
    assert found[0].root != found[1].root
