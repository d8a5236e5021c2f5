"""Prometheus metrics. Counters follow the events; gauges are read from the state at each scrape."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric

from qos_app.api import flow_metrics
from qos_app.api.service import Service
from qos_app.api.views import summary_view
from qos_app.events import Event
from qos_app.flows.manager import FlowManager
from qos_app.flows.model.metrics import MEASURED
from qos_app.network.links import Link
from qos_app.tasks import in_portions
from qos_app.units import DELAY, LOSS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)
BYTES_PER_MBIT = 1e6 / 8
BASE_UNITS = {DELAY: ("_seconds", 1e-3), LOSS: ("_ratio", 1)}  # as Prometheus names them

T = TypeVar("T")


class Metrics:
    """Unless each flow is asked for, no label holds anything that a caller or a host can choose."""

    def __init__(self, service: Service, version: str) -> None:
        disable_created_metrics()
        self._service = service
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        build = Info("qos_build", "The version and the framework", registry=registry)
        build.info({"version": version, "framework": service.framework})

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"qos_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"qos_{name}_seconds", text, buckets=SECONDS, registry=registry)

        self._events = counter("events", "Events", "kind")
        self._refusals = counter("refusals", "Requests that could not be met", "reason")
        self._counters = {
            "flow.admitted": counter("admissions", "Flows admitted"),
            "flow.moved": counter("reroutes", "Moves of a flow to another path"),
        }
        self._timings = {
            "solve_s": histogram("solve", "Time to compute a flow's paths"),
            "install_s": histogram("install", "Time for the switches to confirm a flow's rules"),
        }

    def count(self, event: Event) -> None:
        self._events.labels(event.kind).inc()
        if event.kind == "flow.refused":
            self._refusals.labels(event.data["reason"]).inc()
        elif counter := self._counters.get(event.kind):
            counter.inc()
        for name, histogram in self._timings.items():
            if name in event.data:
                histogram.observe(event.data[name])

    async def render(self, each_flow: bool = False) -> bytes:
        manager = self._service.flows
        parts = [generate_latest(self._registry), _render(_totals(manager))]
        if manager is not None:
            links = [(str(id_), link) for id_, link in manager.network.links.items()]
            for gauge in _link_gauges(manager):
                parts += await _render_in_portions(gauge.family, links)
            readings = await flow_metrics.read(manager)
            parts.append(_render(flow_metrics.totals(readings)))
            for series in flow_metrics.SERIES if each_flow else ():
                parts += await _render_in_portions(series.family, readings)
        return b"".join(parts)


async def _render_in_portions(
    family: Callable[[Sequence[T]], Metric], items: Sequence[T]
) -> list[bytes]:
    texts = [_render([family(portion)]) async for portion in in_portions(items)]
    # A family's two header lines may stand only once.
    return texts[:1] + [text.split(b"\n", 2)[2] for text in texts[1:]]


class _LinkGauge(NamedTuple):
    name: str
    text: str
    read: Callable[[Link], float | None]
    scale: float = 1.0

    def family(self, links: Sequence[tuple[str, Link]]) -> Metric:
        family = GaugeMetricFamily(f"qos_link_{self.name}", self.text, labels=["link"])
        for id_, link in links:
            if (value := self.read(link)) is not None:
                family.add_metric([id_], value * self.scale)
        return family


def _link_gauges(manager: FlowManager) -> list[_LinkGauge]:
    def reserved(link: Link) -> float:
        return manager.reservations.reserved_mbps(link.id)

    measured = []
    for metric in MEASURED:
        suffix, scale = BASE_UNITS.get(metric.quantity, ("", 1))
        text = f"One-way {metric.name}, as measured"
        measured.append(_LinkGauge(metric.name + suffix, text, metric.of_link, scale))

    return [
        *measured,
        _LinkGauge("delay_p95_seconds", "95th percentile", lambda link: link.delay_p95_ms, 1e-3),
        _LinkGauge("has_priority", "0 without a priority queue", lambda link: link.has_priority),
        _LinkGauge("utilization_ratio", "Load over capacity", lambda link: link.utilization),
        _LinkGauge("cost", "Cost, with the effect of load", lambda link: link.cost),
        _LinkGauge(
            "capacity_bytes_per_second", "Capacity", lambda link: link.capacity_mbps, BYTES_PER_MBIT
        ),
        _LinkGauge("reserved_bytes_per_second", "Reserved for flows", reserved, BYTES_PER_MBIT),
    ]


def _totals(manager: FlowManager | None) -> Iterator[Metric]:
    yield GaugeMetricFamily("qos_leader", "1 on the leader, 0 on a standby", manager is not None)
    if manager is None:
        return
    summary = summary_view(manager)
    yield GaugeMetricFamily("qos_switches", "Connected switches", summary["switches"])
    yield GaugeMetricFamily("qos_links", "Live directed links", summary["links"])
    yield GaugeMetricFamily("qos_hosts", "Known hosts", summary["hosts"])
    flows = GaugeMetricFamily("qos_flows", "Admitted flows", labels=["state"])
    for state, count in summary["flows"].items():
        flows.add_metric([state], count)
    yield flows


class _Collected(NamedTuple):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def _render(families: Iterable[Metric]) -> bytes:
    return generate_latest(_Collected(families))
