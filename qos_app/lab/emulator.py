"""The link emulator: a process that carries frames between TAP devices, late and at a set rate.

It does the work of netem and a priority qdisc on kernels that have neither. It is run as a
script and imports only the standard library, so that it starts at once. Commands arrive on
standard input as JSON lines, `[method of Emulator, arguments...]`; each gets one line back.
"""

import contextlib
import fcntl
import gc
import heapq
import json
import math
import os
import random
import select
import socket
import struct
import sys
import time
from collections import deque
from dataclasses import dataclass

QUEUE_SECONDS = (0.05, 0.05, 1.0, 1.0, 1.0)  # metered flows' queues hold the bursts that pass
QUEUE_MIN_BYTES = 16 * 1518
READ_BURST = 32
MAX_OVERSLEEP_SECONDS = 0.0002
QUEUE_OF_MARK = {46: 1, 39: 2, 43: 3, 47: 4}  # by DSCP; a higher queue is always served first

VLAN, IPV4, IPV6, LLDP = b"\x81\x00", b"\x08\x00", b"\x86\xdd", b"\x88\xcc"


@dataclass(frozen=True)
class Shape:
    """What one direction of a link does to frames. A rate of None is no limit."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    rate_mbps: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("delay_ms", self.delay_ms), ("jitter_ms", self.jitter_ms)):
            if not 0 <= value <= 60_000:
                raise ValueError(f"{name} must be from 0 to 60000, not {value}")
        if not 0 <= self.loss <= 1:
            raise ValueError(f"loss must be a fraction from 0 to 1, not {self.loss}")
        if self.rate_mbps is not None and not self.rate_mbps >= 0.001:
            raise ValueError(f"rate_mbps must be at least 0.001, not {self.rate_mbps}")


def queue_of(frame: bytes) -> int:
    """IP goes by its mark, tagged or not. A probe names its queue at the end of its source address.

    Probes that name none stand for flows, which are marked whether or not a queue is set.
    """
    at = 16 if frame[12:14] == VLAN else 12
    kind, header = frame[at : at + 2], int.from_bytes(frame[at + 2 : at + 4], "big")
    if kind == IPV4:
        return QUEUE_OF_MARK.get(header >> 2 & 0x3F, 0)
    if kind == IPV6:
        return QUEUE_OF_MARK.get(header >> 6 & 0x3F, 0)
    if kind == LLDP:
        return frame[11] if frame[11] in QUEUE_OF_MARK.values() else 1
    return 0


class EmulatedQueue:
    def __init__(self) -> None:
        self.frames: deque[tuple[float, bytes]] = deque()
        self.bytes = 0


class Wire:
    """One direction of a link: five queues, a transmitter, and the frames in flight.

    The transmitter runs on computed times, and catches up whenever the wire is touched. So a late
    wake-up never lowers the rate, and the only timer needed is for the next arrival.
    """

    def __init__(self, seed: str = "") -> None:
        self.shape = Shape()
        self._random = random.Random(seed)
        self._queues = [EmulatedQueue() for _ in range(1 + len(QUEUE_OF_MARK))]
        self._flying: deque[tuple[float, bytes]] = deque()
        self._busy_until = 0.0

    @property
    def next_arrival(self) -> float | None:
        return self._flying[0][0] if self._flying else None

    def send(self, frame: bytes, now: float) -> None:
        self._transmit(now)
        queue = self._queues[number := queue_of(frame)]
        if queue.bytes < max(QUEUE_MIN_BYTES, self._bytes_per_second * QUEUE_SECONDS[number]):
            queue.frames.append((now, frame))
            queue.bytes += len(frame)
            self._transmit(now)

    def receive(self, now: float) -> list[bytes]:
        """Take the frames that have reached the far end."""
        self._transmit(now)
        arrived = []
        while self._flying and self._flying[0][0] <= now:
            _, frame = self._flying.popleft()
            if self._random.random() >= self.shape.loss:
                arrived.append(frame)
        return arrived

    @property
    def _bytes_per_second(self) -> float:
        return (self.shape.rate_mbps or math.inf) * 125_000

    def _transmit(self, now: float) -> None:
        while self._busy_until <= now:
            for queue in reversed(self._queues):
                if queue.frames:
                    break
            else:
                return
            queued_at, frame = queue.frames.popleft()
            queue.bytes -= len(frame)
            start = max(self._busy_until, queued_at)
            self._busy_until = start + len(frame) / self._bytes_per_second
            delay_ms = self.shape.delay_ms
            if self.shape.jitter_ms:
                delay_ms = max(0.0, self._random.gauss(delay_ms, self.shape.jitter_ms))
            self._flying.append((self._busy_until + delay_ms / 1000, frame))


def open_tap(name: str) -> int:
    tunsetiff, tap_without_header = 0x400454CA, 0x1002
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, tunsetiff, struct.pack("16sH22x", name.encode(), tap_without_header))
    return tap


def set_port(netlink: socket.socket, name: str, live: bool) -> None:
    """`ip link set NAME up mtu 1504 state up|dormant`, without the cost of a process.

    A dormant port has lost its link, as far as a switch can tell, and the kernel says so at once.
    It holds back news of a lost carrier for up to a second, and takes many ms to set a port down.
    """
    setlink, request_with_ack, iff_up, mtu, operstate = 19, 5, 1, 4, 16
    body = struct.pack("BxHiII", 0, 0, socket.if_nametoindex(name), iff_up, iff_up)
    body += struct.pack("HHI", 8, mtu, 1504) + struct.pack("HHB3x", 5, operstate, 6 if live else 5)
    netlink.send(struct.pack("IHHII", 16 + len(body), setlink, request_with_ack, 0, 0) + body)
    (error,) = struct.unpack_from("i", netlink.recv(4096), 16)
    if error:
        raise OSError(-error, os.strerror(-error), name)


class Emulator:
    """All wires of a lab. Each is known by the TAP device that feeds it."""

    def __init__(self) -> None:
        self._poller = select.epoll()
        self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._taps: dict[str, int] = {}
        self._wires: dict[int, Wire] = {}
        self._far_end: dict[int, int] = {}
        self._arrivals: list[tuple[float, int]] = []  # a heap: one entry for each busy wire
        self._oversleep = MAX_OVERSLEEP_SECONDS / 4

    def add(self, one: str, other: str) -> None:
        taps = {name: open_tap(name) for name in (one, other)}
        self._taps |= taps
        self._far_end |= {taps[one]: taps[other], taps[other]: taps[one]}
        for name, tap in taps.items():
            self._wires[tap] = Wire(seed=name)
            self._poller.register(tap, select.EPOLLIN)

    def set(self, live: bool, shapes: dict[str, dict]) -> None:
        """Set the state and the shape of both ends of a link, in one step."""
        for name, shape in shapes.items():
            set_port(self._netlink, name, live)
            self._wires[self._taps[name]].shape = Shape(**shape)

    def serve(self) -> None:
        commands = sys.stdin.fileno()
        self._poller.register(commands, select.EPOLLIN)
        while True:
            if self._sleep():
                woke = time.monotonic()
                for ready, _ in self._poller.poll(0):
                    if ready != commands:
                        self._collect(ready, woke)
                    elif line := sys.stdin.readline():
                        self._obey(*json.loads(line))
                    else:
                        return
            self._deliver()

    def _sleep(self) -> bool:
        """Sleep until just before the next arrival. Return whether input came first."""
        alarm = self._arrivals[0][0] - self._oversleep if self._arrivals else None
        timeout = None if alarm is None else max(0.0, alarm - time.monotonic())
        # epoll rounds its timeout up to a whole millisecond; select takes microseconds.
        if select.select([self._poller], [], [], timeout)[0]:
            return True
        if alarm and timeout:
            # Timers fire late, by 0.1 ms in a virtual machine. Small steps find the median.
            step = math.copysign(2e-6, time.monotonic() - alarm - self._oversleep)
            self._oversleep = min(self._oversleep + step, MAX_OVERSLEEP_SECONDS)
        return False

    def _obey(self, method: str, *arguments: object) -> None:
        try:
            getattr(self, method)(*arguments)
        except OSError as error:
            print(error, flush=True)
        else:
            print("ok", flush=True)

    def _collect(self, tap: int, now: float) -> None:
        wire = self._wires[tap]
        was_idle = wire.next_arrival is None
        try:
            for _ in range(READ_BURST):
                wire.send(os.read(tap, 2048), now)
                now = time.monotonic()
        except BlockingIOError:
            pass
        except OSError:  # someone has deleted the device
            self._poller.unregister(tap)
        if was_idle:
            self._schedule(tap)

    def _deliver(self) -> None:
        now = time.monotonic()
        while self._arrivals and self._arrivals[0][0] <= now:
            _, tap = heapq.heappop(self._arrivals)
            with contextlib.suppress(OSError):  # someone has set the far end down
                for frame in self._wires[tap].receive(now):
                    os.write(self._far_end[tap], frame)
            self._schedule(tap)

    def _schedule(self, tap: int) -> None:
        if (arrival := self._wires[tap].next_arrival) is not None:
            heapq.heappush(self._arrivals, (arrival, tap))


if __name__ == "__main__":
    gc.disable()  # nothing here makes cycles, and a collection would show as jitter
    Emulator().serve()
