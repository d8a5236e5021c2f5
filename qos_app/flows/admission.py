"""Admitting, changing and removing flows. A call either happens whole or raises a `FlowError`."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from qos_app.clock import Clock
from qos_app.events import Events
from qos_app.flows.errors import FlowError, Invalid, NotFound, Overloaded, Refusal
from qos_app.flows.gate import Gate
from qos_app.flows.health import Fault
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Leg, Plan, find_leg, unknown_ends
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.selector import Selector
from qos_app.flows.model.state import Cause, advance, report
from qos_app.flows.monitor import cause_of
from qos_app.flows.paths.explain import explain
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.room import Room
from qos_app.flows.paths.ted import links_of
from qos_app.flows.placement import Placement
from qos_app.flows.preemption import Preemption
from qos_app.flows.reroute import Rerouter
from qos_app.flows.scheduler import Timetable
from qos_app.network.ids import dpid_text
from qos_app.network.model import Network
from qos_app.routing import ALGORITHMS

LOOKUP_S = 2.0
LOOKUP_POLL_S = 0.02
_PATHLESS_FIELDS = ("name", "priority", "starts_at", "ends_at")  # changing them touches no rule
ROOM_IS_NO_HELP = {
    "duplicate_flow",
    "no_connectivity",
    "resources_exhausted",
    "switch_unsupported",
    "undecided",
    "unknown_host",
}


@dataclass(slots=True)
class Admission:
    flows: FlowTable
    network: Network
    placement: Placement
    preemption: Preemption
    rerouter: Rerouter
    gate: Gate
    ask_for_host: Callable[[str, int | None], None]
    events: Events
    clock: Clock
    max_flows: int
    timetable: Timetable = field(default_factory=Timetable)
    _selectors: dict[Selector, str] = field(default_factory=dict)
    _arriving: int = 0  # new flows not yet in `flows`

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
        async with self.gate, self.flows.lock(flow_id):
            known = self.flows.get(flow_id)
            if known and known.request == request:
                return known, False
            if not known and len(self.flows) + self._arriving >= self.max_flows:
                detail = f"The limit of {self.max_flows} flows is reached."
                raise Overloaded("too_many_flows", detail)
            flow = known or Flow(flow_id, request, time.time())
            self._arriving += not known
            try:
                await self._put(flow, request, is_new=not known)
            except FlowError as error:
                report(self.events, flow, "refused", error.detail, reason=error.reason)
                raise
            finally:
                self._arriving -= not known
            return flow, not known

    async def _put(self, flow: Flow, request: FlowRequest, is_new: bool) -> None:
        before, now = flow.request, self.clock.unix_time()
        if request.has_ended(now):
            detail = f"ends_at has passed: the controller's clock reads {now:.0f}."
            raise Invalid("invalid_request", detail, field="ends_at")
        is_running = flow.started and not is_new
        # A clock that is set back does not undo a start.
        waits = request.starts_after(now) and not (
            is_running and request.starts_at == before.starts_at
        )
        terms = {name: getattr(request, name) for name in _PATHLESS_FIELDS}
        keeps_start = not waits if flow.started else request.starts_at == before.starts_at
        if not is_new and keeps_start and before.model_copy(update=terms) == request:
            await self.placement.installer.change(flow, request, flow.lsps, is_new=False)
            self.timetable.enter(flow)
            changed = (name for name, value in terms.items() if value != getattr(before, name))
            report(self.events, flow, "changed", f"it has a new {', '.join(changed)}")
            return
        self._check_algorithm(request)
        self._claim_selectors(flow.id, request)
        try:
            await (self._schedule if waits else self._place)(flow, request, is_new)
        finally:
            self._release_selectors(flow.id, before, request)

    async def _schedule(self, flow: Flow, request: FlowRequest, is_new: bool) -> None:
        before, flow.started, flow.displaced_by = (flow.started, flow.displaced_by), False, None
        try:
            await self.placement.installer.change(flow, request, (), is_new=is_new)
        except FlowError:
            flow.started, flow.displaced_by = before
            raise
        self._enter(flow)
        advance(self.events, flow, Cause.SCHEDULED, request.describe_start())

    def _enter(self, flow: Flow) -> None:
        self.flows[flow.id] = flow
        self.timetable.enter(flow)
        self.rerouter.forget(flow.id)

    async def _place(self, flow: Flow, request: FlowRequest, is_new: bool) -> None:
        version, is_first = self.network.version, is_new or not flow.started
        await self._find_hosts(request)
        try:
            choose = partial(plan_request, self.network)
            spent = await self.placement.place(flow, request, choose, is_new=is_new) or {}
        except Refusal as refusal:
            if refusal.reason in ROOM_IS_NO_HELP or not (
                spent := await self.preemption.place(flow, request, is_new=is_new) or {}
            ):
                raise
        self._enter(flow)
        if is_first:
            advance(self.events, flow, Cause.ADMITTED, flow.describe(self.network), **spent)
        else:
            report(self.events, flow, "changed", flow.describe(self.network), **spent)
            advance(self.events, flow, Cause.KEPT)
        if version != self.network.version:  # a link may have failed under the new path
            found = max(self.rerouter.health.of_flow(flow))
            if found.fault > Fault.OVER:
                advance(self.events, flow, cause_of(found.fault), found.why)
                self.rerouter.check(flow.id)

    async def start(self, flow: Flow) -> None:
        """Admit a scheduled flow, whose lock the caller holds."""
        try:
            await self._place(flow, flow.request, is_new=False)
        except FlowError as error:
            advance(self.events, flow, Cause.LOST, f"it could not start. {error.detail}")
            raise

    async def remove(self, flow_id: str) -> None:
        async with self.gate, self.flows.lock(flow_id):
            await self.end(self.get(flow_id), "on request")

    async def end(self, flow: Flow, why: str = "its time is up") -> None:
        """Remove a flow whose lock the caller holds."""
        await self.placement.installer.remove(flow)
        del self.flows[flow.id]
        self._release_selectors(flow.id, flow.request)
        self.timetable.strike(flow.id)
        self.rerouter.forget(flow.id)
        report(self.events, flow, "removed", why)

    async def preview(self, request: FlowRequest) -> Room:
        """The plan for each direction as things are now, and who would make way for it."""
        async with self.gate:
            self._check_algorithm(request)
            await self._find_hosts(request)
            try:
                planner = self.placement.planner(request, "")
                return Room(planner.with_budgets(await plan_request(self.network, planner)))
            except Refusal as refusal:
                if refusal.reason in ROOM_IS_NO_HELP:
                    raise
                if room := await self.preemption.find("", request):
                    return room
                raise

    async def frontier(self, request: FlowRequest) -> list[Plan]:
        """Every best trade-off of delay and cost in the forward direction, fastest first."""
        async with self.gate:
            self._check_algorithm(request)
            await self._find_hosts(request)
            leg = _legs(self.network, request)[0]
            routes = await self.placement.planner(request, "").frontier(leg)
            return [Plan(leg, links_of(route), None, route.status) for route in routes]

    def _check_algorithm(self, request: FlowRequest) -> None:
        if request.algorithm not in ALGORITHMS:
            self.placement.planner(request, "").check_algorithm()

    def _claim_selectors(self, flow_id: str, request: FlowRequest) -> None:
        for selector in (selectors := request.selectors()):
            if (other := self._selectors.get(selector, flow_id)) != flow_id:
                detail = f"Flow {other} already carries these packets."
                raise Refusal("duplicate_flow", detail, flow=other)
        self._selectors.update(dict.fromkeys(selectors, flow_id))

    def _release_selectors(self, flow_id: str, *requests: FlowRequest) -> None:
        flow = self.flows.get(flow_id)
        dropped = [request for request in requests if not flow or request is not flow.request]
        for selector in {selector for request in dropped for selector in request.selectors()}:
            if not flow or selector not in flow.request.selectors():
                del self._selectors[selector]

    async def _find_hosts(self, request: FlowRequest) -> None:
        selector = request.selectors()[0]
        for _ in range(round(LOOKUP_S / LOOKUP_POLL_S)):
            if not (missing := unknown_ends(self.network, selector)):
                return
            for address in missing:
                self.ask_for_host(address, selector.vlan)
            await asyncio.sleep(LOOKUP_POLL_S)


async def plan_request(
    network: Network,
    planner: Planner,
    why_not: Callable[[Planner, Sequence[Leg]], Awaitable[Refusal]] = explain,
) -> Sequence[Plan]:
    """A plan for each direction of the planner's request, or a `Refusal` that says why not."""
    legs = _legs(network, planner.request)
    for leg in legs:
        _check_ingress(network, leg, planner.request)
    if not (plans := await planner.plan_all(legs)):
        raise await why_not(planner, legs)
    return plans


def _legs(network: Network, request: FlowRequest) -> list[Leg]:
    selectors = request.selectors()
    for end, address in zip(("src", "dst"), selectors[0].ends, strict=True):
        if not network.hosts.find(address, vlan := selectors[0].vlan):
            detail = f"No host answers to {address}{f' in VLAN {vlan}' if vlan else ''}."
            if getattr(request, gateway := f"{end}_gateway"):
                raise Refusal("unknown_host", detail, field=gateway)
            hint = f"If it lies beyond a router, name the router in {gateway}."
            raise Refusal("unknown_host", f"{detail} {hint}", field=end)
    return [leg for selector in selectors if (leg := find_leg(network, selector))]


def _check_ingress(network: Network, leg: Leg, request: FlowRequest) -> None:
    switch = network.switches[leg.ingress.dpid]
    refuse = partial(Refusal, "switch_unsupported", switch=dpid_text(switch.dpid))
    name = network.name(switch.dpid)
    if request.bandwidth_mbps and not switch.has_meters:
        raise refuse(f"Switch {name} has no meters to hold a flow to its bandwidth.")
    if request.protect and not switch.has_groups and leg.egress.dpid != switch.dpid:
        raise refuse(f"Switch {name} has no fast-failover groups to protect a flow with.")
