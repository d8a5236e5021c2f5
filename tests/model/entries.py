"""What a switch's tables hold: rules, groups and meters."""

from dataclasses import dataclass
from struct import Struct, unpack
from typing import NamedTuple

from tests.model import spec
from tests.model.actions import Program, groups_in, read_actions
from tests.model.match import Match
from tests.model.spec import Error, Refusal

GROUP_HEAD, BUCKET_HEAD, METER_HEAD = Struct("!BxI"), Struct("!HHII4x"), Struct("!HI")
DROP_BAND = 1


@dataclass(slots=True, eq=False, repr=False)
class Rule:
    """Equal matches and programs are shared between rules, so a rule is little but counters."""

    table: int
    priority: int
    cookie: int
    pattern: Match
    program: Program
    flags: int
    idle_timeout: int
    hard_timeout: int
    added: float
    used: float
    packets: int = 0
    bytes: int = 0

    match = property(lambda self: self.pattern.readable())
    actions = property(lambda self: self.program.actions)
    meter = property(lambda self: self.program.meter)
    goto = property(lambda self: self.program.goto)

    @property
    def content(self):
        """All that tells two rules apart, without age and counters. It can be hashed."""
        where = self.table, self.priority, self.cookie, tuple(self.match.items())
        return *where, self.meter, self.actions, self.goto

    def __repr__(self):
        return (
            f"<table {self.table} priority {self.priority} cookie {self.cookie:#x} {self.match}"
            f" -> meter {self.meter} {list(self.actions)} goto {self.goto}>"
        )


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple


class Group(NamedTuple):
    id: int
    kind: int
    buckets: tuple
    raw: bytes

    @classmethod
    def read(cls, raw):
        kind, number = GROUP_HEAD.unpack_from(raw)
        if number > spec.MAX_GROUP:
            raise Refusal(Error.INVALID_GROUP)
        if kind not in (spec.GROUP_ALL, spec.GROUP_INDIRECT, spec.GROUP_FAST_FAILOVER):
            raise Refusal(Error.BAD_GROUP_TYPE)
        buckets, at = [], GROUP_HEAD.size
        while at < len(raw):
            length, weight, port, group = BUCKET_HEAD.unpack_from(raw, at)
            if length < BUCKET_HEAD.size or at + length > len(raw):
                raise Refusal(Error.BAD_BUCKET)
            if weight:
                raise Refusal(Error.INVALID_GROUP)
            if group != spec.ANY or (port == spec.ANY) == (kind == spec.GROUP_FAST_FAILOVER):
                raise Refusal(Error.BAD_WATCH)
            actions = read_actions(raw[at + BUCKET_HEAD.size : at + length])
            if groups_in(actions):
                raise Refusal(Error.CHAINING_UNSUPPORTED)
            buckets.append(Bucket(port, actions))
            at += length
        if kind == spec.GROUP_INDIRECT and len(buckets) != 1:
            raise Refusal(Error.INVALID_GROUP)
        return cls(number, kind, tuple(buckets), raw)


class Meter:
    """One drop band, as a token bucket. `rate` and `burst` count kilobits, or else packets."""

    def __init__(self, raw):
        self.raw = raw
        self.flags, self.id = METER_HEAD.unpack_from(raw)
        if not 0 < self.id <= spec.MAX_METER:
            raise Refusal(Error.INVALID_METER)
        if self.flags >> 4 or (self.flags & spec.METER_KBPS and self.flags & spec.METER_PKTPS):
            raise Refusal(Error.BAD_METER_FLAGS)
        bands = list(spec.tlvs(raw[METER_HEAD.size :], Error.BAD_BAND))
        if [kind for kind, _ in bands] != [DROP_BAND]:
            raise Refusal(Error.BAD_BAND)
        self.rate, burst = unpack("!II4x", bands[0][1])
        if not self.rate:
            raise Refusal(Error.BAD_RATE)
        self.burst = burst if self.flags & spec.METER_BURST else self.rate
        self.packets = self.bytes = self.dropped = self.dropped_bytes = 0
        self._tokens, self._filled = self.burst, None

    def tokens(self, now):
        earned = 0 if self._filled is None else self.rate * (now - self._filled)
        return min(self.burst, self._tokens + earned)

    def admits(self, frame, now):
        self._tokens, self._filled = self.tokens(now), now
        self.packets += 1
        self.bytes += len(frame)
        price = 1 if self.flags & spec.METER_PKTPS else len(frame) * 8 / 1000
        if price > self._tokens:
            self.dropped += 1
            self.dropped_bytes += len(frame)
            return False
        self._tokens -= price
        return True

    def __repr__(self):
        return f"<meter {self.id} rate {self.rate} burst {self.burst}>"
