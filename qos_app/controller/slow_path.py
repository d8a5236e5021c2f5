"""Hosts' frames that reach the controller: learn from them, and pass them on.

What the controller floods goes straight to edge ports and crosses no link between switches.
"""

from collections import OrderedDict

from qos_app.clock import TICK_S, Clock
from qos_app.controller.multicast import Multicast
from qos_app.events import Events
from qos_app.network.forwarding import Forwarding
from qos_app.network.groups import Group
from qos_app.network.hosts import Host, Sighting, host_id
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.queues import MARKS
from qos_app.network.switches import Role
from qos_app.openflow import frames, igmp, lan_rules
from qos_app.openflow.probes import CONTROLLER_MAC
from qos_app.openflow.tables import Tables

ASK_EVERY_S = 0.5
RETRY_S = 3.0  # a host that asks for an address again within this time has had no answer
MUTE_S = 5.0
# A broadcast costs one message a switch. Each port, and the controller itself, may spend this much.
FLOOD_COST_PER_S = 2000
FLOOD_BURST = 10_000
# All ports together may spend this much. The last half of the burst is kept for those that have
# been quiet, so that a few loud ones silence nobody.
TOTAL_COST_PER_S = 10_000
TOTAL_BURST = 20_000
ECHO_S = 1.0
MAX_FRAME_BYTES = 16_000
_CONTROLLER = CONTROLLER_MAC.hex(":")


class SlowPath:
    def __init__(
        self,
        network: Network,
        forwarding: Forwarding,
        multicast: Multicast,
        tables: Tables,
        events: Events,
        clock: Clock,
    ) -> None:
        self._network = network
        self._forwarding = forwarding
        self._multicast = multicast
        self._tables = tables
        self._events = events
        self._clock = clock
        self._asked: dict[tuple[str, int | None], float] = {}
        self._directed: OrderedDict[tuple[str, int | None, str], float] = OrderedDict()
        self._muted: dict[Port, float] = {}
        self._spent: dict[Port | None, float] = {}
        self._total_spent = 0.0
        self._flooded: OrderedDict[int, tuple[Port, float]] = OrderedDict()

    def receive(self, port: Port, data: bytes) -> None:
        role = self._network.role(port)
        frame = frames.parse(data) if len(data) <= MAX_FRAME_BYTES else None
        if frame is None or role not in (Role.EDGE, Role.TRUNK):
            return
        if role is Role.EDGE and not self._learn(port, frame, data):
            return
        if frame.dst == _CONTROLLER:
            return
        # The frame may have come here before the table that clears a flow's mark.
        actions = lan_rules.UNMARK if frame.dscp in MARKS.values() else b""
        if target := self._target(frame):
            self._forwarding.want(target.id, port.dpid, self._clock.now)
            if (out := self._way_to(target, port, frame)) is not None:
                self._tables.send_frame(out.dpid, [out.number], data, actions)
        elif role is Role.EDGE and self._flood(data, port, self._audience(port, frame), actions):
            self._flooded[hash(data)] = port, self._clock.now
            self._flooded.move_to_end(hash(data))

    def receive_copy(self, port: Port, data: bytes) -> None:
        """Address resolution between two known hosts, which the switches have forwarded too.

        It waits in the lowest queue. If it were lost there, the hosts could not send their flows
        either, so it is also handed over directly where a link on its way may be full.
        """
        frame = frames.parse(data) if len(data) <= MAX_FRAME_BYTES else None
        if frame and (target := self._target(frame)):
            links = self._forwarding.links(target.id, port.dpid)
            if any(link and link.may_be_full for link in map(self._network.links.get, links)):
                self._tables.send_frame(target.port.dpid, [target.port.number], data)

    def _audience(self, port: Port, frame: frames.Frame) -> set[Port] | None:
        """The ports that are to get a frame for no one known host; None means all."""
        groups = self._multicast.groups
        if signal := igmp.parse(frame):
            self._multicast.hear(port, frame.vlan, signal)
            # A member that hears another's report may keep quiet, and so stay unknown.
            return None if signal.from_router else groups.routers(frame.vlan)
        address = None if frame.dst else igmp.group_of(frame)
        return groups.receivers(Group(address, frame.vlan)) if address else None

    def _target(self, frame: frames.Frame) -> Host | None:
        """The one host that the frame is for, if it is known and its switch is there."""
        if frame.dst:
            host = self._network.hosts.by_mac.get(host_id(frame.dst, frame.vlan))
        else:
            host = self._likely_holder(frame)
        return host if host and self._network.is_connected(host.port.dpid) else None

    def _likely_holder(self, frame: frames.Frame) -> Host | None:
        """A question about a known address goes to its holder alone, and to all if repeated."""
        if not frame.wanted or not (holder := self._network.hosts.find(frame.wanted, frame.vlan)):
            return None
        question = frame.src, frame.vlan, frame.wanted
        if question in self._directed:
            return None
        self._directed[question] = self._clock.now
        return holder

    def _way_to(self, target: Host, port: Port, frame: frames.Frame) -> Port | None:
        """Address resolution is handed over directly. Other frames take the path that their rules
        will, so that the control channel is no short cut, and no bridge over a partition.
        """
        if frame.claims or target.port.dpid == port.dpid:
            return None if target.port == port else target.port
        link = next(self._forwarding.links(target.id, port.dpid), None)
        return link.src if link else None

    def _learn(self, port: Port, frame: frames.Frame, data: bytes) -> bool:
        # A broadcast that comes back on another port crossed a link that probes have yet to find.
        if self._flooded.get(hash(data), (port,))[0] != port:
            return False
        hosts, address = self._network.hosts, frame.sender
        known = hosts.by_mac.get(host_id(frame.src, frame.vlan))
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
        seen = Sighting(port, frame.src, frame.vlan, address)
        return hosts.see(seen, data, self._clock.now, may_be_echo=not (frame.dst or frame.claims))

    def ask_for(self, address: str, vlan: int | None = None) -> None:
        wanted = address, vlan or None
        if wanted not in self._asked and self._flood(frames.who_has(*wanted), None):
            self._asked[wanted] = self._clock.now

    def mute(self, port: Port) -> None:
        """Have the switch drop what a flooding port would send us. Its known traffic goes on."""
        if self._network.role(port) is Role.EDGE and port not in self._muted:
            self._muted[port] = self._clock.now
            looped = bool(self._network.loops.peers(port))
            self._tables.replace(("mute", port), lan_rules.mute_rules(port, looped))
            self._events.emit(
                "host.muted", port, f"it floods the controller; deaf for {MUTE_S:g} s"
            )

    def tick(self) -> None:
        now = self._clock.now
        for port, data in self._network.hosts.settle(now):
            self.receive(port, data)
        for host, address in self._network.hosts.questions(now):
            question = frames.who_has(address, host.vlan)
            self._tables.send_frame(host.port.dpid, [host.port.number], question)
        while self._directed and now - next(iter(self._directed.values())) > RETRY_S:
            self._directed.popitem(last=False)
        self._asked = {key: at for key, at in self._asked.items() if now - at < ASK_EVERY_S}
        for port in [port for port, at in self._muted.items() if now - at > MUTE_S]:
            del self._muted[port]
            self._tables.replace(("mute", port), ())
        while self._flooded and now - next(iter(self._flooded.values()))[1] > ECHO_S:
            self._flooded.popitem(last=False)
        self._total_spent = max(0.0, self._total_spent - TOTAL_COST_PER_S * TICK_S)
        if self._clock.every(0.5):
            refund = FLOOD_COST_PER_S / 2
            self._spent = {who: cost - refund for who, cost in self._spent.items() if cost > refund}

    def _flood(
        self, data: bytes, origin: Port | None, only: set[Port] | None = None, actions: bytes = b""
    ) -> bool:
        network = self._network
        dpids = network.switches.keys()
        reached = dpids if only is None else dpids & {port.dpid for port in only}
        spent = self._spent.get(origin, 0)
        if spent > FLOOD_BURST or (
            origin and self._total_spent > TOTAL_BURST / (2 if spent else 1)
        ):
            return False
        self._spent[origin] = spent + len(reached)
        self._total_spent += len(reached)
        heard = {origin, *network.loops.peers(origin)} if origin else set()
        for dpid in reached:
            ports = [
                number
                for number in network.edge_ports(dpid)
                if (dpid, number) not in heard and (only is None or (dpid, number) in only)
            ]
            self._tables.send_frame(dpid, ports, data, actions)
        return True
