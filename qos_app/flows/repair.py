"""The remedies: where an admitted flow should go, given its faults. Changes nothing."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from qos_app.flows.congestion import Congestion
from qos_app.flows.health import Health
from qos_app.flows.model.decision import Decision
from qos_app.flows.model.faults import (
    AT_ONCE,
    BREAKS_A_PROMISE,
    TREATMENTS,
    Fault,
    Findings,
    Remedy,
)
from qos_app.flows.model.flow import Flow, known_legs
from qos_app.flows.model.lsp import Choice, Leg, Links, Lsp, Plan
from qos_app.flows.model.metrics import METRICS, Bounds, measure
from qos_app.flows.model.service import Budgeting
from qos_app.flows.model.state import Phase
from qos_app.flows.monitor import Assessment
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.room import RoomFinder
from qos_app.flows.paths.ted import links_of
from qos_app.routing import within

# A flow that must stay over a bound moves only if that multiplies its ratio to the bound by this.
FAR_CLOSER, AS_CLOSE = 0.75, 1.05

_BY_LOAD = {Fault.OVER, Fault.LOSING}  # a flow can cause these itself, and then anywhere
_LOSSES = {Fault.LOSING, Fault.BLACK_HOLE}
_NO_GUARANTEE = {Fault.SQUEEZED, Fault.UNGUARANTEED}


class _Direction(NamedTuple):
    """One direction of a flow, as a remedy sees it."""

    health: Health
    planner: Planner  # which avoids the links that lost the direction's packets
    lsp: Lsp
    found: Findings
    min_improvement: float


@dataclass(frozen=True, slots=True)
class Repair:
    health: Health
    congestion: Congestion
    flow: Flow
    found: list[Findings]  # for each direction
    assessment: Assessment

    async def choose(self, planner: Planner) -> Choice:
        """The best LSPs that the flow can have in what is free. One that nothing betters stays."""
        flow, network, planner = self.flow, planner.network, planner.with_fallback()
        legs = known_legs(network, flow.request)
        planners = [planner] * len(legs)
        while True:
            chosen = await asyncio.gather(*map(self._choose_one, planners, legs, range(len(legs))))
            choice = [item for item in chosen if item]
            if not chosen or not all(chosen):
                break
            # Nothing waits between this check and the booking, so it sees every other flow's move.
            if not any(full := self._would_fill(choice)):
                if flow.status.phase is Phase.DISPLACED and not planner.can_keep(choice):
                    return ()  # it returns only as a new request would be admitted
                return self._together(planner, choice, waits_for_room=True)
            planners = list(map(Planner.avoiding, planners, full))
        # With no path left, the rules go and the packets travel as ordinary traffic. But a switch
        # that is merely out of touch may still be forwarding them, and cannot be told to stop.
        reachable = all(network.is_connected(lsp.leg.ingress.dpid) for lsp in flow.lsps)
        return () if reachable and any(Fault.BROKEN in found for found in self.found) else flow.lsps

    async def with_room(self, planner: Planner, rooms: RoomFinder) -> Decision | None:
        """Paths as a new request would get them, by moving or displacing flows; but no backups."""
        flow, planner = self.flow, planner.with_fallback().unprotected()
        due = {x for way in range(len(self.found)) for x in self._due(way)}
        legs = known_legs(planner.network, flow.request)
        if not legs or not any(TREATMENTS[fault].makes_room for fault in due):
            return None
        for way, lsp in enumerate(flow.lsps):
            planner = planner.avoiding(flow.traffic[way].lossy_links)
            planner = planner.within(_tightened(planner, lsp, self.assessment.min_improvement))
        priority = flow.request.priority if due & BREAKS_A_PROMISE else 0
        decision = await rooms.find(planner, legs, priority)
        return None if decision is None or any(self._would_fill(decision.choice)) else decision

    def without_what_it_lost(self, planner: Planner) -> Choice:
        return self._together(planner, self.flow.lsps, waits_for_room=False)

    def _due(self, way: int) -> set[Fault]:
        due = self.found[way].keys() & (AT_ONCE | self.assessment.due)
        if self.assessment.congests_itself:
            due.discard(Fault.OVER)
        # After a move for lost packets, it waits to see how they fare on the new path.
        if due & _LOSSES:
            lossy = self.flow.traffic[way].lossy_links.keys()
            due -= _LOSSES if lossy.isdisjoint(self.flow.lsps[way].primary.links) else set()
        return due

    async def _choose_one(self, planner: Planner, leg: Leg, way: int) -> Plan | Lsp | None:
        flow = self.flow
        careful = planner.avoiding(flow.traffic[way].lossy_links)
        if not flow.lsps and flow.status.phase is Phase.DISPLACED:
            return await _inside_bounds(careful, leg)
        lsp = flow.lsps[way] if flow.lsps else None
        remedies = {TREATMENTS[fault].remedy for fault in self._due(way)}
        if lsp and lsp.leg == leg and not self.health.dataplane.refusal(lsp):
            improvement = self.assessment.min_improvement
            direction = _Direction(self.health, careful, lsp, self.found[way], improvement)
            for remedy, search in _SEARCHES.items():
                if remedy in remedies and (plan := await search(direction)):
                    return plan
            if Remedy.ANY_PATH not in remedies:
                return lsp
        elif plan := await _nearest_to_request(careful, leg):
            return plan
        return None if careful is planner else await _nearest_to_request(planner, leg)

    def _would_fill(self, choice: Choice) -> list[Links]:
        """For each direction that moves only for what load causes: the links that it would fill."""
        watch, is_early = self.assessment.watch, bool(self.assessment.min_improvement)
        doubts_capacity = is_early and watch is not None and watch.loaded_at > -math.inf
        full: list[Links] = [()] * len(choice)
        for way, (lsp, item) in enumerate(zip(self.flow.lsps, choice, strict=False)):
            due = self._due(way) - {Fault.UNPROTECTED}
            if isinstance(item, Plan) and due and due <= _BY_LOAD:
                full[way] = self.congestion.would_fill(
                    self.flow, lsp, item.primary, doubts_capacity
                )
        return full

    def _together(self, planner: Planner, choice: Choice, waits_for_room: bool) -> Choice:
        """If the directions cannot both have their guarantees, one that must move goes without."""
        choice = tuple(self._trimmed(planner, item, waits_for_room) for item in choice)
        if planner.can_keep(choice):
            return choice
        choice = tuple(
            self._trimmed(planner, self.flow.lsps[way], waits_for_room)
            if self.flow.lsps and not self._due(way) & BREAKS_A_PROMISE - _NO_GUARANTEE
            else _without_guarantee(item)
            for way, item in enumerate(choice)
        )
        return choice if planner.can_keep(choice) else [*map(_without_guarantee, choice)]

    def _trimmed(self, planner: Planner, item: Plan | Lsp, waits_for_room: bool) -> Plan | Lsp:
        """An LSP does not stay with a budget that is not kept, or a backup that cannot carry it.

        But flows of lower priority are the first to lose a guarantee, so it may wait for room.
        """
        if isinstance(item, Plan):
            return item
        request = planner.request
        is_short = self.health.reservations.budgets.broken(item)
        if is_short and waits_for_room and request.guarantee and request.priority:
            return item
        faults = {finding.fault for finding in self.health.of_backup(item, {}, request)}
        is_unmeasured = faults & {Fault.UNREACHABLE, Fault.SETTLING}
        is_useless = faults & {Fault.OVERBOOKED, Fault.BROKEN} or (is_short and is_unmeasured)
        if not is_short and not is_useless:
            return item
        plan = replace(item.plan, backup=None) if is_useless else item.plan
        return planner.with_guarantee(plan) or plan


async def _any_path(x: _Direction) -> Plan | None:
    return await _promoted_backup(x) or await _nearest_to_request(x.planner, x.lsp.leg)


async def _path_round_the_loss(x: _Direction) -> Plan | None:
    """The packets may be lost in the switch after the link, so it first tries to avoid that too."""
    lossy = x.planner.constraints.avoid_links.intersection(x.lsp.primary.links)
    around = x.planner.avoiding(
        switches={link.dst.dpid for link in lossy} - {x.lsp.leg.egress.dpid}
    )
    return await _inside_bounds(around, x.lsp.leg) or await _any_path(x)


async def _path_inside_bounds(x: _Direction) -> Plan | None:
    return await _promoted_backup(x) or await _at_least_inside_bounds(x.planner, x.lsp.leg)


async def _better_path(x: _Direction) -> Plan | None:
    tighter = x.planner.within(_tightened(x.planner, x.lsp, x.min_improvement))
    return await _path_inside_bounds(x._replace(planner=tighter)) or await _closer(x, FAR_CLOSER)


async def _guaranteed_path(x: _Direction) -> Plan | None:
    return await _promoted_backup(x) or await _inside_bounds(x.planner, x.lsp.leg)


async def _path_as_good(x: _Direction) -> Plan | None:
    plan = await (_path_inside_bounds if _NO_GUARANTEE & x.found.keys() else _guaranteed_path)(x)
    return plan or (await _closer(x, AS_CLOSE) if Fault.OVER in x.found else None)


async def _new_backup(x: _Direction) -> Plan | None:
    """A backup is held only to the promises that the path itself keeps."""
    planner, lsp = x.planner.exact_if_allowed(), x.lsp
    planner = planner.without_guarantee() if _NO_GUARANTEE & x.found.keys() else planner
    planner = planner.within({}) if Fault.OVER in x.found else planner
    plan = await planner.protect(lsp.leg, lsp.primary.links, lsp.status)
    return plan or (None if BREAKS_A_PROMISE & x.found.keys() else await planner.plan(lsp.leg))


_SEARCHES: dict[Remedy, Callable[[_Direction], Awaitable[Plan | None]]] = {
    Remedy.ANY_PATH: _any_path,
    Remedy.PATH_ROUND_THE_LOSS: _path_round_the_loss,
    Remedy.PATH_INSIDE_BOUNDS: _path_inside_bounds,
    Remedy.BETTER_PATH: _better_path,
    Remedy.GUARANTEED_PATH: _guaranteed_path,
    Remedy.PATH_AS_GOOD: _path_as_good,
    Remedy.NEW_BACKUP: _new_backup,
}


async def _inside_bounds(planner: Planner, leg: Leg) -> Plan | None:
    """As the request asks; failing that with the exact solver; failing that without a backup."""
    plan = await planner.plan(leg)
    if plan is None and planner.solver.falls_back and not planner.is_exact:
        return await _inside_bounds(planner.exact(), leg)
    if plan is None and planner.request.protect:
        return await planner.unprotected().plan(leg)
    return plan


async def _at_least_inside_bounds(planner: Planner, leg: Leg) -> Plan | None:
    plan = await _inside_bounds(planner, leg)
    if plan is None and planner.request.guarantee:
        return await _inside_bounds(planner.without_guarantee(), leg)
    return plan


async def _nearest_to_request(planner: Planner, leg: Leg) -> Plan | None:
    return await _at_least_inside_bounds(planner, leg) or await _outside_bounds(planner, leg)


async def _outside_bounds(planner: Planner, leg: Leg) -> Plan | None:
    is_exact = planner.exact_if_allowed().is_exact
    route = await (planner.nearest(leg) if is_exact else planner.within({}).route(leg))
    return Plan(leg, links_of(route), None, "infeasible") if route.found else None


async def _closer(x: _Direction, factor: float) -> Plan | None:
    """A path that is outside the bounds too, by at most `factor` times as much."""
    planner = x.planner

    def ratio(path: Links) -> float:
        totals = measure(planner.network, path, planner.request.service.queue)
        noise = {name: METRICS[name].headroom[1] or 1 for name in planner.bounds}
        ratios = (
            (totals[name] + noise[name]) / (bound + noise[name]) if totals else math.inf
            for name, bound in planner.bounds.items()
        )
        return max(ratios)

    plan = await _outside_bounds(planner, x.lsp.leg)
    if plan is None or ratio(plan.primary) > factor * ratio(x.lsp.primary.links):
        return None
    if planner.request.protect:  # a slow backup is better than none
        loose = planner.without_guarantee().exact_if_allowed().within({})
        return await loose.protect(plan.leg, plan.primary, plan.status) or plan
    return plan


async def _promoted_backup(x: _Direction) -> Plan | None:
    """After a failure the packets are on the backup already, so it is the path to keep."""
    planner, backup = x.planner, x.lsp.backup
    if not backup or not planner.constraints.avoid_links.isdisjoint(backup.links):
        return None
    if any(x.health.of_path(x.lsp, backup.links, planner.bounds)):
        return None
    plan = Plan(x.lsp.leg, backup.links, None, "feasible")
    return await planner.protect(plan.leg, plan.primary, plan.status) or planner.with_guarantee(
        plan
    )


def _without_guarantee(item: Plan | Lsp) -> Plan | Lsp:
    return replace(item, budgeting=Budgeting.IF_ROOM) if isinstance(item, Plan) else item


def _tightened(planner: Planner, lsp: Lsp, improvement: float) -> Bounds:
    """Bounds that only a clearly better path meets, so that noise alone moves nothing."""
    bounds = dict(planner.bounds)
    totals = measure(planner.network, lsp.primary.links, planner.request.service.queue)
    for name, bound in planner.bounds.items():
        if totals and any(METRICS[name].headroom) and not within(totals[name], bound):
            bounds[name] = min(bound, totals[name] - improvement * bound)
    return bounds
