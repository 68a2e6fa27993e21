"""`auth: oidc`, against an issuer with real signatures."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx2
import jwt
import pytest
from mcp import Client
from mcp.client.oauth import ClientCredentialsAuth
from mcp.client.streamable_http import streamable_http_client

from gateway.http import jwks
from tests.auth.peers import admitted, kept_by, post, refusal
from tests.harness import ANY_TOOL, eventually
from tests.servers.authority import Authority

AUDIENCE = "https://gateway.example/team/mcp"


@pytest.fixture
def gateway(space, authority):
    def oidc(**keys):
        space.configure(http={"auth": "oidc", "issuer": authority.url, "audience": AUDIENCE} | keys)

    up = space.scripted()
    owners = {"a": "alice", "r": "robot", "m": "a@b.example"}
    tasks = {name: {"principal": owner, "allow": [ANY_TOOL]} for name, owner in owners.items()}
    space.policy(tasks=tasks | {"unnamed": {"allow": [ANY_TOOL]}})
    space.approve()
    oidc()
    served = space.serve_http()
    served.up, served.oidc = up, oidc
    served.token = lambda **claims: authority.sign(**{"sub": "alice", "aud": AUDIENCE} | claims)
    return served


async def test_a_gateway_takes_its_issuers_tokens_on_its_own_terms(
    space, gateway, authority, running
):
    received = gateway.up.folder / "received.jsonl"
    only_a_current_token_for_this_audience_is_taken(space, gateway, authority, running)
    received.write_text("")
    claims_scopes_and_the_public_url_follow_the_settings(gateway, authority)
    received.write_text("")
    await an_sdk_client_goes_on_in_its_session_when_its_token_expires(gateway, authority)


def only_a_current_token_for_this_audience_is_taken(space, gateway, authority, running):
    url, token, now = gateway.url, gateway.token, time.time()
    good, other = token(), running(Authority())
    claims, kid = jwt.decode(good, options={"verify_signature": False}), {"kid": authority.kid}
    head, _, signature = good.split(".")
    for bad, cause in (
        (token(exp=now - 1), "has expired"),
        (token(exp=None), "lacks one of"),
        (token(exp="never"), "is malformed"),
        (token(nbf=now + 600), "not valid yet"),
        (token(aud="https://other.example"), "another audience"),
        (token(aud=None), "lacks one of"),
        (token(iss=authority.url + "/"), "another issuer"),
        (token(iss=authority.url[:-1]), "another issuer"),
        (token(sub=None), "no name"),
        (token(sub="a\0b"), "no name"),
        (token(cnf={"jkt": "x"}), "bound to a key"),
        (other.sign(kid, **claims), "not signed by a key"),
        (f"{head}.{token(sub='robot').split('.')[1]}.{signature}", "not signed by a key"),
        (jwt.encode(claims, None, "none", kid), "public-key algorithm"),
        (jwt.encode(claims, "k" * 32, "HS256", kid), "public-key algorithm"),
        (space.json("token", "issue", "alice")["token"], "no JWT"),
    ):
        response = post(url, bad)
        assert response.status_code == 401 and cause in refusal(response)[1]
        assert 'error="invalid_token"' in response.headers["www-authenticate"]
    assert post(f"{url}?access_token={good}").status_code == 401
    status, why = refusal(post(url, token(sub="local")))
    assert status == 403 and "'local'" in why
    assert not admitted(post(url, token(sub="mallory")))
    assert gateway.up.calls == []

    assert admitted(post(url, good))
    assert admitted(post(url, token(aud=["x", AUDIENCE], nbf=now + 20, iat=now + 20, header={})))
    assert len(authority.asked("/jwks")) == 1
    assert [each["principal"] for each in space.log()] == ["mallory", "alice", "alice"]
    assert good not in kept_by(space)


def claims_scopes_and_the_public_url_follow_the_settings(gateway, authority):
    url, token = gateway.url, gateway.token
    origin, well_known = url.removesuffix("/mcp"), "/.well-known/oauth-protected-resource/mcp"
    assert f'resource_metadata="{origin}{well_known}"' in post(url).headers["www-authenticate"]
    assert httpx2.get(origin + well_known).json()["resource"] == url

    gateway.oidc(url=AUDIENCE, audience=[], scopes="mcp pay", principal_claim="email")
    proxied = {"host": "gateway.example"}
    assert httpx2.get(origin + well_known, headers=proxied).json() == {
        "resource": AUDIENCE,
        "authorization_servers": [authority.url],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["mcp", "pay"],
    }
    short = post(url, token(email="a@b.example", scope="mcp payroll"))
    assert short.status_code == 403 and "lacks the scope pay." in short.text
    assert short.headers["www-authenticate"] == (
        'Bearer realm="closurebound", error="insufficient_scope", scope="mcp pay", '
        f'resource_metadata="https://gateway.example/team{well_known}"'
    )
    assert post(url, token(scope="mcp pay")).status_code == 401
    unverified = token(email="a@b.example", scope="mcp pay", email_verified=False)
    assert post(url, unverified).status_code == 403
    assert gateway.up.calls == []
    for held in ({"scope": "pay x mcp"}, {"scp": ["mcp", "pay"]}):
        assert admitted(post(url, token(email="a@b.example", **held), headers=proxied))


def test_keys_rotate_and_an_outage_is_no_reason_to_drop_a_token(space, gateway, authority):
    url, token = gateway.url, gateway.token
    authority.published = {"issuer": authority.url + "/"}
    old = token()
    assert post(url, old).status_code == 503
    eventually(lambda: "`http.issuer` must equal" in gateway.log.read_text())
    assert authority.asked("/jwks") == [] and gateway.up.calls == []
    authority.published = {}
    assert admitted(post(url, old))

    authority.rotate("RS256", keep=False)
    tokens = [token(), *(token(header={"kid": f"unknown-{n}"}) for n in range(12))]
    with ThreadPoolExecutor(len(tokens)) as pool:
        answers = list(pool.map(lambda each: post(url, each), tokens))
    assert [each.status_code for each in answers] == [200] + [401] * 12
    assert len(authority.asked("/jwks")) <= 3
    authority.down = True
    assert admitted(post(url, token()))
    unsure = post(url, old)
    assert unsure.status_code == 503 and "www-authenticate" not in unsure.headers

    gateway.oidc(jwks="keys.json")
    assert post(url, token()).status_code == 503
    (space.home / "keys.json").write_text(json.dumps(authority.jwks()), "utf-16")
    earlier = token()
    assert admitted(post(url, earlier))
    authority.rotate("EdDSA", keep=False)
    odd = [{"kty": "oct", "k": "a2V5"}, {"kty": "RSA"}, "text"]
    (space.home / "keys.json").write_text(json.dumps({"keys": odd + authority.jwks()["keys"]}))
    assert admitted(post(url, token())) and post(url, earlier).status_code == 401


async def test_old_keys_are_fetched_again_and_serve_only_so_long(authority, monkeypatch):
    monkeypatch.setattr(jwks, "_PAUSE", 0)
    keys, began, first = (
        jwks.Fetched(authority.url, f"{authority.url}/jwks"),
        time.time(),
        authority.kid,
    )

    async def ids(after):
        monkeypatch.setattr(time, "time", lambda: began + after)
        return {key.id for key in await keys.current()}

    assert await ids(0) == {first}
    authority.rotate(keep=False)
    assert await ids(299) == {first} and len(authority.requests) == 1
    async with asyncio.timeout(30):
        while await ids(301) != {authority.kid}:
            await asyncio.sleep(0.01)
    authority.down = True
    assert await ids(3800) == {authority.kid}
    with pytest.raises(jwks.Unavailable):
        await ids(4000)


async def an_sdk_client_goes_on_in_its_session_when_its_token_expires(gateway, authority):
    gateway.oidc(audience=gateway.url)
    assert admitted(post(gateway.url, gateway.token(aud=gateway.url, sub="robot")))
    authority.ahead = 2 - authority.lifetime  # the client is told an hour, and gets two seconds
    authority.before_token = lambda: authority.secrets and setattr(authority, "ahead", 0)
    secret = authority.clients["robot"]["secret"]
    auth = ClientCredentialsAuth(
        gateway.url, issuer=authority.url, client_id="robot", client_secret=secret, scopes=[]
    )
    async with (
        httpx2.AsyncClient(auth=auth, timeout=60) as http,
        Client(streamable_http_client(gateway.url, http_client=http), mode="legacy") as client,
    ):
        assert not (await client.call_tool("up__echo", {"n": 1})).is_error
        eventually(lambda: post(gateway.url, authority.secrets[0], "none").status_code == 401)
        assert not (await client.call_tool("up__echo", {"n": 2})).is_error
        assert [tool.name for tool in (await client.list_tools()).tools] == ["up__echo"]
    assert len(authority.asked("/token")) == 2
    assert [call["arguments"] for call in gateway.up.calls] == [{}, {"n": 1}, {"n": 2}]
