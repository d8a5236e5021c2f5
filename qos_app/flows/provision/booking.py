"""The reservations for one change, held until the change is committed or cancelled."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qos_app.flows.model.decision import Change
from qos_app.flows.model.flow import Claim, FlowTable
from qos_app.flows.model.lsp import Lsp, Segment, segments_of
from qos_app.flows.provision.reservations import Conflict, Reservations


class Step(NamedTuple):
    """One flow's change, with its reservations made."""

    change: Change
    lsps: tuple[Lsp, ...]
    fresh: list[Segment]  # to be installed
    stale: list[Segment]  # to be removed


class Booking:
    """Reserves for the `others`, which make way in their order, and then for the `own` change.

    Raises `Conflict`, and then holds nothing. From the start, all planning sees the flows as they
    will be. But what the others give up goes to no third flow while they may need it back.
    """

    def __init__(
        self,
        flows: FlowTable,
        reservations: Reservations,
        own: Change,
        others: Sequence[Change] = (),
        is_refused: Callable[[Lsp], object] = lambda _: False,
    ) -> None:
        self.steps: list[Step] = []  # those not yet committed or cancelled
        self._flows, self._reservations, self._is_refused = flows, reservations, is_refused
        self._holder = _rollback_holder(own.flow.id)
        reserved = reservations.reserved_bps
        before = {x: reserved[x] for other in others for x in reservations.held_bps(other.flow.id)}
        try:
            for other in others:
                reservations.settle(other.flow.id, self._open(other).lsps)
            self.own = self._open(own)
        except Conflict:
            reservations.release(self.cancel())
            raise
        if freed := {
            x: more for x, bps in before.items() if (more := bps - reserved.get(x, 0)) > 0
        }:
            reservations.set_aside(self._holder, freed)

    def _open(self, change: Change) -> Step:
        flow, old = change.flow, change.flow.lsps
        # What a switch has refused of an LSP is not there to be shared.
        intact = () if any(map(self._is_refused, old)) else old
        new = self._reservations.open_lsps(flow.id, change.request, change.choice, intact)
        self._flows.pending[flow.id] = Claim(flow, change.request, new)
        self.steps.append(Step(change, new, segments_of(new, old), segments_of(old, new)))
        return self.steps[-1]

    def commit(self, count: int | None = None) -> list[Step]:
        """Give the first `count` flows, or all, their new LSPs. The caller releases the old."""
        steps = self.steps[:count]
        del self.steps[:count]
        for change, lsps, _, _ in steps:
            change.flow.request, change.flow.lsps = change.request, lsps
        self._finish(steps)
        return steps

    def cancel(self) -> list[Segment]:
        """Leave the remaining flows as they were. Returns their new segments, to be released."""
        steps, self.steps = self.steps, []
        self._finish(steps)
        return [segment for step in steps for segment in step.fresh]

    def _finish(self, steps: Sequence[Step]) -> None:
        for flow in (step.change.flow for step in steps):
            self._reservations.settle(flow.id, flow.lsps)
            self._flows.finish(flow.id)
        if len(self.steps) <= 1 and self._reservations.held_bps(self._holder):
            self._reservations.settle(self._holder, ())


def forecast(flows: FlowTable, reservations: Reservations) -> Reservations:
    """A copy of the reservations as they will be if every booking is committed."""
    copy = reservations.fork()
    for flow_id, claim in flows.pending.items():
        copy.settle(flow_id, claim.lsps)
        copy.settle(_rollback_holder(flow_id), ())
    return copy


def _rollback_holder(flow_id: str) -> str:
    return f"{flow_id}/rollback"  # no flow's id has a slash
