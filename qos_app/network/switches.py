"""One switch: its ports, what it can do, and how long its control channel takes."""

import math
from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from qos_app.network.abilities import Ability, Profile
from qos_app.network.queues import PortQueues

# A probe older than this many rounds is a replay, or too late to be of use.
ROUNDS_KEPT = 32
ROUND_TRIP_WINDOW = 64
STALL_MS = 50.0  # a switch whose timing probe is this late may have dropped other probes
ERRORS_KEPT = 10  # different ones
ERRORS_KEPT_S = 600.0


class Role(Enum):
    PROBATION = "probation"  # probes have not had their chance yet: nothing is learned or sent
    EDGE = "edge"
    TRUNK = "trunk"  # leads to another switch; stays so until it goes down


class PortInfo(NamedTuple):
    number: int
    name: str
    up: bool
    speed_mbps: float  # 0 if the switch does not know it


class PortCounters(NamedTuple):
    number: int
    sent_bytes: int
    received: int
    damaged: int


@dataclass(slots=True)
class SwitchPort:
    info: PortInfo
    role: Role = Role.PROBATION
    rounds: int = 0  # of probes, since the port came up or its switch connected
    counters: PortCounters | None = None
    counted_at: float = 0.0
    receiving: bool = False  # frames came in between the last two readings
    queues: PortQueues = field(default_factory=PortQueues)


@dataclass(slots=True)
class SwitchError:
    """An error that a switch has sent, once or often."""

    time: float  # Unix time of the latest
    seen_at: float  # the same, by the controller's clock
    count: int = 1


@dataclass(eq=False, slots=True)
class Switch:
    dpid: int
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    connected: bool = False
    meter_count: int = 0  # of the ids that the controller may use
    profile: Profile = field(default_factory=Profile)
    ports: dict[int, SwitchPort] = field(default_factory=dict)
    listed_queues: dict[int, frozenset[int]] | None = None  # by port; None if it will not say
    refuses_queues: bool = False  # it has refused a rule for a queue that it seemed to have
    errors: dict[str, SwitchError] = field(default_factory=dict)  # by their text, oldest first
    left_at: float = 0.0
    seems_dead: bool = False  # it is away, and its neighbours have stopped getting frames from it
    connects: deque[float] = field(default_factory=lambda: deque(maxlen=4))

    # Probes leave in numbered rounds. One probe of each round is turned straight back by the
    # switch: it times the control channel, and shows that the round was really sent.
    rounds: int = 0  # completed since it connected
    last_round: int = 0
    probes_return: bool = True
    resting: bool = False  # none of its links needs a probe in every interval
    sent_at: dict[int, float] = field(default_factory=dict)
    answered_at: float = 0.0
    stalled_at: float = -math.inf
    round_trip_ms: float | None = None  # when nothing is queued on the way
    _round_trips_ms: deque[float] = field(default_factory=lambda: deque(maxlen=ROUND_TRIP_WINDOW))

    @property
    def has_meters(self) -> bool:
        return self.meter_count > 0

    @property
    def has_groups(self) -> bool:
        return Ability.FAST_FAILOVER not in self.profile.lacks

    def note_error(self, detail: str, time: float, now: float) -> bool:
        """Returns whether it is news."""
        known = self.errors.pop(detail, None)
        self.errors[detail] = SwitchError(time, now, known.count + 1 if known else 1)
        if len(self.errors) > ERRORS_KEPT:
            del self.errors[next(iter(self.errors))]
        return known is None

    def forget_old_errors(self, now: float) -> None:
        self.errors = {d: e for d, e in self.errors.items() if now - e.seen_at < ERRORS_KEPT_S}

    def start_round(self, round_: int, at: float) -> None:
        self.sent_at[round_] = at
        if len(self.sent_at) > ROUNDS_KEPT:
            del self.sent_at[next(iter(self.sent_at))]

    def finish_round(self, round_: int, at: float) -> None:
        self.rounds += 1
        self.last_round, self.probes_return = round_, True
        self.answered_at = at
        self._round_trips_ms.append((at - self.sent_at[round_]) * 1000)
        self.round_trip_ms = min(self._round_trips_ms)
        if self._round_trips_ms[-1] > self.round_trip_ms + STALL_MS:
            self.stalled_at = at

    def lateness_ms(self, round_: int, at: float) -> float:
        """By how much the control channel was held up in this round, as known at `at`."""
        if self.round_trip_ms is None:
            return 0.0
        if round_ > self.last_round:
            taken_ms = (at - self.sent_at[round_]) * 1000
        else:
            taken_ms = self._round_trips_ms[
                max(round_ - self.last_round - 1, -len(self._round_trips_ms))
            ]
        return max(0.0, taken_ms - self.round_trip_ms)

    def forget_timing(self) -> None:
        self.rounds = 0
        self.round_trip_ms = None
        self.sent_at.clear()
        self._round_trips_ms.clear()
        for port in self.ports.values():
            port.rounds = 0
            port.counters = None
