"""The one way from a request to its LSPs, for admission, dry run, repair and simulation alike.

`decide` chooses on a snapshot and changes nothing. `place` hands a decision to an installer, and
decides again if things have changed meanwhile. So no flow is locked while paths are searched for.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from time import perf_counter
from typing import NamedTuple

from qos_app.clock import Clock
from qos_app.flows.errors import Refusal
from qos_app.flows.model.decision import Change, Decision
from qos_app.flows.model.flow import Claim, Flow, FlowTable, known_legs
from qos_app.flows.model.lsp import Choice, Leg, Lsp, Plan
from qos_app.flows.model.metrics import measured
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.explain import explain
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.room import RoomFinder
from qos_app.flows.paths.solver_pool import SolverPool
from qos_app.flows.paths.ted import Ted
from qos_app.flows.provision.dataplane import SwitchFault, switch_error
from qos_app.flows.provision.reservations import Conflict, Reservations
from qos_app.network.abilities import CONSEQUENCES, Ability
from qos_app.network.ids import LinkId, dpid_text
from qos_app.network.model import Network

MAX_ATTEMPTS = 32

Chooser = Callable[[Planner], Awaitable[Decision | None]]
# Takes the flow's own change and those that make way for it, and returns the flow's new LSPs.
Installer = Callable[[Change, Sequence[Change]], Awaitable[tuple[Lsp, ...]]]


class Placed(NamedTuple):
    decision: Decision  # with LSPs in place of its plans
    seconds: dict[str, float]


@dataclass(slots=True)
class Placement:
    flows: FlowTable
    network: Network
    reservations: Reservations
    solver: SolverPool
    clock: Clock
    rooms: RoomFinder = field(init=False)
    _ted: Ted = field(init=False)

    def __post_init__(self) -> None:
        self.rooms = RoomFinder(self.flows, self.network, self.reservations, self.clock)
        self._ted = Ted(self.network, self.reservations, self.clock)

    def planner(self, request: FlowRequest, flow_id: str = "") -> Planner:
        return Planner.of(self.network, self._ted, self.solver, request, flow_id)

    async def decide(
        self,
        planner: Planner,
        why_not: Callable[[Planner, Sequence[Leg]], Awaitable[Refusal]] = explain,
        makes_room: bool = True,
    ) -> Decision:
        """A plan for each direction and who makes way, or a `Refusal` that says why not."""
        legs = legs_of(self.network, planner.request)
        for leg in legs:
            _check_ends(self.network, leg, planner.request)
        version = self.reservations.version
        if plans := await planner.plan_all(legs):
            return Decision(plans)
        refusal = await why_not(planner, legs)
        # A search is undecided also if another flow has just taken the path that it found.
        is_stuck = refusal.reason == "undecided" and version == self.reservations.version
        may_help = makes_room and refusal.reason != "no_connectivity" and not is_stuck
        if may_help and (room := await self.rooms.find(planner, legs, planner.request.priority)):
            return room
        raise refusal

    async def place(
        self, flow: Flow, request: FlowRequest, choose: Chooser, install: Installer
    ) -> Placed | None:
        """Install what `choose` finds. Returns None if the choice was to change nothing."""
        solve_s, conflict = 0.0, Conflict("the flows in its way keep changing")
        contested: set[LinkId | None] = set()
        hopeless: set[LinkId] = set()
        faults: dict[int, SwitchFault] = {}
        for _ in range(MAX_ATTEMPTS):
            await self.flows.until_idle([flow.id])
            started, before, version = perf_counter(), Claim.of(flow), self.network.version
            try:
                decision = await choose(self.planner(request, flow.id).avoiding(hopeless))
            except Refusal:
                if faults or hopeless:
                    break  # the refusal would only describe the detour
                raise
            chosen = perf_counter()
            solve_s += chosen - started
            if decision is None:
                return None
            own, others = Change(before, request, decision.choice, decision.status), decision.others
            if own.changes_nothing:
                return None
            await self.flows.until_idle([change.flow.id for change in (own, *others)])
            if not all(self._is_current(change, version) for change in (own, *others)):
                continue
            try:
                lsps = await install(own, others)
            except Conflict as error:
                conflict = error
                if error.link in contested and version == self.network.version:
                    hopeless |= await self._wait_or_give_up(error.link, own.choice)
                contested.add(error.link)
            except SwitchFault as fault:
                if faults.setdefault(fault.dpid, fault) is not fault:
                    break
            else:
                seconds = {"solve_s": solve_s, "install_s": perf_counter() - chosen}
                return Placed(decision._replace(choice=lsps), seconds)
        if faults:
            raise switch_error(self.network, faults.popitem()[1])
        raise Refusal("resources_exhausted", f"No path is left: {conflict}.")

    def _is_current(self, change: Change, version: int) -> bool:
        """Whether the flow is as it was, and no link that is new to it has been drained since."""
        if version == self.network.version or not change.before.is_in_force:
            return change.before.is_in_force
        links = {x for item in change.choice if isinstance(item, Plan) for x in item.all_links}
        links -= {x for lsp in change.flow.lsps for x in lsp.plan.all_links}
        return not any(link.drained for link in measured(self.network, [*links]))

    async def _wait_or_give_up(self, link: LinkId | None, choice: Choice) -> set[LinkId]:
        """A link that conflicts twice lacks something that a snapshot does not show."""
        plans = [item for item in choice if isinstance(item, Plan)]
        links = [link] if link else [x for y in plans for x in y.all_links + y.leg.host_links]
        if busy := self.flows.pending.keys() & chain(*map(self.reservations.flows_on, links)):
            await self.flows.until_idle(busy)
        elif link:
            return {link}
        else:
            await asyncio.sleep(0)
        return set()


def legs_of(network: Network, request: FlowRequest) -> list[Leg]:
    if legs := known_legs(network, request):
        return legs
    selector = request.selectors()[0]
    (near, far), vlan = selector.ends, selector.vlan
    end, address = ("dst", far) if network.hosts.find(near, vlan) else ("src", near)
    detail = f"No host answers to {address}{f' in VLAN {vlan}' if vlan else ''}."
    if getattr(request, gateway := f"{end}_gateway"):
        raise Refusal("unknown_host", detail, field=gateway)
    hint = f"If it lies beyond a router, name the router in {gateway}."
    raise Refusal("unknown_host", f"{detail} {hint}", field=end)


def _check_ends(network: Network, leg: Leg, request: FlowRequest) -> None:
    first, last = leg.ingress.dpid, leg.egress.dpid
    if not (network.switches[first].profile.lacks or network.switches[last].profile.lacks):
        return
    needs = [(first, ability) for ability in leg.selector.needs()] + [(last, Ability.FLOWS)]
    needs += [(first, Ability.METERS)] if request.bandwidth_mbps else []
    needs += [(first, Ability.FAST_FAILOVER)] if request.protect and first != last else []
    for dpid, ability in needs:
        if ability in network.switches[dpid].profile.lacks:
            detail = f"Switch {network.name(dpid)} {CONSEQUENCES[ability]}."
            raise Refusal("switch_unsupported", detail, switch=dpid_text(dpid))
