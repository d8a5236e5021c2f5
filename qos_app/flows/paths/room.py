"""Which flows must move, and which must give way, for a request to fit. Changes nothing.

The request is planned as if other flows were not there. Then, on a copy of the reservations, the
links that are too full for that plan are cleared: by moving flows inside their own bounds, then by
taking back budgets that nobody asked for, and after that by displacing flows of lower priority. A
plan that costs less must avoid one of those links, so the search tries avoiding each in turn.

The exact problem is NP-hard, and the search is bounded. If displacing every flow of lower priority
would do, it finds some way, short of `MAX_AFFECTED`.
"""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from qos_app.clock import Clock
from qos_app.flows.model.decision import Change, Decision
from qos_app.flows.model.flow import FlowTable
from qos_app.flows.model.lsp import Leg, Lsp, Plan
from qos_app.flows.model.metrics import worst_case_of
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.service import Budgeting
from qos_app.flows.model.state import Status
from qos_app.flows.paths.planner import Planner
from qos_app.flows.paths.ted import Ted
from qos_app.flows.provision.allotment import allot
from qos_app.flows.provision.booking import forecast
from qos_app.flows.provision.budgets import NoBudget
from qos_app.flows.provision.reservations import Conflict, Reservations
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.tasks import in_portions

MAX_AFFECTED = 126  # with the request's own, the most records that a store writes at once
MAX_PLANS = 8  # tried from each of the two starting points
MAX_FAILED_MOVES = 8  # on one link
MAX_TRIES_FOR_QUEUES = 8  # moves off links that have the bandwidth; such moves seldom help
MAX_WAITING = 16  # with this many searches queued, one for priority 0 is not made


class RoomFinder:
    def __init__(
        self, flows: FlowTable, network: Network, reservations: Reservations, clock: Clock
    ) -> None:
        self.flows, self.reservations = flows, reservations
        self._ted_of = partial(Ted, network, clock=clock)
        self._unreserved = self._ted_of(Reservations(network))
        self._turn = asyncio.Lock()  # searches that ran together would all pick the same flows
        self._waiting = 0

    async def find(self, planner: Planner, legs: Sequence[Leg], priority: int) -> Decision | None:
        """Room for the planner's request. Only flows below `priority` may be displaced."""
        if not planner.rate_bps or (not priority and self._waiting >= MAX_WAITING):
            return None
        planner = planner.with_fallback()
        if not await planner.on(self._unreserved).plan_all(legs):
            return None
        self._waiting += 1
        try:
            async with self._turn:
                return await self._search(planner, legs, priority)
        finally:
            self._waiting -= 1

    async def _search(
        self, planner: Planner, legs: Sequence[Leg], priority: int
    ) -> Decision | None:
        planner = planner.on(self._ted_of(forecast(self.flows, self.reservations)))
        if plans := await planner.plan_all(legs):  # room has come free, or is about to
            return Decision(plans)
        trial = _Trial(self, planner, priority)
        rooms = await trial.explore(planner.on(self._unreserved), legs)
        moves_will_do = any(not room.displaced for room in rooms)
        if not moves_will_do and (alone := await self._without_lower(planner, legs, priority)):
            rooms += await trial.explore(alone, legs)
        return min(rooms, key=lambda room: room.harm, default=None)

    async def _without_lower(
        self, planner: Planner, legs: Sequence[Leg], priority: int
    ) -> Planner | None:
        """A planner that does not see the flows of the lowest priorities; as few as will do."""
        lower: list[list[str]] = [[] for _ in range(priority)]
        for flow, request, _ in self.flows.claims() if lower else ():
            if request.priority < priority and flow.id != planner.flow_id:
                lower[request.priority].append(flow.id)
        if not any(lower):
            return None
        ted = self._ted_of(forecast(self.flows, self.reservations))
        for level in filter(None, lower):
            async for flow_ids in in_portions(level):
                for flow_id in flow_ids:
                    ted.reservations.settle(flow_id, ())
            if await (planner := planner.on(ted)).plan_all(legs):
                return planner
        return None


class _Trial:
    """One request's experiments on a copy of the reservations. Each is undone before the next."""

    def __init__(self, finder: RoomFinder, planner: Planner, priority: int) -> None:
        self._flows, self._flows_on = finder.flows, finder.reservations.flows_on
        self._network, self._copy = planner.network, planner.ted.reservations
        self._planners = partial(Planner.of, planner.network, planner.ted, planner.solver)
        self._flow_id, self._request, self._priority = planner.flow_id, planner.request, priority
        self._own = claim.lsps if (claim := self._flows.claim(planner.flow_id)) else ()
        self._plans: Sequence[Plan] = ()  # that are being tried
        self._wanted: tuple[Lsp, ...] = ()  # the same, to count their bandwidth by
        self._moved_to: dict[str, tuple[Lsp, ...]] = {}
        self._tries_for_queues = 0
        self._immovable: dict[LinkId, set[str]] = {}

    async def explore(self, planner: Planner, legs: Sequence[Leg]) -> list[Decision]:
        """Ways to make room, up to the first that displaces nothing."""
        rooms: list[Decision] = []
        queue: deque[frozenset[LinkId]] = deque([frozenset()])
        seen = set(queue)
        for _ in range(MAX_PLANS):
            if not queue or (rooms and not rooms[-1].displaced):
                break
            avoided = queue.popleft()
            if plans := await planner.avoiding(avoided).plan_all(legs):
                room, contested = await self._clear(plans)
                rooms += [room] if room else []
                branches = [avoided | {min(link, link.reverse())} for link in contested]
                queue.extend(branch for branch in dict.fromkeys(branches) if branch not in seen)
                seen.update(branches)
        return rooms

    async def _clear(self, plans: Sequence[Plan]) -> tuple[Decision | None, list[LinkId]]:
        """The room for these plans, if any, and the links that moves alone did not clear."""
        try:
            empty = Reservations(self._network)
            self._wanted = empty.open_lsps(self._flow_id, self._request, plans, ())
        except Conflict as conflict:
            return None, [conflict.link] if conflict.link else []
        self._plans = plans
        # A flow that has made way may still be in the way, as on a host's link. Then those that
        # could be displaced are left for that.
        for from_priority in (0, self._priority):
            moved = await self._move_off(self._lacking_bandwidth(), [], from_priority)
            moved = await self._take_budgets(moved, from_priority)
            moved = await self._move_off(self._too_full(), moved, from_priority)
            contested = self._too_full()
            displaced, blocked = await self._displace(contested, moved) if contested else ([], [])
            self._undo([*moved, *displaced])
            if not blocked or all(x.request.priority >= self._priority for x in moved):
                break
        if blocked or len(displaced) > MAX_AFFECTED:
            return None, blocked or contested
        for change in moved[::-1] if displaced or len(moved) > 1 else ():
            await asyncio.sleep(0)
            if self._suffices([*displaced, *(others := [x for x in moved if x is not change])]):
                moved = others
        fits_in_one_write = len(displaced) + len(moved) <= MAX_AFFECTED
        return Decision(plans, displaced, moved) if fits_in_one_write else None, contested

    def _lacking_bandwidth(self) -> list[LinkId]:
        """The flow's own reservation is free to it, but not to the flows that make way."""
        self._copy.settle(self._flow_id, ())
        links = self._copy.lacking(self._flow_id, self._wanted)
        self._copy.settle(self._flow_id, self._own)
        return links

    def _too_full(self) -> list[LinkId]:
        links = self._lacking_bandwidth()
        try:
            if self._request.guarantee:
                allot(self._copy.budgets, self._flow_id, self._request, self._plans)
        except NoBudget as failure:  # a shorter wait on any link leaves more for the others
            links += [*failure.links, *(link for plan in self._plans for link in plan.all_links)]
        return list(dict.fromkeys(links))

    def _holders(self, links: Sequence[LinkId], but: Iterable[Change]) -> list[Change]:
        """The other flows that hold what these links are short of, the newest first."""
        copy = self._copy
        unreservable = self._lacking_bandwidth()
        ids = {
            id_
            for x in links
            for id_ in self._flows_on(x)
            if (x in unreservable and x in copy.held_bps(id_))
            or (self._request.guarantee and copy.budgets.is_on(id_, x))
        }
        ids -= {self._flow_id, *(change.flow.id for change in but)}
        claims = filter(None, map(self._flows.claim, sorted(ids)))
        # A switch that is out of touch cannot be told to stop sending.
        connected = self._network.is_connected
        return [
            Change(claim, claim.request, status=Status.displaced(self._flow_id))
            for claim in sorted(claims, key=lambda claim: -claim.flow.created_at)
            if claim.lsps and all(connected(lsp.leg.ingress.dpid) for lsp in claim.lsps)
        ]

    async def _move_off(
        self, links: Sequence[LinkId], moved: list[Change], from_priority: int
    ) -> list[Change]:
        for link in (link for link in links if not link.host_port):
            immovable = self._immovable.setdefault(link, set())
            holders = [
                x for x in self._holders([link], moved) if x.request.priority >= from_priority
            ]
            holders.sort(key=lambda change: (-self._bps(change, [link]), change.request.priority))
            for change in holders:
                enough = len(immovable) >= MAX_FAILED_MOVES or len(moved) >= MAX_AFFECTED
                if enough or not self._is_worth_clearing(link):
                    break
                if change.flow.id not in immovable and (move := await self._move(change, link)):
                    moved.append(move)
                else:
                    immovable.add(change.flow.id)
        return moved

    def _is_worth_clearing(self, link: LinkId) -> bool:
        if link in self._lacking_bandwidth():
            return True
        if self._tries_for_queues >= MAX_TRIES_FOR_QUEUES or link not in self._too_full():
            return False
        self._tries_for_queues += 1
        return True

    async def _move(self, change: Change, link: LinkId) -> Change | None:
        """Take the flow off this link, and off any other that it could not share with the plans."""
        copy, flow_id = self._copy, change.flow.id
        rate_bps, held = change.request.rate_bps, copy.held_bps(flow_id)
        own = copy.held_bps(self._flow_id)
        tight = {link} | {
            x
            for lsp in self._wanted
            for x in lsp.links
            if x in self._network.links
            and copy.free_bps(x) + held.get(x, 0) + own.get(x, 0) < lsp.rate_bps + rate_bps
        }
        leaving = [lsp for lsp in change.before.lsps if tight.intersection(lsp.links)]
        lossy = [link for traffic in change.flow.traffic for link in traffic.lossy_links]
        planner = self._planners(change.request, flow_id).with_fallback().avoiding([*tight, *lossy])
        if not (plans := await planner.plan_all([lsp.leg for lsp in leaving])):
            return None
        choice = [
            plans[leaving.index(lsp)] if lsp in leaving else lsp for lsp in change.before.lsps
        ]
        try:
            tried = copy.open_lsps(flow_id, change.request, choice, change.before.lsps)
        except Conflict:
            return None
        keeps = map(partial(self._keeps_worst_case, change.request), change.before.lsps, tried)
        if not all(keeps) or copy.budgets.delays_itself(flow_id):
            self._undo([change])
            return None
        copy.settle(flow_id, tried)
        self._moved_to[flow_id] = tried
        return change._replace(choice=choice, status=None)

    async def _take_budgets(self, moved: list[Change], from_priority: int) -> list[Change]:
        """A flow that asked for no guarantee gives its budgets to one that does, and stays put."""
        while self._request.guarantee and len(moved) < MAX_AFFECTED:
            await asyncio.sleep(0)
            links = self._too_full()
            if not links or self._lacking_bandwidth() == links:
                break
            holders = [
                change
                for change in self._holders(links, but=moved)
                if change.request.priority >= from_priority
                if not change.request.guarantee and self._copy.budgets.held_by(change.flow.id)
            ]
            if not holders:
                break
            change = max(holders, key=lambda change: change.request.meter_burst_bytes)
            lsps = change.before.lsps
            self._moved_to[change.flow.id] = tuple(replace(lsp, budgets=None) for lsp in lsps)
            self._copy.settle(change.flow.id, self._moved_to[change.flow.id])
            choice = [replace(lsp.plan, budgeting=Budgeting.NONE) for lsp in lsps]
            moved.append(change._replace(choice=choice, status=None))
        return moved

    def _keeps_worst_case(self, request: FlowRequest, old: Lsp, new: Lsp) -> bool:
        """A flow that has one, guaranteed or not, does not lose it for another's sake."""
        before, after = (
            worst_case_of(self._network, x.primary.links, x.budgets) for x in (old, new)
        )
        if before is None or after is None:
            return before is None
        return request.max_delay_ms is None or after <= max(before, request.max_delay_ms)

    async def _displace(
        self, links: list[LinkId], moved: list[Change]
    ) -> tuple[list[Change], list[LinkId]]:
        """The flows that must go, and the links that are too full even without them.

        All that may go are taken out, and then put back while the plans still fit: the highest
        priority first, and the smallest first, which leaves the fewest out.
        """
        priority = self._priority
        lower = self._holders(links, but=moved) if priority else []
        lower = [change for change in reversed(lower) if change.request.priority < priority]
        sizes = {change.flow.id: self._bps(change, links) for change in lower}
        lower.sort(key=lambda change: (-change.request.priority, sizes[change.flow.id]))
        for change in lower:
            self._copy.settle(change.flow.id, ())
        if blocked := self._too_full():
            return lower, blocked
        kept: list[Change] = []
        out: list[Change] = []
        async for changes in in_portions(lower):
            for change in changes:
                (kept if self._put_back(change) else out).append(change)
        # The largest were left out. Where a smaller flow of the same priority will do, it goes.
        for place, change in enumerate(out[: MAX_AFFECTED + 1]):
            await asyncio.sleep(0)
            peers = (other for other in kept if other.request.priority == change.request.priority)
            by_size = {sizes[other.flow.id]: other for other in peers}
            for other in (
                by_size[size] for size in sorted(by_size) if size < sizes[change.flow.id]
            ):
                self._copy.settle(other.flow.id, ())
                if self._put_back(change):
                    kept.remove(other)
                    out[place] = other
                    break
                self._undo([other])
        return out, []

    def _put_back(self, change: Change) -> bool:
        self._undo([change])
        if self._too_full():
            self._copy.settle(change.flow.id, ())
            return False
        return True

    def _suffices(self, changes: Sequence[Change]) -> bool:
        """Whether the changes can be taken in this order, and the plans fit after them."""
        possible = True
        for change in changes:
            lsps = self._moved_to[change.flow.id] if change.choice else ()
            possible = possible and not self._copy.lacking(change.flow.id, lsps)
            self._copy.settle(change.flow.id, lsps)
        possible = possible and not self._too_full()
        self._undo(changes)
        return possible

    def _undo(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self._copy.settle(change.flow.id, change.before.lsps)

    def _bps(self, change: Change, links: Iterable[LinkId]) -> int:
        held = self._copy.held_bps(change.flow.id)
        return sum(held.get(link, 0) for link in links)
