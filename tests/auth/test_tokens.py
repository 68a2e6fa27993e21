"""`auth: token`, and TLS in front."""

import json
import sqlite3
import ssl
from contextlib import closing

import httpx2
import pytest
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from tests.auth.peers import Certificate, Vault, admitted, kept_by, post, refusal
from tests.harness import ANY_TOOL, eventually


def issue(space, principal, *words):
    return space.json("token", "issue", principal, *words)


def test_a_token_opens_its_principals_tasks_until_it_is_revoked_or_expires(space):
    up = space.scripted()
    space.policy(ANY_TOOL, task={"principal": "alice"})
    space.approve()
    url = space.serve_http().url
    printed = space.run("token", "issue", "alice")
    (first,) = printed.stdout.splitlines()
    assert first not in printed.stderr and "no task" not in printed.stderr
    second = issue(space, "alice", "--valid-for", "2w")
    assert second["expires"] - second["issued"] == pytest.approx(14 * 86400)
    stranger = space.run("token", "issue", "alicia")
    assert "has no task" in stranger.stderr and "Did you mean 'alice'" in stranger.stderr

    for response in (
        post(url),
        post(url, first[:-1]),
        post(url, second["id"]),
        post(f"{url}?access_token={first}"),
        post(url, headers={"authorization": f"Basic {first}"}),
        post(url, headers={"authorization": b"Bearer \xff"}),
    ):
        status, why = refusal(response)
        assert status == 401 and "`closurebound token issue PRINCIPAL`" in why
        assert response.headers["www-authenticate"].startswith("Bearer ")
    assert not admitted(post(url, stranger.stdout.strip()))
    assert up.calls == []
    assert admitted(post(url, first))
    assert admitted(post(url, headers={"authorization": f"bearer  {second['token']}"}))

    space.run("token", "revoke", second["id"])
    assert refusal(post(url, second["token"]))[1].startswith("This token is revoked.")
    assert admitted(post(url, first))
    assert len(space.json("token", "revoke", "--principal", "alice")) == 1
    assert post(url, first).status_code == 401
    space.run("token", "revoke", stranger.stdout.strip())
    assert len(up.calls) == 3

    brief = issue(space, "bob", "--valid-for", "1s")["token"]
    eventually(lambda: post(url, brief).status_code == 401)
    assert refusal(post(url, brief))[1].startswith("This token is expired.")
    listed = space.json("token", "list")
    assert [each["status"] for each in listed] == ["revoked"] * 3 + ["expired"]

    kept = kept_by(space) + json.dumps(listed)
    assert not any(secret in kept for secret in (first, second["token"], brief))
    with closing(sqlite3.connect(space.home / "state/store.db")) as store:
        kinds = store.execute(
            "SELECT kind FROM audit WHERE subject = ? ORDER BY seq", [second["id"]]
        )
        assert kinds.fetchall() == [("token",), ("token revocation",)]
    space.run("log", "--verify")
    a_standing_stream_ends_with_its_token(space, url, issue(space, "alice"))


def test_bad_usage_issues_and_revokes_nothing(space):
    space.configure()
    space.policy()
    for words, cause in (
        (["issue", "a", "--valid-for", "30"], "write a duration"),
        (["issue", "a\nb"], "one line"),
        (["revoke"], "either a token's ID or --principal"),
        (["revoke", "abc"], "no token has this id"),
    ):
        assert cause in space.run("token", *words, status=2).stderr
    assert space.json("token", "list") == []


def a_standing_stream_ends_with_its_token(space, url, token):
    hello = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "t"}}
    with httpx2.Client(headers={"authorization": f"Bearer {token['token']}"}, timeout=60) as http:
        message = {"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello}
        http.headers["mcp-session-id"] = http.post(url, json=message).headers["mcp-session-id"]
        http.post(url, json={"jsonrpc": "2.0", "method": "notifications/initialized"})
        http.post(url, json={"jsonrpc": "2.0", "id": 2, "method": "tools/list"})
        with http.stream("GET", url) as stream:
            assert stream.status_code == 200
            space.run("token", "revoke", token["id"])
            space.policy({"op": "file.read"}, task={"principal": "alice"})  # news would follow
            assert b"list_changed" not in stream.read()


async def test_an_sdk_client_calls_over_tls_and_its_token_stays_at_the_gateway(space, running):
    root = Certificate(space.root, "root")
    own, vault = Certificate(space.home, "gateway", root), running(Vault())
    space.server("vault", url=vault.url, headers={"X-Api-Key": "${VAULT_KEY}"})
    space.configure(http={"tls": {"cert": "gateway.crt", "key": "gateway.key"}})
    space.policy(ANY_TOOL)
    space.approve(env={"VAULT_KEY": "hush-first"})
    url = space.serve_http(env={"VAULT_KEY": "hush-rotated"}).url
    token, trust = issue(space, "local")["token"], ssl.create_default_context(cafile=root.file)
    assert url.startswith("https://")
    shown = {"authorization": f"Bearer {token}", "cookie": f"session={token}"}
    async with httpx2.AsyncClient(headers=shown, verify=trust, timeout=60) as http:
        for mode in ("legacy", "2026-07-28"):
            async with Client(streamable_http_client(url, http_client=http), mode=mode) as client:
                assert not (await client.call_tool("vault__deposit", {"note": mode})).is_error
    assert vault.deposits == ["legacy", "2026-07-28"]
    assert vault.requests[-1].headers["x-api-key"] == "hush-rotated"
    assert token not in repr(vault.requests)
    assert not any("authorization" in each.headers for each in vault.requests)
    assert "hush-" not in kept_by(space)
    with pytest.raises(httpx2.TransportError):
        post(url.replace("https", "http"), token)

    own.key_file.write_bytes(root.key_file.read_bytes())
    assert "`http.tls` needs" in space.run("serve", "--http", "127.0.0.1:0", status=2).stderr
