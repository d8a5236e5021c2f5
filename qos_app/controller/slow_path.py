"""Hosts' frames that reach the controller: learn from them, and pass them on.

What the controller floods goes straight to edge ports and crosses no link between switches.
"""

from qos_app.clock import TICK_S, Clock
from qos_app.controller.learning import Learning
from qos_app.controller.lookups import Lookups
from qos_app.controller.multicast import Multicast
from qos_app.controller.shield import Shield
from qos_app.network.forwarding import Forwarding
from qos_app.network.groups import Group
from qos_app.network.hosts import Host, host_id
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.queues import MARKS
from qos_app.network.switches import Role
from qos_app.openflow import frames, igmp, lan_rules
from qos_app.openflow.probes import CONTROLLER_MAC
from qos_app.openflow.tables import Tables

LOOK_UP_AT = 10  # frames in a second to an unknown host
# A broadcast costs one message a switch. Each port, and the controller itself, may spend this much.
FLOOD_COST_PER_S = 2000
FLOOD_BURST = 10_000
# All ports together may spend this much. The last half of the burst is kept for those that have
# been quiet, so that a few loud ones silence nobody.
TOTAL_COST_PER_S = 10_000
TOTAL_BURST = 20_000
MAX_FRAME_BYTES = 16_000
_CONTROLLER = CONTROLLER_MAC.hex(":")


class SlowPath:
    def __init__(
        self,
        network: Network,
        learning: Learning,
        forwarding: Forwarding,
        multicast: Multicast,
        shield: Shield,
        tables: Tables,
        clock: Clock,
    ) -> None:
        self._network = network
        self._learning = learning
        self._forwarding = forwarding
        self._multicast = multicast
        self._shield = shield
        self._tables = tables
        self._clock = clock
        self._lookups = Lookups(network.hosts)
        self._spent: dict[tuple[Port | None, bool], float] = {}  # address resolution counts apart
        self._total_spent = 0.0

    def receive(self, port: Port, data: bytes) -> None:
        role = self._network.role(port)
        frame = frames.parse(data) if len(data) <= MAX_FRAME_BYTES else None
        if frame and frame.wanted and not frame.sender:
            self._lookups.note_check(frame.wanted, frame.vlan, self._clock.now)
        if frame is None or role not in (Role.EDGE, Role.TRUNK):
            return
        if role is Role.EDGE and self._learning.is_echo(port, data):
            return
        if role is Role.EDGE and not self._learning.learn(port, frame, data):
            self._answer_in_place(port, frame)
        elif frame.dst != _CONTROLLER:
            self._deliver(port, frame, data, may_flood=role is Role.EDGE)

    def _deliver(self, port: Port, frame: frames.Frame, data: bytes, may_flood: bool) -> None:
        # The frame may have come here before the table that clears a flow's mark.
        actions = lan_rules.UNMARK if frame.dscp in MARKS.values() else b""
        if target := self._target(frame):
            self._forwarding.want(target.id, port.dpid, self._clock.now)
            if (out := self._way_to(target, port, frame)) is not None:
                self._tables.send_frame(out.dpid, [out.number], data, actions)
            if out or target.port == port:
                return
        elif may_flood:
            if self._flood(data, port, frame.claims, self._audience(port, frame), actions):
                self._learning.note_flood(port, data)
            elif frame.claims:
                self._shield.bypass(port)
            else:
                detail = "it sends more than the controller may flood; the rest is dropped"
                self._network.defences.report("host.muted", port, detail, self._clock.now)
        dst = None if frame.claims else frame.dst
        if dst and self._shield.undelivered(port, dst, frame) == LOOK_UP_AT:
            self._look_for_receiver(port, frame)

    def _look_for_receiver(self, port: Port, frame: frames.Frame) -> None:
        """A host that only listens becomes known, and gets a path, if it answers when asked."""
        if host := self._network.hosts.by_mac.get(host_id(frame.dst or "", frame.vlan)):
            self._forwarding.want(host.id, port.dpid, self._clock.now)
        elif frame.receiver and not self._network.hosts.find(frame.receiver, frame.vlan):
            self.ask_for(frame.receiver, frame.vlan, port)

    def _answer_in_place(self, port: Port, frame: frames.Frame) -> None:
        """Answer an ARP request that cannot be passed on, because another host has its address.

        Linux asks so, when it has two cards in one subnet and answers for both on either.
        """
        if frame.eth_type == frames.ARP and frame.wanted and frame.sender:
            if holder := self._network.hosts.find(frame.wanted, frame.vlan):
                answer = frames.is_at(frame.wanted, holder.mac, frame)
                self._tables.send_frame(port.dpid, [port.number], answer)
            else:
                self.ask_for(frame.wanted, frame.vlan, port)

    def receive_copy(self, port: Port, data: bytes) -> None:
        """Address resolution between two known hosts, which the switches have forwarded too.

        It waits in the lowest queue. If it were lost there, the hosts could not send their flows
        either, so it is also handed over directly where a link on its way may be full.
        """
        frame = frames.parse(data) if len(data) <= MAX_FRAME_BYTES else None
        if frame and frame.wanted:
            self._learning.note_question(frame)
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
        if frame.wanted and self._learning.note_question(frame):
            return self._network.hosts.find(frame.wanted, frame.vlan)
        return None

    def _way_to(self, target: Host, port: Port, frame: frames.Frame) -> Port | None:
        """Address resolution is handed over directly. Other frames take the path that their rules
        will, so that the control channel is no short cut, and no bridge over a partition.
        """
        if frame.claims or target.port.dpid == port.dpid:
            return None if target.port == port else target.port
        link = next(self._forwarding.links(target.id, port.dpid), None)
        return link.src if link else None

    def ask_for(self, address: str, vlan: int | None = None, origin: Port | None = None) -> None:
        """`origin` is the port that pays for the flood."""
        if question := self._lookups.question(address, vlan or None, self._clock.now):
            self._flood(question, origin, is_resolution=True)

    def tick(self) -> None:
        for port, data in self._learning.tick():
            self.receive(port, data)
        if self._clock.every(1):
            self._lookups.expire(self._clock.now)
            for stream in self._shield.dropped.values():
                self._look_for_receiver(stream.port, stream.frame)
        self._total_spent = max(0.0, self._total_spent - TOTAL_COST_PER_S * TICK_S)
        if self._clock.every(0.5):
            refund = FLOOD_COST_PER_S / 2
            self._spent = {who: cost - refund for who, cost in self._spent.items() if cost > refund}

    def _flood(
        self,
        data: bytes,
        origin: Port | None,
        is_resolution: bool,
        only: set[Port] | None = None,
        actions: bytes = b"",
    ) -> bool:
        network = self._network
        dpids = network.switches.keys()
        reached = dpids if only is None else dpids & {port.dpid for port in only}
        spent = self._spent.get((origin, is_resolution), 0)
        if spent > FLOOD_BURST or (
            origin and self._total_spent > TOTAL_BURST / (2 if spent else 1)
        ):
            return False
        self._spent[origin, is_resolution] = spent + len(reached)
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
