"""Ordinary traffic: keeps its rules in step with the network's switches, hosts and links."""

import asyncio

from qos_app.clock import Clock
from qos_app.controller.learning import Learning
from qos_app.controller.multicast import Multicast
from qos_app.controller.shield import Shield
from qos_app.controller.slow_path import SlowPath
from qos_app.events import Events
from qos_app.network.forwarding import Forwarding
from qos_app.network.host_sweep import FlowEnds
from qos_app.network.ids import Port
from qos_app.network.model import Network
from qos_app.network.switches import Role
from qos_app.openflow import lan_rules
from qos_app.openflow.reconciler import Counts
from qos_app.openflow.tables import Tables

PATHS_AT_A_TIME = 8


class Lan:
    def __init__(
        self, network: Network, tables: Tables, flow_ends: FlowEnds, events: Events, clock: Clock
    ) -> None:
        self._network = network
        self._tables = tables
        self._clock = clock
        self._forwarding = Forwarding(network)
        self.multicast = Multicast(network, tables, clock)
        self.shield = Shield(network, tables, events, clock)
        learning = Learning(network, tables, flow_ends, clock)
        self.slow_path = SlowPath(
            network, learning, self._forwarding, self.multicast, self.shield, tables, clock
        )

    def update_switch(self, dpid: int) -> None:
        network, switch = self._network, self._network.switches.get(dpid)
        ports = switch.ports if switch else {}
        trunks = [number for number, port in ports.items() if port.role is Role.TRUNK]
        edges = network.edge_ports(dpid) if switch else []
        looped = [number for number in edges if network.loops.peers(Port(dpid, number))]
        entries = lan_rules.switch_rules(dpid, trunks, looped) if switch else ()
        self._tables.replace(("switch", dpid), entries)
        self.multicast.update_switch(dpid)

    def update_host(self, id_: str) -> None:
        host = self._network.hosts.by_mac.get(id_)
        self._tables.replace(("host", id_), lan_rules.host_rules(host) if host else ())
        self._forwarding.outdate(id_)
        if host:
            self.multicast.update_host(host)

    def update_paths(self) -> bool:
        """A few at a time, so that the loop stays free. Returns whether more may be waiting."""
        self.multicast.follow_topology()
        paths = self._forwarding.take_changes(PATHS_AT_A_TIME)
        for id_, outputs in paths.items():
            self._tables.replace(("path", id_), lan_rules.destination_rules(id_, outputs))
        return len(paths) == PATHS_AT_A_TIME

    async def take_over(self) -> None:
        """Want the paths that the last leader left, before its rules may be deleted."""
        for dpid, switch in self._tables.switches.items():
            for key, content in switch.present().items():
                if id_ := lan_rules.destination_of(key):
                    output = Port(dpid, lan_rules.output_of(content))
                    self._forwarding.adopt(id_, output, self._clock.now)
        while self.update_paths():
            await asyncio.sleep(0)
        self.multicast.take_over()
        await asyncio.sleep(0)  # sends the new rules, so that they arrive before any deletion

    def count(self, dpid: int, counts: Counts) -> None:
        """Take in the counters of a switch's rules, to know which are still in use."""
        for key, packets in counts:
            if id_ := lan_rules.destination_of(key):
                self._forwarding.count(id_, dpid, packets, self._clock.now)
            elif group := lan_rules.group_of(key):
                self.multicast.groups.count(group, dpid, packets, self._clock.now)
            else:
                self.shield.count(dpid, key, packets)

    def tick(self) -> None:
        self.slow_path.tick()
        self.shield.tick()
        self.multicast.tick()
        if self._clock.every(30):
            self._forwarding.expire(self._clock.now)
