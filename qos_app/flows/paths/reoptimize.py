"""Where a healthy flow should go for a better price."""

import asyncio

from qos_app.flows.model.flow import Flow
from qos_app.flows.model.lsp import Choice, Lsp, Plan
from qos_app.flows.model.metrics import fits, measure
from qos_app.flows.paths.planner import Planner

WORTHWHILE = 0.05  # the least saving for which a flow is moved


async def improve(flow: Flow, planner: Planner) -> Choice:
    """The flow's LSPs, each replaced where a path is clearly better by what the flow minimises."""
    planner, lsps = planner.without_load_of(flow).with_fallback(), flow.lsps
    choice = tuple(await asyncio.gather(*(_better(flow, planner, lsp) for lsp in lsps)))
    return choice if planner.can_keep(choice) else lsps


async def _better(flow: Flow, planner: Planner, lsp: Lsp) -> Plan | Lsp:
    network, request = planner.network, planner.request
    plan = await planner.avoiding(flow.traffic_of(lsp).lossy_links).plan(lsp.leg)
    if plan is None or not planner.can_keep([plan]):
        return lsp
    if plan.primary == lsp.primary.links:  # it may have been admitted before there were queues
        budgets = planner.allot([plan]).get(plan), lsp.budgets
        could, has = ({*plan.primary, lsp.leg.exit} & {*x.queues} if x else set() for x in budgets)
        return plan if could > has else lsp
    now, then = (
        measure(network, x, request.service.queue) for x in (lsp.primary.links, plan.primary)
    )
    if now is None or then is None:
        return lsp
    links, own = network.links, set(lsp.primary.links)
    for totals, path in ((now, lsp.primary.links), (then, plan.primary)):
        totals["cost"] = sum(links[x].cost_without(flow.rate_of(lsp) * (x in own)) for x in path)
    is_better = then[request.minimize] < now[request.minimize] * (1 - WORTHWHILE)
    return plan if is_better or not fits(now, planner.bounds) else lsp
