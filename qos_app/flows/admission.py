"""Admitting, changing and removing flows. A call either happens whole or raises a `FlowError`."""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from qos_app.clock import Clock
from qos_app.events import Events
from qos_app.flows.errors import FlowError, Invalid, NotFound, Overloaded, Refusal, duplicate_of
from qos_app.flows.gate import Gate
from qos_app.flows.model.decision import Decision
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Plan, unknown_ends
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.selector import Selector
from qos_app.flows.model.state import Cause, Phase, Status
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.ted import links_of
from qos_app.flows.placement import Installer, Placed, Placement, legs_of
from qos_app.flows.provision.make_before_break import REMOVAL_DRAIN_S, MakeBeforeBreak
from qos_app.flows.reroute import Rerouter
from qos_app.flows.scheduler import Timetable
from qos_app.network.model import Network
from qos_app.routing import ALGORITHMS

LOOKUP_S = 2.0
LOOKUP_POLL_S = 0.02
_PATHLESS_FIELDS = ("name", "priority", "starts_at", "ends_at")  # changing them touches no rule
_SCHEDULED = Status(Phase.SCHEDULED)


@dataclass(slots=True)
class Admission:
    flows: FlowTable
    network: Network
    placement: Placement
    installer: MakeBeforeBreak
    rerouter: Rerouter
    gate: Gate
    ask_for_host: Callable[[str, int | None], None]
    events: Events
    clock: Clock
    max_flows: int
    timetable: Timetable = field(default_factory=Timetable)
    _selectors: dict[Selector, str] = field(default_factory=dict)
    _arriving: int = 0  # new flows not yet in `flows`
    _turns: WeakValueDictionary[str, asyncio.Lock] = field(default_factory=WeakValueDictionary)

    def get(self, flow_id: str) -> Flow:
        if flow_id not in self.flows:
            raise NotFound("unknown_flow", f"There is no flow {flow_id}.")
        return self.flows[flow_id]

    def adopt(self, flow: Flow) -> None:
        """Take in a flow that an earlier controller admitted."""
        self._enter(flow)
        self._selectors.update(dict.fromkeys(flow.request.selectors(), flow.id))

    async def admit(self, request: FlowRequest) -> Flow:
        flow, _ = await self.put(f"f-{secrets.token_hex(6)}", request)
        return flow

    async def put(self, flow_id: str, request: FlowRequest) -> tuple[Flow, bool]:
        """Create or change a flow. Returns it, and whether it is new."""
        async with self.gate, self._turn(flow_id):
            known = self.flows.get(flow_id)
            if known and known.request == request:
                return known, False
            flow = known or self._new_flow(flow_id, request)
            before = flow.request
            self._arriving += not known
            try:
                self._check(flow, request)
                self._selectors.update(dict.fromkeys(request.selectors(), flow_id))
                await self._put(flow, request)
            except FlowError as error:
                flow.report(self.events, "refused", error.detail, reason=error.reason)
                raise
            finally:
                self._arriving -= not known
                self._release_selectors(flow, before, request)
            return flow, not known

    async def preview(self, request: FlowRequest, flow_id: str | None = None) -> Decision:
        """What `put` would do now. Without an id it asks only about paths, so is no duplicate."""
        async with self.gate:
            flow = Flow("", request, time.time())
            if flow_id:
                flow = self.flows.get(flow_id) or self._new_flow(flow_id, request)
            self._check(flow, request)
            if self._is_pathless(flow, request):
                return Decision(flow.lsps)
            try:
                placed = await self._place(flow, request, self.installer.rehearse)
            except FlowError:
                if not flow_id or not self._waits(flow, request):
                    raise
                placed = None  # it would be scheduled, though it has no path today
            return placed.decision if placed else Decision(())

    async def frontier(self, request: FlowRequest) -> list[Plan]:
        """Every best trade-off of delay and cost in the forward direction, fastest first."""
        async with self.gate:
            self.placement.planner(request).check_algorithm()
            await self._find_hosts(request)
            leg = legs_of(self.network, request)[0]
            routes = await self.placement.planner(request).frontier(leg)
            return [Plan(leg, links_of(route), None, route.status) for route in routes]

    async def remove(self, flow_id: str) -> None:
        async with self.gate, self._turn(flow_id):
            await self._end(self.get(flow_id), "on request")

    async def start_or_end(self, flow: Flow) -> None:
        """Do what is due for the flow. A PUT may have come first, with other times."""
        async with self._turn(flow.id):
            now = self.clock.unix_time()
            if self.flows.get(flow.id) is not flow:
                return
            if flow.request.has_ended(now):
                await self._end(flow, "its time is up")
            elif not flow.status.is_running and not flow.request.starts_after(now):
                try:
                    await self._start(flow, flow.request)
                except FlowError as error:
                    flow.advance(self.events, Cause.LOST, f"it could not start. {error.detail}")
                    raise

    def _turn(self, flow_id: str) -> asyncio.Lock:
        """Calls for one id keep their order. Repairs and other flows never wait for this."""
        return self._turns.setdefault(flow_id, asyncio.Lock())

    def _new_flow(self, flow_id: str, request: FlowRequest) -> Flow:
        if len(self.flows) + self._arriving >= self.max_flows:
            raise Overloaded("too_many_flows", f"The limit of {self.max_flows} flows is reached.")
        return Flow(flow_id, request, time.time())

    def _check(self, flow: Flow, request: FlowRequest) -> None:
        if request.has_ended(now := self.clock.unix_time()):
            detail = f"ends_at has passed: the controller's clock reads {now:.0f}."
            raise Invalid("invalid_request", detail, field="ends_at")
        if request.algorithm not in ALGORITHMS and not self._is_pathless(flow, request):
            self.placement.planner(request).check_algorithm()
        for selector in request.selectors() if flow.id else ():
            if (other := self._selectors.get(selector, flow.id)) != flow.id:
                raise duplicate_of(other)
            for rival, other in self._selectors.items() if selector.has_range else ():
                if other != flow.id and selector.ties_with(rival):
                    detail = f"The range of flow {other} overlaps this one, and neither would win."
                    raise Refusal("duplicate_flow", detail, flow=other)

    def _waits(self, flow: Flow, request: FlowRequest) -> bool:
        """Whether its start is still to come. A clock that is set back does not undo a start."""
        has_started = flow.status.is_running and request.starts_at == flow.request.starts_at
        return request.starts_after(self.clock.unix_time()) and not has_started

    def _is_pathless(self, flow: Flow, request: FlowRequest) -> bool:
        """Whether the request leaves the flow's LSPs, or its wait for them, as they are."""
        if flow.status.phase is Phase.NEW:
            return False
        keeps_start = request.starts_at == flow.request.starts_at or (
            flow.status.is_running and not self._waits(flow, request)
        )
        terms = {name: getattr(request, name) for name in _PATHLESS_FIELDS}
        return keeps_start and flow.request.model_copy(update=terms) == request

    async def _put(self, flow: Flow, request: FlowRequest) -> None:
        before, is_pathless = flow.request, self._is_pathless(flow, request)
        if not is_pathless and not self._waits(flow, request):
            return await self._start(flow, request)

        async def choose(_: Planner) -> Decision:
            return Decision(flow.lsps) if is_pathless else Decision((), status=_SCHEDULED)

        await self.placement.place(flow, request, choose, self.installer.install)
        if is_pathless:
            self.timetable.enter(flow)
            changed = (x for x in _PATHLESS_FIELDS if getattr(request, x) != getattr(before, x))
            flow.report(self.events, "changed", f"it has a new {', '.join(changed)}")
        else:
            flow.advance(self.events, Cause.SCHEDULED, request.describe_start())
            self._enter(flow)

    async def _start(self, flow: Flow, request: FlowRequest) -> None:
        version, is_change, before = self.network.version, flow.status.is_running, flow.request
        try:
            placed = await self._place(flow, request, self.installer.install)
        except FlowError as error:
            self.placement.solver.feedback(request, (), error.reason)
            raise
        self.placement.solver.feedback(request, flow.lsps, None)
        self.flows[flow.id] = flow  # before the event, whose listeners may look it up
        path, seconds = flow.describe(self.network), placed.seconds if placed else {}
        if is_change and before.selectors()[0] != request.selectors()[0]:
            for traffic in flow.traffic:  # what was lost were other packets
                traffic.forget_loss()
        if is_change:
            flow.report(self.events, "changed", path, **seconds)
        else:
            flow.advance(self.events, Cause.ADMITTED, path, **seconds)
        self._enter(flow)
        if is_change or version != self.network.version:  # a link may have failed under the path
            self.rerouter.review(flow)

    async def _place(self, flow: Flow, request: FlowRequest, install: Installer) -> Placed | None:
        await self._find_hosts(request)
        return await self.placement.place(flow, request, self.placement.decide, install)

    def _enter(self, flow: Flow) -> None:
        self.flows[flow.id] = flow
        self.timetable.enter(flow)
        self.rerouter.forget(flow.id)

    async def _end(self, flow: Flow, why: str) -> None:
        segments = await self.installer.remove(flow)
        del self.flows[flow.id]
        self._release_selectors(flow, flow.request)
        self.timetable.strike(flow.id)
        self.rerouter.forget(flow.id)
        flow.advance(self.events, Cause.REMOVED, why)
        await self.installer.retire(segments, REMOVAL_DRAIN_S)

    def _release_selectors(self, flow: Flow, *requests: FlowRequest) -> None:
        """Of these requests, but for those of the request that the flow has now."""
        held = flow.request if flow.id in self.flows else None
        for request in (request for request in requests if request is not held):
            for selector in set(request.selectors()).difference(held.selectors() if held else ()):
                if self._selectors.get(selector) == flow.id:
                    del self._selectors[selector]

    async def _find_hosts(self, request: FlowRequest) -> None:
        selector = request.selectors()[0]
        for _ in range(round(LOOKUP_S / LOOKUP_POLL_S)):
            if not (missing := unknown_ends(self.network, selector)):
                return
            for address in missing:
                self.ask_for_host(address, selector.vlan)
            await asyncio.sleep(LOOKUP_POLL_S)
