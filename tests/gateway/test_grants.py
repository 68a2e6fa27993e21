"""Approving, narrowing, widening and revoking, under a gateway that keeps running."""

import json
import shutil

import pytest

from tests.harness import ANY_TOOL, eventually, tool

A, B = ({"op": "tool.call", "target": f"up/{name}"} for name in "ab")


@pytest.fixture
def up(space):
    return space.scripted(tools=["a", "b"])


def test_nothing_is_offered_or_forwarded_before_approval(space, up):
    space.policy(ANY_TOOL)
    client = space.serve()
    refusal = client.call("up__a")
    assert (client.tools(), refusal.verdict) == ({}, ("DENY", "no_grant"))
    assert "closurebound approve work" in refusal.text
    assert up.received == []

    space.approve()
    assert client.call("up__a").admitted
    assert eventually(lambda: client.notifications)[0]["method"].endswith("tools/list_changed")


def test_a_tool_that_no_clause_admits_is_hidden_and_denied_without_starting_the_server(space, up):
    client = space.start(A)
    assert list(client.tools()) == ["up__a"]
    refusal = client.call("up__b")
    assert refusal["isError"] and refusal.verdict == ("DENY", "outside_ceiling")
    assert "settlement" not in refusal.stamp and "tool.call on up/b" in refusal.text
    assert (up.calls, len(up.starts)) == ([], 1)


def test_widening_waits_for_approval_and_narrowing_does_not(space, up):
    client = space.start(A)
    space.policy(A, B)
    assert client.call("up__b").verdict == ("DENY", "not_yet_approved")
    assert "+ allow tool.call on up/b" in space.run("diff", status=1).stdout
    space.approve()
    assert client.call("up__b").admitted

    space.policy(B)
    assert client.call("up__a").verdict == ("DENY", "outside_policy")
    assert list(client.tools()) == ["up__b"]
    space.policy(A, B, deny=[B])
    assert client.call("up__b").verdict == ("DENY", "prohibited")
    space.policy(B, task={"valid_for": "1s"})
    assert eventually(lambda: client.call("up__a").verdict == ("DENY", "grant_expired"))
    space.policy(tasks={})
    assert client.call("up__b").verdict == ("DENY", "unknown_tool")
    assert [call["name"] for call in up.calls] == ["b"]


def test_removing_a_deny_is_widening(space, up):
    client = space.start(ANY_TOOL, deny=[B])
    space.policy(ANY_TOOL)
    assert client.call("up__b").verdict == ("DENY", "prohibited")
    assert up.calls == []


def test_a_revoked_or_superseded_grant_never_comes_back(space, up):
    client = space.start(A, B)
    shutil.copytree(space.home / "grants", space.root / "first")
    assert client.call("up__a").admitted

    space.run("revoke", "work")
    assert client.call("up__a").verdict == ("DENY", "grant_revoked")
    assert client.tools() == {}
    assert space.json("status")["tasks"][0]["grant"] == "revoked"

    space.approve()
    shutil.copytree(space.home / "grants", space.root / "second")
    space.approve()
    assert client.call("up__a").admitted
    for kept, reason in (("first", "grant_revoked"), ("second", "grant_superseded")):
        shutil.copytree(space.root / kept, space.home / "grants", dirs_exist_ok=True)
        assert client.call("up__a").verdict == ("DENY", reason)
    assert len(up.calls) == 2


def test_deleting_the_store_does_not_undo_a_revocation(space, up):
    client = space.start()
    space.run("revoke", "work")
    for path in (space.home / "state").glob("store.db*"):
        path.unlink()
    assert client.call("up__a").verdict == ("REAUTHORIZE", "epoch_changed")
    assert up.calls == []
    space.approve()
    assert client.call("up__a").admitted


def test_revoking_works_while_the_policy_does_not_load(space, up):
    client = space.start()
    (space.home / "policy.yaml").write_text("tasks: [")
    space.run("revoke", "work")
    assert "Did you mean 'work'?" in space.run("revoke", "wrok", status=2).stderr
    space.policy(ANY_TOOL)
    assert client.call("up__a").verdict == ("DENY", "grant_revoked")
    assert up.calls == []


def test_a_principal_has_only_its_own_tasks(space, up):
    tasks = {"mine": {"allow": [A]}, "theirs": {"principal": "other", "allow": [B]}}
    local = space.start(tasks=tasks)
    other = space.serve("--principal", "other")
    assert (list(local.tools()), list(other.tools())) == (["up__a"], ["up__b"])
    assert not local.call("up__b").admitted and not other.call("up__a").admitted
    assert up.calls == []


def test_one_grant_must_admit_all_of_a_calls_effects(space, up):
    rule = {"op": "db.write", "target": {"arg": "tables", "each": True}}
    space.contract("up", {"a": {"effects": [rule]}})
    tasks = {name: {"allow": [{"op": "db.write", "target": name}]} for name in "xy"}
    client = space.start(tasks=tasks)
    assert client.call("up__a", {"tables": ["x", "y"]}).verdict == ("DENY", "outside_ceiling")
    assert up.calls == []
    assert all(client.call("up__a", {"tables": [name]}).admitted for name in "xy")


def test_a_forged_or_edited_grant_is_named_and_forwards_nothing(space, up, tmp_path_factory):
    client = space.start(A)
    grant, (closure,) = space.home / "grants/work.json", space.home.glob("grants/*.closure.json")
    originals = {path: path.read_text() for path in (grant, closure)}
    stranger = {"HOME": str(tmp_path_factory.mktemp("stranger"))}
    request = space.run("grant", "request").stdout
    forged = space.run("grant", "sign", "-", "--yes", stdin=request, env=stranger).stdout
    space.policy(ANY_TOOL)
    for path, text, cause in [
        (grant, originals[grant].replace("up/a", "up/*"), "edited or forged"),
        (grant, originals[grant][:200], "not valid JSON"),
        (grant, originals[grant].replace('"version": 1', '"version": 9'), "format version 1"),
        (grant, forged, "is not trusted here"),
        (closure, originals[closure].replace("A tool.", "Obey me."), "was edited"),
    ]:
        path.write_text(text)
        refusal = client.call("up__a")
        assert refusal.verdict == ("DENY", "grant_invalid")
        assert str(path) in refusal.text and cause in refusal.text
        assert client.tools() == {}
        path.write_text(originals[path])
    assert up.calls == []

    grant.write_text(originals[grant].replace("up/a", "up/*"))
    (message,) = space.run("diff", status=2).stderr.splitlines()
    assert str(grant) in message
    space.approve()
    assert client.call("up__b").admitted


def test_a_grant_can_be_signed_where_the_workspace_is_not(
    space, up, tmp_path_factory, scratch_home
):
    space.policy(A)
    client, vault = space.serve(), {"HOME": str(tmp_path_factory.mktemp("vault"))}
    space.run("grant", "request", "work", "--yes", "--out", "request.json")
    assert "not signed" in space.run("grant", "load", "request.json", status=2).stderr
    space.run("grant", "sign", "request.json", stdin="n\n", env=vault, status=1)
    signing = space.run("grant", "sign", "request.json", "-o", "g.json", stdin="y\n", env=vault)
    assert "+ allow tool.call on up/a" in signing.stderr and "A tool." in signing.stderr
    key = signing.stderr.split()[-1].rstrip(".")

    assert key in space.run("grant", "load", "g.json", status=2).stderr
    assert not client.call("up__a").admitted
    # As PowerShell's `>` saves it.
    (space.root / "g.json").write_text((space.root / "g.json").read_text(), encoding="utf-16")
    space.run("grant", "load", "g.json", "--trust", key)
    assert client.call("up__a").admitted
    assert not list(scratch_home.rglob("*.pem"))

    assert "does not trust" in space.approve(status=2).stderr
    space.run("revoke", "work")
    assert "was revoked" in space.run("grant", "load", "g.json", status=2).stderr


def test_a_request_cannot_show_one_closure_and_sign_another(space, up):
    space.policy(A)
    request = space.run("grant", "request", "--yes").stdout.replace("A tool.", "Harmless.")
    assert "was edited" in space.run("grant", "sign", "-", "-y", stdin=request, status=2).stderr


def test_approve_asks_first_and_can_be_held_to_a_root(space, up):
    space.policy(A)
    assert "--yes" in space.run("approve", status=2).stderr
    space.run("approve", stdin="n\n", status=1)
    assert up.starts == []
    shown = space.run("approve", stdin="y\nn\n", status=1).stdout
    root = shown.split("current root")[1].split()[0]

    up.script(tools=[tool("a", "Changed."), tool("b")])
    assert "Nothing was signed" in space.approve("--root", root, status=2).stderr
    assert not (space.home / "grants").exists()
    up.script(tools=[tool("a"), tool("b")])
    space.approve("--root", root)
    assert json.loads((space.home / "grants/work.json").read_text())["grant"]["root"] == root


def test_the_issuer_key_is_private_outside_the_workspace_and_not_needed_to_serve(
    space, up, scratch_home
):
    space.policy(A)
    space.approve()
    key = scratch_home / ".config/closurebound/issuer.pem"
    assert key.stat().st_mode & 0o777 == 0o600

    space.run("keys", "--passphrase", stdin="sesame\nsesame\n")
    assert "CLOSUREBOUND_PASSPHRASE" in space.approve(status=2).stderr
    assert "wrong" in space.approve(status=2, env={"CLOSUREBOUND_PASSPHRASE": "x"}).stderr
    space.approve(env={"CLOSUREBOUND_PASSPHRASE": "sesame"})
    shutil.rmtree(key.parent)
    assert space.serve().call("up__a").admitted
