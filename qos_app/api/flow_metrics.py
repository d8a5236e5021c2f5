"""The flows' delays for Prometheus: measured, at worst and as bounded, side by side."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from qos_app.flows.manager import FlowManager
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Lsp
from qos_app.flows.model.metrics import delay_of, delay_p95_of, worst_case_of
from qos_app.flows.model.traffic import Traffic
from qos_app.network.model import Network
from qos_app.tasks import in_portions


class DirectionSample(NamedTuple):
    """One direction of a flow. What only a few series need is worked out when they ask."""

    network: Network
    flow: Flow
    direction: str
    lsp: Lsp
    has_priority: bool
    traffic: Traffic
    share_of_bound: float | None

    def delay_ms(self) -> float | None:
        return delay_of(self.network, self.lsp.primary.links, self.lsp.queue)

    def delay_p95_ms(self) -> float | None:
        return delay_p95_of(self.network, self.lsp.primary.links, self.lsp.queue)

    def worst_case_ms(self) -> float | None:
        lsp = self.lsp
        return worst_case_of(self.network, lsp.primary.links, lsp.budgets) if lsp.rate_bps else None


class FlowSeries(NamedTuple):
    name: str
    text: str
    read: Callable[[DirectionSample], float | None]
    scale: float = 1e-3
    kind: type[GaugeMetricFamily | CounterMetricFamily] = GaugeMetricFamily

    def family(self, readings: Sequence[DirectionSample]) -> Metric:
        family = self.kind(f"qos_flow_{self.name}", self.text, labels=["flow", "direction"])
        for reading in readings:
            if (value := self.read(reading)) is not None:
                family.add_metric([reading.flow.id, reading.direction], value * self.scale)
        return family


_DELAYS = (
    FlowSeries("delay_seconds", "Median delay", DirectionSample.delay_ms),
    FlowSeries("delay_p95_seconds", "95th percentile of delay", DirectionSample.delay_p95_ms),
    FlowSeries("worst_case_delay_seconds", "Worst-case delay", DirectionSample.worst_case_ms),
    FlowSeries("delay_bound_seconds", "Bound on delay", lambda r: r.flow.request.max_delay_ms),
)
SERIES = (
    *_DELAYS,
    FlowSeries("has_priority", "0 if a link has no priority queue", lambda r: r.has_priority, 1),
    FlowSeries(
        "dropped_packets",
        "Dropped by its meter",
        lambda r: r.traffic.dropped_packets,
        1,
        CounterMetricFamily,
    ),
    FlowSeries(
        "delivered_packets",
        "That left its last switch",
        lambda r: r.traffic.delivered_packets,
        1,
        CounterMetricFamily,
    ),
    FlowSeries(
        "measured_loss_ratio", "Of its recent packets", lambda r: r.traffic.measured_loss, 1
    ),
)


async def read(manager: FlowManager) -> list[DirectionSample]:
    network, readings = manager.network, []
    plain = {id_ for id_, link in network.links.items() if not link.has_priority}
    async for flows in in_portions(list(manager.flows.values())):
        for flow in flows:
            bound_ms = flow.request.max_delay_ms
            for direction, lsp in zip(("forward", "reverse"), flow.lsps, strict=False):
                links, share = lsp.primary.links, None
                if bound_ms and (delay_ms := delay_of(network, links, lsp.queue)) is not None:
                    share = delay_ms / bound_ms
                traffic = flow.traffic_of(lsp)
                readings.append(
                    DirectionSample(
                        network, flow, direction, lsp, plain.isdisjoint(links), traffic, share
                    )
                )
    return readings


def totals(readings: Sequence[DirectionSample]) -> Iterator[Metric]:
    """These have no labels, so they cost Prometheus the same however many flows there are."""
    plain = len({reading.flow.id for reading in readings if not reading.has_priority})
    dropped = sum(reading.traffic.dropped_packets for reading in readings)
    yield GaugeMetricFamily("qos_flows_without_priority", "On a link with no such queue", plain)
    yield GaugeMetricFamily("qos_flows_dropped_packets", "By the present flows' meters", dropped)
    worst = max((reading.traffic.measured_loss or 0.0 for reading in readings), default=0.0)
    yield GaugeMetricFamily("qos_flows_worst_measured_loss_ratio", "Of any one flow", worst)
    bounded = (reading for reading in readings if reading.share_of_bound is not None)
    tightest = max(bounded, key=lambda reading: reading.share_of_bound or 0, default=None)
    for series in _DELAYS:
        if tightest and (value := series.read(tightest)) is not None:
            text = f"{series.text} of the flow that is nearest to its bound"
            yield GaugeMetricFamily(f"qos_tightest_flow_{series.name}", text, value * series.scale)
