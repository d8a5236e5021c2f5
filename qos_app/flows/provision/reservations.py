"""Who holds what: bandwidth, budgets and labels on links, groups and meters on switches."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, filterfalse, zip_longest

from qos_app.flows.model.lsp import (
    Budgets,
    Leg,
    Links,
    Lsp,
    Path,
    Plan,
    Protection,
    Segment,
    common_ends,
    queue_on,
    segments_of,
)
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.service import ServiceClass
from qos_app.flows.provision.allotment import allot
from qos_app.flows.provision.budgets import NoBudget, QueueBudgets
from qos_app.flows.provision.ledger import Lines
from qos_app.network.ids import LinkId
from qos_app.network.model import Network

LABELS = range(1, 1 << 24)
GROUPS = range(1 << 16)
UNLIMITED_MBPS = 1e12
METERS = range(1 << 14)  # counted from the `meter_base` setting


class Conflict(Exception):
    """A plan no longer fits: the network or the reservations changed while it was made."""

    def __init__(self, detail: str, link: LinkId | None = None) -> None:
        super().__init__(detail)
        self.link = link


class Pool:
    """Hands out numbers in rotation, so that one just freed is the last to be used again."""

    __slots__ = ("_last", "first", "owners", "size")

    def __init__(self, numbers: range) -> None:
        self.owners: dict[int, str] = {}
        self.first, self.size = numbers.start, len(numbers)
        self._last = -1  # counted from `first`

    @property
    def free(self) -> int:
        return self.size - len(self.owners)

    def take(self, owner: str) -> int:
        while True:
            self._last = (self._last + 1) % self.size
            if (number := self.first + self._last) not in self.owners:
                self.owners[number] = owner
                return number


class Reservations:
    def __init__(self, network: Network) -> None:
        self.reserved_bps: dict[LinkId, int] = {}
        self.version = 0  # grows whenever a reservation changes
        self.labels: dict[LinkId, Pool] = defaultdict(lambda: Pool(LABELS))
        self.groups: dict[int, Pool] = defaultdict(lambda: Pool(GROUPS))
        self.meters: dict[int, Pool] = defaultdict(lambda: Pool(METERS))
        self.budgets = QueueBudgets(Lines(network))
        self._held_bps: dict[str, dict[LinkId, int]] = {}
        self._network = network
        self._overbooked: set[LinkId] = set()
        self._network_version = -1

    def reserved_mbps(self, link: LinkId) -> float:
        return self.reserved_bps.get(link, 0) / 1e6

    def free_bps(self, link: LinkId) -> int:
        """Negative if the link is overbooked. One that is down has none."""
        live = self._network.any_link(link)
        if live is None:
            return 0
        return round(min(live.capacity_mbps, UNLIMITED_MBPS) * 1e6) - self.reserved_bps.get(link, 0)

    def narrowest_host_link(self, flow_id: str, leg: Leg) -> tuple[float, LinkId | None]:
        """The most bit/s that the flow could have on the links of its hosts, and on which."""
        held = self.held_bps(flow_id)
        rooms = [(max(0, self.free_bps(x)) + held.get(x, 0), x) for x in leg.host_links]
        return min(rooms, default=(math.inf, None))

    def overbooked(self) -> set[LinkId]:
        """The links whose capacity has fallen below what flows have reserved."""
        network = self._network
        suspects: Iterable[LinkId] = self._overbooked
        if self._network_version != network.version:  # no reservation by itself overbooks a link
            self._network_version, suspects = network.version, self.reserved_bps
        if suspects or self._overbooked:
            self._overbooked = {x for x in suspects if self.free_bps(x) < 0}
        return self._overbooked

    def held_bps(self, flow_id: str) -> dict[LinkId, int]:
        return self._held_bps.get(flow_id, {})

    def carries_flows(self, link: LinkId) -> bool:
        return link in self.labels and bool(self.labels[link].owners)

    def flows_on(self, link: LinkId) -> set[str]:
        if link.host_port:  # which has no labels. What is set aside is held as FLOW/PURPOSE
            return {id_.partition("/")[0] for id_, held in self._held_bps.items() if link in held}
        return set(self.labels[link].owners.values()) if link in self.labels else set()

    def open_lsps(
        self, flow_id: str, request: FlowRequest, wanted: Sequence[Plan | Lsp], old: Sequence[Lsp]
    ) -> tuple[Lsp, ...]:
        """Turn the plans among `wanted` into LSPs: all of them, or none and a `Conflict`.

        Each shares what it can with the `old` LSP of its direction. The flow keeps what it holds
        already. Where old and new LSPs share a link it holds the larger amount and not the sum,
        because its packets take one or the other.
        """
        lsps: list[Lsp] = []
        try:
            budgets = allot(self.budgets, flow_id, request, wanted)
        except NoBudget:
            raise Conflict("other flows took the room in its queues") from None
        try:
            for item, before in zip_longest(wanted, old[: len(wanted)]):
                if isinstance(item, Plan):
                    item = self._open(flow_id, request, item, budgets.get(item), before)
                lsps.append(item)
            more = self._more(flow_id, lsps)
            for link in self._lacking(more):
                raise Conflict(f"link {self._network.describe(link)} is fully reserved", link)
        except Conflict:
            self.release(s for s in segments_of(lsps, old) if s.lsp not in wanted)
            raise
        self._add(flow_id, more)
        self.budgets.hold(flow_id, [*self.budgets.held_by(flow_id), *lsps])
        return tuple(lsps)

    def lacking(self, flow_id: str, lsps: Iterable[Lsp]) -> list[LinkId]:
        """The links that have no room for these LSPs, counting what the flow holds as free."""
        return self._lacking(self._more(flow_id, lsps))

    def _changes(self, flow_id: str, lsps: Iterable[Lsp]) -> dict[LinkId, int]:
        """What these LSPs need less what the flow holds, on the links where the two differ."""
        needs, held = _needs(lsps), self.held_bps(flow_id)
        if not held:
            return needs
        differing = () if needs == held else needs.items() ^ held.items()
        return {link: needs.get(link, 0) - held.get(link, 0) for link, _ in differing}

    def _more(self, flow_id: str, lsps: Iterable[Lsp]) -> dict[LinkId, int]:
        return {link: bps for link, bps in self._changes(flow_id, lsps).items() if bps > 0}

    def _lacking(self, more: dict[LinkId, int]) -> list[LinkId]:
        return [link for link, bps in more.items() if bps > self.free_bps(link)]

    def fork(self) -> "Reservations":
        """A copy to try things on. Its numbers are all free."""
        copy = Reservations(self._network)
        copy.reserved_bps, copy._held_bps = dict(self.reserved_bps), dict(self._held_bps)
        copy.budgets = self.budgets.copy()
        return copy

    def settle(self, flow_id: str, lsps: Sequence[Lsp]) -> None:
        """From now on the flow holds the bandwidth and the budgets of these LSPs and no other."""
        self._add(flow_id, self._changes(flow_id, lsps))
        self.budgets.hold(flow_id, lsps)

    def set_aside(self, holder: str, amounts_bps: dict[LinkId, int]) -> None:
        """Keep bandwidth from all flows, until `settle` is called for `holder`."""
        self._add(holder, amounts_bps)

    def release(self, segments: Iterable[Segment]) -> None:
        """Free the numbers of segments whose rules are gone."""
        for segment in segments:
            for pool, number in self._numbers(segment):
                del pool.owners[number]

    def restore(self, flow_id: str, lsps: Sequence[Lsp]) -> None:
        """Enter stored LSPs."""
        for lsp in lsps:
            for pool, number in self._numbers(lsp.whole()):
                pool.owners[number] = flow_id
        self.settle(flow_id, lsps)
        self._network_version = -1

    def _open(
        self,
        flow_id: str,
        request: FlowRequest,
        plan: Plan,
        budgets: Budgets | None,
        old: Lsp | None,
    ) -> Lsp:
        bucket = rate_bps, _ = request.rate_bps, request.meter_burst_bytes
        old = old if old and old.leg == plan.leg else None
        keeps_meter = old is not None and (old.rate_bps, old.burst_bytes) == bucket
        network, primary, backup = self._network, plan.primary, plan.backup or ()
        crankback = plan.crankback
        head, tail = _shared_labels(plan, budgets, request.service, old, keeps_meter)
        detour = primary[len(head) : len(primary) - len(tail)]
        for link in filterfalse(network.links.__contains__, plan.all_links):
            raise Conflict(f"link {network.describe(link)} is down")
        # With waypoints an LSP can cross a link more than once, but never more often than this.
        most = len(primary) + len(backup) + len(crankback)
        for link in chain(detour, backup, crankback):
            if self.labels[link].free < most:
                raise Conflict(f"link {network.describe(link)} has no free label", link)
        for link in primary if backup else ():
            self.groups[link.src.dpid].size = network.switches[link.src.dpid].profile.group_count
            if self.groups[link.src.dpid].free < most:
                raise Conflict(f"switch {network.name(link.src.dpid)} has no free group", link)
        ingress = plan.leg.ingress.dpid
        self.meters[ingress].size = min(len(METERS), network.switches[ingress].meter_count)
        if rate_bps and not keeps_meter and self.meters[ingress].free <= 0:
            raise Conflict(f"switch {network.name(ingress)} has no free meter")

        def label(links: Links) -> Path:
            return Path(links, tuple([self.labels[link].take(flow_id) for link in links]))

        protection = None
        if backup:
            groups = tuple(self.groups[link.src.dpid].take(flow_id) for link in primary)
            protection = Protection(label(backup), label(crankback), groups)
        meter = old.meter if old and keeps_meter else None
        if rate_bps and not keeps_meter:
            meter = self.meters[ingress].take(flow_id)
        path = Path(primary, head + label(detour).labels + tail)
        return Lsp(
            flow_id,
            plan.leg,
            plan.status,
            path,
            protection,
            *bucket,
            meter,
            request.service,
            budgets,
        )

    def _numbers(self, segment: Segment) -> Iterator[tuple[Pool, int]]:
        lsp, hops = segment.lsp, slice(segment.hops.start, segment.hops.stop)
        paths = [Path(lsp.primary.links[hops], lsp.primary.labels[hops])]
        if protection := lsp.protection:
            paths += protection.backup, protection.crankback
            for link, group in zip(lsp.primary.links, protection.groups, strict=True):
                yield self.groups[link.src.dpid], group
        for link, label in chain(*paths):
            yield self.labels[link], label
        if segment.meter is not None:
            yield self.meters[lsp.leg.ingress.dpid], segment.meter

    def _add(self, flow_id: str, changes_bps: dict[LinkId, int]) -> None:
        if not changes_bps:
            return
        _add_to(self.reserved_bps, changes_bps)
        held = self._held_bps.pop(flow_id, None)  # a fork may have the same one
        if held := _add_to(held.copy(), changes_bps) if held else changes_bps:
            self._held_bps[flow_id] = held
        self.version += 1


def _shared_labels(
    plan: Plan, budgets: Budgets | None, service: ServiceClass, old: Lsp | None, keeps_meter: bool
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The old labels that can stay at the head and the tail, so that one rule makes the change.

    Protected paths share none: the rule of every hop names a group, and through it the backup.
    Nor is a hop shared if its queue changes.
    """
    if old is None or old.protection or plan.backup:
        return (), ()
    hops: Sequence[object] = plan.primary
    old_hops: Sequence[object] = old.primary.links
    if budgets or old.budgets or service != old.service:
        hops = [(link, queue_on(link, budgets, service)) for link in plan.primary]
        old_hops = [(link, old.queue_on(link)) for link in old.primary.links]
    (head, tail), labels = common_ends(hops, old_hops, keeps_meter), old.primary.labels
    if queue_on(plan.leg.exit, budgets, service) != old.queue_on(old.leg.exit):
        tail = 0
    return labels[:head], labels[len(labels) - tail :]


def _needs(lsps: Iterable[Lsp]) -> dict[LinkId, int]:
    needs: dict[LinkId, int] = {}
    for lsp in lsps:
        if lsp.rate_bps:
            links = lsp.links + lsp.leg.host_links
            own = dict.fromkeys(links, lsp.rate_bps)
            if len(own) < len(links):  # by waypoints, it crosses a link more than once
                own = {link: links.count(link) * lsp.rate_bps for link in own}
            both = needs | own
            needs = both if len(both) == len(own) + len(needs) else _add_to(needs, own)
    return needs


def _add_to(amounts: dict[LinkId, int], changes: dict[LinkId, int]) -> dict[LinkId, int]:
    for link, change in changes.items():
        if bps := amounts.get(link, 0) + change:
            amounts[link] = bps
        else:
            del amounts[link]
    return amounts
