"""Prometheus metrics. Labels hold the gateway's own words and servers' names, never a client's."""

import time
from collections.abc import Iterator
from functools import cache, partial

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from gateway.monitor.call import Call
from gateway.monitor.monitor import Monitor

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10, 60)


class Metrics:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._registry = monitor, CollectorRegistry()
        histogram = partial(Histogram, buckets=_SECONDS, registry=self._registry)
        labels = ["server", "decision", "reason", "settlement"]
        calls = Counter("closurebound_calls", "Ended calls.", labels, registry=self._registry)
        self._calls = cache(calls.labels)
        deciding = "From a call's arrival to its decision, with any wait for a person."
        self._deciding = histogram("closurebound_decision_seconds", deciding)
        serving = "From a call's admission to its settlement."
        self._serving = cache(
            histogram("closurebound_upstream_seconds", serving, ["server"]).labels
        )
        self._registry.register(self)
        monitor.on_end = self._count

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def _count(self, call: Call) -> None:
        now = time.monotonic()
        self._calls(call.routed_to, *call.verdict).inc()
        self._deciding.observe((call.admitted_at or now) - call.arrived)
        if call.admitted_at:
            self._serving(call.routed_to).observe(now - call.admitted_at)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("closurebound_in_flight", "Calls.", self._monitor.in_flight)
        about = "Whether the server's last process or session is alive. Absent until it is needed."
        family = GaugeMetricFamily("closurebound_upstream_up", about, labels=["server"])
        for name, alive in self._monitor.supervisor.health().items():
            family.add_metric([name], alive)
        yield family
