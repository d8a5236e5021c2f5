"""How many frames from one port the controller looks at in a second.

Each kind of frame has a budget of its own, so that a flood of one kind crowds out no other.
"""

from collections import Counter
from enum import IntEnum

from qos_app.openflow import wire
from qos_app.openflow.frames import is_resolution
from qos_app.openflow.probes import CONTROLLER_MAC, is_lldp
from qos_app.openflow.replies import PacketIn

NO_PATH_COOKIE = wire.COOKIE_PREFIX | 6 << 32  # of a known host's frame that no path rule took

BUSY_PER_S = 200
PACKETS_PER_S = 300
FLOOD_PER_S = 1000
PER_DESTINATION_PER_S = 150


class FrameKind(IntEnum):
    PROBE = 0
    QUESTION = 1  # ARP and neighbour discovery, to many hosts
    ANSWER = 2  # the same, to one host
    OTHER = 3


def kind_of(frame: bytes) -> FrameKind:
    if is_lldp(frame):
        return FrameKind.PROBE
    if is_resolution(frame):
        return FrameKind.QUESTION if frame[0] & 1 else FrameKind.ANSWER
    return FrameKind.OTHER


class PacketBudget:
    """Make a new one every second."""

    def __init__(self) -> None:
        self._by_kind: Counter[tuple[int, int, FrameKind]] = Counter()
        self._by_destination: Counter[tuple[int, int, bytes]] = Counter()

    def count(self, switch: int, packet: PacketIn, kind: FrameKind) -> int | None:
        """Which frame of its kind and port this is. None if it is to be ignored, and not counted.

        A stream to one destination is about to get a rule that forwards or drops it. However fast
        the stream is until then, it does not use up the port's budget.
        """
        source, dst = (switch, packet.in_port, kind), packet.frame[:6]
        if kind is FrameKind.OTHER and packet.cookie == NO_PATH_COOKIE and dst != CONTROLLER_MAC:
            self._by_destination[stream := (switch, packet.in_port, dst)] += 1
            allowed = PER_DESTINATION_PER_S if self._by_kind[source] < PACKETS_PER_S else 1
            if self._by_destination[stream] > allowed:
                return None
        self._by_kind[source] += 1
        return self._by_kind[source]
