"""Targets for what reads bytes off a connection. A target takes a scratch folder, and gives a
function that raises on a finding. Where an input is cut into chunks, its first byte is their size.
"""

import asyncio
import json
import re
from contextlib import suppress

from closurebound.kernel.canonical import canonical_json
from closurebound.receiver import messages
from closurebound.strict import NotStrict, parse, serialize
from gateway.monitor.opening import open_monitor
from gateway.upstream.caller import Caller
from gateway.upstream.channel import Channel
from gateway.upstream.transport import Ended, UpstreamFailure
from gateway.wire import jsonrpc
from gateway.wire.events import Events, TooLong
from gateway.wire.lines import Lines
from gateway.wire.service import Service
from gateway.wire.session import Session
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace


def _chunks(data):
    size, body = (data[0] % 16 + 1, data[1:]) if data else (1, b"")
    return body, [body[at : at + size] for at in range(0, len(body), size)]


def strict_json(scratch):
    def check(data):
        salvaged = jsonrpc.salvage_id(data)
        assert salvaged is None or jsonrpc.is_id(salvaged)
        serialize(salvaged)
        try:
            messages.read(data)
        except messages.Malformed as refusal:
            serialize(refusal.answer)
        try:
            value = parse(data)
        except NotStrict:
            return
        assert value == json.loads(data) == parse(serialize(value))
        assert canonical_json(parse(canonical_json(value))) == canonical_json(value)
        if salvaged is not None:
            assert value["id"] == salvaged

    return check


def lines(scratch):
    def check(data):
        (body, chunks), found, limit = _chunks(data), [], 24
        reader = Lines(found.append, lambda _: found.append("too long"), limit)
        for chunk in chunks:
            reader.feed(chunk)
        whole = ("too long" if len(line) > limit else line for line in body.split(b"\n")[:-1])
        assert found == [line for line in whole if line.strip()]

    return check


def _obvious_events(stream):
    name, data = b"", []
    for line in re.split(b"\r\n|\r|\n", stream.removeprefix(b"\xef\xbb\xbf"))[:-1]:
        field, value = re.fullmatch(b"([^:]*):? ?(.*)", line).groups()
        if not line:
            if data:
                yield name or b"message", b"\n".join(data)
            name, data = b"", []
        elif field == b"event":
            name = value
        elif field == b"data":
            data.append(value)


def events(scratch):
    def check(data):
        (body, chunks), limit = _chunks(data), 200
        reader = Events(limit)
        try:
            found = [event for chunk in chunks for event in reader.feed(chunk)]
        except TooLong:
            assert len(body) > limit
        else:
            assert found == list(_obvious_events(body))

    return check


def session(scratch):
    """A client's lines, at a real monitor whose workspace has no server that could be started."""
    (scratch / "gateway.yaml").write_text("version: 1\nservers: {}\n")
    (scratch / "policy.yaml").write_text("version: 1\ntasks: {}\n")
    workspace = Workspace(Layout(scratch))

    async def opened():
        return Service(open_monitor(workspace, None, watch=False))

    async def converse(data):
        sent = []
        client = Session(service, "local", sent.append)
        for line in data.split(b"\n"):
            client.receive(line)
            await asyncio.sleep(0)
        await client.close(5)
        assert not client.busy
        for each in (m for one in sent for m in (one if isinstance(one, list) else [one])):
            serialize(each)
            assert each.get("error", {}).get("code") != jsonrpc.INTERNAL_ERROR, each
            stamp = each.get("result", {}).get("_meta", {}).get("dev.closurebound/decision")
            assert not stamp or (stamp["decision"] == "DENY" and "internal" not in stamp["reason"])

    def check(data):
        runner.run(converse(data))

    def close():
        runner.run(service.monitor.close())
        runner.close()

    runner = asyncio.Runner()
    service, check.close = runner.run(opened()), close
    return check


class _Nowhere:
    """A transport to no server."""

    usable, has_streams = True, False

    def send(self, message, schema=None):
        serialize(message)

    def abandon(self, request):
        pass


def channel(scratch):
    """A server's lines, while a listing (1), a call (2) and a subscription (3) wait for it."""

    async def converse(data):
        server, caller = Channel("up", _Nowhere()), Caller(send=serialize, progress_token="p")
        server.stateless, server._noise = True, len
        requests = [
            asyncio.create_task(server.request("tools/list", {}, 60)),
            asyncio.create_task(server.request("tools/call", {"_meta": {}}, 60, caller)),
        ]
        stream = asyncio.create_task(server.listen({}, 60))
        await asyncio.sleep(0)
        said = []
        for line in data.split(b"\n"):
            server.received(line)
            with suppress(NotStrict):
                said += each if isinstance(each := parse(line), list) else [each]
        server.ended(Ended("it ended"))
        outcomes = await asyncio.gather(*requests, stream, return_exceptions=True)
        for number, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, BaseException):
                assert isinstance(outcome, UpstreamFailure | jsonrpc.RpcError), outcome
            elif number <= len(requests):
                own = [m for m in map(jsonrpc.members, said) if repr(m.get("id")) == str(number)]
                assert outcome in [each.get("result") for each in own]

    def check(data):
        runner.run(converse(data))

    runner = asyncio.Runner()
    check.close = runner.close
    return check
