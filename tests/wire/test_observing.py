"""Metrics, and trace context."""

from prometheus_client.parser import text_string_to_metric_families

from tests.harness import eventually
from tests.wire.peers import EVERYTHING, HANDSHAKE, STATELESS, WEB, HttpPeer, open_gateway, showcase

TRACE = "0af7651916cd43dd8448eb211c80319c"
CONTEXT = {"traceparent": f"00-{TRACE}-b7ad6b7169203331-01", "tracestate": "a=1", "baggage": "b=2"}


def test_metrics_count_decisions_and_show_a_server_that_died(space):
    up = space.scripted()
    gateway = open_gateway(space, {"op": "tool.call", "target": "up/echo"})
    client, url = HttpPeer(gateway.url, STATELESS), gateway.url.replace("/mcp", "/metrics")

    def samples():
        families = text_string_to_metric_families(WEB.get(url).text)
        found = (sample for family in families for sample in family.samples)
        return {
            (
                s.name.removeprefix("closurebound_"),
                *filter(None, map(s.labels.get, sorted(s.labels))),
            ): s.value
            for s in found
        }

    for name in ("up__echo", "up__echo", "made-up"):
        client.call(name)
    client.error("resources/read", {"uri": "closurebound://made-up/x"})
    found = samples()
    assert found["calls_total", "ALLOW_COMMIT", "admitted", "up", "COMMITTED"] == 2
    assert found["calls_total", "DENY", "unknown_tool"] == 1 and "made-up" not in str(found)
    assert (found["decision_seconds_count",], found["upstream_seconds_count", "up"]) == (4, 2)
    assert (found["upstream_up", "up"], found["in_flight",]) == (1, 0)
    client.call("up__echo", {"die": True})
    eventually(lambda: samples()["upstream_up", "up"] == 0)
    assert len(up.calls) == 3

    space.configure(http={})
    statuses = [WEB.get(url).status_code]
    for principal in ("agent", "local"):
        token = space.run("token", "issue", principal).stdout.strip()
        statuses.append(WEB.get(url, headers={"Authorization": f"Bearer {token}"}).status_code)
    assert statuses == [401, 403, 200]


def test_trace_context_passes_in_meta_and_in_headers_and_is_recorded(space):
    up = showcase(space, "handshake", "http")
    url = open_gateway(space, EVERYTHING).url
    in_meta, in_headers = HttpPeer(url, STATELESS), HttpPeer(url, HANDSHAKE)
    in_headers.headers |= CONTEXT
    assert (
        in_meta.call("up__steered", _meta=CONTEXT).admitted
        and in_headers.call("up__steered").admitted
    )
    for message in up.requests("tools/call"):
        assert CONTEXT.items() <= message["params"]["_meta"].items() & message["headers"].items()
    assert in_meta.call("up__steered", _meta=CONTEXT | {"baggage": "a\r\nInjected: 1"}).admitted
    assert not {"baggage", "injected"} & up.requests("tools/call")[-1]["headers"].keys()
    assert [each["trace"] for each in space.log()] == [TRACE] * 3
