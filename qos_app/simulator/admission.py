"""The controller's admission, with no switches behind it. All calls into `flows` are here."""

import heapq
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from qos_app.clock import Clock
from qos_app.flows.admission import ROOM_IS_NO_HELP, plan_request
from qos_app.flows.errors import Invalid, Refusal
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Choice, Leg, Links, find_leg, segments_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.explain import explain_briefly
from qos_app.flows.paths.own_algorithms import OwnAlgorithm, find_route
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.room import Planners, RoomFinder
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.paths.ted import Ted
from qos_app.flows.placement import Placement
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
        super().__init__(time_limit_s, own=own)

    async def together(self, searches: Iterable[Awaitable[T]]) -> list[T]:
        return [await search for search in searches]

    async def find(self, graph: Graph, query: Query, reverse: bool = False) -> Route:
        if own := self.own.get(str(query.algorithm)):
            return own.route(graph, query, reverse, self.time_limit_s)
        return find_route(graph, query, query.algorithm, self.time_limit_s)

    async def run(self, work: Callable[..., T], *args: Any, **options: Any) -> T:
        return work(*args, **options)


class _Bookkeeper:
    """Installs a flow as far as there is anything to install: it reserves, and releases."""

    def __init__(self, reservations: Reservations) -> None:
        self._reservations = reservations

    async def change(
        self, flow: Flow, request: FlowRequest, wanted: Choice, *, is_new: bool
    ) -> None:
        old, flow.lsps = (
            flow.lsps,
            self._reservations.open_lsps(flow.id, request, wanted, flow.lsps),
        )
        if old:
            self._reservations.settle(flow.id, flow.lsps)
            self._reservations.release(segments_of(old, flow.lsps))

    async def remove(self, flow: Flow) -> None:
        self._reservations.settle(flow.id, ())
        self._reservations.release(segments_of(flow.lsps, ()))


class SimulatedAdmission:
    """Starts with an empty network. With `rearrange`, it moves flows to make room for a request."""

    def __init__(
        self, network: Network, algorithm: str, solver: SolverPool, rearrange: bool = False
    ) -> None:
        self.network = network
        self._reservations = Reservations(network)
        self.reserved_bps = self._reservations.reserved_bps
        self._bookkeeper = _Bookkeeper(self._reservations)

        def planners_on(held: Reservations) -> Planners:
            return partial(Planner, network, Ted(network, held, Clock()), solver)

        self._placement = Placement(network, planners_on(self._reservations), self._bookkeeper)
        self._flows = FlowTable()
        self._finder = RoomFinder(self._flows, network, self._reservations, planners_on)
        self._algorithm, self._own, self._rearrange = (
            algorithm,
            solver.own.get(algorithm),
            rearrange,
        )
        self._templates: dict[str, FlowRequest] = {}
        self._departures: list[tuple[float, str]] = []
        self._offered = 0
        self._solve_s = 0.0
        solver.attach(network, self._flows)

    async def advance_to(self, time: float) -> None:
        """Remove the flows that leave until then."""
        while self._departures and self._departures[0][0] <= time:
            await self._bookkeeper.remove(self._flows.pop(heapq.heappop(self._departures)[1]))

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
            await self._placement.place(flow, flow.request, self._choose, is_new=True)
        except Refusal as refusal:
            if not (self._rearrange and await self._make_room(flow, refusal)):
                return refusal.reason
        return None

    async def _make_room(self, flow: Flow, refusal: Refusal) -> bool:
        if refusal.reason in ROOM_IS_NO_HELP:
            return False
        legs = [find_leg(self.network, selector) for selector in flow.request.selectors()]
        room = await self._finder.find(flow.id, flow.request, [leg for leg in legs if leg])
        if room is None:
            return False
        for step in room.moved:
            await self._bookkeeper.change(step.flow, step.request, step.choice, is_new=False)
        await self._bookkeeper.change(flow, flow.request, room.plans, is_new=True)
        return True

    async def _choose(self, planner: Planner) -> Choice:
        started = perf_counter()

        async def why_not(planner: Planner, legs: Sequence[Leg]) -> Refusal:
            self._solve_s = perf_counter() - started
            return await explain_briefly(planner, legs)

        plans = await plan_request(self.network, planner, why_not)
        self._solve_s = perf_counter() - started
        return plans
