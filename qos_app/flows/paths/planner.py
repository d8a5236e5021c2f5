"""Plans for one request: a path for each direction, with its backup and its guarantee."""

from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from qos_app import routing
from qos_app.flows.model.lsp import Budgets, Choice, Leg, Links, Plan, srlgs_of
from qos_app.flows.model.metrics import measure
from qos_app.flows.model.service import Budgeting
from qos_app.flows.paths.guarantee import cheapest_guaranteed, worst_case_graph
from qos_app.flows.paths.path_search import PathSearch
from qos_app.flows.paths.ted import edge_of, links_of
from qos_app.flows.provision.allotment import allot
from qos_app.flows.provision.budgets import NoBudget
from qos_app.network.ids import LinkId
from qos_app.network.queues import METERED
from qos_app.routing.route import Edge


class Planner(PathSearch):
    """`plan_all` plans each leg, `plan` takes the best `route` or pair that can be guaranteed."""

    __slots__ = ()

    async def plan_all(self, legs: Sequence[Leg]) -> list[Plan] | None:
        """A plan for each leg, if they can be had together."""
        found = await self.solver.together(map(self.plan, legs))
        plans = [plan for plan in found if plan]
        if not all(found):
            return None
        for link in self.crowded(plans):
            return await self.avoiding([link]).plan_all(legs)
        return plans if self.can_keep(plans) else None

    def crowded(self, plans: Sequence[Plan]) -> dict[LinkId, int]:
        """The links that the plans cross too often for the rate, and the bit/s that would fit."""
        links = sum([plan.primary + (plan.backup or ()) for plan in plans], ())
        if not self.rate_bps or len(set(links)) == len(links):
            return {}
        free_bps = self.graph.values("capacity")
        shares = {x: int(free_bps[self.snapshot.places[x]]) // n for x, n in Counter(links).items()}
        return {link: bps for link, bps in shares.items() if bps < self.rate_bps}

    async def plan(self, leg: Leg) -> Plan | None:
        """The best plan inside the bounds, round troubled switches where there is a way."""
        stops = leg.ingress.dpid, leg.egress.dpid, *self.constraints.via
        if shunned := self.network.shunned.keys() - stops:
            around = self.avoiding(switches=shunned)
            if plan := await around._guaranteed(leg, lambda planner: planner._search(leg)):
                return plan
        return await self._guaranteed(leg, lambda planner: planner._search(leg))

    async def _search(self, leg: Leg) -> Plan | None:
        if self.request.protect:
            return await self._protectable(leg)._plan_pair(leg)
        route = await self.route(leg)
        return Plan(leg, links_of(route), None, route.status) if route.found else None

    def without_guarantee(self) -> "Planner":
        return replace(self, request=self.request.model_copy(update={"guarantee": False}))

    def with_guarantee(self, plan: Plan) -> Plan | None:
        """The plan with the guarantee that the request asks for, if any and if it can have it."""
        plan = replace(plan, budgeting=self.request.service.budgeting)
        return plan if self.can_keep([plan]) else None

    def can_keep(self, choice: Choice) -> bool:
        """Whether its guarantees hold together. Directions that share a link add to each other."""
        try:
            if any(isinstance(x, Plan) and x.budgeting is Budgeting.REQUIRED for x in choice):
                self.allot(choice)
        except NoBudget:
            return False
        return True

    def allot(self, choice: Choice) -> dict[Plan, Budgets]:
        """The budgets that its plans would get now. Raises `NoBudget`."""
        return allot(self.ted.reservations.budgets, self.flow_id, self.request, choice)

    async def _guaranteed(
        self, leg: Leg, search: Callable[["Planner"], Awaitable[Plan | None]]
    ) -> Plan | None:
        """What `search` finds, among the paths that have the guarantee if one is asked for."""
        if not self.request.guarantee:
            return await search(self)
        worst = self.on_graph(worst_case_graph(self, leg))
        minimize = self.constraints.minimize
        return await cheapest_guaranteed(
            lambda avoided: search(worst.avoiding(avoided)),
            lambda plan: self.can_keep([plan]),
            lambda plan: (measure(self.network, plan.primary, METERED) or {}).get(minimize, 0),
        )

    def unprotected(self) -> "Planner":
        return replace(self, request=self.request.unprotected())

    async def protect(self, leg: Leg, primary: Links, status: str) -> Plan | None:
        """A plan that keeps this primary path, if some backup can go with it."""
        return await self._guaranteed(leg, lambda planner: planner._back_up(leg, primary, status))

    async def _back_up(self, leg: Leg, primary: Links, status: str) -> Plan | None:
        planner = self._protectable(leg)
        both_ways = {*primary, *(link.reverse() for link in primary)}
        avoided = planner.constraints
        if avoided.avoid_links & both_ways or avoided.avoid_switches & {*leg.switches(primary)}:
            return None
        backup = await planner._apart_from(leg, primary).route(leg)
        return Plan(leg, primary, links_of(backup) or None, status) if backup.found else None

    def _apart_from(self, leg: Leg, primary: Links) -> "Planner":
        """Keeps off all that could fail together with this path, as `diversity` has it."""
        if self.request.diversity == "node":
            return self.avoiding(primary, leg.switches(primary)[1:-1])
        groups = srlgs_of(self.network, primary) if self.request.diversity == "srlg" else set()
        links = self.network.links.values() if groups else ()
        return self.avoiding([*primary, *(x.id for x in links if groups.intersection(x.srlgs))])

    def _srlgs(self) -> dict[Edge, Sequence[str]]:
        links = self.network.links.values() if self.request.diversity == "srlg" else ()
        return {edge_of(x.id): x.srlgs for x in links if x.srlgs and x.id in self.snapshot.places}

    def _protectable(self, leg: Leg) -> "Planner":
        """Failing over takes a group at each hop, and a way back over each link."""
        plain = {dpid for dpid, switch in self.network.switches.items() if not switch.has_groups}
        return self.avoiding(self.snapshot.one_way, plain - {leg.egress.dpid})

    async def _plan_pair(self, leg: Leg) -> Plan | None:
        best = await self.route(leg)
        if not best.found:
            return None
        if plan := await self._back_up(leg, links_of(best), best.status):
            return plan
        if not self.exact_if_allowed().is_exact:
            return None
        primary, backup = await self.solver.run(
            routing.find_disjoint_pair,
            self.graph,
            leg.ingress.dpid,
            leg.egress.dpid,
            bounds=self.bounds,
            minimize=self.constraints.minimize,
            via=self._via(leg),
            risk=self.snapshot.cables,
            srlgs=self._srlgs(),
            node_disjoint=self.request.diversity == "node",
            **self._options(),
        )
        return (
            Plan(leg, links_of(primary), links_of(backup), primary.status) if backup.found else None
        )
