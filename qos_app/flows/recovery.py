"""The start of a term: take over the stored flows without touching the traffic that they carry."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

from qos_app.clock import TICK_S, Clock
from qos_app.events import Events
from qos_app.flows.gate import Gate
from qos_app.flows.model.flow import Flow, FlowTable, known_legs
from qos_app.flows.model.metrics import round_trip_s
from qos_app.flows.model.state import Cause, Status
from qos_app.flows.provision.backlog import Backlog
from qos_app.flows.provision.dataplane import Dataplane
from qos_app.flows.provision.make_before_break import DRAIN_S
from qos_app.flows.provision.reservations import Reservations
from qos_app.flows.reroute import Rerouter, settle_s
from qos_app.network.ids import dpid_text
from qos_app.network.model import Network
from qos_app.tasks import in_portions

RECONNECT_S = 10.0  # Open vSwitch waits up to 8 s between attempts
LONGEST_DRAIN_S = 2.0  # one flow with a loose bound must not keep the controller from its work


@dataclass(frozen=True, slots=True)
class Recovery:
    """The steps are in the order in which they are taken."""

    flows: FlowTable
    network: Network
    reservations: Reservations
    backlog: Backlog
    dataplane: Dataplane
    adopt: Callable[[Flow], None]
    rerouter: Rerouter
    gate: Gate
    events: Events
    clock: Clock

    async def restore(self, stored: Sequence[Flow]) -> None:
        async for flows in in_portions(stored):
            for flow in flows:
                flow.advance(self.events, Cause.REDISCOVERING, "the network is being rediscovered")
                self.reservations.restore(flow.id, flow.lsps)
                self.backlog.restore(flow.id, flow.lsps)
                self.adopt(flow)

    async def rediscover(self, expected: Collection[int]) -> set[int]:
        """Wait for these switches and their links. Returns those that have not connected.

        A switch has until the deadline to connect, and the time to settle on top of it.
        """
        network, waiting = self.network, set(expected)
        deadline = self.clock.now + RECONNECT_S
        while waiting and self.clock.now <= deadline + settle_s(network):
            await asyncio.sleep(TICK_S / 2)
            for dpid in list(waiting):
                if not network.is_connected(dpid):
                    if self.clock.now > deadline:
                        waiting.remove(dpid)
                elif network.switches[dpid].rounds > network.probation_rounds:
                    waiting.remove(dpid)
        for dpid in sorted(waiting):
            detail = "has returned too few probes; starting without its links"
            self.events.emit("switch.fault", dpid_text(dpid), detail)
        return {dpid for dpid in expected if not network.is_connected(dpid)}

    async def reinstall(self) -> None:
        """Make the switches carry the stored LSPs, in the order in which any LSP is installed.

        Rules that are right already stay as they are. When this returns, no packet depends on a
        rule that an earlier controller left in the middle of a change, or made in an older form.
        A switch that does not confirm is disconnected by its session, which ends the wait for it.
        """
        for flow in (flow for flow in self.flows.values() if not flow.lsps):
            self.dataplane.park(flow.id, known_legs(self.network, flow.request))
        segments = [lsp.whole() for flow in self.flows.values() for lsp in flow.lsps]
        for step in (self.dataplane.reinstall, partial(self.dataplane.switch_over, ())):
            await asyncio.gather(*[step(portion) async for portion in in_portions(segments)])
        trips_s = [
            round_trip_s(self.network, [segment.lsp for segment in portion])
            async for portion in in_portions(segments)
        ]
        if trips_s:
            await asyncio.sleep(DRAIN_S / 2 + min(max(trips_s), LONGEST_DRAIN_S))

    async def resume(self) -> None:
        async for flows in in_portions(list(self.flows.values())):
            for flow in flows:
                why = "read from the store" if flow.lsps else "it had no path when it was stored"
                why = str(Status.displaced(flow.displaced_by).reason) if flow.displaced_by else why
                flow.advance(self.events, Cause.RESTORED, why)
                if not flow.status.is_running:
                    flow.advance(self.events, Cause.SCHEDULED, flow.request.describe_start())
                self.rerouter.check(flow.id)
        self.gate.open()
