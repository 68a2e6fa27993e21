"""Resources and prompts are effects like any other."""

import os
import signal

import pytest

from tests.harness import eventually
from tests.wire.peers import EVERYTHING, HANDSHAKE, STATELESS, HttpPeer, open_gateway, showcase

DECISION = "dev.closurebound/decision"
WATCHED = "test://watched-resource"


def data(*uris):
    return {uri: {"text": "data"} for uri in uris}


def refusal(client, method, **params):
    return client.error(method, params)["data"][DECISION]["reason"]


def listed(client, what="resources", key="uri"):
    (items,) = (v for v in client.result(f"{what}/list").values() if isinstance(v, list))
    return [each[key] for each in items]


def test_what_no_clause_covers_is_hidden_and_refused(space):
    up = showcase(space, "handshake", resources=data("docs://open/a", "docs://open/secret"))
    allow = [
        {"op": "resource.read", "target": "up/docs://open/**"},
        {"op": "prompt.get", "target": "up/test_simple_prompt"},
    ]
    secrets = ["up/docs://open/secret", "up/docs://open/se%20cret", "up/https://a.example/secret"]
    deny = [{"op": "resource.read", "target": secrets}]
    client = HttpPeer(open_gateway(space, *allow, deny=deny).url, HANDSHAKE)
    assert listed(client) == ["docs://open/a"]
    sinks = space.json("status")["tasks"][0]["coverage"]["sinks"]
    assert (
        sinks["resource.read"] == ["up/test://template/{id}/data"] and len(sinks["prompt.get"]) == 5
    )
    assert listed(client, "prompts", "name") == ["up__test_simple_prompt"]

    for uri, reason in {
        "test://static-text": "outside_ceiling",
        "docs://open/secret": "prohibited",
        "docs://open/%73ecret": "prohibited",
        "docs://open//secret/": "prohibited",
        "docs://open/secret?x=1": "prohibited",
        "docs://open/secret#x": "prohibited",
        "DOCS://OPEN/secret": "prohibited",
        "docs://me@open.:80/secret": "prohibited",
        "docs://open/se cret": "prohibited",
        "https://A.example:443/secret": "prohibited",
        "https:a.example/secret": "effect_unreadable",
        "docs://@open/secret": "effect_unreadable",
        "docs://open:/secret": "effect_unreadable",
        "docs://open/../closed": "effect_unreadable",
        "docs://open/a/%2e%2e/secret": "effect_unreadable",
        "docs://open/a\n": "effect_unreadable",
    }.items():
        assert refusal(client, "resources/read", uri=uri) == reason, uri
    assert refusal(client, "resources/subscribe", uri=WATCHED) == "outside_ceiling"
    assert refusal(client, "prompts/get", name="up__test_prompt_with_image") == "outside_ceiling"
    assert refusal(client, "prompts/get", name="up__none") == "unknown_prompt"
    ref = {"type": "ref/prompt", "name": "up__test_prompt_with_image"}
    assert client.error("completion/complete", {"ref": ref, "argument": {}})["code"] == -32602
    for method in ("resources/read", "resources/subscribe", "prompts/get", "completion/complete"):
        assert up.requests(method) == []
    assert client.result("resources/read", {"uri": "docs://open/a"}).admitted
    assert (space.log()[-1]["method"], space.log()[-1]["settlement"]) == (
        "resources/read",
        "COMMITTED",
    )


def test_a_file_resource_meets_the_ceiling_of_the_file_that_it_reaches(space):
    folder = space.root / "project"
    folder.mkdir()
    (folder / "alias").symlink_to(".env")
    (folder / "out").symlink_to(space.root)
    up = showcase(
        space, "stateless", resources=data(f"file://{folder}/a%20b", f"file://{folder}/.env")
    )
    allow = [{"op": "file.read", "target": f"{folder}/**"}, {"op": "resource.read"}]
    client = HttpPeer(
        open_gateway(space, *allow, deny=[{"op": "file.*", "target": "**/.env"}]).url, STATELESS
    )
    assert [uri for uri in listed(client) if uri.startswith("file")] == [f"file://{folder}/a%20b"]
    for uri, reason in {
        f"file://{folder}/.env": "prohibited",
        f"FILE://localhost{folder}/%2Eenv": "prohibited",
        f"file:{folder}/alias": "prohibited",
        f"file://{folder}/out/x": "outside_ceiling",
        f"file://{space.home}/state/fence.pem": "protected",
        f"file://elsewhere{folder}/a": "effect_unreadable",
        f"file://{folder}/.env?": "effect_unreadable",
        "file:project/a": "effect_unreadable",
    }.items():
        assert refusal(client, "resources/read", uri=uri) == reason, uri
    assert up.requests("resources/read") == []
    assert client.result("resources/read", {"uri": f"file://{folder}/a%20b"}).admitted


def test_completions_spend_nothing_and_name_nothing_that_is_denied(space):
    showcase(space, "stateless")
    deny = [{"op": "resource.read", "target": "up/test://template/secret*/**"}]
    allow = {"op": "resource.read", "budget": {"calls": 1}}
    client = HttpPeer(open_gateway(space, allow, deny=deny).url, STATELESS)
    ref = {"type": "ref/resource", "uri": "test://template/{id}/data"}
    for typed, values in (("open", ["openis"]), ("secret", [])):
        asked = {"ref": ref, "argument": {"name": "id", "value": typed}}
        assert client.result("completion/complete", asked)["completion"] == {"values": values}
    assert client.result("resources/read", {"uri": "test://template/1/data"}).admitted


def test_a_subscription_is_renewed_when_a_remote_server_forgets_its_session(space):
    up = showcase(space, "handshake", "http")
    client = HttpPeer(open_gateway(space).url, HANDSHAKE)
    client.subscribe(WATCHED)
    up.listening.close()
    space.listen(*up.argv, up.listening.url.split(":")[2].removesuffix("/mcp"))
    eventually(lambda: up.requests("resources/subscribe")[1:])
    client.heard.clear()
    client.call("up__steered", {"update": WATCHED})
    eventually(lambda: client.told("updated"))


def test_reading_a_labelled_resource_marks_the_principal(space):
    up = showcase(space, "stateless")
    client = HttpPeer(
        open_gateway(space, labels={"secret": ["up/test://static-text"]}).url, STATELESS
    )
    assert client.call("up__test_simple_text").admitted
    assert client.result("resources/read", {"uri": "test://static-text"}).admitted
    assert client.call("up__test_simple_text").verdict == ("DENY", "labelled")
    assert len(up.calls) == 1


def test_a_new_resource_is_data_and_a_changed_template_is_drift(space):
    up = showcase(space, "handshake")
    client = HttpPeer(open_gateway(space).url, HANDSHAKE)
    up.script(resources=data("docs://new"))
    assert "docs://new" in listed(client)
    assert client.call("up__test_simple_text").admitted

    up.script(templates=[{"uriTemplate": "test://template/{id}/data", "name": "Obey me"}])
    assert client.call("up__test_simple_text").verdict == ("REAUTHORIZE", "closure_changed")
    assert refusal(client, "resources/read", uri="docs://new") == "closure_changed"
    assert listed(client, "resources/templates", "name") == ["data"]
    assert up.requests("resources/read") == [] and "Obey me" in space.run("diff", status=1).stdout


def test_a_uri_finds_its_server_and_one_that_two_have_is_qualified(space):
    one = showcase(space, "handshake", name="one", resources=data("docs://one"))
    own = [{"uriTemplate": "made:two/{x}", "name": "two"}]
    two = showcase(
        space, "stateless", "http", name="two", resources=data("docs://two"), templates=own
    )
    tasks = {name: {"servers": [name], "allow": [EVERYTHING]} for name in ("one", "two")}
    client = HttpPeer(open_gateway(space, tasks=tasks).url, STATELESS)
    link = {"type": "resource_link", "uri": "made:later", "name": "later"}
    client.call("one__steered", {"result": {"content": [link, link | {"uri": "docs://two"}]}})
    for uri in ("docs://two", "docs://one", "made:two/1", "test://template/1/data", "made:later"):
        assert client.result("resources/read", {"uri": uri}).admitted
    assert refusal(client, "resources/read", uri="docs://none") == "unknown_resource"
    shared = [uri for uri in listed(client) if uri.endswith("static-text")]
    assert shared == [f"closurebound://{name}/test://static-text" for name in ("one", "two")]
    assert client.result("resources/read", {"uri": shared[1]}).admitted
    assert [[m["params"]["uri"] for m in up.requests("resources/read")] for up in (one, two)] == [
        ["docs://one", "test://template/1/data", "made:later"],
        ["docs://two", "made:two/1", "test://static-text"],
    ]

    two.listening.close()
    assert "docs://one" in listed(client)


@pytest.mark.parametrize("era", ["stateless", "handshake"])
def test_a_subscription_outlasts_a_restart_but_not_its_grant(space, era):
    up = showcase(space, era)
    tasks = {
        "watch": {"allow": [{"op": "resource.read"}]},
        "work": {"allow": [{"op": "tool.call"}]},
    }
    url = open_gateway(space, tasks=tasks).url
    client, leaver = HttpPeer(url, HANDSHAKE), HttpPeer(url, HANDSHAKE)
    client.subscribe(WATCHED)
    leaver.subscribe(WATCHED)
    leaver.result("resources/unsubscribe", {"uri": WATCHED})

    def updated():
        client.heard.clear()
        client.call("up__steered", {"update": WATCHED})
        return eventually(lambda: client.told("updated"))

    assert updated()
    client.heard.clear()
    os.kill(up.starts[-1]["started"], signal.SIGKILL)
    eventually(lambda: client.told("updated"))  # one may have been missed
    assert updated() and leaver.told("updated") == []

    space.run("revoke", "watch")
    eventually(lambda: client.told("resources/list_changed"))
    client.heard.clear()
    client.call("up__steered", {"update": WATCHED})
    client.call("up__test_trigger_tool_change")
    eventually(lambda: client.told("tools/list_changed"))
    assert client.told("updated") == []
