"""Has the switches keep from the controller what would overload it.

Each measure is as narrow as it can be: one kind of frame, or one destination, on one port.
"""

from collections import Counter
from dataclasses import dataclass

from qos_app.clock import Clock
from qos_app.events import Events
from qos_app.network.hosts import host_id
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.switches import Role
from qos_app.openflow import lan_rules
from qos_app.openflow.frames import Frame
from qos_app.openflow.packet_budget import FrameKind
from qos_app.openflow.rules import Key
from qos_app.openflow.tables import Tables

MUTE_S = 5.0
STREAM_PER_S = 50  # frames to an absent host. A slower stream is flooded, as by a plain switch
MAX_STREAMS_PER_PORT = 256
UNCOUNTED_S = 120.0  # a rule whose switch has shown no counters for this long is given up

_WORDS = {
    FrameKind.PROBE: "LLDP",
    FrameKind.QUESTION: "broadcast ARP or neighbour discovery",
    FrameKind.ANSWER: "unicast ARP or neighbour discovery",
    FrameKind.OTHER: "frames that no rule forwards",
}


@dataclass(slots=True)
class DroppedStream:
    port: Port
    frame: Frame  # one of its frames
    counted_at: float
    packets: int = 0


class Shield:
    def __init__(self, network: Network, tables: Tables, events: Events, clock: Clock) -> None:
        self.dropped: dict[tuple[int, Key], DroppedStream] = {}  # by the rule that drops it
        self._network = network
        self._tables = tables
        self._events = events
        self._clock = clock
        self._bypassed: dict[Port, float] = {}
        self._muted: dict[tuple[Port, FrameKind], float] = {}
        self._undelivered: Counter[tuple[Port, str]] = Counter()  # in this second

    def bypass(self, port: Port) -> None:
        """Have the switches alone forward the address resolution of the port's known hosts."""
        if self._network.role(port) is Role.EDGE and port not in self._bypassed:
            self._bypassed[port] = self._clock.now
            self._tables.replace(("bypass", port), lan_rules.bypass_rules(port))

    def mute(self, port: Port, kind: FrameKind) -> None:
        """Have the switch drop the frames of this kind that the port would send to us."""
        if self._network.role(port) is Role.EDGE and (port, kind) not in self._muted:
            self._muted[port, kind] = now = self._clock.now
            self._write_mutes(port)
            detail = f"it floods the controller with {_WORDS[kind]}; ignored for {MUTE_S:g} s"
            self._network.defences.note("host.muted", port, detail, now)
            self._events.emit("host.muted", port, detail)

    def undelivered(self, port: Port, dst: str, frame: Frame) -> int:
        """Count a frame for which there is no path. Returns their number in this second."""
        self._undelivered[stream := (port, host_id(dst, frame.vlan))] += 1
        count = self._undelivered[stream]
        if count == STREAM_PER_S and self._streams_on(port) < MAX_STREAMS_PER_PORT:
            dpid, key, _ = entry = lan_rules.absent_rule(port, dst, frame.vlan)
            self._tables.replace(("absent", dpid, key), [entry])
            self._report(self.dropped.setdefault((dpid, key), DroppedStream(port, frame, 0.0)))
        return count

    def count(self, dpid: int, key: Key, packets: int) -> None:
        """Take in a rule's counter. A stream is no longer dropped once it has slowed down."""
        if (stream := self.dropped.get((dpid, key))) is None:
            return
        if (seconds := self._clock.now - stream.counted_at) < 1:
            return
        if packets - stream.packets < seconds * STREAM_PER_S / 2:
            self._stop_dropping(dpid, key)
        else:
            stream.packets = packets
            self._report(stream)

    def tick(self) -> None:
        now = self._clock.now
        for port in [port for port, at in self._bypassed.items() if now - at > MUTE_S]:
            del self._bypassed[port]
            self._tables.replace(("bypass", port), ())
        for port, kind in [muted for muted, at in self._muted.items() if now - at > MUTE_S]:
            del self._muted[port, kind]
            self._write_mutes(port)
        if self._clock.every(1):
            self._undelivered.clear()
            for rule in [r for r, x in self.dropped.items() if now - x.counted_at > UNCOUNTED_S]:
                self._stop_dropping(*rule)

    def _streams_on(self, port: Port) -> int:
        return sum(stream.port == port for stream in self.dropped.values())

    def _report(self, stream: DroppedStream) -> None:
        stream.counted_at = now = self._clock.now
        detail = f"it streams to {stream.frame.dst}, which cannot be reached; the switch drops that"
        self._network.defences.report("host.absent", stream.port, detail, now)

    def _stop_dropping(self, dpid: int, key: Key) -> None:
        del self.dropped[dpid, key]
        self._tables.replace(("absent", dpid, key), ())

    def _write_mutes(self, port: Port) -> None:
        kinds = [kind for kind in FrameKind if (port, kind) in self._muted]
        looped = bool(self._network.loops.peers(port))
        self._tables.replace(("mute", port), lan_rules.mute_rules(port, kinds, looped))
