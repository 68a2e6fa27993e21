"""The guard on stdio signs a result only as the answer to the request that it belongs to."""

import pytest

from tests.harness import COMMAND, Client, eventually, tool
from tests.receiver.fences import RECEIPT, Issuer, claims_in

GATEWAY, SERVER = Issuer(), Issuer()


@pytest.fixture
def guarded(space):
    up = space.scripted()
    keys, key = GATEWAY.publish(space.root / "jwks.json"), SERVER.save(space.root / "server.pem")
    server = space.settings["servers"]["up"]
    argv = [COMMAND, "guard", "--audience", "up", "--keys", keys, "--signing-key", key]
    argv += ["--deployment", "up:1", "--", server["command"], *server["args"]]
    return up, space.end_later(Client(argv, space.root / "log"))


def begin(up, client, name, **arguments):
    """Gives the fence's `jti`, once the server has the call."""
    call, deployment = {"name": "echo", "arguments": arguments}, {"id": "up", "epoch": "1"}
    params = GATEWAY.fenced(call, tool("echo"), deployment=deployment)
    client.write({"jsonrpc": "2.0", "id": name, "method": "tools/call", "params": params})
    eventually(lambda: params in up.calls)
    return claims_in(params)["jti"]


def signed_for(answer):
    token = answer["result"].get("_meta", {}).get(RECEIPT)
    return token and SERVER.read(token)["jti"]


def test_an_id_that_is_used_again_takes_no_other_requests_receipt(space, guarded):
    (up, client), first, second = guarded, space.root / "first", space.root / "second"
    jti = begin(up, client, "x", until=str(first))
    client.write({"jsonrpc": "2.0", "id": "x", "method": "tools/list"})
    assert signed_for(client.answer("x")) is None
    first.touch()
    assert signed_for(client.answer("x")) == jti

    first.unlink()
    begin(up, client, "y", until=str(first), result={"n": 1})
    client.write({"method": "notifications/cancelled", "params": {"requestId": "y"}})
    jti = begin(up, client, "y", until=str(second), result={"n": 2})
    (cancellation,) = up.requests("notifications/cancelled")
    assert cancellation["params"]["requestId"] == up.requests("tools/call")[1]["id"]
    first.touch()
    assert signed_for(client.answer(cancellation["params"]["requestId"])) is None
    second.touch()
    answer = client.answer("y")
    assert (answer["result"]["n"], signed_for(answer)) == (2, jti)


def test_an_answer_that_cannot_be_signed_is_an_error_under_the_clients_id(guarded):
    up, client = guarded
    begin(up, client, 7, raw='{"jsonrpc": "2.0", "id": ID, "result": {"n": NaN}}')
    assert "strict JSON" in client.answer(7)["error"]["message"]
