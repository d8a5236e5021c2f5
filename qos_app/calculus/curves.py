"""Network calculus for the two budgeted queues of one link, in bytes and milliseconds.

A metered flow is a token bucket: in any time t it brings at most `burst + rate * t` bytes. The
flows that arrive over one link also bring at most one frame plus that link's rate times t, which
is called line shaping. Under strict priority, a queue is served at the link's rate, less what the
queue above brings and one frame that is already being sent. The longest wait is the largest
horizontal distance between the curve of the arrivals and the curve of that service.

See Le Boudec and Thiran, "Network Calculus", Springer LNCS 2050, 2001.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

BPS = 1 / 8000  # in bytes a millisecond
METER_TICK_MS = 1.0  # a meter hands out its tokens in steps of this
FRAME_BYTES = 1522
JUMBO_FRAME_BYTES = 9_234  # an MTU of 9,216, with the header and a tag
JUMBO_FROM_MBPS = 1000
PROBE_BURST_BYTES = 256
PROBE_BPS = 3000


class Bucket(NamedTuple):
    """At most `burst + rate * t` bytes in any time t."""

    burst: float
    rate: float


UNSHAPED = Bucket(math.inf, math.inf)


class Line(NamedTuple):
    """A link, as the calculus sees it."""

    rate: float  # the least at which it serves flows
    blocking: float  # bytes that can be ahead of every flow: one frame, and the probes
    output: Bucket  # the most that it can send

    @classmethod
    def of(cls, capacity_mbps: float, line_rate_mbps: float) -> "Line":
        frame = JUMBO_FRAME_BYTES if capacity_mbps >= JUMBO_FROM_MBPS else FRAME_BYTES
        rate = (capacity_mbps * 1e6 - PROBE_BPS) * BPS
        return cls(rate, frame + PROBE_BURST_BYTES, Bucket(frame, line_rate_mbps * 1e6 * BPS))


def metered(rate_bps: int, burst_bytes: int) -> tuple[int, int]:
    """The burst and the bit/s that such a meter really passes. It counts in whole kilobits."""
    rate_bps = math.ceil(rate_bps / 1000) * 1000
    return math.ceil(math.ceil(burst_bytes / 125) * 125 + rate_bps * BPS * METER_TICK_MS), rate_bps


# A concave curve, as pieces in order: the time from which each holds, its burst and its rate.
Curve = Sequence[tuple[float, float, float]]
NOTHING: Curve = [(0.0, 0.0, 0.0)]


def arrivals(groups: Iterable[tuple[float, float, Bucket]]) -> Curve:
    """The sum of groups of flows. Each has a burst, a rate, and the output of the link before."""
    total_burst = total_rate = 0.0
    bends = []
    for burst, rate, (frame, line_rate) in groups:
        if burst > frame and rate < line_rate < math.inf:
            bends.append(((burst - frame) / (line_rate - rate), burst - frame, rate - line_rate))
            burst, rate = frame, line_rate
        total_burst += burst
        total_rate += rate
    curve = [(0.0, total_burst, total_rate)]
    for at_ms, burst, rate in sorted(bends):
        total_burst += burst
        total_rate += rate
        curve.append((at_ms, total_burst, total_rate))
    return curve


def longest_wait_ms(line: Line, own: Curve, above: Curve) -> float:
    """Until a packet of the queue has been sent. Infinite if the rates do not fit in the link."""
    if own[-1][2] + above[-1][2] > line.rate:
        return math.inf
    if above is NOTHING:
        return max([(line.blocking + b + r * at) / line.rate - at for at, b, r in own])
    service = [(at, line.blocking + b, line.rate - r) for at, b, r in above if r < line.rate]
    # The distance is largest where one of the two curves bends. Each point is a time and bytes.
    points = [(at, burst + rate * at) for at, burst, rate in own]
    for at, latency, rate in service[1:]:
        sent = rate * at - latency
        points.append((max(0.0, *[(sent - b) / r for _, b, r in own]), sent))
    return max([min([(y + latency) / rate for _, latency, rate in service]) - t for t, y in points])
