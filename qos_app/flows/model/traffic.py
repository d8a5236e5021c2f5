"""What the switches have counted for one direction of a flow, carried over a change of rule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from qos_app.flows.model.lsp import Leg
from qos_app.network.delivery import Delivery
from qos_app.network.ids import LinkId

FRAGMENTS_SHOWN_S = 600.0


@dataclass(slots=True)
class Traffic:
    packets: int = 0
    bytes: int = 0
    rate_mbps: float = 0.0
    dropped_packets: int = 0  # by the meter
    missed_fragments: int = 0  # between its ends lately; they show no port, and may be its own
    traced_packets: int = 0  # the controller's own, which stop before the last rule
    delivered_packets: int | None = None
    delivery: Delivery | None = None  # from its first packet on
    sent_at: float = -math.inf  # when a reading last showed new packets
    bypassed: Leg | None = None  # the leg, if its latest packets were all addressed to another host
    _reading: tuple[int, int, float] | None = None
    _rule: object = None
    _strays: int = 0
    _fragments: tuple[int, float] = (0, 0.0)  # a count, and when it last changed
    _drops: tuple[int, int] = (-1, 0)  # a meter, and its count

    @property
    def measured_loss(self) -> float | None:
        return self.delivery.measured_loss if self.delivery else None

    @property
    def lossy_links(self) -> Mapping[LinkId, float]:
        return self.delivery.lossy_links if self.delivery else {}

    def forget_loss(self) -> None:
        if self.delivery:
            self.delivery.forget_old(-math.inf, is_silent=True)

    def record(self, leg: Leg, packets: int, bytes_: int, strays: int, at: float) -> None:
        """Take in the counters of the ingress and bypass rules."""
        old_packets, old_bytes, old_at = self._reading or (0, 0, at)
        rule = leg.selector[:-2], leg.ingress, leg.dst_mac  # all that it matches
        if rule != self._rule or packets < old_packets or bytes_ < old_bytes:
            self._rule, old_packets, old_bytes = rule, 0, 0  # a new rule counts from zero
        self.packets += packets - old_packets
        self.bytes += bytes_ - old_bytes
        if at > old_at:
            # Switches update their counters in steps, so a single interval can read as 0 or double.
            rate_mbps = (bytes_ - old_bytes) * 8 / (at - old_at) / 1e6
            self.rate_mbps = (self.rate_mbps + rate_mbps) / 2
        if packets > old_packets:
            self.bypassed, self.sent_at = None, at
        elif strays and strays != self._strays:
            self.bypassed = leg
        if not self.packets:
            self.delivered_packets = 0
        self._reading, self._strays = (packets, bytes_, at), strays

    def record_fragments(self, count: int, at: float) -> None:
        if count != self._fragments[0]:
            self._fragments = count, at
        self.missed_fragments = count if at < self._fragments[1] + FRAGMENTS_SHOWN_S else 0

    def record_drops(self, meter: int, count: int) -> None:
        old_meter, old_count = self._drops
        is_same = meter == old_meter and count >= old_count
        self.dropped_packets += count - old_count if is_same else count
        self._drops = meter, count
