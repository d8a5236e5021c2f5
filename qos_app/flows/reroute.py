"""Shows each flow to the monitor in turn, and carries out what it decides."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from qos_app.clock import TICK_S, Clock
from qos_app.events import Events
from qos_app.flows.errors import FlowError
from qos_app.flows.health import NO_PATH, Fault, Finding, Health
from qos_app.flows.model.flow import Flow, FlowTable
from qos_app.flows.model.lsp import Choice, Leg, Links, Lsp, unknown_ends
from qos_app.flows.model.state import Cause, advance, report
from qos_app.flows.monitor import Moment, Watch, cause_of, decide
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.repair import improve, repair
from qos_app.flows.placement import Placement
from qos_app.flows.preemption import Preemption
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.tasks import Tasks

RETRY_S = 1.0
RETRIES_PER_S = 200
CHECKS_PER_TICK = 300
HEAD_START_S = 0.2  # the longest that flows wait for the repair of those of the next priority up
SETTLE_PROBATIONS = 3  # a switch has this many times the usual wait to get its links measured


def settle_s(network: Network) -> float:
    return SETTLE_PROBATIONS * network.probation_rounds * network.probe_interval_s


def _paths(lsps: Sequence[Lsp]) -> list[tuple[Leg, Links]]:
    return [(lsp.leg, lsp.primary.links) for lsp in lsps]


class _Seen(NamedTuple):
    """What a check found. The repair that it starts need not look again, if nothing has changed."""

    lsps: tuple[Lsp, ...]
    version: int  # of the network
    found: list[Finding]


@dataclass(slots=True)
class Rerouter:
    flows: FlowTable
    network: Network
    health: Health
    placement: Placement
    preemption: Preemption
    ask_for_host: Callable[[str, int | None], None]
    events: Events
    clock: Clock
    tasks: Tasks
    _watches: dict[str, Watch] = field(default_factory=dict)
    _sweep: deque[str] = field(default_factory=deque)
    _repairing: set[str] = field(default_factory=set)
    _deferred: set[str] = field(default_factory=set)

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
            flow = self.flows.get(flow_id)
            by_priority[flow.request.priority if flow else 0].append(flow_id)
        self._check_in_turn([by_priority[priority] for priority in sorted(by_priority)])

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

    def check(self, flow_id: str) -> asyncio.Task[None] | None:
        """Returns the repair, if it starts one. A flow that is being changed is checked later."""
        if self.flows.is_locked(flow_id) or flow_id in self._repairing:
            if flow_id not in self._deferred:
                self._deferred.add(flow_id)
                self.tasks.spawn(self._check_when_free(flow_id))
            return None
        if (flow := self.flows.get(flow_id)) is None or not flow.started:
            return None
        retry_s = max(RETRY_S, len(self._watches) / RETRIES_PER_S)
        moment = Moment(self.clock.now, self.network.version, retry_s, settle_s(self.network))
        found = self.health.of_flow(flow)
        action = decide(flow.state, max(found), self._watches.pop(flow_id, None), moment)
        if action.watch:
            self._watches[flow_id] = action.watch
        if action.kept or flow.state == "active":
            self._confirm(flow)
        if not action.reroute:
            return None
        self._repairing.add(flow_id)
        seen = _Seen(flow.lsps, moment.version, found)
        return self.tasks.spawn(self.repair(flow, action.gain, seen))

    async def _check_when_free(self, flow_id: str) -> None:
        async with self.flows.lock(flow_id):
            self._deferred.remove(flow_id)
        self.check(flow_id)

    async def repair(
        self, flow: Flow, gain: float | None = None, seen: _Seen | None = None
    ) -> None:
        """Look for better LSPs now, and say what came of it."""
        async with self.flows.lock(flow.id):
            self._repairing.discard(flow.id)
            if self.flows.get(flow.id) is not flow or not flow.started:
                return
            selector = flow.request.selectors()[0]
            for address in unknown_ends(self.network, selector):
                self.ask_for_host(address, selector.vlan)
            watch = self._watches.get(flow.id)
            own_load = watch is not None and watch.congests_itself(self.clock.now)
            old = flow.lsps
            findings: list[Finding] = []  # the worst at each attempt

            async def choose(planner: Planner) -> Choice:
                is_fresh = not findings and seen and seen[:2] == (flow.lsps, self.network.version)
                found = seen.found if seen and is_fresh else self.health.of_flow(flow)
                findings.append(max(found))
                return await repair(self.health, flow, found, None if own_load else gain, planner)

            spent = None
            with suppress(FlowError):  # the switch at fault is in the log; the next check retries
                spent = await self.placement.place(flow, flow.request, choose)
                may_claim = flow.request.priority and gain == 0 and not own_load
                if may_claim and max(self.health.of_flow(flow)).fault.breaks_a_promise:
                    spent = await self.preemption.place(flow, flow.request, backup=False) or spent
            if spent and flow.lsps:
                self._report_move(flow, findings[0], old, spent)
                if watch and _paths(old) != _paths(flow.lsps):
                    self._watches[flow.id] = watch.after_move(self.clock.now)
            self._judge(flow, findings[0], own_load)

    async def reoptimize(self, flow: Flow) -> bool:
        async with self.flows.lock(flow.id):
            if self.flows.get(flow.id) is not flow:
                return False
            try:
                choose = partial(improve, self.network, flow)
                spent = await self.placement.place(flow, flow.request, choose)
            except FlowError:
                return False
            if spent:
                detail = f"re-optimised; now {flow.describe(self.network)}"
                report(self.events, flow, "moved", detail, **spent)
            return spent is not None

    def _report_move(
        self, flow: Flow, before: Finding, old: Sequence[Lsp], spent: dict[str, float]
    ) -> None:
        tell = partial(report, self.events, flow)
        was_protected = any(lsp.backup for lsp in old) and all(lsp.protected for lsp in old)
        is_backup_alone = _paths(old) == _paths(flow.lsps) and any(
            was.links != now.links for was, now in zip(old, flow.lsps, strict=True)
        )
        if before.fault is not Fault.UNPROTECTED and not is_backup_alone:
            tell("moved", f"{before.why}; now {flow.describe(self.network)}", **spent)
        if flow.protected:
            tell("protected", "it has a new backup")
        elif was_protected:
            tell("unprotected", f"{before.why}, and there is no other backup")

    def _judge(self, flow: Flow, before: Finding, own_load: bool) -> None:
        after = max(self.health.of_flow(flow))
        if not flow.lsps:
            # The fault that took its path is worth more than that it has none.
            told = flow.reason if before is NO_PATH else None
            why = told or f"{before.why}, and there is no other path"
            advance(self.events, flow, Cause.LOST, why)
        elif after.fault.breaks_a_promise:
            why = after.why
            if own_load and after.fault is Fault.OVER:
                why += ", under its own load"
            if after.fault < Fault.SETTLING and (link := self.health.lacks_priority(flow)):
                why += f"; link {self.network.describe(link)} has no priority queue"
            advance(self.events, flow, cause_of(after.fault), why)
        elif before.fault.breaks_a_promise:
            self._confirm(flow)

    def _confirm(self, flow: Flow) -> None:
        """Its paths are good. It is active unless its packets are seen to go another way."""
        if why := flow.why_bypassed():
            advance(self.events, flow, Cause.VIOLATED, why)
        elif flow.state != "active":
            advance(self.events, flow, Cause.KEPT)
