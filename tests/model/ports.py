"""Ports, and the links between them."""

import math
from dataclasses import dataclass, field
from struct import pack

from tests.model import spec
from tests.model.egress import Egress

_LINK_DOWN, _LIVE = 1, 4
_BACKGROUND_FRAME_BYTES = 1000


class Counter:
    """Frames that really passed, plus a steady rate that stands for traffic nobody models."""

    def __init__(self):
        self._packets = self._bytes = self._background = self._rate = self._since = 0

    def count(self, frame):
        self._packets += 1
        self._bytes += len(frame)

    def set_rate(self, bytes_per_s, now):
        self._background += self._rate * (now - self._since)
        self._rate, self._since = bytes_per_s, now

    def read(self, now):
        background = int(self._background + self._rate * (now - self._since))
        return self._packets + background // _BACKGROUND_FRAME_BYTES, self._bytes + background


class Port:
    def __init__(self, switch, number, speed_mbps):
        self.switch, self.number, self.speed_mbps = switch, number, speed_mbps
        self.up = True
        self.queues = {0, 1}
        self.link = self.host = None  # what is plugged in: the outgoing link, or a host
        self.egress = None  # until the port is shaped, it sends any number of frames at once
        self.tx, self.rx = Counter(), Counter()

    def __repr__(self):
        return f"{self.switch.dpid:016x}:{self.number}"

    def set_up(self, up):
        if up != self.up:
            self.up = up
            self.switch.report_port(self, spec.PORT_MODIFIED)

    def set_speed(self, mbps):
        self.speed_mbps = mbps
        self.switch.report_port(self, spec.PORT_MODIFIED)

    def queue_for(self, queue):
        """The queue in which a packet that asks for this one waits, or None if it is dropped."""
        if not queue or (queue in self.queues and not self.switch.queues_are_broken):
            return queue or 0
        return 0 if self.switch.missing_queue == "ignore" else None

    def set_rate(self, tx=0, rx=0):
        """Make the counters grow by so many bytes a second."""
        now = self.switch.clock.time()
        self.tx.set_rate(tx, now)
        self.rx.set_rate(rx, now)

    def shape(self, rate_mbps, buffer_s=0.5):
        """Make frames take time, and wait in their queues. The reported speed does not change."""
        self.egress = self.egress or Egress(self.switch.clock, self._send, rate_mbps, buffer_s)
        self.egress.rate_mbps, self.egress.buffer_s = rate_mbps, buffer_s

    def transmit(self, frame, queue=None):
        if self.up and (queue := self.queue_for(queue)) is not None:
            (self.egress.put if self.egress else self._send)(frame, queue)

    def _send(self, frame, queue, seconds=0):
        if self.up:
            self.tx.count(frame)
            if self.link:
                self.link.carry(frame, queue, seconds)
            elif host := self.host:
                self.switch.clock.call_later(seconds, lambda: host.receive(frame))

    def receive(self, frame):
        """Returns the frame's passage through the switch, or None if the port is down."""
        if not self.up:
            return None
        self.rx.count(frame)
        return self.switch.forward(self.number, frame)

    def description(self):
        mac = pack("!BBHH", 6, 0, self.switch.dpid & 0xFFFF, self.number & 0xFFFF)
        state = _LIVE if self.up else _LINK_DOWN
        kbps = min(round(self.speed_mbps * 1000), 0xFFFFFFFF)
        name = f"eth{self.number}".encode()
        return pack("!I4x6s2x16sII16xII", self.number, mac, name, 0, state, kbps, kbps)


@dataclass(eq=False)
class Link:
    """One direction of a cable. Its delay, jitter and loss may be set at any time."""

    src: Port
    dst: Port
    random: object = field(repr=False)
    delay_ms: float = 1.0
    jitter_ms: float = 0.0  # each frame's delay is even within this distance of `delay_ms`
    loss: float = 0.0
    silent: bool = False
    mtu: int = 9000
    waits_ms: dict = field(default_factory=dict)  # added in each queue; infinity starves it

    @property
    def id(self):
        """The name that the API gives it."""
        return f"{self.src}-{self.dst}"

    @property
    def reverse(self):
        return self.dst.link

    @property
    def carries(self):
        return self.src.up and self.dst.up and not self.silent and self.loss < 1

    def cut(self):
        """Take both ports down, which the switches see and report."""
        self.src.set_up(False)
        self.dst.set_up(False)

    def silence(self):
        """Lose every frame, both ways, with the ports up. For one way, set `silent`."""
        self.silent = self.reverse.silent = True

    def restore(self):
        self.silent = self.reverse.silent = False
        self.src.set_up(True)
        self.dst.set_up(True)

    def load(self, mbps):
        """Show so much traffic in the counters at both ends, less what the link now loses."""
        now, rate = self.src.switch.clock.time(), mbps * 1e6 / 8
        self.src.tx.set_rate(rate, now)
        self.dst.rx.set_rate(rate * (1 - self.loss), now)

    def carry(self, frame, queue=0, sending_s=0):
        if self.silent or (self.loss and self.random.random() < self.loss):
            return
        delay_ms = self.delay_ms + self.waits_ms.get(queue, 0)
        if delay_ms == math.inf or len(frame) - 14 > self.mtu:
            return
        if self.jitter_ms:
            delay_ms = max(0, delay_ms + self.random.uniform(-self.jitter_ms, self.jitter_ms))
        seconds = sending_s + delay_ms / 1000
        self.src.switch.clock.call_later(seconds, lambda: self.dst.receive(frame))
