"""OAuth behind: the client's own credentials, and a person's login."""

import json
import socket
import stat
import sys
import time
from functools import partial

import pytest

from tests.auth.peers import Vault, kept_by
from tests.harness import ANY_TOOL, eventually
from tests.servers.authority import Authority

SECRET = {"VAULT_SECRET": "hush-robot-4711"}
TOOLS = {"vault__whoami", "vault__deposit"}


@pytest.fixture
def vault(space, authority, running, request):
    made = running(Vault(authority, old=getattr(request, "param", "") == "sse"))
    space.server("vault", url=made.url)
    reads = {"effects": [{"op": "db.read", "target": "vault/owner"}]}
    space.contract("vault", {"whoami": reads})
    space.policy(ANY_TOOL, {"op": "db.read"})
    return made


@pytest.fixture
def browser(space, monkeypatch):
    """It follows redirects, which is all that this issuer asks of a person."""
    script = space.root / "browser"
    opens = "import sys, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(sys.argv[1])"
    script.write_text(f"#!{sys.executable}\nopen(__file__ + '.log', 'a').write('.')\n{opens}\n")
    script.chmod(0o755)
    monkeypatch.setenv("BROWSER", str(script))
    return space.root / "browser.log"


def as_robot(space, authority, **keys):
    oauth = {"client_id": "robot", "client_secret": "${VAULT_SECRET}", "issuer": authority.url}
    space.server("vault", oauth={k: v for k, v in (oauth | keys).items() if v})


def at_next_call(vault, act):
    def before(request):
        if request.body.get("method") == "tools/call":
            vault.before = lambda _: None
            return act()
        return None

    vault.before = before


def bring_near_its_end(file):
    record = json.loads(file.read_text())
    record["tokens"] |= {"issued_at": time.time() - 3600, "expires_at": time.time() + 29}
    file.write_text(json.dumps(record))


def assert_no_secret(space, authority, *texts):
    kept = kept_by(space) + "".join(texts)
    assert authority.secrets and not [s for s in ("hush-", *authority.secrets) if s in kept]


@pytest.mark.parametrize(
    ("vault", "revision"),
    [("sse", "2024-11-05"), ("http", "2025-11-25"), ("http", "2026-07-28")],
    indirect=["vault"],
)
def test_a_token_that_expires_mid_run_is_renewed_and_no_fence_is_sent_twice(
    space, authority, vault, revision
):
    as_robot(space, authority, scope=["write", "read"])
    space.server("vault", revision=revision)
    shown = space.approve(env=SECRET)
    (asked,) = authority.asked("/token")
    assert (asked["resource"], asked["scope"]) == (vault.url, "read write")
    client = space.serve(env=SECRET)
    assert client.call("vault__whoami").text == "robot"

    authority.expire_tokens()
    assert client.call("vault__deposit", {"note": "between calls"}).text == "kept"
    at_next_call(vault, authority.expire_tokens)
    assert client.call("vault__whoami").text == "robot"
    at_next_call(vault, authority.expire_tokens)
    lapsed = client.call("vault__deposit", {"note": "in flight"})
    assert lapsed.stamp["settlement"] == "ABORTED" and "safe to call again" in lapsed.text
    assert client.call("vault__deposit", {"note": "again"}).text == "kept"
    assert vault.deposits == ["between calls", "again"]
    assert len(vault.fences) == len(set(vault.fences)) == 6

    at_next_call(vault, lambda: (403, 'Bearer error="insufficient_scope", scope="vault:admin"'))
    short = client.call("vault__deposit", {"note": "short"})
    assert "needs the scope `vault:admin`" in short.text and short.stamp["settlement"] == "ABORTED"

    vault.before = lambda seen: seen.body.get("method") == "tools/call" and (401, "Bearer")
    assert "refused the gateway's credentials" in client.call("vault__whoami").text
    vault.before = lambda _: None

    authority.expire_tokens()
    authority.down = True
    out = client.call("vault__deposit", {"note": "outage"})
    assert out.verdict == ("DENY", "upstream_unavailable") and "cannot be reached" in out.text
    assert set(client.tools()) == TOOLS
    authority.down = False
    assert client.call("vault__deposit", {"note": "back"}).text == "kept"
    assert vault.deposits[2:] == ["back"]
    assert_no_secret(space, authority, shown.stdout, shown.stderr, lapsed.text, out.text)


def test_a_secret_goes_only_to_the_configured_issuer_and_may_rotate(
    space, authority, vault, running
):
    as_robot(space, authority, issuer=None)
    space.server("vault", headers={"X-Edge": "for-the-server"})
    unnamed = space.approve(env=SECRET, status=2).stderr
    assert "Add `oauth.issuer`" in unnamed and authority.url in unnamed
    assert authority.asked("/token") == []
    as_robot(space, authority)
    wrong = space.approve(env={"VAULT_SECRET": "hush-wrong"}, status=2).stderr
    assert "refused the client's id and secret" in wrong
    vault.names = None  # the configured issuer serves where a server names none
    space.approve(env=SECRET)

    vault.names, rotated = authority.url, {"VAULT_SECRET": "hush-rotated"}
    authority.clients["robot"]["secret"] = "hush-rotated"
    client = space.serve(env=rotated)
    assert client.call("vault__whoami").text == "robot"
    assert "for-the-server" not in repr(authority.requests)

    vault.authority = other = running(Authority())
    vault.names = other.url
    moved = client.call("vault__deposit", {"note": "x"})
    assert not moved.admitted and "names another issuer" in moved.text
    assert "names another issuer" in space.approve(env=rotated, status=2).stderr
    assert other.requests == [] and vault.deposits == []
    assert "hush-" not in repr(vault.requests)
    assert_no_secret(space, authority, wrong, moved.text)


def test_a_server_that_refuses_every_token_gets_a_clear_error_and_no_flood(space, authority, vault):
    assert "give it `oauth`" in space.approve(status=2).stderr
    as_robot(space, authority)
    vault.before = lambda seen: seen.path == "/mcp" and (401, "Bearer")
    assert "refused the gateway's credentials" in space.approve(env=SECRET, status=2).stderr
    assert len(authority.asked("/token")) == 2


def test_a_login_is_bound_as_its_person_and_serve_never_opens_a_browser(
    space, authority, vault, browser
):
    space.server("vault", oauth={"login": True})
    assert "`closurebound login vault" in space.approve(status=2).stderr
    done = space.run("login", "vault")
    assert f"{authority.url}/authorize?" in done.stderr and "as alice" in done.stdout
    (asked,) = authority.asked("/authorize")
    assert (asked["code_challenge_method"], asked["resource"]) == ("S256", vault.url)
    (file,) = space.home.glob("state/credentials/*/vault.json")
    modes = [stat.S_IMODE(each.stat().st_mode) for each in (file, *file.parents[:2])]
    assert modes == [0o600, 0o700, 0o700] and json.loads(file.read_text())["version"] == 1
    space.approve()
    client = space.serve()
    assert client.call("vault__whoami").text == "alice"

    authority.end_logins()
    for _ in range(2):
        ended = client.call("vault__deposit", {"note": "ended"})
        assert not ended.admitted and "`closurebound login vault" in ended.text
    assert len(authority.asked("/token", grant_type="refresh_token")) == 1
    assert set(client.tools()) == TOOLS and browser.read_text() == "."
    assert "approve" not in space.run("login", "vault").stdout
    assert client.call("vault__whoami").text == "alice"

    authority.person, sent = "bob", len(vault.fences)
    assert "Run `closurebound approve`" in space.run("login", "vault").stdout
    for name, arguments in (("whoami", {}), ("deposit", {"note": "bob"})):
        assert client.call(f"vault__{name}", arguments).verdict == (
            "REAUTHORIZE",
            "closure_changed",
        )
    diff = space.run("diff", status=1).stdout
    assert "alice" in diff and "bob" in diff

    assert space.run("login", "vault", "--logout").stderr == ""
    assert authority.asked("/revoke")[0]["token"] in authority.secrets and not file.exists()
    assert "`closurebound login vault" in client.call("vault__whoami").text
    assert len(vault.fences) == sent and vault.deposits == []
    assert_no_secret(space, authority, done.stdout, done.stderr, diff, ended.text)


def test_gateways_that_refresh_at_once_spend_each_refresh_token_once(
    space, authority, vault, browser
):
    space.server("vault", oauth={})
    space.run("login", "vault")
    space.policy(tasks={name: {"principal": name, "allow": [ANY_TOOL]} for name in "ab"})
    space.approve()
    clients = [space.serve("--principal", name) for name in "aab"]
    assert all(each.call("vault__deposit", {"note": ""}).admitted for each in clients)

    def deposit_at_once():
        begun = [(c, c.begin("vault__deposit", {"note": ""})) for c in clients for _ in range(3)]
        return {client.finish(request).text for client, request in begun}

    for rounds in (1, 2):
        # The issuer holds its answer until every gateway has been refused, and so wants to renew.
        crowd = len(vault.requests) + len(clients)
        authority.before_token = partial(eventually, lambda n=crowd: len(vault.requests) >= n)
        authority.expire_tokens()
        assert deposit_at_once() == {"kept"}
        assert len(authority.asked("/token", grant_type="refresh_token")) == rounds

    # Near its end, a token is replaced before any server has refused it.
    (file,) = space.home.glob("state/credentials/*/vault.json")
    bring_near_its_end(file)
    assert deposit_at_once() == {"kept"}
    assert len(authority.asked("/token", grant_type="refresh_token")) == 3
    assert vault.requests[-1].headers["authorization"] == f"Bearer {authority.secrets[-1]}"

    # While it still works, the issuer's outage stops no call.
    bring_near_its_end(file)
    authority.down = True
    assert deposit_at_once() == {"kept"}

    file.write_text("{")
    assert "--logout" in clients[0].call("vault__deposit", {"note": ""}).text
    assert "not revoked" in space.run("login", "vault", "--logout").stderr and not file.exists()


def test_a_registered_client_logs_in_at_its_own_port(space, authority, vault, browser):
    authority.published, authority.opaque = {"registration_endpoint": None}, True
    space.server("vault", oauth={"login": True})
    assert "--port PORT" in space.run("login", "vault", status=2).stderr
    as_robot(space, authority)
    assert "add `login: true`" in space.run("login", "vault", status=2).stderr

    as_robot(space, authority, login=True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        words = ("login", "vault", "--port", port)
        assert "cannot listen" in space.run(*words, env=SECRET, status=2).stderr
    authority.clients["robot"]["redirect_uris"] = [f"http://127.0.0.1:{port}/callback"]
    authority.person = None
    assert "access was denied" in space.run(*words, env=SECRET, status=2).stderr
    authority.person = "alice"
    assert "does not say who you are" in space.run(*words, env=SECRET).stderr
    authority.expire_tokens()
    space.approve(env=SECRET)
    assert authority.asked("/token", grant_type="refresh_token")
    (file,) = space.home.glob("state/credentials/*/vault.json")
    assert "hush-" not in file.read_text()

    # A login is for one URL: an edit must not hand its token to another.
    space.server("vault", url=vault.url + "/other")
    sent = len(vault.requests)
    assert "needs a login" in space.approve(env=SECRET, status=2).stderr
    assert len(vault.requests) == sent
