"""Shows each flow to the monitor in turn, starts the repairs that are due, and sets its state."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from qos_app.clock import TICK_S, Clock
from qos_app.events import Events
from qos_app.flows.congestion import Congestion
from qos_app.flows.errors import FlowError
from qos_app.flows.health import Health
from qos_app.flows.model.decision import Decision
from qos_app.flows.model.faults import (
    AT_ONCE,
    BREAKS_A_PROMISE,
    TREATMENTS,
    Fault,
    Findings,
    merged,
)
from qos_app.flows.model.flow import Claim, Flow, FlowTable
from qos_app.flows.model.lsp import Leg, Links, Lsp, unknown_ends
from qos_app.flows.model.metrics import measured
from qos_app.flows.model.state import Cause, Phase
from qos_app.flows.monitor import HOLD_S, Assessment, Moment, Watch, assess
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.reoptimize import improve
from qos_app.flows.placement import Placement
from qos_app.flows.provision.make_before_break import MakeBeforeBreak
from qos_app.flows.repair import Repair
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.tasks import Tasks

RETRY_S = 1.0
RETRIES_PER_S = 200
ROOM_SEARCHES_PER_S = 10  # for flows that found no room the last time
CHECKS_PER_TICK = 300
HEAD_START_S = 0.2  # the longest that flows wait for the repair of those of the next priority up
SETTLE_PROBATIONS = 3  # a switch has this many times the usual wait to get its links measured

_FAILURES = Fault.BROKEN, Fault.UNREACHABLE


def settle_s(network: Network) -> float:
    return SETTLE_PROBATIONS * network.probation_rounds * network.probe_interval_s


def _paths(lsps: Sequence[Lsp]) -> list[tuple[Leg, Links]]:
    return [(lsp.leg, lsp.primary.links) for lsp in lsps]


@dataclass(slots=True)
class Rerouter:
    flows: FlowTable
    network: Network
    health: Health
    congestion: Congestion
    placement: Placement
    installer: MakeBeforeBreak
    ask_for_host: Callable[[str, int | None], None]
    events: Events
    clock: Clock
    tasks: Tasks
    _watches: dict[str, Watch] = field(default_factory=dict)
    _no_room_until: dict[str, float] = field(default_factory=dict)
    _sweep: deque[str] = field(default_factory=deque)
    _repairing: set[str] = field(default_factory=set)
    _deferred: dict[str, dict[Fault, float]] = field(default_factory=dict)  # faults, since when

    def tick(self) -> None:
        """Check the next share of the flows: all of them in the time that a probe takes."""
        if not self._sweep:
            self._sweep.extend(self.flows)
        share = math.ceil(len(self.flows) * TICK_S / self.network.probe_interval_s)
        for _ in range(min(len(self._sweep), share, CHECKS_PER_TICK)):
            self.check(self._sweep.popleft())

    def check_flows_on(self, links: Iterable[LinkId]) -> None:
        """Highest priority first: repairs that start together also end together."""
        flows_on, by_priority = self.health.reservations.flows_on, defaultdict(list)
        for flow_id in sorted({id_ for link in links for id_ in flows_on(link)}):
            if flow := self.flows.get(flow_id):
                by_priority[flow.request.priority].append(flow_id)
        waves = [by_priority[priority] for priority in sorted(by_priority)]
        for flow_id in (flow_id for wave in waves[:-1] for flow_id in wave):
            self._observe(self.flows[flow_id])
        self._check_in_turn(waves)

    def _check_in_turn(self, waves: list[list[str]]) -> None:
        """From the last wave to the first."""

        async def go_on(repairs: list[asyncio.Task[None]]) -> None:
            await asyncio.wait(repairs, timeout=HEAD_START_S)
            self._check_in_turn(waves)

        while waves:
            if (repairs := list(filter(None, map(self.check, waves.pop())))) and waves:
                self.tasks.spawn(go_on(repairs))
                return

    def forget(self, flow_id: str) -> None:
        self._watches.pop(flow_id, None)
        self._no_room_until.pop(flow_id, None)

    def check(self, flow_id: str) -> asyncio.Task[None] | None:
        """Returns the repair, if it starts one. A flow that is being changed is checked later."""
        if (flow := self.flows.get(flow_id)) is None:
            return None
        directions = self._observe(flow)
        if flow_id in self.flows.pending:
            self._defer(flow, merged(directions))
            return None
        if not flow.lsps:
            self.installer.park(flow, flow.request)  # its hosts may have come or moved
        is_calm = not any(directions) and flow.state == "active" and flow_id not in self._watches
        if is_calm or flow_id in self._repairing or not flow.status.is_running:
            return None
        retry_s = max(RETRY_S, len(self._watches) / RETRIES_PER_S)
        moment = Moment(self.clock.now, self.network.version, retry_s, settle_s(self.network))
        over = [x for x, found in zip(flow.lsps, directions, strict=False) if Fault.OVER in found]
        loads = {self.congestion.is_main_load(flow, lsp) for lsp in over} - {None}
        is_main_load, watch = any(loads) if loads else None, self._watches.pop(flow_id, None)
        assessment = assess(flow.state, merged(directions), is_main_load, watch, moment)
        if assessment.watch:
            self._watches[flow_id] = assessment.watch
        if assessment.kept:
            flow.advance(self.events, Cause.KEPT)
        if not any(directions):
            self._no_room_until.pop(flow_id, None)
        if not assessment.due:
            return None
        self._repairing.add(flow_id)
        return self.tasks.spawn(self.repair(flow, assessment, directions))

    def _defer(self, flow: Flow, found: Findings) -> None:
        """A change can wait seconds for a queue to drain. The flow's state does not wait."""
        if flow.id not in self._deferred:
            self.tasks.spawn(self._check_when_idle(flow.id))
        now, watch = self.clock.now, self._watches.get(flow.id)
        earlier = self._deferred.get(flow.id, watch.since if watch else {})
        broken = BREAKS_A_PROMISE.intersection(found) - {Fault.SQUEEZED}  # by the change itself
        self._deferred[flow.id] = since = {fault: earlier.get(fault, now) for fault in broken}
        lasting = {x: found[x] for x in found if x in since and now - since[x] >= HOLD_S}
        if lasting and flow.state == "active":
            self._give_up(flow, lasting)

    async def _check_when_idle(self, flow_id: str) -> None:
        await self.flows.until_idle([flow_id])
        del self._deferred[flow_id]
        self.check(flow_id)

    def _observe(self, flow: Flow) -> list[Findings]:
        """The flow's faults. If its path has failed, it stops being active at once."""
        directions = self.health.of_flow(flow)
        for lsp, found in zip(flow.lsps, directions, strict=False):
            if found and (failure := next(filter(None, map(found.get, _FAILURES)), None)):
                has_backup = lsp.backup and not any(self.health.of_path(lsp, lsp.backup.links, {}))
                if flow.status.phase in (Phase.ACTIVE, Phase.DEGRADED):
                    self._repairing.discard(flow.id)  # it does not wait for an earlier, slow repair
                    self._no_room_until.pop(flow.id, None)
                cause = Cause.FAILED_OVER if has_backup else Cause.PATH_FAILED
                flow.advance(self.events, cause, failure.why)
        return directions

    def review(self, flow: Flow) -> None:
        """Set the state of a flow that a caller has just given new LSPs."""
        found = merged(self.health.of_flow(flow))
        if BREAKS_A_PROMISE.isdisjoint(x for x in found if x in AT_ONCE or found[x].beyond_noise):
            flow.advance(self.events, Cause.KEPT)
        else:
            self._give_up(flow, found)
        self.check(flow.id)

    async def repair(
        self, flow: Flow, assessment: Assessment, directions: list[Findings] | None = None
    ) -> None:
        """Look for better LSPs now, first in what is free, and say what came of it."""
        selector = flow.request.selectors()[0]
        for address in unknown_ends(self.network, selector):
            self.ask_for_host(address, selector.vlan)
        request, directions = flow.request, directions or self.health.of_flow(flow)
        seen, before = (Claim.of(flow), self.network.version), merged(directions)

        async def choose(makes_room: bool, planner: Planner) -> Decision | None:
            if flow.request is not request or not flow.status.is_running:
                return None
            is_fresh = seen == (Claim.of(flow), self.network.version)
            found = directions if is_fresh else self.health.of_flow(flow)
            repair = Repair(self.health, self.congestion, flow, found, assessment)
            if makes_room:
                return await self._make_room(repair, planner)
            return Decision(await repair.choose(planner))

        try:
            for makes_room in (False, True) if request.bandwidth_mbps else (False,):
                old, placed = flow.lsps, None
                with suppress(FlowError):  # the switch at fault is in the log; a check will retry
                    chooser = partial(choose, makes_room)
                    placed = await self.placement.place(
                        flow, request, chooser, self.installer.install
                    )
                if flow.request is not request or not flow.status.is_running:
                    return self.forget(flow.id)  # so that the next check starts afresh
                if placed and flow.lsps:
                    self._report_move(flow, before, old, placed.seconds)
                after = merged(self.health.of_flow(flow))
                is_last = makes_room or not request.bandwidth_mbps
                is_last = is_last or not any(TREATMENTS[fault].makes_room for fault in after)
                if flow.id not in self.flows.pending and (is_last or flow.state == "active"):
                    self._judge(flow, before, after, assessment)
                if is_last:
                    return
        finally:
            self._repairing.discard(flow.id)

    async def _make_room(self, repair: Repair, planner: Planner) -> Decision:
        flow_id, now = repair.flow.id, self.clock.now
        if now >= self._no_room_until.get(flow_id, now):
            if decision := await repair.with_room(planner, self.placement.rooms):
                return decision
            if flow_id in self._watches:
                self._no_room_until[flow_id] = now + len(self._no_room_until) / ROOM_SEARCHES_PER_S
        return Decision(repair.without_what_it_lost(planner))

    async def reoptimize(self, flow: Flow) -> bool:
        request = flow.request

        async def choose(planner: Planner) -> Decision | None:
            return Decision(await improve(flow, planner)) if flow.request is request else None

        with suppress(FlowError):
            if placed := await self.placement.place(flow, request, choose, self.installer.install):
                detail = f"re-optimised; now {flow.describe(self.network)}"
                flow.report(self.events, "moved", detail, **placed.seconds)
                return True
        return False

    def _report_move(
        self, flow: Flow, before: Findings, old: Sequence[Lsp], seconds: dict[str, float]
    ) -> None:
        tell = partial(flow.report, self.events)
        why = next((finding.why for finding in before.values()), "its path had a fault")
        has_moved = _paths(old) != _paths(flow.lsps)
        if has_moved and (watch := self._watches.get(flow.id)):
            self._watches[flow.id] = watch.after_move(self.clock.now)
        is_backup_alone = not has_moved and [x.links for x in old] != [x.links for x in flow.lsps]
        if before.keys() != {Fault.UNPROTECTED} and not is_backup_alone:
            tell("moved", f"{why}; now {flow.describe(self.network)}", **seconds)
        if flow.protected:
            tell("protected", "it has a new backup")
        elif any(lsp.backup for lsp in old) and all(lsp.protected for lsp in old):
            why = before[Fault.UNPROTECTED].why if Fault.UNPROTECTED in before else why
            tell("unprotected", f"{why}, and there is no other backup")

    def _judge(self, flow: Flow, before: Findings, after: Findings, assessment: Assessment) -> None:
        """A broken promise counts if the repair was for one, or if it allows no wait."""
        was_broken = not BREAKS_A_PROMISE.isdisjoint(assessment.due)
        if not flow.lsps:
            # A flow that was down or displaced already keeps the original reason.
            if flow.status.phase not in (Phase.DOWN, Phase.DISPLACED):
                why = next((finding.why for finding in before.values()), "its path has failed")
                flow.advance(self.events, Cause.LOST, f"{why}, and there is no other path")
        elif BREAKS_A_PROMISE.intersection(after) & (BREAKS_A_PROMISE if was_broken else AT_ONCE):
            self._give_up(flow, after, assessment.congests_itself)
        elif was_broken:
            flow.advance(self.events, Cause.REPAIRED)

    def _give_up(self, flow: Flow, found: Findings, congests_itself: bool = False) -> None:
        worst = next(iter(found.values()))
        why, cause = worst.why, TREATMENTS[worst.fault].otherwise
        if worst.fault is Fault.OVER and (
            congests_itself or any(self.congestion.fills_a_link(flow, lsp) for lsp in flow.lsps)
        ):
            why += ", under its own load"
        links = measured(self.network, [link for lsp in flow.lsps for link in lsp.primary.links])
        plain = next((link.id for link in links if not link.has_priority), None)
        if plain and cause is Cause.VIOLATED and worst.fault is not Fault.BYPASSED:
            why += f"; link {self.network.describe(plain)} has no priority queue"
        flow.advance(self.events, cause, why)
