"""Test traffic between hosts, with parsed results: ping, iperf3 and a numbered UDP stream."""

import json
import math
import re
import socket
import statistics
import sys
from dataclasses import dataclass, field
from subprocess import PIPE

from qos_app.lab import stream
from qos_app.lab.errors import LabError, wait_until
from qos_app.lab.sandbox import Place, hurry


@dataclass(frozen=True)
class TrafficResult:
    sent: int
    received: int
    duplicates: int

    @property
    def lost(self) -> int:
        return self.sent - self.received

    @property
    def loss(self) -> float:
        return self.lost / self.sent if self.sent else 1.0


@dataclass(frozen=True)
class PingResult(TrafficResult):
    """`min_ms` and `median_ms` are round trips, and infinite when nothing came back."""

    rtts_ms: list[float] = field(repr=False)

    @property
    def min_ms(self) -> float:
        return min(self.rtts_ms, default=math.inf)

    @property
    def median_ms(self) -> float:
        return statistics.median(self.rtts_ms or [math.inf])

    @classmethod
    def parse(cls, output: str) -> "PingResult":
        replies = re.findall(r"icmp_seq=\d+ .*time=([\d.]+) ms(.*)", output)
        rtts = [float(rtt) for rtt, remark in replies if "DUP" not in remark]
        summary = re.search(r"(\d+) packets transmitted", output)
        if not summary:
            raise LabError(f"ping failed: {output.strip()}")
        return cls(int(summary[1]), len(rtts), len(replies) - len(rtts), rtts)


@dataclass(frozen=True)
class StreamResult(TrafficResult):
    """`outage_ms` is the longest run of lost packets, as sending time. Delays are one-way."""

    reordered: int
    outage_ms: float
    delays_ms: list[float] = field(repr=False)

    @property
    def median_ms(self) -> float:
        return statistics.median(self.delays_ms)

    def late(self, bound_ms: float) -> float:
        """The share of the packets that took longer than this, or never came."""
        return 1 - sum(delay <= bound_ms for delay in self.delays_ms) / self.sent


@dataclass(frozen=True)
class IperfResult:
    """What the receiver got. `loss` and `jitter_ms` are for UDP, and None for TCP."""

    rate_mbps: float
    bytes: int
    loss: float | None
    jitter_ms: float | None


def ping(
    source: Place,
    address: str,
    count: int,
    *,
    interval_ms: float = 50,
    size: int = 56,
    tos: int = 0,
    timeout: float = 2,
) -> PingResult:
    interval = interval_ms / 1000
    command = ["ping", "-n", "-c", count, "-i", interval, "-s", size, "-Q", tos, "-W", timeout]
    done = source.run(
        [*command, "-M", "do", address],
        check=False,
        timeout=count * interval + timeout + 60,
        env={"LC_ALL": "C"},
    )
    return PingResult.parse(done.stdout + done.stderr)


class Iperf:
    """An iperf3 run in the background. As a context manager, it is stopped on the way out."""

    def __init__(
        self,
        source: Place,
        target: Place,
        address: str,
        seconds: int,
        *,
        port: int,
        udp: bool = False,
        rate_mbps: float | None = None,
        size: int | None = None,
        tos: int = 0,
    ) -> None:
        self._seconds = seconds
        self._server = target.spawn(["iperf3", "--server", "--one-off", "--port", port])
        self._server.wait_listening(port)
        command = ["iperf3", "--client", address, "--port", port, "--time", seconds, "--tos", tos]
        command += ["--json", "--connect-timeout", 5000]
        command += ["--udp"] if udp else []
        command += ["--bitrate", f"{rate_mbps}M"] if rate_mbps else []
        command += ["--length", size] if size else []
        self._client = source.spawn(command)

    def result(self) -> IperfResult:
        """Wait for the run to end."""
        try:
            self._client.wait(self._seconds + 60)
        finally:
            self.stop()
        log = self._client.log
        try:
            report, _ = json.JSONDecoder().raw_decode(log, log.index("{"))
        except ValueError:
            report = {"error": log.strip() or "it was stopped"}
        if "error" in report:
            raise LabError(f"iperf3 failed: {report['error']}")
        got = report["end"].get("sum_received") or report["end"]["sum"]
        loss = got["lost_percent"] / 100 if "lost_percent" in got else None
        return IperfResult(got["bits_per_second"] / 1e6, got["bytes"], loss, got.get("jitter_ms"))

    def stop(self) -> None:
        self._client.kill()
        self._server.kill()

    def __enter__(self) -> "Iperf":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Stream:
    """Numbered UDP packets, counted from the first that arrives; it has arrived on return."""

    def __init__(
        self,
        source: Place,
        target: Place,
        address: str,
        *,
        interval_ms: float = 2,
        port: int = 0,
        size: int = 64,
        burst: int = 1,
        tos: int = 0,
        timeout: float = 20,
    ) -> None:
        if interval_ms < 0.1 or size < stream.HEADER.size:
            raise ValueError(f"a stream needs interval_ms >= 0.1 and size >= {stream.HEADER.size}")
        if burst < 1:
            raise ValueError("a stream's burst is at least 1 packet")
        family, marking = socket.AF_INET, (socket.IPPROTO_IP, socket.IP_TOS)
        if ":" in address:
            family, marking = socket.AF_INET6, (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)
        with (
            source.socket(family, socket.SOCK_DGRAM) as sender,
            target.socket(family, socket.SOCK_DGRAM) as receiver,
        ):
            receiver.bind((address, port))
            sender.setsockopt(*marking, tos)
            sender.connect(receiver.getsockname())
            sockets = (sender.fileno(), receiver.fileno())
            command = [sys.executable, "-I", stream.__file__, *sockets, interval_ms, size, burst]
            self._process = source.spawn(command, stdin=PIPE, pass_fds=sockets)
        hurry(self._process.pid, priority=1)
        self._result: StreamResult | None = None
        try:
            wait_until(self._flowing, f"a UDP packet to reach {address}", timeout)
        except LabError:
            self._process.kill()
            raise

    def _flowing(self) -> bool:
        self._process.check()
        return stream.FLOWING in self._process.log

    def stop(self) -> StreamResult:
        """Stop sending, wait for the packets on their way, and count."""
        if self._result is None:
            self._process.popen.communicate()
            if self._process.wait():
                self._process.check()
            self._result = StreamResult(**json.loads(self._process.log.splitlines()[-1]))
        return self._result

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
