"""Real UDP flows that all send their bursts at the same moment, which is what fills a queue."""

import itertools
import select
import socket
import struct
import time
from contextlib import ExitStack

import pytest

from qos_app.api.client import ApiError
from tests.support import wait_for

HEADERS_BYTES = 42
SO_TIMESTAMPNS = 35


class Bursts(ExitStack):
    """`open_at(host)` makes a UDP socket on a host. The receiver's kernel times each arrival."""

    def __init__(self, open_at, src, dst, address, ports):
        super().__init__()
        self.sent, self.delays_ms = 0, []
        self._senders, self._receivers = [], []
        for port in ports:
            sender, receiver = (self.enter_context(open_at(host)) for host in (src, dst))
            receiver.bind((address, port))
            receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            sender.connect((address, port))
            self._senders.append(sender)
            self._receivers.append(receiver)

    def send(self, frames, frame_bytes, every_s, rounds):
        """Returns the Mbit/s that all flows sent together."""
        started = time.monotonic()
        for _ in range(rounds):
            due = time.monotonic() + every_s
            for sender in self._senders * frames:
                sender.send(struct.pack("d", time.time()).ljust(frame_bytes - HEADERS_BYTES))
                self.sent += 1
            self.receive(due - time.monotonic())
        sent_bytes = rounds * frames * frame_bytes * len(self._senders)
        return sent_bytes * 8 / (time.monotonic() - started) / 1e6

    def receive(self, seconds):
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            for receiver in select.select(self._receivers, [], [], left)[0]:
                packet, [(_, _, stamp)], *_ = receiver.recvmsg(8, 64)
                whole, nanoseconds = struct.unpack("qq", stamp)
                [sent_at] = struct.unpack("d", packet)
                self.delays_ms.append((whole + nanoseconds / 1e9 - sent_at) * 1000)


def fill_row(api, src, dst):
    """Guarantee flows over three links of 2 Mbit/s until one is refused. Returns them by port."""
    terms = {"bandwidth_mbps": 0.22, "burst_bytes": 3000, "max_delay_ms": 150, "guarantee": True}
    flows = {}
    with pytest.raises(ApiError, match=r"burst|worst case|free"):
        for port in itertools.count(5001):
            match = {"protocol": "udp", "dst_port": port}
            flows[port] = api.post("/v1/flows", {"src": src, "dst": dst, "match": match, **terms})
    return flows


def slowest_over_promised(api, flows, bursts):
    """All flows send, nearly as much as they may. No packet may be lost after its meter."""
    sent_mbps = bursts.send(frames=2, frame_bytes=1490, every_s=0.111, rounds=40)
    bursts.receive(0.5)

    def shown():
        return [api.get(f"/v1/flows/{flow['id']}") for flow in flows.values()]

    def is_accounted_for():
        policed = sum(flow["forward"]["dropped_packets"] for flow in shown())
        return len(bursts.delays_ms) + policed == bursts.sent

    wait_for(is_accounted_for, "each packet to arrive or be dropped by its meter", interval=0.3)
    carried_mbps = sent_mbps * len(bursts.delays_ms) / bursts.sent
    promised_ms = min(flow["forward"]["worst_case_delay_ms"] for flow in flows.values())
    print(
        f"{len(flows)} flows carried {carried_mbps:.2f} of 2 Mbit/s. {len(bursts.delays_ms)} of "
        f"{bursts.sent} packets took at most {max(bursts.delays_ms):.1f} of {promised_ms:.1f} ms."
    )
    assert carried_mbps >= 0.8 * 2
    assert {flow["state"] for flow in shown()} == {"active"}
    return max(bursts.delays_ms) / promised_ms
