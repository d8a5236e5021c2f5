"""UDP senders, whose packets cross the switches' own tables, meters and queues."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tests.model import frames

_HEADERS_BYTES = 14 + 20


@dataclass(slots=True)
class Packet:
    sent_at: float
    meter: int | None = None  # the meter that it met at its first switch
    policed: bool = False  # that meter dropped it
    delay_ms: float | None = None  # from host to host; None if it has not arrived


class Report(NamedTuple):
    sent: int
    policed: int
    delivered: int
    lost: int  # passed the meter and has not arrived, perhaps because it is still on its way
    slowest_ms: float


class Sender:
    """Sends from one host to another at an even rate, which counts whole frames, until stopped."""

    def __init__(self, src, dst, rate_mbps=0, *, ports=(40000, 5004), packet_bytes=1000):
        self.src, self.dst, self.packet_bytes = src, dst, packet_bytes
        self.packets = []
        self._clock = src.port.switch.clock
        self._run = None
        # A frame ends with the sender's mark and its own number, four bytes each.
        mark = b"\xa5\x5a" + len(dst.listeners).to_bytes(2, "big")
        dst.listeners[mark] = self._arrive
        udp = b"".join(port.to_bytes(2, "big") for port in ports)
        payload = udp.ljust(packet_bytes - _HEADERS_BYTES - 8, b"\0") + mark + bytes(4)
        self.frame = frames.ip(src.mac, src.ip, dst.mac, dst.ip, frames.PROTOCOLS["udp"], payload)
        self.set_rate(rate_mbps)

    def set_rate(self, rate_mbps):
        """The next packet follows after one interval of the new rate."""
        self.rate_mbps = rate_mbps
        self._run = run = object()

        def send_next():
            if self._run is run:
                self.send()
                self._clock.call_later(interval_s, send_next)

        if rate_mbps:
            interval_s = self.packet_bytes * 8 / rate_mbps / 1e6
            self._clock.call_later(interval_s, send_next)

    def stop(self):
        self.set_rate(0)

    def burst(self, size_bytes):
        """Send at once as many packets as fit in this size."""
        for _ in range(size_bytes // self.packet_bytes):
            self.send()

    def send(self):
        frame = self.frame[:-4] + len(self.packets).to_bytes(4, "big")
        self.packets.append(packet := Packet(self._clock.time()))
        if (passage := self.src.send(frame)) and passage.meters:
            packet.meter, packet.policed = passage.meters[0].id, passage.policed

    def report(self, since=0.0, until=math.inf):
        """What became of the packets that were sent between these times."""
        packets = [packet for packet in self.packets if since <= packet.sent_at < until]
        delays = [packet.delay_ms for packet in packets if packet.delay_ms is not None]
        policed = sum(packet.policed for packet in packets)
        lost = len(packets) - policed - len(delays)
        return Report(len(packets), policed, len(delays), lost, max(delays, default=0.0))

    def _arrive(self, frame):
        packet = self.packets[int.from_bytes(frame[-4:], "big")]
        if packet.delay_ms is None:
            packet.delay_ms = (self._clock.time() - packet.sent_at) * 1000
