"""Puts links and LSPs into the terms of the analysis.

All LSPs of one direction of a flow are entered together, because each packet takes only one of
them. Where they share a queue they count once: at the highest of their rates, with the burst of
each meter, and with what the difference between their delays can bunch up.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from qos_app.calculus.analysis import Analysis, Crossing, Entries, Promise
from qos_app.calculus.curves import BPS, Line, metered
from qos_app.flows.model.lsp import Budgets, Leg, Links, Lsp, Plan
from qos_app.network.ids import LinkId
from qos_app.network.model import Network
from qos_app.network.queues import BUDGETED

LOW, HIGH = BUDGETED


class Lines:
    """Numbers the links, and keeps the `Line` of each. A link that goes down keeps its last."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.ids: list[LinkId] = []
        self.by_number: dict[int, Line] = {}
        self.without_queues: set[LinkId] = set()
        self.version = 0
        self._numbers: dict[LinkId, int] = {}
        self._changed_in: dict[int, int] = {}  # the version, for each link
        self._network_version = -1

    def number(self, link: LinkId) -> int:
        if (number := self._numbers.get(link)) is None:
            number = self._numbers[link] = len(self.ids)
            self.ids.append(link)
            self.read(link)
        return number

    def queue(self, link: LinkId, budgets: Budgets) -> int:
        return 2 * self.number(link) + (budgets.queues[link] == HIGH)

    def read(self, id_: LinkId) -> Line | None:
        """The line as it is now, if the link can give new budgets."""
        if (link := self.network.any_link(id_)) is None or link.capacity_mbps == math.inf:
            return None
        line, number = Line.of(link.capacity_mbps, link.line_rate_mbps), self.number(id_)
        if line != self.by_number.get(number):
            self.version += 1
            self.by_number[number], self._changed_in[number] = line, self.version
        if not link.queues.issuperset(BUDGETED):
            self.without_queues.add(id_)
            return None
        self.without_queues.discard(id_)
        return None if link.capacity_guessed else line

    def changed_since(self, version: int) -> list[int]:
        if self._network_version != self.network.version:
            self._network_version = self.network.version
            for link in self.ids:
                self.read(link)
        if version == self.version:
            return []
        return [link for link, changed in self._changed_in.items() if changed > version]


class Source(NamedTuple):
    """What an LSP sends, or would send."""

    plan: Plan
    budgets: Budgets
    meter: int | None  # None for one that is yet to be made
    rate_bps: int
    burst_bytes: int

    @classmethod
    def of(cls, lsps: Iterable[Lsp]) -> list["Source"]:
        return [
            cls(x.plan, x.budgets, x.meter, x.rate_bps, x.burst_bytes) for x in lsps if x.budgets
        ]

    def with_exit(self, path: Links) -> Links:
        exit_ = self.plan.leg.exit
        return (*path, exit_) if exit_ and exit_ in self.budgets.queues else path


Stop = tuple[int, int]  # a queue, and how often a packet has been in it before


class _Visit(NamedTuple):
    """One way for a source's packets to reach a queue."""

    source: Source
    via: int | None
    upstream: Sequence[Stop]
    earliest_ms: float  # after the meter, without the waits
    latest_ms: float
    has_turned: bool  # back from a broken link


class Ledger:
    """An analysis, and the LSPs that are entered in it."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.analysis = Analysis(lines.by_number)
        self._held: dict[str, tuple[Lsp, ...]] = {}
        self._entries: dict[str, Entries] = {}
        self._lines_version = 0

    def held_by(self, flow_id: str) -> tuple[Lsp, ...]:
        return self._held.get(flow_id, ())

    def _set(self, flow_id: str, lsps: tuple[Lsp, ...]) -> list[int]:
        """Enter these as the flow's LSPs. Returns the links whose waits may have to follow."""
        old, new = self._entries.pop(flow_id, []), self._entries_of(Source.of(lsps))
        self._held.pop(flow_id, None)
        if lsps:
            self._held[flow_id], self._entries[flow_id] = lsps, new
        return self.analysis.replace(old, new)

    def _changed_links(self) -> list[int]:
        """Those whose waits may have to follow a change of the network."""
        links = self.lines.changed_since(self._lines_version)
        self._lines_version = self.lines.version
        queues = [queue for link in links for queue in (2 * link, 2 * link + 1)]
        return links + [link for queue in queues for link in self.analysis.followers(queue)]

    def _promises(self, source: Source) -> dict[Links, Promise]:
        queue, budgets, promises = self.lines.queue, source.budgets, {}
        for path, wait_ms in budgets.waits_ms.items():
            links = path if path and path == source.plan.crankback else source.with_exit(path)
            promises[path] = Promise(tuple([queue(link, budgets) for link in links]), wait_ms)
        return promises

    def _entries_of(self, sources: Sequence[Source]) -> Entries:
        entries: Entries = []
        visits: dict[tuple[Leg, Stop], list[_Visit]] = defaultdict(list)
        legs = [source.plan.leg for source in sources]
        for leg, source in zip(legs, sources, strict=True):
            entries += self._promises(source).values()
            for stop, visit in self._visits(source, is_alone=legs.count(leg) == 1):
                visits[leg, stop].append(visit)
        return entries + [_crossing(queue, ways) for (_, (queue, _)), ways in visits.items()]

    def _visits(self, source: Source, is_alone: bool) -> Iterator[tuple[Stop, _Visit]]:
        """Along the path; and along the longest way to the backup, from a break in the last link.

        When a backup becomes the path, packets that were cranked back arrive beside later ones
        that were not.
        """
        plan, delays_ms = source.plan, source.budgets.delays_ms
        if not is_alone:  # it may be moving because its links have slowed down
            live = filter(None, map(self.lines.network.links.get, delays_ms))
            delays_ms = {**delays_ms, **{x.id: x.base_delay_ms for x in live if x.base_delay_ms}}
        ways: list[tuple[Links, Links]] = [((), plan.primary)]
        if plan.backup:
            ways.append((plan.primary[:-1] + plan.crankback[::-1], plan.backup))
        for detour, path in ways:
            upstream: list[Stop] = []
            seen: Counter[int] = Counter()
            via, latest_ms, detour_ms, turn = None, 0.0, 0.0, len(detour) // 2
            for hop, link in enumerate(detour + source.with_exit(path)):
                queue = self.lines.queue(link, source.budgets)
                stop = queue, seen[queue]
                if turn <= hop <= len(detour):  # packets may have turned here
                    via = None
                if hop == len(detour):
                    detour_ms = latest_ms
                times_ms, has_turned = (latest_ms - detour_ms, latest_ms), 0 < turn <= hop
                yield stop, _Visit(source, via, tuple(upstream), *times_ms, has_turned)
                upstream.append(stop)
                seen[queue] += 1
                via, latest_ms = queue // 2, latest_ms + delays_ms.get(link, 0.0)


def _crossing(queue: int, visits: Sequence[_Visit]) -> Crossing:
    sources, vias, upstreams, earliest, latest, turned = zip(*visits, strict=True)
    meters = {x.meter: metered(x.rate_bps, x.burst_bytes) for x in sources}
    bursts, rates = zip(*meters.values(), strict=True)
    bunched = max(rates) * BPS * (max(latest) - min(earliest))
    via = vias[0] if len(set(vias)) == 1 else None
    return Crossing(
        queue,
        via,
        tuple([earlier for earlier, _ in dict.fromkeys(chain(*upstreams))]),
        sum(bursts) + math.ceil(bunched),
        max(rates),
        is_single_file=via is not None and not any(turned) and len(set(upstreams)) == 1,
    )
