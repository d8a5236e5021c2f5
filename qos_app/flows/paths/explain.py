"""Why a request has no plan, and the nearest request that has one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qos_app.flows.errors import Refusal
from qos_app.flows.model.lsp import Leg
from qos_app.flows.model.metrics import METRICS, Bounds, fits, measured
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.paths.explain_guarantee import why_no_guarantee
from qos_app.flows.paths.planner import Planner
from qos_app.routing import within

_APART = {
    "link": "link-disjoint paths",
    "node": "paths with no switch in common",
    "srlg": "paths with no shared-risk group in common",
}


async def explain(planner: Planner, legs: Sequence[Leg]) -> Refusal:
    refusal = await (_guarantee_obstacle if planner.request.guarantee else _first_obstacle)(
        planner, legs
    )
    drained = await _drains_in_the_way(planner, legs)
    if not drained and refusal.reason == "no_connectivity":
        drained = await _drains_in_the_way(planner.unprotected().within({}).at_rate(0), legs)
    if not drained:
        return refusal
    kind = "drained or held-down" if planner.network.links_to_avoid() else "drained"
    which = f"a {kind} link" if len(drained) == 1 else f"{kind} links"
    detail = f"{refusal.detail} The path that it needs is over {which}: {', '.join(drained)}."
    return Refusal(refusal.reason, detail, **refusal.extra)


async def _drains_in_the_way(planner: Planner, legs: Sequence[Leg]) -> list[str]:
    """The drained or held-down links that alone keep the legs from having plans."""
    network = planner.network
    held_down = network.links_to_avoid()
    if not (held_down or any(settings.drained for settings in network.link_settings.values())):
        return []
    plans = [await planner.on(planner.ted.undrained).exact().plan(leg) for leg in legs]
    taken = {x for plan in plans if plan for x in (*plan.primary, *(plan.backup or ()))}
    closed = (x.id for x in measured(network, [*taken]) if x.drained or x.id in held_down)
    drained = {min(link, link.reverse()) for link in closed}
    return [network.describe(link) for link in sorted(drained)] if all(plans) else []


async def explain_briefly(planner: Planner, legs: Sequence[Leg]) -> Refusal:
    """The same `reason`, without the searches for what could be had instead."""
    if planner.request.guarantee:
        return await _guarantee_obstacle(planner, legs)
    return await _first_obstacle(planner, legs, suggest=False)


async def _guarantee_obstacle(planner: Planner, legs: Sequence[Leg]) -> Refusal:
    """First what stands in the way of any flow, and then what stands in the way of a guarantee."""
    refusal, exact = None, planner.asking(algorithm="auto")
    if not (plain := await exact.without_guarantee().plan_all(legs)):
        refusal = await _first_obstacle(exact.without_guarantee(), legs)
        if "suggestion" not in refusal.extra:
            return refusal
        relaxed = FlowRequest.model_validate(refusal.extra["suggestion"])
        exact = exact.asking(**dict(relaxed) | {"guarantee": bool(relaxed.bandwidth_mbps)})
        if not (plain := await exact.without_guarantee().plan_all(legs)):
            return refusal
    changes: dict[str, Any] = {}
    if not await exact.plan_all(legs):
        cause, changes = await why_no_guarantee(exact, legs, plain)
        refusal = refusal or cause
    refusal = refusal or _missed(planner)
    return _suggesting(refusal, exact.request, changes)


async def _first_obstacle(planner: Planner, legs: Sequence[Leg], suggest: bool = True) -> Refusal:
    """Try ever fewer of the request's conditions; the first that stands in the way is the cause."""
    exact = planner.exact()
    refusal = await _no_connectivity(exact, legs)
    if refusal:
        return refusal
    changes: dict[str, Any] = {"algorithm": "auto"}

    if exact.rate_bps and await _lacks_path(exact.within({}), legs):
        if not suggest:
            return Refusal("bandwidth_unavailable", "No path has that much free.")
        widest_bps = min([await exact.widest_bps(leg) for leg in legs])
        exact = exact.at_rate(int(min(widest_bps, exact.rate_bps)))
        why = f"No path has more than {exact.rate_bps / 1e6:g} Mbit/s free"
        refusal = _too_much(planner, exact.rate_bps, why)
        for host_bps, link in map(exact.narrowest_host_link, legs):
            if link and host_bps <= exact.rate_bps and host_bps < planner.rate_bps:
                exact = exact.at_rate(int(host_bps))
                why = f"Link {planner.network.describe(link)} has {host_bps / 1e6:g} Mbit/s free"
                refusal = _too_much(planner, exact.rate_bps, why)
                refusal.extra["port"] = str(link.host_port)

    if await _lacks_path(exact, legs):
        nearest = await _nearest(exact, legs)
        if nearest is None:
            return refusal or _undecided("The search ran out of time.")
        if not fits(nearest, exact.bounds):
            refusal = refusal or await _bounds_at_fault(exact, legs, nearest)
        if refusal and not suggest:
            return refusal
        exact = exact.within(_loosened(exact.bounds, nearest))
        changes.update({METRICS[name].bound_field: bound for name, bound in exact.bounds.items()})

    if planner.request.protect and not all([await exact.plan(leg) for leg in legs]):
        apart = _APART[planner.request.diversity]
        detail = f"There is a path, but no two {apart} that both meet the request."
        refusal = refusal or Refusal("no_backup", detail)
        plain = replace(exact, request=exact.request.model_copy(update={"diversity": "link"}))
        changes["diversity"] = "link"
        changes["protect"] = plain.request != exact.request and all(
            [await plain.plan(leg) for leg in legs]
        )
        exact = plain if changes["protect"] else plain.unprotected()

    if (rate_bps := await _rate_for_all_crossings(exact, legs)) < exact.rate_bps and (
        refusal is None or refusal.reason == "bandwidth_unavailable"
    ):
        each = rate_bps / 1e6
        why = f"Its paths cross a link more than once, which leaves {each:g} Mbit/s for each"
        refusal = _too_much(planner, rate_bps, why)
    if rate_bps < planner.rate_bps:
        changes["bandwidth_mbps"] = rate_bps / 1e6 or None
        changes["burst_bytes"] = planner.request.burst_bytes if rate_bps else None

    refusal = refusal or _missed(planner)
    return _suggesting(refusal, planner.request, changes)


def _too_much(planner: Planner, most_bps: int, why: str) -> Refusal:
    most, asked = most_bps / 1e6, planner.request.bandwidth_mbps
    detail = f"{why}; the request is for {asked:g}."
    return Refusal("bandwidth_unavailable", detail, best={"bandwidth_mbps": most})


async def _rate_for_all_crossings(planner: Planner, legs: Sequence[Leg]) -> int:
    """Waypoints and backups can lead over a link twice, and then take the rate twice."""
    while planner.rate_bps and not await planner.plan_all(legs):
        plans = [plan for leg in legs if (plan := await planner.plan(leg))]
        if not (crowded := planner.crowded(plans)):
            break
        planner = planner.at_rate(min(crowded.values()))
    return planner.rate_bps


def _suggesting(refusal: Refusal, request: FlowRequest, changes: dict[str, Any]) -> Refusal:
    suggestion = request.model_copy(update=changes)
    refusal.extra["suggestion"] = suggestion.model_dump(mode="json", exclude_defaults=True)
    return refusal


async def _lacks_path(planner: Planner, legs: Sequence[Leg]) -> bool:
    for leg in legs:
        if not (await planner.route(leg)).found:
            return True
    return False


def _undecided(detail: str) -> Refusal:
    return Refusal("undecided", detail)


def _missed(planner: Planner) -> Refusal:
    return _undecided(f"{planner.request.algorithm} found no path, though there is one.")


async def _no_connectivity(planner: Planner, legs: Sequence[Leg]) -> Refusal | None:
    request = planner.request
    for leg in legs:
        if not (await planner.within({}).at_rate(0).route(leg)).found:
            restricted = request.avoid_switches or request.avoid_links or request.via
            terms = " that avoids and passes what the request says" if restricted else ""
            detail = f"No path{terms} leads from {leg.selector.src} to {leg.selector.dst}."
            return Refusal("no_connectivity", detail)
    return None


async def _nearest(planner: Planner, legs: Sequence[Leg]) -> Bounds | None:
    """The values of the nearest path; of the worse direction, since bounds hold for both."""
    routes = [await planner.nearest(leg) for leg in legs]
    if not all(route.found for route in routes):
        return None
    return {metric: max(route.totals[metric] for route in routes) for metric in planner.bounds}


async def _bounds_at_fault(planner: Planner, legs: Sequence[Leg], nearest: Bounds) -> Refusal:
    for name, bound in planner.bounds.items():
        metric, alone = METRICS[name], planner.within({}).minimizing(name)
        best = max([(await alone.route(leg)).totals.get(name, 0) for leg in legs])
        if not within(best, bound):
            detail = f"{metric.best} {metric.show(best)}; the bound is {metric.show(bound)}."
            return Refusal(f"{name}_unreachable", detail, best=_named({name: best}))
    values = " and ".join(f"{name} {METRICS[name].show(value)}" for name, value in nearest.items())
    detail = f"Each bound can be met, but not all together. The nearest path has {values}."
    return Refusal("bounds_conflict", detail, best=_named(nearest))


def _named(values: Bounds) -> dict[str, float]:
    return {METRICS[name].field: METRICS[name].round_up(value) for name, value in values.items()}


def _loosened(bounds: Bounds, nearest: Bounds) -> dict[str, float]:
    loosened = dict(bounds)
    for name, value in nearest.items():
        share, amount = METRICS[name].headroom
        if not within(value * (1 + share), bounds[name]):
            loosened[name] = METRICS[name].round_up(value * (1 + share) + amount)
    return loosened
