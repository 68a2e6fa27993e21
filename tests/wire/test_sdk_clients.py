"""The Python and TypeScript SDKs' clients get from real servers what they would get directly."""

import json
import re
import subprocess
from pathlib import Path

import mcp
import pytest
from mcp import types

from tests.harness import COMMAND, PATIENCE, PEERS
from tests.wire.peers import ABLE, EVERYTHING, HANDSHAKE, STATELESS, open_gateway

pytestmark = pytest.mark.installed

SDK = PEERS / "conformance"
NOTE = "demo://resource/session/note.gz"


def call(name, /, **arguments):
    return "callTool", {"name": name, "arguments": arguments}


#: Per server: how it starts, its newest revision, and the steps as the TypeScript SDK names them.
SERVERS = {
    "everything": (
        {"command": str(SDK / "node_modules/.bin/mcp-server-everything")},
        HANDSHAKE,
        [
            ("listTools", {}),
            ("listPrompts", {}),
            ("listResourceTemplates", {}),
            call("echo", message="é" * 40_000),
            call("get-sum", a=1, b=2.5),
            call("get-sum", a="one"),
            call("get-tiny-image"),
            call("get-annotated-message", messageType="error", includeImage=True),
            call("get-structured-content", location="Chicago"),
            call("get-resource-links", count=2),
            call("trigger-long-running-operation", duration=0.02, steps=2),
            call("trigger-elicitation-request"),
            call("trigger-sampling-request", prompt="The capital of France?"),
            call("get-roots-list"),
            call("gzip-file-as-resource", name="note.gz", data="data:text/plain,hello"),
            ("readResource", {"uri": NOTE}),
            ("listResources", {}),
            ("readResource", {"uri": "demo://resource/static/document/features.md"}),
            ("getPrompt", {"name": "args-prompt", "arguments": {"city": "Oslo"}}),
            (
                "complete",
                {
                    "ref": {"type": "ref/prompt", "name": "completable-prompt"},
                    "argument": {"name": "department", "value": "E"},
                },
            ),
        ],
    ),
    "time": (
        {"command": str(PEERS / "services/bin/mcp-server-time")},
        STATELESS,
        [
            ("listTools", {}),
            call("convert_time", source_timezone="UTC", time="12:00", target_timezone="Asia/Tokyo"),
            call("get_current_time", timezone="Nowhere/Land"),
        ],
    ),
}


def essence(answer, revision):
    """Less what only one era has, our own stamp, and the order of a list, which means nothing."""
    if not isinstance(answer, dict):
        return answer
    meta = {
        k: v
        for k, v in answer.get("_meta", {}).items()
        if not re.match("dev.closurebound|io.model", k)
    }
    kept = {k: v for k, v in answer.items() if k not in ("resultType", "ttlMs", "cacheScope")} | {
        "_meta": meta
    }
    if "tools" in kept and revision == STATELESS:  # the SDKs drop it there, with the old tasks
        kept["tools"] = [tool | {"execution": None} for tool in kept["tools"]]
    lists = kept.keys() & {"tools", "prompts", "resourceTemplates"}
    return kept | {key: sorted(kept[key], key=lambda each: each["name"]) for key in lists}


def with_typescript(runs):
    argv = ["node", Path(__file__).with_name("client.mjs"), SDK]
    given = json.dumps({"runs": runs})
    done = subprocess.run(
        argv, input=given, capture_output=True, text=True, timeout=PATIENCE, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


async def with_python(server, mode, steps):
    def answering(result):
        async def callback(*_):
            return result

        return callback

    said = types.TextContent(type="text", text="Paris")
    async with mcp.Client(
        server if isinstance(server, str) else mcp.StdioServerParameters(**server),
        mode=mode,
        read_timeout_seconds=PATIENCE,
        elicitation_callback=answering(
            types.ElicitResult(action="accept", content={"name": "Ada"})
        ),
        sampling_callback=answering(
            types.CreateMessageResult(role="assistant", model="test", content=said)
        ),
        list_roots_callback=answering(
            types.ListRootsResult(roots=[types.Root(uri="file:///project")])
        ),
    ) as client:
        answers = [client.instructions]
        for name, params in steps:
            method = getattr(
                client, re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", name)
            )
            reference = {"ref": types.PromptReference(**params["ref"])} if "ref" in params else {}
            result = await method(**params | reference)
            answers.append(result.model_dump(by_alias=True, exclude_none=True, mode="json"))
        return {"revision": client.protocol_version, "answers": answers}


@pytest.mark.usefixtures("node_peers")
@pytest.mark.parametrize("name", SERVERS)
async def test_answers_equal_the_direct_ones(space, name):
    direct, newest, steps = SERVERS[name]
    space.server(name, **direct, contract="none", client_capabilities=list(ABLE))
    url = open_gateway(space, EVERYTHING, words=["--server", name]).url
    stdio = {"command": COMMAND, "args": ["serve", "--server", name, "--home", str(space.home)]}
    (grant,) = (space.home / "grants").glob("*.closure.json")
    assert re.search(r'"protocolVersion": "(.*)"', grant.read_text())[1] == newest
    # The peers stay as they were installed, and the gateway has compiled this one already.
    for cache in (space.home / "state/pycache").glob(f"{name}/*"):
        direct = direct | {"env": {"PYTHONPYCACHEPREFIX": str(cache)}}

    # Between them the two clients take both eras over both transports.
    python = [(direct, "auto"), (url, "legacy"), (stdio, "auto")]
    typescript = [(direct, "legacy"), (url, "auto"), (stdio, "legacy")]
    for revisions, (expected, *through) in (
        ([HANDSHAKE, STATELESS], [await with_python(*way, steps) for way in python]),
        (
            [STATELESS, HANDSHAKE],
            with_typescript([{"server": s, "mode": m, "steps": steps} for s, m in typescript]),
        ),
    ):
        assert [each["revision"] for each in through] == revisions
        for each in through:
            for ours, theirs in zip(each["answers"], expected["answers"], strict=True):
                assert essence(ours, each["revision"]) == essence(theirs, each["revision"])
    assert {each["decision"] for each in space.log()} == {"ALLOW_COMMIT"}
