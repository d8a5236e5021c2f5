"""An admitted flow, and the table of them all."""

import asyncio
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qos_app.events import Event, Events
from qos_app.flows.errors import not_leader
from qos_app.flows.model.lsp import Leg, Lsp, find_leg
from qos_app.flows.model.metrics import DELAY, delay_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import Cause, Phase, State, Status
from qos_app.flows.model.traffic import Traffic
from qos_app.network.model import Network

HISTORY_LENGTH = 50
SWITCHES_SHOWN = 8


@dataclass(eq=False, slots=True)
class Flow:
    id: str
    request: FlowRequest
    created_at: float  # Unix time
    lsps: tuple[Lsp, ...] = ()  # forward, then reverse; none while there is no path
    status: Status = field(default_factory=Status)  # only `advance` changes it
    traffic: tuple[Traffic, Traffic] = field(default_factory=lambda: (Traffic(), Traffic()))
    history: deque[Event] = field(default_factory=lambda: deque(maxlen=HISTORY_LENGTH))

    @property
    def state(self) -> State:
        return self.status.state

    @property
    def reason(self) -> str | None:
        return self.status.reason

    @property
    def displaced_by(self) -> str | None:
        return self.status.displaced_by

    @property
    def protected(self) -> bool:
        return self.request.protect and bool(self.lsps) and all(x.protected for x in self.lsps)

    def advance(
        self, events: Events, cause: Cause, why: str = "inside its bounds", **data: Any
    ) -> None:
        self.status, kind = self.status.after(cause, why, data.get("by"))
        if kind:
            self.report(events, kind, why, **data)

    def report(self, events: Events, kind: str, detail: str, **data: Any) -> None:
        """Emit an event of the flow, and add it to the flow's history."""
        self.history.append(events.emit(f"flow.{kind}", self.id, detail, **data))

    def traffic_of(self, lsp: Lsp) -> Traffic:
        return self.traffic[lsp.leg.selector.src != self.request.src]

    def rate_of(self, lsp: Lsp) -> float:
        """What it puts on its links, in Mbit/s. The ingress counts before the meter drops."""
        offered = self.traffic_of(lsp).rate_mbps
        return min(offered, lsp.rate_bps / 1e6) if lsp.rate_bps else offered

    def describe(self, network: Network) -> str:
        """The forward path, for a line of the log."""
        switches = self.lsps[0].switches
        if len(switches) > SWITCHES_SHOWN:
            first, last = network.name(switches[0]), network.name(switches[-1])
            path = f"{first} > ... > {last}, {len(switches) - 1} hops"
        else:
            path = " > ".join(map(network.name, switches))
        delay_ms = delay_of(network, self.lsps[0].primary.links, self.lsps[0].queue)
        return path if delay_ms is None else f"{path}, {DELAY.show(delay_ms)}"


def known_legs(network: Network, request: FlowRequest) -> list[Leg]:
    return [leg for selector in request.selectors() if (leg := find_leg(network, selector))]


class Claim(NamedTuple):
    """A flow with the request and the LSPs that it has, or that are being installed for it."""

    flow: Flow
    request: FlowRequest
    lsps: tuple[Lsp, ...]

    @classmethod
    def of(cls, flow: Flow) -> "Claim":
        return cls(flow, flow.request, flow.lsps)

    @property
    def is_in_force(self) -> bool:
        flow = self.flow
        is_same = flow.request is self.request and flow.lsps == self.lsps
        return is_same and flow.status.phase is not Phase.REMOVED


class FlowTable(dict[str, Flow]):
    """The flows by id, and the changes that are being installed: one at a time for each flow."""

    def __init__(self) -> None:
        self.pending: dict[str, Claim] = {}  # of new flows too
        self._finished: dict[str, asyncio.Event] = {}
        self._is_closed = False

    def claim(self, flow_id: str) -> Claim | None:
        """The flow as it will be if the change under way succeeds."""
        flow = self.get(flow_id)
        return self.pending.get(flow_id) or (Claim.of(flow) if flow else None)

    def claims(self) -> Iterator[Claim]:
        yield from self.pending.values()
        yield from (Claim.of(flow) for id_, flow in self.items() if id_ not in self.pending)

    def finish(self, flow_id: str) -> None:
        del self.pending[flow_id]
        if finished := self._finished.pop(flow_id, None):
            finished.set()

    def close(self) -> None:
        """The term has ended, so a change that is under way may never finish."""
        self._is_closed = True
        for finished in self._finished.values():
            finished.set()

    async def until_idle(self, flow_ids: Collection[str]) -> None:
        """Returns at a moment when none of these flows is being changed."""
        while busy := [id_ for id_ in flow_ids if id_ in self.pending]:
            if self._is_closed:
                raise not_leader()
            await self._finished.setdefault(busy[0], asyncio.Event()).wait()
