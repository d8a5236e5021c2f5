"""A flow takes its load with it. Does it cause its own delay, and would it cause the same there?"""

from collections.abc import Iterator
from dataclasses import dataclass

from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Links, Lsp
from qos_app.flows.model.metrics import fits, measure, measured
from qos_app.flows.provision.reservations import Reservations
from qos_app.network.links import Link
from qos_app.network.model import Network
from qos_app.network.queues import BUDGETED

SATURATED = 0.85  # utilization
MAIN_SHARE = 0.3  # of a link's capacity, or of its load
LEAST_FILLING_MBPS = 0.2
RELIEF = 0.75  # a move from one saturated link to another must cut the demand to this share


@dataclass(frozen=True, slots=True)
class Congestion:
    flows: FlowTable
    network: Network
    reservations: Reservations

    def fills_a_link(self, flow: Flow, lsp: Lsp) -> bool:
        share_mbps = flow.rate_of(lsp) / MAIN_SHARE
        return any(share_mbps >= link.capacity_mbps for link in self._saturated(flow, lsp))

    def is_main_load(self, flow: Flow, lsp: Lsp) -> bool | None:
        """Whether an LSP is over a bound by the queue that it fills. None if nothing tells."""
        if self.fills_a_link(flow, lsp):
            return True
        # A link's capacity may be far below what it claims.
        rate_mbps, links = flow.rate_of(lsp), measured(self.network, lsp.primary.links)
        if self._is_slow_anyway(flow, lsp):
            return False
        is_main = any(rate_mbps >= MAIN_SHARE * link.load_mbps for link in links)
        return (is_main and rate_mbps >= LEAST_FILLING_MBPS) or None

    def would_fill(self, flow: Flow, lsp: Lsp, path: Links, doubts_capacity: bool) -> Links:
        """The links of a new path that the LSP's load would fill about as badly as its own.

        It counts the flows that are just moving there, so two that share a full link do not both
        leave. With `doubts_capacity`, a link of assumed capacity may be no faster than its own.
        """
        rate_mbps, own = flow.rate_of(lsp), measured(self.network, lsp.primary.links)
        new = [link for link in measured(self.network, path) if link not in own]
        if saturated := list(self._saturated(flow, lsp)):
            worst = max(self._demand_mbps(link) / link.capacity_mbps for link in saturated)
            limit = max(SATURATED, RELIEF * worst)
            return tuple(
                x.id for x in new if self._demand_mbps(x) + rate_mbps >= limit * x.capacity_mbps
            )
        if doubts_capacity and (assumed := [link for link in own if link.capacity_assumed]):
            others_mbps = max(map(self._demand_mbps, assumed)) - rate_mbps
            least_mbps = max(LEAST_FILLING_MBPS, others_mbps)
            return tuple(x.id for x in new if self._demand_mbps(x) >= least_mbps)
        return ()

    def _is_slow_anyway(self, flow: Flow, lsp: Lsp) -> bool:
        """Where every link has a top queue, the probes in it tell a slow link from a full one."""
        path, top = lsp.primary.links, max(BUDGETED)
        has_top = all(top in link.queues for link in measured(self.network, path))
        unqueued = measure(self.network, path, top) if has_top else None
        return unqueued is not None and not fits(unqueued, flow.request.bounds())

    def _saturated(self, flow: Flow, lsp: Lsp) -> Iterator[Link]:
        """Of its links, but for those that its meter keeps it from filling."""
        if lsp.rate_bps and self._is_slow_anyway(flow, lsp):
            return
        for link in measured(self.network, lsp.primary.links):
            is_held_back = 0 < lsp.rate_bps / 1e6 < SATURATED * link.capacity_mbps
            if link.utilization >= SATURATED and not is_held_back:
                yield link

    def _demand_mbps(self, link: Link) -> float:
        """What flows send to the link. Without a priority queue, ordinary traffic counts too."""
        claims = filter(None, map(self.flows.claim, self.reservations.flows_on(link.id)))
        lsps = ((x.flow, lsp) for x in claims for lsp in x.lsps if link.id in lsp.primary.links)
        rate_mbps = sum(flow.rate_of(lsp) for flow, lsp in lsps)
        return rate_mbps if link.has_priority else max(rate_mbps, link.load_mbps)
