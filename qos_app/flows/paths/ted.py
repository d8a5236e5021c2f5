"""The traffic-engineering database (TED): the network as graphs that never change once taken."""

from collections.abc import Mapping
from functools import cached_property
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qos_app.calculus.curves import UNSHAPED, Line
from qos_app.clock import Clock
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Links
from qos_app.flows.model.metrics import METRICS
from qos_app.flows.provision.reservations import Reservations
from qos_app.network.abilities import Ability
from qos_app.network.ids import LinkId
from qos_app.network.links import Link
from qos_app.network.model import Network
from qos_app.network.queues import PRIORITY
from qos_app.routing import Graph, Route
from qos_app.routing.route import Edge


def edge_of(link: LinkId) -> Edge:
    return link.src.dpid, link.dst.dpid, link


def links_of(route: Route) -> Links:
    return tuple(map(itemgetter(2), route.edges))


class BudgetTerms(NamedTuple):
    """For each link, in the order of a graph's edges."""

    sources: NDArray[np.uint64]  # dpids
    base_delays_ms: NDArray[np.float64]
    high_queues: list[int]  # as the analysis numbers them
    blocking: NDArray[np.float64]  # this and the next as in `Line`
    rates: NDArray[np.float64]  # 0 where a link gives no budgets


class Ted:
    """Nodes are dpids, an edge's key is its `LinkId`, and `capacity` is unreserved bit/s.

    Links that are drained, held down or not yet measured are left out. Only a change of topology
    rebuilds the graph; measurements are taken anew at most once a tick.
    """

    def __init__(
        self, network: Network, reservations: Reservations, clock: Clock, drains: bool = True
    ) -> None:
        self._drains = drains
        self._network = network
        self.reservations = reservations
        self._clock = clock
        self._graph = Graph.from_edges([], {})
        self._links: list[Link] = []
        self._measured: dict[int, Graph] = {}  # by queue
        self._with_capacity: dict[int, Graph] = {}
        self._has_top_queues = False
        self._version = self._tick = self._reservations_version = -1
        self._capacity_bps = self._free_bps = np.empty(0)  # negative where a link is overbooked
        self._least_free_bps = 0.0
        self._terms_of: tuple[object, int, int] = None, -1, -1
        # These describe the latest graph. They are replaced with it, never changed.
        self.places: dict[LinkId, int] = {}
        self.one_way: list[LinkId] = []
        self.cables: dict[Edge, LinkId] = {}  # names both directions of a cable alike

    @cached_property
    def undrained(self) -> "Ted":
        """The same as if no link were drained or held down."""
        return Ted(self._network, self.reservations, self._clock, drains=False)

    def graph(self, rate_bps: int = 0, flow_id: str = "", queue: int = PRIORITY) -> Graph:
        """The graph for a request of this rate, in which what the flow holds counts as free."""
        if self._version != self._network.version:
            self._rebuild()
        if self._tick != self._clock.ticks:
            self._tick = self._clock.ticks
            self._measured.clear()
            self._with_capacity.clear()
        queue = queue if self._has_top_queues else PRIORITY
        if queue not in self._measured:
            self._measured[queue] = self._measure(queue)
        if not rate_bps:
            return self._measured[queue]
        if self._reservations_version != self.reservations.version:
            self._reservations_version = self.reservations.version
            reserved = map(self.reservations.reserved_bps.get, self.places, repeat(0))
            self._free_bps = self._capacity_bps - np.fromiter(reserved, float, len(self.places))
            self._least_free_bps = float(self._free_bps.min(initial=np.inf))
            self._with_capacity.clear()
        if queue not in self._with_capacity:
            capacity = np.maximum(self._free_bps, 0)
            self._with_capacity[queue] = self._measured[queue].with_metrics(capacity=capacity)
        graph = self._with_capacity[queue]
        free, held = self._free_bps, self.reservations.held_bps(flow_id)
        if self._least_free_bps >= rate_bps:
            return graph
        own = {self.places[id_]: bps for id_, bps in held.items() if id_ in self.places}
        if all(free[place] >= rate_bps for place in own):
            return graph  # shared, so that its queries go in one batch
        free = free.copy()
        free[list(own)] += list(own.values())
        return graph.with_metrics(capacity=np.maximum(free, 0))

    def budget_terms(self, places: Mapping[LinkId, int]) -> BudgetTerms:
        """Of the links of a graph that was taken from here."""
        if self._terms_of[0] is not places or self._terms_of[1:] != (
            self._network.version,
            self._clock.ticks,
        ):
            lines, links = self.reservations.budgets.lines, self._network.links
            found = [lines.read(id_) or Line(0.0, 0.0, UNSHAPED) for id_ in places]
            self._terms_of = places, self._network.version, self._clock.ticks
            self._terms = BudgetTerms(
                np.array([id_.src.dpid for id_ in places], np.uint64),
                np.array([((x := links.get(id_)) and x.base_delay_ms) or 0.0 for id_ in places]),
                [2 * lines.number(id_) + 1 for id_ in places],
                np.array([line.blocking for line in found], float),
                np.array([line.rate for line in found], float),
            )
        return self._terms

    def without_load_of(self, flow: Flow, graph: Graph) -> Graph:
        """`graph`, just taken, with the costs it would have without this flow's traffic."""
        costs = graph.values("cost").copy()
        for lsp in flow.lsps:
            for id_ in lsp.primary.links:
                if (place := self.places.get(id_)) is not None:
                    costs[place] = self._links[place].cost_without(flow.rate_of(lsp))
        return graph.with_metrics(cost=costs)

    def _rebuild(self) -> None:
        network = self._network
        self._version = network.version
        self._tick = self._reservations_version = -1
        held_down = network.links_to_avoid()
        plain = {x.dpid for x in network.switches.values() if Ability.FLOWS in x.profile.lacks}
        self._links = [
            x
            for x in network.links.values()
            if x.delay_ms is not None and not (self._drains and (x.drained or x.id in held_down))
            if x.id.src.dpid not in plain and x.id.dst.dpid not in plain
        ]
        self.places = {link.id: place for place, link in enumerate(self._links)}
        self._capacity_bps = np.array([round(link.capacity_mbps * 1e6) for link in self._links])
        self._has_top_queues = any(max(link.queues) > PRIORITY for link in self._links)
        self.one_way = [id_ for id_ in self.places if id_.reverse() not in self.places]
        self.cables = {edge_of(id_): min(id_, id_.reverse()) for id_ in self.places}
        nodes = [dpid for dpid, switch in network.switches.items() if switch.connected]
        self._graph = Graph.from_edges(list(self.cables), {}, nodes)

    def _measure(self, queue: int) -> Graph:
        return self._graph.with_metrics(
            **{
                name: np.array(metric.of_links(self._links, queue), float)
                for name, metric in METRICS.items()
                if name != "hops"  # which a graph counts by itself
            }
        )
