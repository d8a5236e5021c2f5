"""Changing a flow's LSPs, all or nothing, without losing a packet.

    1. book bandwidth and labels             4. switch one rule a direction over, and confirm
    2. store the flow with its new LSPs      5. let the old segments drain
    3. install their segments, and confirm   6. remove them, and free their labels

A segment is what differs between the old and the new LSP: after a failure, usually a short detour.
The rule that is switched over is the one in front of it, at the ingress or further on.

Steps 2 and 3 run together. The store is ahead of the switch-over, so a controller that dies at
any step is followed by one that finds all of the old flow or all of the new, and makes it so.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from qos_app.clock import Clock
from qos_app.events import Events
from qos_app.flows.errors import Refusal, duplicate_of
from qos_app.flows.model.decision import Change
from qos_app.flows.model.flow import Claim, Flow, FlowTable, known_legs
from qos_app.flows.model.lsp import Lsp, Plan, Segment, find_leg, segments_of
from qos_app.flows.model.metrics import measured, round_trip_s
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.service import Budgeting
from qos_app.flows.model.state import Cause, Phase
from qos_app.flows.provision.backlog import Backlog
from qos_app.flows.provision.booking import Booking, Step
from qos_app.flows.provision.dataplane import Dataplane, SwitchFault
from qos_app.flows.provision.persistence import Record, flow_record, no_flow_record
from qos_app.flows.provision.reservations import Conflict, Reservations
from qos_app.flows.provision.store_writer import StoreWriter
from qos_app.network.model import Network
from qos_app.tasks import Tasks

# On top of twice the path's delay. Open vSwitch goes on using a replaced rule from its datapath
# cache for a moment after the barrier.
DRAIN_S = 0.5
REMOVAL_DRAIN_S = 0.05
BACKLOG_POLL_S = 0.05
BACKLOG_PATIENCE_S = 20.0


@dataclass(frozen=True, slots=True)
class MakeBeforeBreak:
    flows: FlowTable
    network: Network
    reservations: Reservations
    backlog: Backlog
    dataplane: Dataplane
    writer: StoreWriter
    events: Events
    clock: Clock
    tasks: Tasks

    async def install(self, own: Change, others: Sequence[Change]) -> tuple[Lsp, ...]:
        """The `others` make way first, in their order, and are stored in the same write.

        Raises `Conflict`, `SwitchFault` or a `FlowError`, and then the own flow is as it was. So
        are the others, unless they had left for good to let their packets drain.
        """
        booking = self._book(own, others)
        switched: list[Step] = []
        try:
            if not others:
                await self._enter_queues(booking.own)
            await self._prepare(booking)
            for step in list(booking.steps):
                if not self.backlog.admits(step.change.flow.id, step.lsps):
                    # No other flow is kept waiting for this drain, which can take seconds.
                    switched.clear()
                    self._commit(booking, booking.steps.index(step))
                await self._enter_queues(step)
                self._refuse_duplicate(step)
                switched.append(step)
                if fault := await self._switch(step.change, step.lsps, step.stale, step.fresh):
                    raise fault
        except Exception:
            await self._roll_back(booking, switched)
            raise
        self._commit(booking)
        return booking.own.lsps

    async def rehearse(self, own: Change, others: Sequence[Change]) -> tuple[Lsp, ...]:
        """Answers as `install` would if the store and the switches work, and changes nothing."""
        booking = self._book(own, others)
        self.reservations.release(booking.cancel())
        if own.flow.id:
            self._refuse_duplicate(booking.own)
        return booking.own.lsps

    async def remove(self, flow: Flow) -> list[Segment]:
        """Returns the segments to `retire`. A switch that is away is cleared when it is back."""
        await self.flows.until_idle([flow.id])
        self.flows.pending[flow.id] = Claim(flow, flow.request, ())
        try:
            if unwritten := await self.writer.write(no_flow_record(flow)):
                raise unwritten
            stale = segments_of(flow.lsps, ())
            self.dataplane.park(flow.id, ())
            await self.dataplane.switch_over(stale, ())
            flow.lsps = ()
            self.reservations.settle(flow.id, ())
        finally:
            self.flows.finish(flow.id)
        return stale

    async def retire(self, segments: Sequence[Segment], drain_s: float | None) -> None:
        self.backlog.leave((segment.lsp for segment in segments), drain_s or 0.0)
        if drain_s is not None:
            await self._drain(segments, drain_s)
        await self.dataplane.remove(segments)
        self.reservations.release(segments)

    def park(self, flow: Flow, request: FlowRequest) -> None:
        """Keep the packets of a flow without LSPs out of any wider flow's meter and queue."""
        self.dataplane.park(flow.id, known_legs(self.network, request))

    def _book(self, own: Change, others: Sequence[Change]) -> Booking:
        """Only a guarantee is worth a wait for the queues, and not while packets are lost."""
        book = partial(Booking, self.flows, self.reservations, is_refused=self.dataplane.refusal)
        booking, flow = book(own, others), own.flow
        can_wait = own.request is not flow.request or all(map(self._has_a_way, flow.lsps))
        if (own.request.guarantee and can_wait) or self.backlog.admits(flow.id, booking.own.lsps):
            return booking
        self.reservations.release(booking.cancel())
        choice = [
            replace(x, budgeting=Budgeting.NONE) if isinstance(x, Plan) else x for x in own.choice
        ]
        return book(own._replace(choice=choice), others)

    def _has_a_way(self, lsp: Lsp) -> bool:
        is_whole = (len(measured(self.network, path)) == len(path) for path in lsp.plan.paths)
        fits = self.reservations.overbooked().isdisjoint(lsp.primary.links)
        return any(is_whole) and fits and find_leg(self.network, lsp.leg.selector) == lsp.leg

    def _is_open(self, lsps: Sequence[Lsp]) -> bool:
        links = map(self.network.links.get, (link for lsp in lsps for link in lsp.links))
        return all(link and not link.drained for link in links)

    async def _enter_queues(self, step: Step) -> None:
        """Wait until the bursts of flows that have left cannot make any packet late."""
        flow, request = step.change.flow, step.change.request
        version, waited_s = self.network.version, 0.0
        while not self.backlog.admits(flow.id, step.lsps):
            may_need_repair = flow.lsps and self.network.version != version
            if may_need_repair or not (flow.lsps or self._is_open(step.lsps)):
                raise Conflict("the network changed while its queues drained")
            if waited_s > BACKLOG_PATIENCE_S or request.has_ended(self.clock.unix_time()):
                detail = (
                    "Flows that have left may still have packets in the queues. Ask again later."
                )
                raise Refusal("resources_exhausted", detail)
            await asyncio.sleep(BACKLOG_POLL_S)
            waited_s += BACKLOG_POLL_S
        self.backlog.enter(flow.id, step.lsps)

    async def _prepare(self, booking: Booking) -> None:
        own = booking.own.change
        is_promise = _is_new(own) or own.request is not own.flow.request or len(booking.steps) > 1
        write = self.writer.write if is_promise else self.writer.write_eventually
        written = write(
            *(flow_record(x.flow, x.request, lsps, x.status) for x, lsps, _, _ in booking.steps)
        )
        fault = await self.dataplane.install([x for step in booking.steps for x in step.fresh])
        if (unwritten := await written) and is_promise:
            raise unwritten
        if fault:
            raise fault

    async def _switch(
        self, to: Change, lsps: Sequence[Lsp], old: list[Segment], new: list[Segment]
    ) -> SwitchFault | None:
        """A parked flow's rules and an LSP's ingress rules replace each other in one step."""
        self.dataplane.park(to.flow.id, ())
        confirmed = self.dataplane.switch_over(old, new)
        if lsps:
            return await confirmed
        self.park(to.flow, to.request)
        parked = {leg.ingress.dpid for leg in known_legs(self.network, to.request)}
        return (await asyncio.gather(confirmed, self.dataplane.barrier(parked)))[0]

    def _commit(self, booking: Booking, count: int | None = None) -> list[Step]:
        by = booking.own.change.flow.id
        for step in (steps := booking.commit(count)):
            if step.stale:
                self.tasks.spawn(self.retire(step.stale, DRAIN_S))
            flow, status = step.change.flow, step.change.status
            if step is booking.own:
                continue
            if status:
                flow.advance(self.events, Cause.DISPLACED, str(status.reason), by=by)
            else:
                detail = f"to make room for flow {by}; now {flow.describe(self.network)}"
                flow.report(self.events, "moved", detail)
        return steps

    async def _roll_back(self, booking: Booking, switched: Sequence[Step]) -> None:
        for change, _, fresh, stale in reversed(switched):
            back = change._replace(request=change.flow.request)
            await self._switch(back, change.flow.lsps, fresh, stale)
            if _is_new(change):
                self.dataplane.park(change.flow.id, ())
        await self.writer.write_eventually(*(_as_it_was(step.change) for step in booking.steps))
        await self.retire(booking.cancel(), DRAIN_S if switched else None)

    def _refuse_duplicate(self, step: Step) -> None:
        """Requests that name two addresses of one router differ, but would make the same rule."""
        flow = step.change.flow
        held = [lsp.leg for lsp in flow.lsps]
        for leg in (lsp.leg for lsp in step.lsps if lsp.leg not in held):
            if (other := self.dataplane.occupant(leg)) and other != flow.id:
                raise duplicate_of(other)

    async def _drain(self, segments: Sequence[Segment], drain_s: float) -> None:
        if segments:
            await asyncio.sleep(drain_s + round_trip_s(self.network, [s.lsp for s in segments]))


def _is_new(change: Change) -> bool:
    return change.flow.status.phase is Phase.NEW


def _as_it_was(change: Change) -> Record:
    flow = change.flow
    return no_flow_record(flow) if _is_new(change) else flow_record(flow, flow.request, flow.lsps)
