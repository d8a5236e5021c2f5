"""Single paths for one request, on one snapshot of the network."""

import asyncio
import logging
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import Self

from qos_app import routing
from qos_app.flows.errors import Invalid
from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Leg
from qos_app.flows.model.metrics import Bounds, fits
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.paths.ted import Ted, edge_of
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.routing import ALGORITHMS, AlgorithmError, Graph, Query, Route, RoutingError
from qos_app.routing.route import Edge

log = logging.getLogger("qos_app")

EPSILON = 0.1  # by how much an approximate route may exceed its delay bound: the solvers' default
DP_STEPS_PER_MS = 10
NEAREST_STEPS = 10
NO_ROUTE = Route("infeasible")


@lru_cache(256)
def _warn_once(message: str) -> None:
    log.warning("%s", message)


@dataclass(frozen=True, slots=True)
class Constraints:
    """What a path must meet, and how it is searched for. At first they are the request's."""

    bounds: Bounds
    minimize: str
    algorithm: str
    rate_bps: int
    via: tuple[int, ...]
    avoid_switches: frozenset[int]
    avoid_links: frozenset[LinkId]
    falls_back: bool = False  # a failure of the algorithm is no error: `auto` answers, if allowed

    @classmethod
    def of(cls, request: FlowRequest) -> "Constraints":
        return cls(
            request.bounds(),
            request.minimize,
            request.algorithm,
            request.rate_bps,
            tuple([int(dpid, 16) for dpid in request.via]),
            frozenset([int(dpid, 16) for dpid in request.avoid_switches]),
            frozenset(map(LinkId.parse, request.avoid_links)),
        )


class Snapshot(NamedTuple):
    """A graph of the TED, with the tables that describe it."""

    graph: Graph
    places: Mapping[LinkId, int]
    cables: Mapping[Edge, LinkId]
    one_way: Sequence[LinkId]


@dataclass(frozen=True, slots=True)
class PathSearch:
    """Each variant of a search is a new one, on the same snapshot unless it says otherwise."""

    network: Network
    ted: Ted
    solver: SolverPool
    request: FlowRequest
    flow_id: str
    constraints: Constraints
    snapshot: Snapshot

    @classmethod
    def of(
        cls, network: Network, ted: Ted, solver: SolverPool, request: FlowRequest, flow_id: str
    ) -> Self:
        constraints = Constraints.of(request)
        # These algorithms look at what is free even if the flow reserves nothing.
        reads_capacity = request.algorithm == "widest-shortest" or request.algorithm in solver.own
        graph = ted.graph(
            constraints.rate_bps or int(reads_capacity), flow_id, request.service.queue
        )
        snapshot = Snapshot(graph, ted.places, ted.cables, ted.one_way)
        return cls(network, ted, solver, request, flow_id, constraints, snapshot)

    @property
    def graph(self) -> Graph:
        return self.snapshot.graph

    @property
    def bounds(self) -> Bounds:
        return self.constraints.bounds

    @property
    def rate_bps(self) -> int:
        return self.constraints.rate_bps

    def on(self, ted: Ted) -> Self:
        """On a new snapshot, of this TED."""
        fresh = self.of(self.network, ted, self.solver, self.request, self.flow_id)
        return fresh._with(self.constraints)

    def on_graph(self, graph: Graph) -> Self:
        return replace(self, snapshot=self.snapshot._replace(graph=graph))

    def without_load_of(self, flow: Flow) -> Self:
        return self.on_graph(self.ted.without_load_of(flow, self.graph))

    def asking(self, **fields: object) -> Self:
        """For a request that differs in these fields, and with that request's constraints."""
        request = self.request.model_copy(update=fields)
        return replace(self, request=request, constraints=Constraints.of(request))

    def exact(self) -> Self:
        return self._with(replace(self.constraints, algorithm="auto"))

    def exact_if_allowed(self) -> Self:
        """In a study of an algorithm, `auto` must not find paths that the algorithm missed."""
        return self.exact() if self.solver.falls_back else self

    @property
    def is_exact(self) -> bool:
        return self.constraints.algorithm == "auto"

    def with_fallback(self) -> Self:
        return self._with(replace(self.constraints, falls_back=True))

    def within(self, bounds: Bounds) -> Self:
        return self._with(replace(self.constraints, bounds=bounds))

    def minimizing(self, metric: str) -> Self:
        return self._with(replace(self.constraints, minimize=metric))

    def at_rate(self, rate_bps: int) -> Self:
        return self._with(replace(self.constraints, rate_bps=rate_bps))

    def avoiding(self, links: Iterable[LinkId] = (), switches: Iterable[int] = ()) -> Self:
        if not links and not switches:
            return self
        old = self.constraints
        links, switches = old.avoid_links.union(links), old.avoid_switches.union(switches)
        return self._with(replace(old, avoid_links=links, avoid_switches=switches))

    def _with(self, constraints: Constraints) -> Self:
        return replace(self, constraints=constraints)

    def check_algorithm(self) -> None:
        if self.request.algorithm not in (known := [*ALGORITHMS, *self.solver.own]):
            fault = {"field": "algorithm", "detail": f"should be one of {', '.join(known)}"}
            detail = f"algorithm: {fault['detail']}"
            raise Invalid("invalid_request", detail, field="algorithm", errors=[fault])

    async def route(self, leg: Leg) -> Route:
        """One path. A bound is a promise here: a route that is found is inside them all."""
        if not self._can_reach(leg):
            return NO_ROUTE
        algorithm = self.constraints.algorithm
        try:
            if algorithm == "dp":
                return await self._route_in_steps(leg)
            route = await self._solve(leg)
        except Exception as error:
            if self.constraints.falls_back and not self.is_exact:
                if not self.solver.falls_back:
                    _warn_once(str(error))
                    return Route("unknown")
                _warn_once(f"{algorithm} failed, and auto takes its place: {error}")
                return await self.exact().route(leg)
            if isinstance(error, AlgorithmError):
                raise Invalid("algorithm_failed", str(error), field="algorithm") from None
            if isinstance(error, RoutingError):
                raise Invalid("algorithm_unsuitable", str(error), field="algorithm") from None
            raise
        if not route.found or fits(route.totals, self.bounds):
            return route
        tighter = {metric: bound / (1 + EPSILON) for metric, bound in self.bounds.items()}
        fastest = self.exact().minimizing(next(iter(self.bounds)))
        for search in (self.within(tighter), fastest):
            route = await search._solve(leg)
            if route.found and fits(route.totals, self.bounds):
                return Route("feasible", route.nodes, route.edges, route.totals)
        return NO_ROUTE

    async def _route_in_steps(self, leg: Leg) -> Route:
        """`dp` takes whole numbers. Delays are rounded up, so its paths fit but prove nothing."""
        steps = np.ceil(self.graph.values("delay") * DP_STEPS_PER_MS)
        bounds = dict(self.bounds)
        if "delay" in bounds:
            bounds["delay"] = math.floor(bounds["delay"] * DP_STEPS_PER_MS)
        route = await self.on_graph(self.graph.with_metrics(delay=steps)).within(bounds)._solve(leg)
        return Route("feasible", route.nodes, route.edges) if route.found else Route("unknown")

    async def nearest(self, leg: Leg) -> Route:
        """The path that needs the bounds loosened least; none if there is no path at all."""
        exact = self.exact()
        first = next(iter(self.bounds), self.constraints.minimize)
        found = await exact.within({}).minimizing(first).route(leg)
        if not found.found or len(self.bounds) < 2:
            return found
        # All bounds give way together, each from its own value towards that of a path that exists.
        slack = {m: max(0.0, found.totals[m] - bound) for m, bound in self.bounds.items()}
        stretch = max((slack[m] / bound for m, bound in self.bounds.items() if bound), default=0)
        slack = {m: stretch * bound or slack[m] for m, bound in self.bounds.items()}
        low, high = 0.0, 1.0
        for _ in range(NEAREST_STEPS):
            share = (low + high) / 2
            loosened = {m: bound + share * slack[m] for m, bound in self.bounds.items()}
            if (route := await exact.within(loosened).route(leg)).found:
                found, high = route, share
            else:
                low = share
        return found

    async def widest_bps(self, leg: Leg) -> float:
        """Only for a search with a rate, between ends that some path joins."""
        ends = leg.ingress.dpid, leg.egress.dpid
        widest = routing.widest_bandwidth
        return await self.solver.run(
            widest, self.graph, *ends, avoid=self._avoid(), via=self._via(leg)
        )

    def narrowest_host_link(self, leg: Leg) -> tuple[float, LinkId | None]:
        return self.ted.reservations.narrowest_host_link(self.flow_id, leg)

    async def frontier(self, leg: Leg) -> list[Route]:
        """Of the request's conditions only the bandwidth and what it avoids count."""
        if not self._can_reach(leg):
            return []
        ends = leg.ingress.dpid, leg.egress.dpid
        await self.solver.prepare("pareto2")
        return await self.solver.run(routing.pareto_frontier, self.graph, *ends, **self._options())

    def _via(self, leg: Leg) -> list[int]:
        return list(self.constraints.via[:: -1 if self._is_reverse(leg) else 1])

    def _is_reverse(self, leg: Leg) -> bool:
        return leg.selector.src != self.request.src

    def _can_reach(self, leg: Leg) -> bool:
        stops = (leg.ingress.dpid, *self.constraints.via, leg.egress.dpid)
        if self.rate_bps and self.rate_bps > self.narrowest_host_link(leg)[0]:
            return False
        is_allowed = self.constraints.avoid_switches.isdisjoint(stops)
        return is_allowed and all(map(self.graph.__contains__, stops))

    async def _solve(self, leg: Leg) -> Route:
        constraints = self.constraints
        query = Query(
            leg.ingress.dpid,
            leg.egress.dpid,
            constraints.bounds,
            constraints.minimize,
            constraints.algorithm,
            constraints.rate_bps or None,
            self._avoid(),
            self._via(leg),
        )
        search = self.solver.find(self.graph, query, self._is_reverse(leg))
        if not constraints.falls_back or constraints.algorithm in ALGORITHMS:
            return await search
        try:  # a repair does not wait long for a user's algorithm to load, or for its turn
            return await asyncio.wait_for(search, self.solver.time_limit_s)
        except asyncio.TimeoutError:
            raise AlgorithmError(f"algorithm {query.algorithm} gave no answer in time") from None

    def _options(self) -> dict[str, Any]:
        limit_s = self.solver.time_limit_s
        return {"bandwidth": self.rate_bps or None, "avoid": self._avoid(), "time_limit": limit_s}

    def _avoid(self) -> Collection[Hashable]:
        links, switches = self.constraints.avoid_links, self.constraints.avoid_switches
        if not links and not switches:
            return ()
        edges = (edge_of(way) for link in links for way in (link, link.reverse()))
        return [
            *(dpid for dpid in switches if dpid in self.graph),
            *(edge for edge in edges if edge in self.snapshot.cables),
        ]
