"""Total flow analysis: a wait for each budgeted queue, which no packet in it exceeds.

A flow that may have waited d has a burst of `burst + rate * d`, and bursts make waits. So waits are
raised until they cover the bursts that they cause. Such waits hold even where paths form cycles
(Plassart and Le Boudec, "Equivalent Versions of Total Flow Analysis", arXiv:2111.01827).

Flows that start in one queue and then keep together do not fall behind their own bursts there,
since the queue is first in, first out. Their common burst grows by that much less.

A change is followed only as far as it moves a wait. Waits go up in steps, which soon absorb it.
Links are known here by number. Link n has the low queue 2n and the high queue 2n + 1.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import mul
from typing import NamedTuple, TypeVar

from qos_app.calculus import curves
from qos_app.calculus.curves import BPS, UNSHAPED, Bucket, Line

STEP = math.log(1.02)
FINE_MS = 0.1  # steps do not go on shrinking below a wait of this
# A queue that is overloaded has no longest wait. It is given this many times its longest promise,
# which breaks all of its own promises, and not all of the network's.
OVERLOADED = 4

Rounding = Callable[[int, float], float]  # a queue's wait, from what the queue needs
_Key = TypeVar("_Key", bound=Hashable)


def in_steps(_: int, ms: float) -> float:
    return FINE_MS * math.expm1(STEP * math.ceil(math.log1p(ms / FINE_MS) / STEP))


def exactly(_: int, ms: float) -> float:
    return math.ceil(ms * 1000) / 1000


class Crossing(NamedTuple):
    """A flow's traffic in one queue."""

    queue: int
    via: int | None  # the link over which all of it arrives, if there is one
    upstream: tuple[int, ...]  # the queues in which it may have waited before
    burst_bytes: int  # without those waits
    rate_bps: int
    is_single_file: bool = False  # all of it has passed all of `upstream`, in order, from its meter


class Promise(NamedTuple):
    queues: tuple[int, ...]
    wait_ms: float  # in all of them together


Entries = list[Crossing | Promise]


@dataclass(slots=True)
class _Load:
    """Sums over the flows in one queue. The first four are by `via`."""

    bursts: dict[int | None, int] = field(default_factory=dict)
    rates: dict[int | None, int] = field(default_factory=dict)
    upstream: dict[int | None, dict[int, int]] = field(default_factory=dict)  # bit/s, by queue
    # Burst times rate of each of the `convoys`, summed by their first link.
    credits: dict[int | None, dict[int, int]] = field(default_factory=dict)
    convoys: dict[tuple[int, ...], tuple[int, int]] = field(default_factory=dict)  # by `upstream`
    followers: dict[int, int] = field(default_factory=dict)  # the links that its flows go on to
    promises: dict[Promise, int] = field(default_factory=dict)

    def copy(self) -> "_Load":
        upstream, credits = (
            {k: v.copy() for k, v in x.items()} for x in (self.upstream, self.credits)
        )
        sums = self.bursts.copy(), self.rates.copy(), upstream, credits, self.convoys.copy()
        return _Load(*sums, self.followers.copy(), self.promises.copy())


class Analysis:
    def __init__(self, lines: Mapping[int, Line]) -> None:
        self.lines = lines  # nothing waits on a link that has none
        self.waits: dict[int, float] = defaultdict(float)
        self._loads: dict[int, _Load] = defaultdict(_Load)
        self._own: set[int] = set()  # the loads that no copy shares

    def copy(self) -> "Analysis":
        other = Analysis(self.lines)
        other.waits, other._loads, self._own = self.waits.copy(), self._loads.copy(), set()
        return other

    def replace(self, old: Entries, new: Entries) -> list[int]:
        """Returns the links that they cross. Moves no wait."""
        for entries, sign in ((old, -1), (new, 1)):
            for entry in entries:
                if isinstance(entry, Crossing):
                    self._cross(entry, sign)
                else:
                    for queue in entry.queues:
                        _add(self._load(queue).promises, entry, sign)
        return [entry.queue // 2 for entry in new + old if isinstance(entry, Crossing)]

    def raise_waits(
        self, links: Iterable[int], rounding: Rounding, spreads: bool = True
    ) -> dict[int, float]:
        """On these links and after them, as far as is needed. Returns the waits as they were."""

        def raised(queue: int, need_ms: float, wait_ms: float) -> float:
            if need_ms <= wait_ms:
                return wait_ms
            limit_ms = OVERLOADED * self.longest_promise_ms(queue) + FINE_MS
            return max(wait_ms, rounding(queue, min(need_ms, limit_ms)))

        return self._spread(links, raised, spreads)

    def lower_waits(self, links: Iterable[int], rounding: Rounding) -> dict[int, float]:
        def lowered(queue: int, need_ms: float, wait_ms: float) -> float:
            return min(wait_ms, rounding(queue, need_ms)) if need_ms < wait_ms else wait_ms

        return self._spread(links, lowered, spreads=True)

    def _spread(
        self, links: Iterable[int], move: Callable[[int, float, float], float], spreads: bool
    ) -> dict[int, float]:
        before: dict[int, float] = {}
        pending = dict.fromkeys(links)
        while pending:
            del pending[link := next(iter(pending))]
            for queue, need_ms in self.needs(link):
                if (wait_ms := move(queue, need_ms, self.waits[queue])) != self.waits[queue]:
                    before.setdefault(queue, self.waits[queue])
                    self.waits[queue] = wait_ms
                    pending.update(dict.fromkeys(self.followers(queue) if spreads else ()))
        return before

    def needs(self, link: int) -> Iterator[tuple[int, float]]:
        """The longest wait in each queue of the link, given the waits in all other queues."""
        line, above = self.lines.get(link), curves.NOTHING
        for queue in (2 * link + 1, 2 * link):
            if line and self._loads[queue].rates:
                own = curves.arrivals(self._groups(queue))
                yield queue, curves.longest_wait_ms(line, own, above)
                above = own
            else:
                yield queue, 0.0

    def traffic(self, link: int) -> Bucket:
        """All that the link's budgeted queues can be sent."""
        groups = [*self._groups(2 * link), *self._groups(2 * link + 1)]
        return Bucket(sum(x[0] for x in groups), sum(x[1] for x in groups))

    def is_used(self, link: int) -> bool:
        return bool(self._loads[2 * link].rates or self._loads[2 * link + 1].rates)

    def has(self, promise: Promise) -> bool:
        return promise in self._loads[promise.queues[0]].promises

    def followers(self, queue: int) -> Iterable[int]:
        return self._loads[queue].followers

    def longest_promise_ms(self, queue: int) -> float:
        return max([promise.wait_ms for promise in self._loads[queue].promises], default=0.0)

    def wait_ms(self, promise: Promise) -> float:
        return sum(map(self.waits.__getitem__, promise.queues))

    def broken(self, queues: Iterable[int], more: Iterable[Promise] = ()) -> list[Promise]:
        """Of the promises to the flows in these queues, and some more."""
        promises = dict.fromkeys(more, 0)
        for queue in queues:
            promises.update(self._loads[queue].promises)
        wait_of = self.waits.__getitem__
        return [x for x in promises if sum(map(wait_of, x.queues)) > x.wait_ms + 1e-6]

    def _groups(self, queue: int) -> Iterator[tuple[float, float, Bucket]]:
        load, wait_of = self._loads[queue], self.waits.__getitem__
        for via, rate_bps in load.rates.items():
            upstream = load.upstream[via]
            grown = sum(map(mul, map(wait_of, upstream), upstream.values()))
            for first, credit in load.credits[via].items():
                grown -= credit / self.lines[first].rate if first in self.lines else 0
            line = None if via is None else self.lines.get(via)
            burst = load.bursts[via] + max(0.0, grown) * BPS
            yield burst, rate_bps * BPS, line.output if line else UNSHAPED

    def _cross(self, crossing: Crossing, sign: int) -> None:
        queue, via, upstream, burst_bytes, rate_bps, is_single_file = crossing
        load = self._load(queue)
        _add(load.bursts, via, sign * burst_bytes)
        _add(load.rates, via, sign * rate_bps)
        rates = load.upstream.setdefault(via, {})
        credits = load.credits.setdefault(via, {})
        if is_single_file:
            was = load.convoys.pop(upstream, (0, 0))
            now = was[0] + sign * burst_bytes, was[1] + sign * rate_bps
            _add(credits, upstream[0] // 2, mul(*now) - mul(*was))
            if any(now):
                load.convoys[upstream] = now
        for earlier in upstream:
            _add(rates, earlier, sign * rate_bps)
            _add(self._load(earlier).followers, queue // 2, sign)

    def _load(self, queue: int) -> _Load:
        """To be changed."""
        if queue not in self._own:
            self._own.add(queue)
            self._loads[queue] = self._loads[queue].copy()
        return self._loads[queue]


def _add(sums: dict[_Key, int], key: _Key, amount: int) -> None:
    if total := sums.get(key, 0) + amount:
        sums[key] = total
    else:
        del sums[key]
