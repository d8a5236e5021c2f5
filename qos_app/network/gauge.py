"""The filters that turn the probes of one queue into its delay, jitter and loss."""

import math
from collections import deque
from dataclasses import dataclass, field
from operator import sub
from statistics import median
from typing import NamedTuple

# Windows, in probes. A median ignores up to four late probes and follows the fifth.
DELAY_WINDOW = 9
JITTER_WINDOW = 17
LOSS_WINDOW = 100
FIRST_ESTIMATE = 3
TAIL_S = 60.0
SURPRISE_MS = 1.0
SURPRISE_JITTERS = 3
# The least delay has risen when the last few probes are all above it, by many times as much as
# they differ among themselves. Waits in a queue are not that regular. Pairs of (probes, times).
REGULAR_RISES = ((5, 25), (DELAY_WINDOW, 4), (JITTER_WINDOW, 1))
CONFIRMATIONS = 3  # earlier probes that must also show a rise seen while rules were written


class Trip(NamedTuple):
    """A probe that went from the controller, over a link and back to the controller."""

    round: int
    at: float
    ms: float
    overhead_ms: float | None  # the least that the two control channels add, once that is known
    doubt_ms: float = (
        0.0  # they may have added this much more, so a rise that small is not believed
    )
    during_writes: bool = False  # the controller was writing rules meanwhile
    stalled_at: float = -math.inf  # when either switch last stalled, which loses probes


def _lower_quartile(values: list[float]) -> float:
    return sorted(values)[len(values) // 4]


@dataclass(eq=False, slots=True)
class Gauge:
    delay_ms: float | None = None  # unknown is not zero
    jitter_ms: float = 0.0
    error_rate: float = 0.0  # of frames, as counted by the receiving port
    blocking_ms: float = 0.0  # a probe may wait this long behind one frame, however regularly
    last_round: int = 0  # of the newest probe that arrived
    heard_at: float | None = None
    steady: bool = False  # its window is full, and the newest probe agreed with it
    _probe_loss: float = 0.0
    _p95_ms: float | None = None
    _least: tuple[float, float] | None = None  # (delay, at)
    _overhead_ms: float = 0.0
    _awaited: deque[int] = field(default_factory=lambda: deque(maxlen=LOSS_WINDOW))
    _lost: deque[bool] = field(default_factory=lambda: deque(maxlen=LOSS_WINDOW))
    _trips_ms: deque[float] = field(default_factory=lambda: deque(maxlen=JITTER_WINDOW))
    _raw_ms: deque[float] = field(default_factory=lambda: deque(maxlen=CONFIRMATIONS))
    _tail: deque[tuple[float, float]] = field(default_factory=deque)  # recent (at, delay)

    @property
    def loss(self) -> float:
        return max(self._probe_loss, self.error_rate) if self.error_rate else self._probe_loss

    @loss.setter
    def loss(self, loss: float) -> None:
        """For a simulated link, which has no probes."""
        self.error_rate = loss

    @property
    def waiting(self) -> bool:
        return bool(self._awaited)

    @property
    def least_delay_ms(self) -> float | None:
        """That of a probe which waited behind nothing: the least of the last minute."""
        return max(0.0, self._least[0]) if self._least else self.delay_ms

    @property
    def delay_p95_ms(self) -> float | None:
        """Over the last minute. Just after a rise, the more recent median is higher and is used."""
        if self._p95_ms is None and self._tail:
            delays = sorted([ms for _, ms in self._tail], reverse=True)
            self._p95_ms = max(self.delay_ms or 0.0, delays[len(delays) // 20])
        return self._p95_ms

    def expect(self, round_: int) -> None:
        self._awaited.append(round_)

    def agrees_with(self, trip: Trip) -> bool:
        if self.delay_ms is None or trip.overhead_ms is None:
            return False
        error_ms = abs(self._believed_ms(trip) - trip.overhead_ms - self.delay_ms)
        return error_ms <= max(SURPRISE_MS, SURPRISE_JITTERS * self.jitter_ms)

    def record(self, trip: Trip) -> None:
        if trip.round <= self.last_round:
            return
        self._count_losses(trip)
        self.last_round, self.heard_at = trip.round, trip.at
        # With no allowance for jitter or doubt, which a noisy spell leaves large.
        is_close = abs(trip.ms - self._overhead_ms - (self.delay_ms or 0.0)) <= SURPRISE_MS
        self.steady = is_close and len(self._trips_ms) >= DELAY_WINDOW

        overhead_ms = trip.overhead_ms
        rise_ms = 0.0 if overhead_ms is None else overhead_ms - self._overhead_ms
        if rise_ms > 0 and self.delay_ms is not None:  # earlier trips did not have it
            self._trips_ms = deque([ms + rise_ms for ms in self._trips_ms], JITTER_WINDOW)
        self._trips_ms.append(self._believed_ms(trip))
        self._raw_ms.append(trip.ms)
        trips = list(self._trips_ms)
        if len(trips) >= FIRST_ESTIMATE and overhead_ms is not None:
            # A link's first probes often share the way with every switch's greeting.
            usual = median if len(trips) >= DELAY_WINDOW else _lower_quartile
            self._overhead_ms = overhead_ms
            self.delay_ms = max(0.0, usual(trips[-DELAY_WINDOW:]) - overhead_ms)
            self.jitter_ms = median(map(abs, map(sub, trips, trips[1:])))
            self._extend_tail(trip.at, trips[-1] - overhead_ms)
            self._follow_least(trip.at, [ms - overhead_ms for ms in trips])

    def starve(self, at: float, since: float) -> None:
        """The link is alive, but a probe is overdue in this queue: its wait is the least delay."""
        self.delay_ms, self.steady = max(self.delay_ms or 0.0, (at - since) * 1000), False
        if self.heard_at is None or self.heard_at <= since:
            self._probe_loss = 1.0
        self._extend_tail(at, self.delay_ms)

    def _believed_ms(self, trip: Trip) -> float:
        """Ignore an increase that the control channel's delay explains.

        An increase of twice that much counts in full. Otherwise a part of a real increase would
        stay hidden for ever.
        """
        if self.delay_ms is None or trip.overhead_ms is None:
            return trip.ms
        expected_ms = self.delay_ms + trip.overhead_ms
        sure_ms = expected_ms + 2 * (trip.ms - trip.doubt_ms - expected_ms)
        if trip.during_writes:
            sure_ms = min([sure_ms, *self._raw_ms])
        return min(trip.ms, max(expected_ms, sure_ms))

    def _follow_least(self, at: float, delays_ms: list[float]) -> None:
        least = self._least or (min(delays_ms), at)
        if least[1] < at - TAIL_S:
            least = min((ms, when) for when, ms in self._tail)
        if delays_ms[-1] <= least[0]:
            least = delays_ms[-1], at
        else:
            for count, times in REGULAR_RISES:
                low_ms, high_ms = min(delays_ms[-count:]), max(delays_ms[-count:])
                explained_ms = max(self.blocking_ms, times * (high_ms - low_ms))
                if len(delays_ms) >= count and low_ms - least[0] > explained_ms:
                    least = low_ms, at
        self._least = least

    def _count_losses(self, trip: Trip) -> None:
        has_stalled = self.heard_at is not None and trip.stalled_at > self.heard_at
        while self._awaited and self._awaited[0] <= trip.round:
            if self._awaited.popleft() < trip.round and not has_stalled:
                self._lost.append(True)
        self._lost.append(False)
        self._probe_loss = self._lost.count(True) / len(self._lost)

    def _extend_tail(self, at: float, delay_ms: float) -> None:
        self._tail.append((at, delay_ms))
        while self._tail[0][0] < at - TAIL_S:
            self._tail.popleft()
        self._p95_ms = None
