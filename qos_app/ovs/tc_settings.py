"""What a user has asked of a port: the rate, delay, loss and queue length of Mininet's TCLink."""

import math
import re
from typing import Any, NamedTuple

from qos_app.ovs.database import Row, note_of

DEFAULT_LIMIT = 1000  # packets, in netem and in a veth's own queue
FASTEST_TCLINK_BPS = 10**9
TCLINK_BURST_BYTES = 15_000  # of its TBF
# A queue of the default length must hold a round trip of TCP over the other links of a path too.
# A queue whose length the user chose need only hold a few of TCP's bursts.
DEFAULT_QUEUE_MS, CHOSEN_QUEUE_MS = 100, 4

_NETEM_TEXT = re.compile(r"(?:delay (\S+)ms (?:(\S+)ms )?)?(?:loss (\S+)% )?limit (\d+)")


class Netem(NamedTuple):
    delay_ms: float = 0
    jitter_ms: float = 0
    loss_percent: float = 0
    limit: int = DEFAULT_LIMIT  # packets, both those that wait and those that are being delayed

    def __str__(self) -> str:
        """Its arguments for tc."""
        words = []
        if self.delay_ms or self.jitter_ms:
            words.append(f"delay {self.delay_ms:.10g}ms")
        if self.jitter_ms:
            words.append(f"{self.jitter_ms:.10g}ms")
        if self.loss_percent:
            words.append(f"loss {self.loss_percent:g}%")
        return " ".join([*words, f"limit {self.limit}"])

    @classmethod
    def parse(cls, text: str) -> "Netem":
        match = _NETEM_TEXT.fullmatch(text)
        assert match, text
        delay_ms, jitter_ms, loss_percent, limit = (float(each or 0) for each in match.groups())
        return cls(delay_ms, jitter_ms, loss_percent, int(limit))

    def is_close(self, other: "Netem") -> bool:
        """Whether they differ only by how tc and the kernel round."""
        pairs = zip(self[:3], other[:3], strict=True)
        same = all(math.isclose(a, b, rel_tol=1e-5, abs_tol=0.0015) for a, b in pairs)
        return same and self.limit == other.limit


class TcSettings(NamedTuple):
    """The default is a port that is not shaped."""

    shaper: str | None = None  # htb, hfsc or tbf
    rate_bps: int | None = None
    latency_us: int | None = None  # the length of TBF's own queue, which a netem replaces
    netem: Netem | None = None

    @classmethod
    def noted(cls, port: Row) -> "TcSettings | None":
        """What the port had when it was given its queues."""
        if not (note := note_of(port)):
            return None
        shaper, rate_bps, latency_us, netem = note["shape"]
        return cls(shaper, rate_bps, latency_us, Netem.parse(netem) if netem else None)

    def note(self, mtu: int) -> dict[str, Any]:
        return {"shape": [*self[:3], str(self.netem) if self.netem else None], "mtu": mtu}

    def queue_frames(self, frame_bytes: int) -> int:
        """How many frames each priority queue must hold, for the port to carry what it did.

        TCLink's limit counts offloaded packets of up to 64 KiB. Our shaper cuts those into frames,
        for this port and for the ports after it. So the limit must cover the frames that are being
        delayed, and a round trip of frames that wait.
        """
        netem = self.netem or Netem()
        waiting_ms = DEFAULT_QUEUE_MS if netem.limit == DEFAULT_LIMIT else CHOSEN_QUEUE_MS
        held_ms = 3 * (netem.delay_ms + netem.jitter_ms) + waiting_ms
        frames_per_ms = (self.rate_bps or FASTEST_TCLINK_BPS) / 8000 / frame_bytes
        return max(netem.limit, math.ceil(held_ms * frames_per_ms))

    def tbf_queue_bytes(self) -> int:
        """The length of the queue that TCLink's `use_tbf` makes."""
        return round((self.rate_bps or 0) / 8e6 * (self.latency_us or 0)) + TCLINK_BURST_BYTES

    def describe(self) -> str:
        parts = [f"{self.rate_bps / 1e6:g} Mbps" if self.rate_bps else None, self.netem]
        return f", with {', '.join(map(str, filter(None, parts)))}" if any(parts) else ""
