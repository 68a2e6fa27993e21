"""The test vectors, and every example in docs/receivers.md."""

import json
import re
import shlex
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from closurebound import canonical_json
from closurebound.receiver import Effect, Refused, Verifier
from tests.harness import COMMAND, PEER_PYTHON, PEERS, ROOT, tool
from tests.receiver import fences
from tests.receiver.fences import Issuer, reason, request

FOLDER = ROOT / "docs/fences"
VECTORS = json.loads((FOLDER / "vectors.json").read_text())


def examples(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs/receivers.md").read_text())


def test_the_library_agrees_with_every_vector(tmp_path, monkeypatch):
    for each in VECTORS["canonical"]:
        assert canonical_json(json.loads(each["json"])).decode() == each["canonical"]
    own, replies = VECTORS["receiver"], VECTORS["replies"]
    monkeypatch.setattr(time, "time", lambda: own["now"])
    server = Issuer(fences.Ed25519PrivateKey.from_private_bytes(bytes.fromhex(replies["seed"])))
    verifier = Verifier(
        own["audience"],
        keys=own["jwks"],
        state=tmp_path / "db",
        effects=lambda *_: [Effect(*row[:3], *(row[3] or "").split()) for row in own["effects"]],
        signing_key=server.save(tmp_path / "key"),
        deployment=(own["deployment"]["id"], own["deployment"]["epoch"]),
    )

    def outcome(case):
        try:
            fence = verifier.verify(case["method"], case["params"], definition=own["definition"])
            with fence.transaction(sqlite3.connect(":memory:"), prestate=lambda: own["prestate"]):
                results.append(verifier.sign(case["method"], case["params"], {}, fence))
        except Refused as refused:
            return refused.reason
        return None

    results, cases = [], VECTORS["fences"]
    assert list(map(outcome, cases)) == [case["refusal"] for case in cases]
    assert server.jwk == replies["jwk"]
    assert results[0]["_meta"] == {fences.RECEIPT: replies["receipt"]}
    listing = verifier.sign(
        "tools/list", {"_meta": {fences.CHALLENGE: replies["challenge"]}}, {}, None
    )
    assert listing["_meta"] == {fences.ATTESTATION: replies["attestation"]}


def test_jose_in_node_agrees_with_every_vector(tmp_path):
    if not (shutil.which("node") and (PEERS / "jose/ready").exists()):
        pytest.skip("needs Node and npm; `make test` then installs the packages")
    (tmp_path / "node_modules").symlink_to(PEERS / "jose/node_modules")
    argv = ["node", shutil.copy(FOLDER / "verify.mjs", tmp_path), FOLDER / "vectors.json"]
    assert subprocess.check_output(argv, text=True).startswith(f"{len(VECTORS['fences'])} fences")


async def test_the_short_examples_refuse_what_has_no_fence(tmp_path, monkeypatch):
    import httpx2
    import mcp

    monkeypatch.chdir(tmp_path)
    (gateway := Issuer()).publish(tmp_path / "jwks.json")
    (sdk, _, asgi, bare), names = examples("python"), {}
    for example in (sdk, asgi, bare):
        exec(example, names)
    async with mcp.Client(names["server"]) as client:
        with pytest.raises(mcp.MCPError, match="missing"):
            await client.list_resources()
    async with httpx2.AsyncClient(transport=httpx2.ASGITransport(names["app"])) as client:
        answer = await client.post("http://127.0.0.1/mcp", json=request("resources/list", {}))
        assert reason(answer.json()) == "missing"
    params, tools = gateway.fenced({"name": "a"}, tool("a"), aud="shop"), {"a": tool("a")}
    answers = [names["answer"]("tools/call", params, tools, lambda _: {}) for _ in range(2)]
    assert list(map(reason, answers)) == [None, "replayed"]


def test_the_shop_sells_through_the_gateway(space):
    (space.root / "shop.py").write_text(examples("python")[1])
    (space.home / "shop.yaml").write_text(examples("yaml")[0])
    with closing(sqlite3.connect(space.root / "shop.db")) as db:
        db.executescript("CREATE TABLE stock (count); INSERT INTO stock VALUES (10)")
    launch = {"args": ["shop.py"], "cwd": "..", "env": {"PYTHONPATH": str(ROOT)}}
    space.server("shop", command=PEER_PYTHON, contract="shop.yaml", **launch)
    (space.root / "jwks.json").write_text(space.run("keys", "--json").stdout)
    client = space.start({"op": "db.*"})
    assert client.call("shop__sell", {"count": 3}).text == "Sold."
    assert client.call("shop__stock").text == "7"


#: Enough of a server for the gateway to approve and call.
SHOP_JS = """
require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method } = JSON.parse(line), serverInfo = { name: "shop", version: "1" };
  const result = {
    initialize: { protocolVersion: "2025-11-25", capabilities: { tools: {} }, serverInfo },
    "tools/list": { tools: [{ name: "sell", inputSchema: { type: "object" } }] },
    "tools/call": { content: [{ type: "text", text: "Sold." }] },
  }[method];
  const answer = result ? { result } : { error: { code: -32601, message: "Unknown" } };
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...answer }));
});
"""


def test_the_guard_starts_as_shown_and_the_code_behind_it_is_bound(space, node_peers):
    (space.root / "shop.js").write_text(SHOP_JS)
    (space.home / "gateway.yaml").write_text(examples("yaml")[1])
    client = space.start()
    assert [client.call("shop__sell").text for _ in range(2)] == ["Sold."] * 2
    (space.root / "shop.js").write_text(SHOP_JS + "// changed")
    assert client.call("shop__sell").stamp["decision"] == "REAUTHORIZE"

    shutil.copy(space.home / "state/jwks.json", space.root)
    _, *words = shlex.split(examples("sh")[0].replace(":8000", ":0"))
    with fences.started([COMMAND, *words], space.root / "log", cwd=space.root):
        client = fences.Http(fences.announced(space.root / "log"))
        assert reason(client.request("tools/call", {"name": "sell"})) == "missing"
