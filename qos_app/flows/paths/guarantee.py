"""The cheapest plan whose worst case is inside the bound.

The solvers see each link's base delay plus the least that the flow could wait there. That is a
lower bound, so each plan is checked. If one fails, any other must avoid one of the links up to
where it failed, and the search goes on with each of those avoided, cheapest first.
"""

import heapq
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import cache
from itertools import repeat

import numpy as np

from qos_app.flows.model.lsp import Leg, Links, Plan
from qos_app.flows.model.service import Budgeting
from qos_app.flows.paths.path_search import PathSearch
from qos_app.network.ids import LinkId
from qos_app.routing import Graph

MAX_SEARCHES = 24

Avoided = frozenset[LinkId]


def worst_case_graph(search: PathSearch, leg: Leg) -> Graph:
    """Each link's delay with the least wait added; and no capacity where it gives no budgets."""
    book, places = search.ted.reservations.budgets, search.snapshot.places
    sources, base_ms, high_queues, blocking, rates = search.ted.budget_terms(places)
    waits_ms = np.fromiter(map(book.waits_ms.get, high_queues, repeat(0.0)), float, len(places))
    own = (x for lsp in book.held_by(search.flow_id) for x in lsp.plan.all_links)
    waits_ms[[places[link] for link in own if link in places]] = 0.0
    # On its first link the flow's whole burst arrives at once.
    ahead = blocking + (sources == np.uint64(leg.ingress.dpid)) * search.request.meter_burst_bytes
    least_ms = np.divide(ahead, rates, out=np.zeros_like(ahead), where=rates > 0)
    return search.graph.with_metrics(
        delay=base_ms + np.maximum(waits_ms, least_ms),
        capacity=np.where(rates > 0, search.graph.values("capacity"), 0.0),
    )


async def cheapest_guaranteed(
    search: Callable[[Avoided], Awaitable[Plan | None]],
    can_keep: Callable[[Plan], bool],
    cost: Callable[[Plan], float],
) -> Plan | None:
    @cache
    def fits(leg: Leg, primary: Links, backup: Links | None = None) -> bool:
        return can_keep(Plan(leg, primary, backup, "", Budgeting.REQUIRED))

    candidates: list[tuple[float, int, Avoided, Plan]] = []
    seen: set[Avoided] = set()
    branches = [Avoided()]
    is_complete = True
    while True:
        for avoided in (branch for branch in branches if branch not in seen):
            if len(seen) == MAX_SEARCHES:
                is_complete = False
                break
            seen.add(avoided)
            if plan := await search(avoided):
                heapq.heappush(candidates, (cost(plan), len(seen), avoided, plan))
        if not candidates:
            return None
        _, _, avoided, plan = heapq.heappop(candidates)
        if fits(plan.leg, plan.primary, plan.backup):
            status = plan.status if is_complete else "feasible"
            return replace(plan, status=status, budgeting=Budgeting.REQUIRED)
        heads = (plan.primary[:hops] for hops in range(1, len(plan.primary) + 1))
        failed = next((x for x in heads if not fits(plan.leg, x, None)), plan.all_links)
        branches = [avoided | {link} for link in reversed(failed)]
