"""The senders of a history. Each flow's sender keeps sending, whatever the flow's state."""

from tests.model.pipeline import Passage
from tests.model.spec import Type

SMALL_BYTES, LARGE_BYTES = 100, 1500
TRICKLE_MBPS = 4 * SMALL_BYTES * 8 / 1e6  # four packets a second
LARGEST_AMBUSH_BYTES = 20_000  # a larger burst would not fit in the ports' buffers
_CHANGES = (Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD)


class Traffic:
    """Every stream has a trickle of small packets, and a sender of large ones for load."""

    def __init__(self, net):
        self.net = net
        self.senders = {}  # stream -> (small, large)
        self._sending, self._stopped = set(), False
        self._ambushes, self._ambushed_at = False, None

    def follow(self, snapshot):
        """Send to the flows that there are now, and to no others."""
        before, self._sending = self._sending, set()
        for flow, direction in snapshot.directions():
            if flow.request.name != "nothing" and not self._stopped:
                self._sending.add(direction.stream)
                self._set_rates(direction.stream, TRICKLE_MBPS, flow.heavy_mbps)
        for stream in before - self._sending:
            self._set_rates(stream, 0, 0)
        if self._sending - before:
            self.ambush()

    def stop(self):
        for stream in self._sending:
            self._set_rates(stream, 0, 0)
        self._sending, self._stopped = set(), True

    def start_ambushes(self):
        """From now on, send full bursts just before and just after each change to a switch."""
        self._ambushes = True
        for switch in self.net.switches.values():
            switch.on_message = self._around_change

    def ambush(self):
        """Every sender sends all that its meter allows, and a small packet behind all that."""
        streams = sorted(self._sending) if self._ambushes else ()
        has_burst = False
        for _, large in map(self.senders.get, streams):
            size_bytes = self._allowance_bytes(large) - SMALL_BYTES
            large.burst(size_bytes)
            has_burst |= size_bytes >= LARGE_BYTES
        for small, _ in map(self.senders.get, streams) if has_burst else ():
            small.send()

    def _around_change(self, switch, kind, body):
        now = self.net.clock.time()
        if kind in _CHANGES and self._ambushed_at != now:
            self._ambushed_at = now
            self.ambush()
            self.net.clock.call_later(1e-6, self.ambush)

    def _allowance_bytes(self, sender):
        port = sender.src.port
        meters = Passage(port.switch, port.number).through_tables(sender.frame).meters
        if not meters or meters[0].burst * 125 > LARGEST_AMBUSH_BYTES:
            return 0
        return int(meters[0].tokens(self.net.clock.time()) * 125)

    def _set_rates(self, stream, *rates_mbps):
        if stream not in self.senders:
            self.senders[stream] = [
                self.net.sender(stream.src, stream.dst, ports=stream.ports, packet_bytes=size)
                for size in (SMALL_BYTES, LARGE_BYTES)
            ]
        for sender, rate_mbps in zip(self.senders[stream], rates_mbps, strict=True):
            if sender.rate_mbps != rate_mbps:
                sender.set_rate(rate_mbps)
