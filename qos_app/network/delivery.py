"""Whether the packets that enter a path also leave it, judged by the counters of its rules.

Counters are read at different moments, each is a little old, and packets are on their way. While
the rate is steady, all that cancels out over a window. So a loss is believed only as far as it
exceeds what the changes of rate in the window could explain.
"""

from bisect import bisect
from dataclasses import dataclass, field
from itertools import pairwise
from operator import sub
from typing import NamedTuple

from qos_app.network.ids import LinkId

WINDOWS_S = (6.0, 30.0)  # the long one finds small losses, and losses of uneven traffic
SHORTEST_S = 1.0
FEWEST_READINGS = 4  # in a window, however rarely the counters are read
LAG_S = 1.5  # how old a switch's counter may be
DRIFT = 0.01  # of the packets: the age of a counter changes slowly
FEWEST_LOST = 3  # packets
NEARLY_ALL = 0.9
AVOID_S = 300.0


class Count(NamedTuple):
    at: float
    packets: int
    bytes: int


class Series(list[Count]):
    """The recent readings of one counter, and straight lines between them."""

    def add(self, count: Count, keep_s: float) -> None:
        if self and (count.packets < self[-1].packets or count.at <= self[-1].at):
            self.clear()  # the switch has started to count again
        self.append(count)
        while len(self) > FEWEST_READINGS and self[1].at <= count.at - keep_s:
            del self[0]

    def read(self, at: float) -> tuple[float, float]:
        place = bisect(self, (at,))
        if not 0 < place < len(self):
            return self[min(place, len(self) - 1)][1:]
        old, new = self[place - 1], self[place]
        share = (at - old.at) / (new.at - old.at)
        packets = old.packets + share * (new.packets - old.packets)
        return packets, old.bytes + share * (new.bytes - old.bytes)

    def between(self, start: float, end: float) -> list[float]:
        """Packets and bytes."""
        return list(map(sub, self.read(end), self.read(start)))

    def surely_between(self, start: float, end: float) -> int:
        """The packets from the first reading after `start` to the last before `end`."""
        inside = self[bisect(self, (start,)) : bisect(self, (end,))]
        return inside[-1].packets - inside[0].packets if inside else 0

    def doubt(self, start: float, delay_s: float) -> float:
        """The packets by which changes of rate since `start` can set two counters apart."""
        steps = [(old, new) for old, new in pairwise(self) if new.at > start]
        rates = [(new.packets - old.packets) / (new.at - old.at) for old, new in steps]
        lag_s = max(LAG_S, *(new.at - old.at for old, new in steps))
        return (max(rates) - min(rates)) * (lag_s + delay_s)

    def unchanged_since(self) -> float:
        return next(count.at for count in self if count.packets == self[-1].packets)


class Loss(NamedTuple):
    share: float
    link: LinkId  # the packets reached its first switch, and not its second


@dataclass(eq=False, slots=True)
class Delivery:
    """Of one direction of a flow, through all its moves."""

    packets: int = 0  # that left the last switch
    bytes: int = 0
    measured_loss: float | None = None
    # Too much is lost. A move does not end this: only packets that arrive do, or a long silence.
    loss: Loss | None = None
    lossy_links: dict[LinkId, float] = field(default_factory=dict)  # and until when they count so
    route: object = None  # what is being followed
    path: tuple[LinkId, ...] = ()
    _settled_at: float = 0.0
    _counters: list[Series] = field(default_factory=list)  # the meter's, and then one for each link

    def follow(self, route: object, path: tuple[LinkId, ...], at: float) -> None:
        """Start afresh. What was lost before, or is on its way, says nothing about this path."""
        self.route, self.path = route, path
        self._settled_at, self.measured_loss = at + LAG_S, None
        self._counters = [Series() for _ in range(len(path) + 1)]

    def count(self, links_crossed: int, count: Count) -> None:
        if count.at >= self._settled_at:
            is_end = links_crossed in (0, len(self.path))
            self._counters[links_crossed].add(count, WINDOWS_S[is_end])

    def forget_old(self, at: float, is_silent: bool) -> None:
        self.lossy_links = {link: until for link, until in self.lossy_links.items() if until > at}
        if is_silent:
            self.loss = self.measured_loss = self.route = None

    def judge(self, at: float, max_loss: float | None, delay_s: float, excused: int) -> None:
        """Call once a reading of the last switch has been added to `packets` and `bytes`.

        `excused` counts the packets that entered, and were not meant to arrive.
        """
        self.count(len(self.path), Count(at, self.packets + excused, self.bytes))
        entered, left = self._counters[0], self._counters[-1]
        if not (entered and left):
            return
        first, end = max(entered[0].at, left[0].at), min(entered[-1].at, left[-1].at)
        if end - first < SHORTEST_S:
            return
        limit = NEARLY_ALL if max_loss is None else min(max_loss, NEARLY_ALL)
        starts = [max(first, min(end - s, left[-FEWEST_READINGS:][0].at)) for s in WINDOWS_S]
        if (start := self._nothing_arrives_since(end, delay_s)) is not None:
            self.measured_loss = 1.0
            return self._blame(1.0, start, end)
        share = self._lost(starts[0], end)
        is_sure = share is not None and share > self._error(starts[0], end, delay_s)
        self.measured_loss = share if is_sure or share is None else 0.0
        for start in starts:
            lately = self._lost((start + end) / 2, end) or 0.0
            if lately > limit + DRIFT:
                whole = self._lost(start, end) or 0.0
                if whole - self._error(start, end, delay_s) > (max_loss or 0.0):
                    self.measured_loss = lately
                    return self._blame(lately, (start + end) / 2, end)
        if share is not None and share <= min(limit, 0.5) + DRIFT:
            self.loss = None

    def _lost(self, start: float, end: float) -> float | None:
        """A card may merge packets, and switches count bytes differently. So both must agree."""
        sent, arrived = (self._counters[x].between(start, end) for x in (0, -1))
        if not all(sent):
            return None
        return max(0.0, min(1 - got / of for got, of in zip(arrived, sent, strict=True)))

    def _error(self, start: float, end: float, delay_s: float) -> float:
        """The largest share that can seem lost, and not be."""
        entered, left = self._counters[0], self._counters[-1]
        doubt = max(entered.doubt(start, delay_s), left.doubt(start, delay_s))
        sent = entered.between(start, end)[0]
        return DRIFT + delay_s / (end - start) + (doubt + FEWEST_LOST - 1) / sent

    def _nothing_arrives_since(self, end: float, delay_s: float) -> float | None:
        """This needs no steady rate, and so serves for a sender that only retries now and then."""
        start = self._counters[-1].unchanged_since()
        overdue = start + LAG_S, end - LAG_S - delay_s
        return start if self._counters[0].surely_between(*overdue) >= FEWEST_LOST else None

    def _blame(self, share: float, start: float, end: float) -> None:
        if all(self._counters):
            start = max(start, *(series[0].at for series in self._counters))
            until = min(series[-1].at for series in self._counters)
            passed = [series.between(start, until)[0] for series in self._counters]
            drops = list(map(sub, passed, passed[1:]))
            if max(drops) > 0:
                self.loss = Loss(share, self.path[drops.index(max(drops))])
                self.lossy_links[self.loss.link] = end + AVOID_S
