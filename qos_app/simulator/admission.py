"""The controller's admission, with no switches behind it. All calls into `flows` are here."""

import heapq
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from qos_app.clock import Clock
from qos_app.flows.errors import Invalid, Refusal
from qos_app.flows.model.decision import Change, Decision
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Leg, Links, Lsp, segments_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.explain import explain_briefly
from qos_app.flows.paths.own_algorithms import OwnAlgorithm, find_route
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.placement import Placement
from qos_app.flows.provision.booking import Booking
from qos_app.flows.provision.reservations import Reservations
from qos_app.network.model import Network
from qos_app.routing import Graph, Query, Route
from qos_app.simulator.workload import Arrival

T = TypeVar("T")


class Verdict(NamedTuple):
    reason: str | None
    """Why the request was refused; None if it was admitted."""
    links: Links
    """The forward path."""
    solve_s: float


class InlineSolver(SolverPool):
    """Solves in the caller's thread, since in a simulation nothing else waits for its turn."""

    def __init__(self, time_limit_s: float, own: Mapping[str, OwnAlgorithm] | None = None) -> None:
        super().__init__(time_limit_s, own=own, falls_back=False)

    async def together(self, searches: Iterable[Awaitable[T]]) -> list[T]:
        return [await search for search in searches]

    async def find(self, graph: Graph, query: Query, reverse: bool = False) -> Route:
        if own := self.own.get(str(query.algorithm)):
            return own.route(graph, query, reverse, self.time_limit_s)
        return find_route(graph, query, query.algorithm, self.time_limit_s)

    async def run(self, work: Callable[..., T], *args: Any, **options: Any) -> T:
        return work(*args, **options)


class SimulatedAdmission:
    """Starts with an empty network. With `rearrange`, it moves flows to make room for a request."""

    def __init__(
        self, network: Network, algorithm: str, solver: SolverPool, rearrange: bool = False
    ) -> None:
        self.network = network
        self._reservations = Reservations(network)
        self.reserved_bps = self._reservations.reserved_bps
        self._flows = FlowTable()
        self._placement = Placement(self._flows, network, self._reservations, solver, Clock())
        self._algorithm, self._rearrange = algorithm, rearrange
        self._own = solver.own.get(algorithm)
        self._templates: dict[str, FlowRequest] = {}
        self._departures: list[tuple[float, str]] = []
        self._offered = 0
        self._solve_s = 0.0
        solver.attach(network, self._flows)

    async def advance_to(self, time: float) -> None:
        """Remove the flows that leave until then."""
        while self._departures and self._departures[0][0] <= time:
            flow = self._flows.pop(heapq.heappop(self._departures)[1])
            self._reservations.settle(flow.id, ())
            self._reservations.release(segments_of(flow.lsps, ()))

    async def offer(self, arrival: Arrival) -> Verdict:
        self._offered += 1
        flow = Flow(str(self._offered), self._request(arrival), created_at=self._offered)
        try:
            reason = await self._admit(flow)
        except Invalid as error:
            raise ValueError(error.detail) from None
        if reason is None:
            self._flows[flow.id] = flow
            heapq.heappush(self._departures, (arrival.at + arrival.stays, flow.id))
        if self._own:
            self._own.feedback(flow.request, flow.lsps, reason)
        return Verdict(reason, flow.lsps[0].primary.links if flow.lsps else (), self._solve_s)

    def _request(self, arrival: Arrival) -> FlowRequest:
        ends, kind = {"src": arrival.src.address, "dst": arrival.dst.address}, arrival.kind
        if kind.name not in self._templates:
            template = FlowRequest.model_validate({**kind.terms, **ends})
            self._templates[kind.name] = template.model_copy(update={"algorithm": self._algorithm})
        return self._templates[kind.name].model_copy(update=ends)

    async def _admit(self, flow: Flow) -> str | None:
        try:
            await self._placement.place(flow, flow.request, self._decide, self._install)
        except Refusal as refusal:
            return refusal.reason
        return None

    async def _decide(self, planner: Planner) -> Decision:
        """Only the first search is timed: not the explanation, nor the search for room."""
        started, self._solve_s = perf_counter(), 0.0

        async def why_not(planner: Planner, legs: Sequence[Leg]) -> Refusal:
            self._solve_s = perf_counter() - started
            return await explain_briefly(planner, legs)

        decision = await self._placement.decide(planner, why_not, self._rearrange)
        self._solve_s = self._solve_s or perf_counter() - started
        return decision

    async def _install(self, own: Change, others: Sequence[Change]) -> tuple[Lsp, ...]:
        """There are no switches, so a booking is committed at once."""
        booking = Booking(self._flows, self._reservations, own, others)
        self._reservations.release(old for step in booking.commit() for old in step.stale)
        return booking.own.lsps
