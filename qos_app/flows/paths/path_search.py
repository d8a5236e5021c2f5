"""Single paths for one request, on one snapshot of the network."""

import asyncio
import copy
import logging
import math
from collections.abc import Collection, Hashable, Iterable
from functools import lru_cache
from typing import Any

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
from qos_app.flows.provision.reservations import to_bps
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.network.queues import METERED, PRIORITY
from qos_app.routing import ALGORITHMS, AlgorithmError, Query, Route, RoutingError

log = logging.getLogger("qos_app")

EPSILON = 0.1  # by how much an approximate route may exceed its delay bound: the solvers' default
DP_STEPS_PER_MS = 10
NEAREST_STEPS = 10
NO_ROUTE = Route("infeasible")


@lru_cache(256)
def _warn_once(message: str) -> None:
    log.warning("%s", message)


class PathSearch:
    def __init__(
        self, network: Network, ted: Ted, solver: SolverPool, request: FlowRequest, flow_id: str
    ) -> None:
        self.request = request
        self.bounds: Bounds = request.bounds()
        self.minimize: str = request.minimize
        self.algorithm = request.algorithm
        self.falls_back = False  # on the exact solver, if the algorithm fails on the query
        self.rate_bps = to_bps(request.bandwidth_mbps)
        # These algorithms look at what is free even if the flow reserves nothing.
        reads_capacity = self.algorithm == "widest-shortest" or self.algorithm in solver.own
        self.queue = METERED if request.isolated else PRIORITY
        self.graph = ted.graph(self.rate_bps or int(reads_capacity), flow_id, self.queue)
        self.budgets = ted.reservations.budgets
        self.via = [int(dpid, 16) for dpid in request.via]
        self.avoid_switches = {int(dpid, 16) for dpid in request.avoid_switches}
        self.avoid_links = {LinkId.parse(link) for link in request.avoid_links}
        self._flow_id = flow_id
        self.network = network
        self._ted = ted
        self._solver = solver
        self._places = ted.places
        self._cables = ted.cables
        self._one_way = ted.one_way

    def but(self, **changes: Any) -> Self:
        """The same search with other `bounds`, `minimize`, `algorithm`, `rate_bps` and so on."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def asking(self, **fields: Any) -> Self:
        """On the same snapshot, for a request that differs in these fields."""
        request = self.request.model_copy(update=fields)
        rate_bps = to_bps(request.bandwidth_mbps)
        terms = {"minimize": request.minimize, "algorithm": request.algorithm, "rate_bps": rate_bps}
        return self.but(request=request, bounds=request.bounds(), **terms)

    def check_algorithm(self) -> None:
        if self.algorithm not in (known := [*ALGORITHMS, *self._solver.own]):
            fault = {"field": "algorithm", "detail": f"should be one of {', '.join(known)}"}
            detail = f"algorithm: {fault['detail']}"
            raise Invalid("invalid_request", detail, field="algorithm", errors=[fault])

    def avoiding(self, links: Iterable[LinkId] = (), switches: Iterable[int] = ()) -> Self:
        if not links and not switches:
            return self
        return self.but(
            avoid_links={*self.avoid_links, *links},
            avoid_switches={*self.avoid_switches, *switches},
        )

    def without_load_of(self, flow: Flow) -> Self:
        return self.but(graph=self._ted.without_load_of(flow, self.graph))

    async def route(self, leg: Leg) -> Route:
        """One path. A bound is a promise here: a route that is found is inside them all."""
        if not self._can_reach(leg):
            return NO_ROUTE
        try:
            if self.algorithm == "dp":
                return await self._route_in_steps(leg)
            route = await self._solve(leg)
        except Exception as error:
            if self.falls_back and self.algorithm != "auto":
                _warn_once(f"{self.algorithm} failed, and auto takes its place: {error}")
                return await self.but(algorithm="auto").route(leg)
            if isinstance(error, AlgorithmError):
                raise Invalid("algorithm_failed", str(error), field="algorithm") from None
            if isinstance(error, RoutingError):
                raise Invalid("algorithm_unsuitable", str(error), field="algorithm") from None
            raise
        if not route.found or fits(route.totals, self.bounds):
            return route
        tighter = {metric: bound / (1 + EPSILON) for metric, bound in self.bounds.items()}
        fastest = self.but(algorithm="auto", minimize=next(iter(self.bounds)))
        for search in (self.but(bounds=tighter), fastest):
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
        route = await self.but(graph=self.graph.with_metrics(delay=steps), bounds=bounds)._solve(
            leg
        )
        return Route("feasible", route.nodes, route.edges) if route.found else Route("unknown")

    async def nearest(self, leg: Leg) -> Route:
        """The path that needs the bounds loosened least; none if there is no path at all."""
        exact = self.but(algorithm="auto")
        first = next(iter(self.bounds), self.minimize)
        found = await exact.but(bounds={}, minimize=first).route(leg)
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
            if (route := await exact.but(bounds=loosened).route(leg)).found:
                found, high = route, share
            else:
                low = share
        return found

    async def widest_bps(self, leg: Leg) -> float:
        """Only for a search with a rate, between ends that some path joins."""
        ends = leg.ingress.dpid, leg.egress.dpid
        widest = routing.widest_bandwidth
        return await self._solver.run(
            widest, self.graph, *ends, avoid=self._avoid(), via=self._via(leg)
        )

    async def frontier(self, leg: Leg) -> list[Route]:
        """Of the request's conditions only the bandwidth and what it avoids count."""
        if not self._can_reach(leg):
            return []
        ends = leg.ingress.dpid, leg.egress.dpid
        await self._solver.prepare("pareto2")
        return await self._solver.run(routing.pareto_frontier, self.graph, *ends, **self._options())

    def _via(self, leg: Leg) -> list[int]:
        return self.via if leg.selector.src == self.request.src else self.via[::-1]

    def _can_reach(self, leg: Leg) -> bool:
        stops = (leg.ingress.dpid, *self.via, leg.egress.dpid)
        return all(map(self.graph.__contains__, stops)) and self.avoid_switches.isdisjoint(stops)

    async def _solve(self, leg: Leg) -> Route:
        query = Query(
            leg.ingress.dpid,
            leg.egress.dpid,
            self.bounds,
            self.minimize,
            self.algorithm,
            self.rate_bps or None,
            self._avoid(),
            self._via(leg),
        )
        search = self._solver.find(self.graph, query)
        if not self.falls_back or self.algorithm in ALGORITHMS:
            return await search
        try:  # a repair does not wait long for a user's algorithm to load, or for its turn
            return await asyncio.wait_for(search, self._solver.time_limit_s)
        except asyncio.TimeoutError:
            raise AlgorithmError("it gave no answer in time") from None

    def _options(self) -> dict[str, Any]:
        limit_s = self._solver.time_limit_s
        return {"bandwidth": self.rate_bps or None, "avoid": self._avoid(), "time_limit": limit_s}

    def _avoid(self) -> Collection[Hashable]:
        if not self.avoid_links and not self.avoid_switches:
            return ()
        edges = (edge_of(way) for link in self.avoid_links for way in (link, link.reverse()))
        return [
            *(dpid for dpid in self.avoid_switches if dpid in self.graph),
            *(edge for edge in edges if edge in self._cables),
        ]
