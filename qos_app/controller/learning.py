"""What the frames from edge ports say of hosts, and which of those frames may be delivered."""

from collections import OrderedDict
from collections.abc import Hashable

from qos_app.clock import Clock
from qos_app.controller.second_ports import SecondPorts
from qos_app.network.host_sweep import FlowEnds, HostSweep
from qos_app.network.hosts import Host, Sighting, host_id
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.openflow import frames, igmp
from qos_app.openflow.frames import Frame
from qos_app.openflow.tables import Tables

RETRY_S = 3.0  # a host that asks for an address again within this time has had no answer
ECHO_S = 1.0


class Learning:
    def __init__(self, network: Network, tables: Tables, flow_ends: FlowEnds, clock: Clock) -> None:
        self._network = network
        self._hosts = network.hosts
        self._tables = tables
        self._clock = clock
        self._second_ports = SecondPorts(network, tables, clock)
        self._sweep = HostSweep(network, flow_ends)
        self._questions: OrderedDict[Hashable, float] = OrderedDict()  # by asker, VLAN and address
        self._flooded: OrderedDict[int, tuple[Port, float]] = OrderedDict()

    def is_echo(self, port: Port, data: bytes) -> bool:
        """A flooded frame that comes back on another port crossed a link that is not yet found."""
        return self._flooded.get(hash(data), (port,))[0] != port

    def note_flood(self, port: Port, data: bytes) -> None:
        self._flooded[hash(data)] = port, self._clock.now
        self._flooded.move_to_end(hash(data))

    def note_question(self, frame: Frame) -> bool:
        """Returns whether it is the first time that its sender asks."""
        question = frame.owner or frame.src, frame.vlan, frame.wanted
        is_first = question not in self._questions
        self._questions.setdefault(question, self._clock.now)
        return is_first

    def learn(self, port: Port, frame: Frame, data: bytes) -> bool:
        """Returns whether the frame may be delivered now."""
        hosts, address, mac = self._hosts, frame.sender, self._owner(port, frame)
        known = hosts.by_mac.get(host_id(mac, frame.vlan))
        if not known and igmp.parse(frame) == igmp.Signal():
            return False  # every IPv6 interface answers a query, which makes it no host yet
        if known and known.port in self._network.loops.peers(port):
            # Its bridge sends unicast out of either port, and broadcast out of both.
            return bool(frame.dst) and (not frame.claims or address in known.addresses)
        if address and not frame.claims:
            # A router sends from every address behind it, so a plain packet gives only the first.
            has_one = known and any((":" in own) == (":" in address) for own in known.addresses)
            if has_one or hosts.find(address, frame.vlan):
                address = None
        passes = known is not None and self._passes_from_second_port(known, port, frame, data)
        seen, may_be_echo = (
            Sighting(port, mac, frame.vlan, address),
            not (frame.dst or frame.claims),
        )
        return hosts.see(seen, b"" if passes else data, self._clock.now, may_be_echo) or passes

    def tick(self) -> list[tuple[Port, bytes]]:
        """Ask hosts what is still open. Returns the held frames that may now be delivered."""
        now = self._clock.now
        while self._questions and now - next(iter(self._questions.values())) > RETRY_S:
            self._questions.popitem(last=False)
        while self._flooded and now - next(iter(self._flooded.values()))[1] > ECHO_S:
            self._flooded.popitem(last=False)
        released = self._hosts.settle(now)
        probes = [*self._hosts.questions(now), *self._second_ports.step(), *self._sweep.step(now)]
        for host, address in dict.fromkeys(probes):
            question = frames.who_has(address, host.vlan)
            self._tables.send_frame(host.port.dpid, [host.port.number], question)
        return released

    def _owner(self, port: Port, frame: Frame) -> str:
        """The MAC address that the frame speaks for. A VRRP router speaks for a virtual one."""
        if frame.claims and not frame.owner:  # IPv6 need not repeat it in an answer
            holder = self._hosts.find(frame.sender or "", frame.vlan)
            if holder and holder.port == port:
                return holder.mac
        return frame.owner or frame.src

    def _passes_from_second_port(self, host: Host, port: Port, frame: Frame, data: bytes) -> bool:
        """Whether the frame can do no harm, whoever has sent it in the host's name."""
        if host.port == port or not host.addresses or self._network.loops.peers(port):
            return False
        may_flood = self._second_ports.admit(host, port)
        if hash(data) in self._flooded:
            return False  # or a frame that circles would be flooded again and again
        if not frame.claims:
            return bool(frame.dst) or may_flood
        if not self._network.is_connected(host.port.dpid):
            return False  # it has probably moved, and packets for it should wait until that is sure
        if self._hosts.find(frame.sender or "", frame.vlan) not in (host, None):
            return False
        return bool(frame.wanted) or (frame.dst, frame.vlan, frame.sender) in self._questions
