"""What a link can carry, from the settings, the topology file and the speed of its ports."""

import math
from typing import NamedTuple

from qos_app.network.links import LinkSettings

VIRTUAL_SPEED_MBPS = 10_000  # what a veth or a TAP reports, however it is shaped


class HostLink(NamedTuple):
    """One direction of the cable between a switch and its hosts. No probe measures it."""

    capacity_mbps: float  # infinite if it is not set and the port reports no speed
    capacity_assumed: bool
    queues: frozenset[int]  # of the switch's port, so only towards the hosts
    capacity_guessed: bool = False
    line_rate_mbps: float = math.inf


def line_rate_mbps(own: LinkSettings, filed_mbps: float | None, speed_mbps: float) -> float:
    """The fastest that a link can send, which is more than a capacity that was set low on purpose.

    The topology's capacity stands for it only where the port's own speed means nothing.
    """
    if own.line_rate_mbps:
        return own.line_rate_mbps
    if filed_mbps and speed_mbps in (0, VIRTUAL_SPEED_MBPS):
        return filed_mbps
    return max(speed_mbps, filed_mbps or 0) or math.inf
