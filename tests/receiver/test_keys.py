"""Keys that change under a running gateway and a running receiver."""

import json
import time

import pytest

from closurebound.receiver import Refused, Verifier, keys
from tests.harness import tool
from tests.receiver.fences import Issuer, web


def accepts(verifier, issuer):
    try:
        return bool(verifier.verify("x", issuer.fenced({}, method="x")))
    except Refused as refused:
        assert refused.reason == "unknown_key"
        return False


def test_a_rotation_drops_no_call_and_removing_the_file_drops_every_key(space):
    up = space.scripted()
    client, state = space.start(), space.home / "state"
    first = space.json("keys")
    copied = Verifier("up", keys=first, state=space.root / "copied.db")
    following = Verifier("up", keys=state / "jwks.json", state=space.root / "following.db")

    def call():
        assert client.call("up__echo").admitted
        return up.calls[-1]

    def passes(verifier, params):
        return verifier.verify("tools/call", params, definition=tool("echo"))

    under_way, also = call(), call()
    second = space.json("keys", "--rotate")
    assert [second["keys"][n] for n in (2, 0)] == first["keys"]
    assert Issuer.of(state / "fence.pem").jwk == second["keys"][0]
    after = call()
    assert all(passes(v, each) for v in (copied, following) for each in (under_way, after))
    only_new = Verifier("up", keys={"keys": second["keys"][:1]}, state=space.root / "new.db")
    assert passes(only_new, after)
    assert [oct(each.stat().st_mode)[-3:] for each in state.glob("*.pem")] == ["600"]

    (state / "fence.pem").unlink()
    assert passes(following, call())
    assert not [each for each in space.json("keys")["keys"] if each in second["keys"]]
    with pytest.raises(Refused, match="unknown_key"):
        passes(following, also)

    own = Issuer()
    own.save(state / "fence.pem")
    assert passes(Verifier("up", keys=own.jwks, state=space.root / "own.db"), call())
    assert space.json("keys", "--rotate")["keys"][2] == own.jwk


def test_a_servers_key_is_made_once_and_needs_no_workspace(space):
    file = space.root / "keys/server.pem"
    public = space.run("keys", "--server-key", file).stdout.strip()
    assert public == Issuer.of(file).jwk["x"] and file.stat().st_mode & 0o777 == 0o600
    assert space.json("keys", "--server-key", file)["keys"][0]["x"] == public
    assert "only one" in space.run("keys", "--server-key", file, "--rotate", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_keys_may_come_late_and_as_any_shell_saves_it(tmp_path, encoding):
    issuer, verifier = Issuer(), Verifier("up", keys=tmp_path / "jwks", state=tmp_path / "db")
    assert not accepts(verifier, issuer)
    mixed = {"keys": [{"kty": "RSA"}, issuer.jwk]}
    (tmp_path / "jwks").write_text(json.dumps(mixed, indent=1), encoding, newline="\r\n")
    assert accepts(verifier, issuer)


def test_a_url_is_read_again_for_an_unknown_key_but_not_in_a_flood(tmp_path, monkeypatch):
    old, new, fetches, now = Issuer(), Issuer(), [], [0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    served = [200, old.jwks, {}]
    with web(lambda handler, _: fetches.append(handler.path) or served) as origin:
        verifier = Verifier("up", keys=f"{origin}/jwks", state=tmp_path / "db")
        assert accepts(verifier, old)
        assert not any(accepts(verifier, Issuer()) for _ in range(20)) and len(fetches) == 1

        served[1] = {"keys": [old.jwk, new.jwk]}
        now[0] += keys.PAUSE
        assert accepts(verifier, old) and len(fetches) == 1
        assert accepts(verifier, new) and len(fetches) == 2

        served[1] = new.jwks
        now[0] += keys.FRESH + 1
        assert not accepts(verifier, old)

        served[:] = 302, new.jwks, {"Location": "/elsewhere"}
        now[0] += keys.FRESH + 1
        assert accepts(verifier, new)
        now[0] += keys.USABLE
        assert not accepts(verifier, new) and set(fetches) == {"/jwks"}
