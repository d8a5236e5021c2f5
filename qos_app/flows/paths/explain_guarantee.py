"""Why a request that has a path cannot be guaranteed, and the nearest one that can."""

from collections.abc import Sequence
from typing import Any

from qos_app.calculus.curves import BPS, FRAME_BYTES
from qos_app.flows.errors import Refusal
from qos_app.flows.model.lsp import Leg, Plan
from qos_app.flows.model.metrics import DELAY
from qos_app.flows.paths.planner import Planner
from qos_app.flows.provision.allotment import NO_LIMIT_MS, least_worst_case_ms
from qos_app.flows.provision.budgets import NoBudget

BURST_STEPS = 8
BURST_HEADROOM = 0.8  # of the largest burst that fits, since the measured delay moves

Changes = dict[str, Any]


async def why_no_guarantee(
    planner: Planner, legs: Sequence[Leg], plain: Sequence[Plan]
) -> tuple[Refusal, Changes]:
    """`plain` are the plans that the request would get without a guarantee."""
    request = planner.request
    burst_bytes, bound = request.meter_burst_bytes, DELAY.show(request.max_delay_ms or 0)
    if smaller := await _largest_burst(planner, legs):
        detail = (
            f"A burst of {burst_bytes:,} bytes would wait too long for a bound of {bound}, or "
            f"break the worst case of another flow. A burst of {smaller:,} bytes fits."
        )
        best = {"burst_bytes": smaller}
        return Refusal("burst_too_large", detail, best=best), best

    network, book = planner.network, planner.ted.reservations.budgets
    links = [link for plan in plain for link in plan.all_links]
    longer = await _shortest_bound(planner, legs)
    changes: Changes = {"max_delay_ms": longer[1]} if longer else {"guarantee": False}
    for link in (link for link in links if not book.lines.read(link)):
        name = network.describe(link)
        if link in book.lines.without_queues or link not in network.links:
            detail = (
                f"Link {name} lacks the queues that a guarantee needs. "
                "`qos switches setup` makes them."
            )
            return Refusal("queues_unavailable", detail, link=str(link)), changes
        detail = (
            f"The capacity of link {name} is not known: its ports report no speed. "
            f"Set it with `qos links set {link} --capacity RATE`."
        )
        return Refusal("capacity_unknown", detail, link=str(link)), changes
    if longer:
        detail = f"The least worst case is {DELAY.show(longer[0])}; the bound is {bound}."
        best_ms = {"worst_case_delay_ms": DELAY.round_up(longer[0])}
        return Refusal("worst_case_unreachable", detail, best=best_ms), changes
    links += [plan.leg.exit for plan in plain if plan.leg.exit]
    for link in links:
        if request.rate_bps * BPS * links.count(link) > book.spare_rate(link):
            detail = f"The queues of link {network.describe(link)} have no room for this rate."
            return Refusal("bandwidth_unavailable", detail, link=str(link)), changes
    detail = (
        f"On every path, a burst of {burst_bytes:,} bytes at this rate would break the worst case "
        "of another flow."
    )
    return Refusal("burst_too_large", detail), changes


async def _largest_burst(planner: Planner, legs: Sequence[Leg]) -> int | None:
    """Never less than one full frame, which a smaller meter would drop."""
    low, high = FRAME_BYTES, planner.request.meter_burst_bytes
    if high <= low or not await planner.asking(burst_bytes=low).plan_all(legs):
        return None
    for _ in range(BURST_STEPS):
        middle = round((low * high) ** 0.5)
        if await planner.asking(burst_bytes=middle).plan_all(legs):
            low = middle
        else:
            high = middle
    return max(FRAME_BYTES, round(low * BURST_HEADROOM))


async def _shortest_bound(planner: Planner, legs: Sequence[Leg]) -> tuple[float, float] | None:
    """The least worst case, and a bound that leaves some headroom above it."""
    fastest = planner.asking(max_delay_ms=NO_LIMIT_MS, minimize="delay")
    try:
        plans = await fastest.plan_all(legs)
        book, request = planner.ted.reservations.budgets, fastest.request
        least_ms = least_worst_case_ms(book, planner.flow_id, request, plans) if plans else None
    except NoBudget:
        return None
    if least_ms is None:
        return None
    share, amount_ms = DELAY.headroom
    bound_ms = DELAY.round_up(least_ms * (1 + share) + 2 * amount_ms)
    admitted = await planner.asking(max_delay_ms=bound_ms).plan_all(legs)
    return (least_ms, bound_ms) if admitted else None
