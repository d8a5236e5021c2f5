"""Gives planned paths their budgets: a queue on each link, and a total wait that is never exceeded.

A path is promised most of what its delay bound leaves over, however short the waits are today. The
difference is the room in which later flows can join its queues. Flows with little time go to the
high queue and those with much to the low one, so that they do not hinder each other.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from qos_app.flows.model.lsp import Budgets, Links, Lsp, Plan
from qos_app.flows.model.metrics import base_delay_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.service import Budgeting
from qos_app.flows.provision.budgets import NoBudget, QueueBudgets
from qos_app.flows.provision.ledger import HIGH, LOW, Source
from qos_app.network.ids import LinkId

# Each of these is for one link of a path.
LOW_FROM_MS = 20.0  # a flow with this much to spare starts in the low queue
LOOSE_MS = 80.0  # what is promised where no bound asks for less
HEADROOM = (0.02, 0.3)  # left free for measuring error: a share of the bound, and milliseconds
NO_LIMIT_MS = 1e9


def allot(
    book: QueueBudgets, flow_id: str, request: FlowRequest, wanted: Sequence[Plan | Lsp]
) -> dict[Plan, Budgets]:
    """Budgets for those of the plans among `wanted` that can have any. Holds nothing.

    Raises `NoBudget` unless all that require them have them inside the bound.
    """
    plans = [item for item in wanted if isinstance(item, Plan)]
    flow = _Allotment(book, flow_id, request, [item for item in wanted if isinstance(item, Lsp)])
    if required := [plan for plan in plans if plan.budgeting is Budgeting.REQUIRED]:
        return flow.give(required, request.max_delay_ms, math.inf)
    if not (limit_ms := request.service.joins_under_ms):
        return {}
    plans = [plan for plan in plans if plan.budgeting is Budgeting.IF_ROOM]
    plans = [plan for plan in plans if all(map(book.lines.read, plan.primary))]
    for group in [plans, *([plan] for plan in plans if len(plans) > 1)] if plans else ():
        for bound_ms in dict.fromkeys([request.max_delay_ms, None]):
            with suppress(NoBudget):
                return flow.give(group, bound_ms, limit_ms)
    return {}


def least_worst_case_ms(
    book: QueueBudgets, flow_id: str, request: FlowRequest, plans: Sequence[Plan]
) -> float:
    """Of the slowest of the plans' paths, whatever the bound. Raises `NoBudget`."""
    flow = _Allotment(book, flow_id, request, [])
    sources, waits = flow.first_that_fits(plans, NO_LIMIT_MS, math.inf, (HIGH, LOW))
    return max(
        flow.delay_ms(path) + waits_ms[path]
        for source, waits_ms in zip(sources, waits, strict=True)
        for path in source.plan.paths
    )


@dataclass(frozen=True, slots=True)
class _Allotment:
    book: QueueBudgets
    flow_id: str
    request: FlowRequest
    kept: Sequence[Lsp]

    def give(
        self, plans: Sequence[Plan], bound_ms: float | None, limit_ms: float
    ) -> dict[Plan, Budgets]:
        """Inside the bound, and only if the wait is now under `limit_ms` for each link."""
        order = [LOW]
        if bound_ms is not None:
            spares = [(bound_ms - self.delay_ms(x)) / _hops(x) for y in plans for x in y.paths]
            order = [LOW, HIGH] if min(spares) >= LOW_FROM_MS else [HIGH, LOW]
        sources, waits = self.first_that_fits(plans, bound_ms, limit_ms, order)
        given = {}
        for (plan, budgets, *_), waits_ms in zip(sources, waits, strict=True):
            promised = {x: self._promised_ms(plan, x, ms, bound_ms) for x, ms in waits_ms.items()}
            if budgets.queues:
                given[plan] = budgets._replace(waits_ms=promised)
        return given

    def first_that_fits(
        self, plans: Sequence[Plan], bound_ms: float | None, limit_ms: float, order: Sequence[int]
    ) -> tuple[list[Source], list[dict[Links, float]]]:
        """The plans in the first queues that can take them, and how long each path would wait."""
        lines = self.book.lines
        links = [link for plan in plans for link in plan.all_links]
        if unfit := [link for link in links if not lines.read(link)]:
            raise NoBudget(unfit)
        in_the_way: list[LinkId] = []
        for queues in self._choices(order):
            sources = [self._source(plan, bound_ms, limit_ms, *queues) for plan in plans]
            try:
                return sources, self.book.forecast(self.flow_id, sources, self.kept)
            except NoBudget as failure:
                in_the_way += failure.links
        raise NoBudget(list(dict.fromkeys(in_the_way)))

    def delay_ms(self, path: Links) -> float:
        if (delay_ms := base_delay_of(self.book.lines.network, path)) is None:
            raise NoBudget(path)
        return delay_ms

    def _choices(self, order: Sequence[int]) -> Iterator[tuple[int, Mapping[LinkId, int]]]:
        """A queue, and the exceptions. Where a flow stays in its queue, it needs no more room."""
        held = (lsp.budgets.queues for lsp in self.book.held_by(self.flow_id) if lsp.budgets)
        present = {link: queue for queues in held for link, queue in queues.items()}
        if any(queue != order[0] for queue in present.values()):
            yield order[0], present
        yield from ((queue, {}) for queue in order)

    def _source(
        self,
        plan: Plan,
        bound_ms: float | None,
        limit_ms: float,
        queue: int,
        exceptions: Mapping[LinkId, int],
    ) -> Source:
        """Its budgets have the longest waits that would do."""
        leg, links = plan.leg, plan.all_links
        delays_ms = {link: self.delay_ms((link,)) for link in links}
        if leg.exit and leg.switches(plan.primary)[-1] == leg.egress.dpid:
            links += (leg.exit,) if self.book.lines.read(leg.exit) else ()
        waits_ms = {path: min(limit_ms * _hops(path), NO_LIMIT_MS) for path in plan.ways}
        for path in plan.paths if bound_ms is not None else ():
            waits_ms[path] = min(waits_ms[path], (bound_ms or 0) - self.delay_ms(path))
            if waits_ms[path] < 0:
                raise NoBudget(path)
        queues = {link: exceptions.get(link, queue) for link in links}
        bucket = self.request.rate_bps, self.request.meter_burst_bytes
        latest = [lsp for lsp in self.book.held_by(self.flow_id) if lsp.leg == leg][-1:]
        meter = next((x.meter for x in latest if (x.rate_bps, x.burst_bytes) == bucket), None)
        return Source(plan, Budgets(queues, delays_ms, waits_ms), meter, *bucket)

    def _promised_ms(
        self, plan: Plan, path: Links, wait_ms: float, bound_ms: float | None
    ) -> float:
        loose_ms = max(LOOSE_MS * _hops(path), 1.5 * wait_ms)
        if bound_ms is None or path not in plan.paths:
            return loose_ms
        (share, amount_ms), spare_ms = HEADROOM, bound_ms - self.delay_ms(path)
        headroom_ms = min((spare_ms - wait_ms) / 2, share * bound_ms + amount_ms)
        return min(loose_ms, spare_ms - headroom_ms)


def _hops(path: Links) -> int:
    return max(1, len(path))
