"""One directed link: its settings, its measurements, and the probes that it needs for them."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from qos_app.calculus.curves import FRAME_BYTES
from qos_app.network.gauge import LOSS_WINDOW, Gauge, Trip
from qos_app.network.ids import LinkId, Port
from qos_app.network.mtu import MtuSearch
from qos_app.network.queues import MARKS, ORDINARY, PRIORITY, PortQueues

LOADED_MBPS = 0.05  # more than the probes themselves
NEARLY_FULL = 0.8  # utilization
STARVED_ROUNDS = 8
CLEAN_LOSS = 0.05  # above this, a padded probe that goes missing says nothing about the MTU

# Fortz and Thorup's link cost: (from this utilization on, each unit of load costs this much).
_COST_SLOPES = ((0, 1), (1 / 3, 3), (2 / 3, 10), (0.9, 70))
_LIGHT = _COST_SLOPES[1][0]


def congestion_factor(utilization: float) -> float:
    """The mean cost of a unit of load: 1 up to a third of capacity, 10.7 when full."""
    if utilization <= _LIGHT:
        return 1.0
    total = sum(
        (slope - before) * max(0.0, utilization - start)
        for (_, before), (start, slope) in pairwise(((0, 0), *_COST_SLOPES))
    )
    return total / utilization


@dataclass(frozen=True, slots=True)
class LinkSettings:
    """What an operator or a topology file says of a link. None leaves a value to its default."""

    base_cost: float | None = None
    capacity_mbps: float | None = None
    drained: bool = False
    srlgs: Sequence[str] | None = None  # shared-risk link groups; the same for both directions
    queues: Sequence[int] | None = None  # declared, in place of those that the switch lists
    line_rate_mbps: float | None = None  # at which it really sends


class Probe(NamedTuple):
    port: Port  # by which it leaves
    round: int
    queue: int = ORDINARY
    padded_to: int = 0  # bytes after the Ethernet header, if it is to try the MTU
    broadcast: bool = False  # so that it crosses a bridge, which keeps LLDP to itself


@dataclass(eq=False, slots=True)
class Link:
    """Its delay, jitter and loss are those of the priority queue; `gauges` has any queue's."""

    id: LinkId
    port_queues: PortQueues = field(default_factory=PortQueues)
    base_cost: float = 1.0
    capacity_mbps: float = 0.0
    capacity_assumed: bool = True  # taken from a port's speed, for want of a setting
    capacity_guessed: bool = False  # assumed, and its ports report no speed either
    line_rate_mbps: float = math.inf  # it never sends faster
    drained: bool = False
    bridged: bool = False  # only broadcast probes cross it
    srlgs: Sequence[str] = ()
    queues: frozenset[int] = frozenset({ORDINARY})  # those that it is known to have
    load_mbps: float = 0.0
    watched: bool = True  # it is being probed in every interval
    gauges: tuple[Gauge, ...] = field(init=False)  # by which the packets in each queue are judged
    _main: Gauge = field(default_factory=Gauge)
    _top: Gauge | None = None  # of the highest queue, if that is above the priority queue
    _top_round: int = 0  # the latest in which that queue had a probe of its own
    _queues_differ: bool = False
    _silent_since: int | None = None  # the first round sent after the latest arrival
    # The top queue's probes that have arrived before the main one of their round.
    _overtaking: deque[Trip] = field(default_factory=lambda: deque(maxlen=LOSS_WINDOW))
    _mtu: MtuSearch = field(default_factory=MtuSearch)

    def __post_init__(self) -> None:
        self._assign_gauges()

    def _assign_gauges(self) -> None:
        """The top queue's stands for all above the priority queue, whose filling it misses."""
        top = self._top if self._top and self._top.delay_ms is not None else self._main
        self.gauges = (self._main,) * (PRIORITY + 1) + (top,) * (max(MARKS) - PRIORITY)

    @property
    def delay_ms(self) -> float | None:
        return self._main.delay_ms

    @property
    def delay_p95_ms(self) -> float | None:
        return self._main.delay_p95_ms

    @property
    def base_delay_ms(self) -> float | None:
        """The delay of a packet that waits behind no other."""
        return self.gauges[-1].least_delay_ms

    @property
    def jitter_ms(self) -> float:
        return self._main.jitter_ms

    @property
    def loss(self) -> float:
        return self._main.loss

    @property
    def mtu(self) -> int | None:
        """At most 1,500: no larger size is tried."""
        return self._mtu.mtu

    @property
    def has_priority(self) -> bool:
        return PRIORITY in self.queues

    @property
    def utilization(self) -> float:
        return self._share(self.load_mbps)

    @property
    def may_be_full(self) -> bool:
        """A link whose capacity is only assumed may be shaped to any rate."""
        is_shaped = self.capacity_assumed and self.has_priority and self.load_mbps >= LOADED_MBPS
        return is_shaped or self.utilization >= NEARLY_FULL

    @property
    def cost(self) -> float:
        is_light = self.load_mbps <= _LIGHT * self.capacity_mbps
        return self.base_cost if is_light else self.cost_without(0.0)

    def cost_without(self, load_mbps: float) -> float:
        """The cost if that much of the load were elsewhere."""
        return self.base_cost * congestion_factor(self._share(self.load_mbps - load_mbps))

    def _share(self, load_mbps: float) -> float:
        return min(1.0, load_mbps / self.capacity_mbps) if self.capacity_mbps else 0.0

    def set_queues(self, queues: frozenset[int]) -> bool:
        """Returns whether they have changed."""
        changed, self.queues = queues != self.queues, queues
        self._top = (self._top or Gauge()) if max(queues) > PRIORITY else None
        self._assign_gauges()
        return changed

    def count_errors(self, received: int, damaged: int) -> None:
        """Take in the far port's counts of frames, since it was last read."""
        # A port counts a padded probe that is too large for it as damaged.
        rate = damaged / (received + damaged) if damaged and self._mtu.is_harmless else 0.0
        for gauge in filter(None, (self._main, self._top)):
            gauge.error_rate = rate

    # Probes

    @property
    def is_quiet(self) -> bool:
        """It carries nothing, and its probes come back as expected."""
        return (
            self._main.steady
            and not self._main.waiting
            and not self._main.loss
            and self.load_mbps < LOADED_MBPS
            and not self._queues_differ
            and not self.port_queues.on_trial
            and not self._mtu.size
        )

    def missed_rounds(self, last_round: int) -> int:
        return 0 if self._silent_since is None else last_round - self._silent_since + 1

    def next_probes(self, round_: int) -> list[Probe]:
        """Note that a round is leaving, and return this link's share of it."""
        port, main = self.id.src, self._main_queue
        queues = {main, *self.port_queues.on_trial}
        # Where nothing waits, one probe measures every queue.
        if self._top and (
            self._queues_differ or self._main.waiting or self.load_mbps >= LOADED_MBPS
        ):
            queues.add(max(self.queues))
            self._top.expect(round_)
            self._top_round = round_
        self._main.expect(round_)
        is_loaded = self.load_mbps >= LOADED_MBPS and self.capacity_mbps
        self.gauges[-1].blocking_ms = FRAME_BYTES * 8e-3 / self.capacity_mbps if is_loaded else 0.0
        if self._silent_since is None:
            self._silent_since = round_
        probes = [
            Probe(port, round_, queue, 0, self.bridged) for queue in sorted(queues, reverse=True)
        ]
        if size := self._mtu.size:
            probes.append(Probe(port, round_, main, size, self.bridged))
        return probes

    def record(self, probe: Probe, trip: Trip) -> None:
        if probe.padded_to:
            self._mtu.passed(probe.padded_to)
        elif probe.queue == self._main_queue:
            self._record_main(trip)
        elif self._top and probe.queue == max(self.queues) and trip.round > self._top.last_round:
            self._silent_since = None
            self._top.record(trip)
            if trip.round > self._main.last_round:
                self._overtaking.append(trip)
        # Few probes pass a full queue, so its gauge is slow. But it is no faster than the top one.
        if (top := self._top) and top.delay_ms and self._main.delay_ms is not None:
            self._main.delay_ms = max(self._main.delay_ms, top.delay_ms - top.blocking_ms)
        if len(self._overtaking) > STARVED_ROUNDS:
            self._main.starve(trip.at, since=self._overtaking[0].at)
        if self._top and self.gauges[-1] is not self._top:
            self._assign_gauges()

    @property
    def _main_queue(self) -> int:
        return PRIORITY if PRIORITY in self.port_queues.passed else ORDINARY

    def _record_main(self, trip: Trip) -> None:
        if trip.round <= self._main.last_round:
            return
        self._silent_since = None
        while self._overtaking and self._overtaking[0].round <= trip.round:
            self._overtaking.popleft()
        self._main.record(trip)
        self.port_queues.trials += 1
        if self._main.loss < CLEAN_LOSS:
            self._mtu.count_round(trip.at)
        top = self._top
        self._queues_differ = top is not None and not top.agrees_with(trip)
        if top and not self._queues_differ and trip.round > self._top_round:
            top.record(trip)
