"""Prometheus metrics. They are read from each stream's status, so the two never disagree."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

import stratapam as sp
from stratapam_service.api.hub import Hub
from stratapam_service.api.schemas import Counters
from stratapam_service.pipeline import WindowResult
from stratapam_service.pipeline.faults import KINDS

_LATENCY_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)
_GAUGES: dict[str, tuple[str, Callable[[dict[str, Any]], float]]] = {
    "live": ("1 while frames are coming.", lambda s: s["state"] == "live"),
    "ready": ("1 while the stream is able to map.", lambda s: s["ready"]),
    "degraded": ("1 while levels, doses or flags are not reliable.", lambda s: s["degraded"]),
    "resumed": ("1 while the doses span a crash.", lambda s: s["resumed"] is not None),
    "alarms_active": ("Alarms whose flag is up.", lambda s: sum(a["active"] for a in s["alarms"])),
    "alarms_unacknowledged": (
        "Alarms that wait to be acknowledged.",
        lambda s: sum(not a["acknowledged"] for a in s["alarms"]),
    ),
    "calibrated": (
        "1 if levels are in pascals, 0 if relative.",
        lambda s: s["setup"]["calibrated"],
    ),
    "map_rate": ("Maps a second.", lambda s: s["rate"]),
    "backlog": ("Windows waiting to be mapped.", lambda s: s["backlog"]),
    "bad_channels": ("Channels left out.", lambda s: len(set().union(*s["channels"].values()))),
    "viewers": ("Open websockets.", lambda s: s["viewers"]),
    "pollers": ("Long polls that are waiting.", lambda s: s["pollers"]),
    "history_failing": (
        "1 while the history cannot be written.",
        lambda s: s["history"]["state"] == "failing",
    ),
    "history_waiting": ("Results waiting for the disk.", lambda s: s["history"]["waiting"]),
}
_BEARING_GAUGES = {
    "azimuth_deg": "Whence the band's strongest far arrival comes.",
    "trace_speed": "Its trace speed in m/s.",
    "level_db": "Its level at the array.",
}
_HISTORY_COUNTERS = {
    "written": "Results written to the history.",
    "dropped": "Results that the history had no room for.",
}


def make_registry(hub: Hub) -> CollectorRegistry:
    """Return a registry of this service's own, so that several can share a process."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Streams(hub))
    latency = Histogram(
        "stratapam_latency_seconds",
        "From the arrival of a window's last frame to its result.",
        ["stream"],
        buckets=_LATENCY_BUCKETS,
        registry=registry,
    )
    for name, feed in hub.feeds.items():
        feed.stream.subscribe(partial(_observe, latency.labels(name)))
    return registry


def _observe(latency: Histogram, result: WindowResult) -> None:
    latency.observe(time.monotonic() - result.arrived)


def _faults_and_regions(statuses: list[dict[str, Any]]) -> Iterator[Metric]:
    text = "1 while the stream is degraded for a reason of this kind."
    faults = GaugeMetricFamily("stratapam_fault", text, labels=["stream", "kind"])
    text = "1 while the region has a limit, and all its limits are in force."
    armed = GaugeMetricFamily("stratapam_region_armed", text, labels=["stream", "region"])
    for status in statuses:
        present = {fault["kind"] for fault in status["faults"]}
        for kind in KINDS:
            faults.add_metric([status["name"], kind], kind in present)
        for region in status["regions"]:
            armed.add_metric([status["name"], region["name"]], region["armed"])
    yield from (faults, armed)


def _bearings(hub: Hub) -> Iterator[Metric]:
    """Yield the count in the newest window, and each band's strongest. Stale ones are left out."""
    text = "Bearings in the newest window."
    count = GaugeMetricFamily("stratapam_bearings", text, labels=["stream"])
    gauges = {
        key: GaugeMetricFamily(f"stratapam_bearing_{key}", text, labels=["stream", "band"])
        for key, text in _BEARING_GAUGES.items()
    }
    for name, feed in hub.feeds.items():
        result = None if feed.stream.stale else feed.stream.newest
        found = result.observation.bearings if result else ()
        count.add_metric([name], len(found))
        for band, strongest in {one.band: one.bearing for one in reversed(found)}.items():
            for key, gauge in gauges.items():
                gauge.add_metric([name, band], getattr(strongest, key))
    yield from (count, *gauges.values())


class _Streams(Collector):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        statuses = [self._hub.status(feed) for feed in self._hub.feeds.values()]

        def family(kind: Any, name: str, text: str, values: list[float]) -> Metric:
            metric = kind(f"stratapam_{name}", text, labels=["stream"])
            for status, value in zip(statuses, values, strict=True):
                metric.add_metric([status["name"]], value)
            return metric  # type: ignore[no-any-return]

        for name, field in Counters.model_fields.items():
            values = [status["counters"][name] for status in statuses]
            yield family(CounterMetricFamily, name, field.description or "", values)
        for name, text in _HISTORY_COUNTERS.items():
            values = [status["history"][name] for status in statuses]
            yield family(CounterMetricFamily, f"history_{name}", text, values)
        for name, (text, value_of) in _GAUGES.items():
            yield family(GaugeMetricFamily, name, text, [value_of(status) for status in statuses])
        dropped = [status["alarms_dropped"] for status in statuses]
        yield family(CounterMetricFamily, "alarms_dropped", "Alarms with no room.", dropped)
        yield from _faults_and_regions(statuses)
        yield from _bearings(self._hub)
        cached = sp.table_cache.nbytes
        yield GaugeMetricFamily("stratapam_table_cache_bytes", "Tables that are kept.", cached)
