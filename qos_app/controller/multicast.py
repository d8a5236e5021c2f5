"""Keeps the switches forwarding broadcast and multicast, and asks hosts which groups they want.

A switch accepts such frames from its links on the spanning tree and from no other. When the tree
changes, ports that leave it are closed, and that is confirmed, before any that join it are opened.
The open ports therefore never form a loop, even if the controller dies half-way.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from itertools import filterfalse

from qos_app.clock import TICK_S, Clock
from qos_app.network.groups import QUERY_EVERY_S, Group, Groups
from qos_app.network.hosts import Host
from qos_app.network.ids import LinkId, Port
from qos_app.network.model import Network
from qos_app.network.spanning_tree import SpanningTree
from qos_app.network.switches import Role
from qos_app.openflow import igmp, lan_rules
from qos_app.openflow.tables import Tables
from qos_app.tasks import in_portions

# The time that hosts are given to report. A query to all of them spreads their answers out.
PROMPT_ANSWER_S = 1.0
SPREAD_ANSWER_S = 10.0
GROUPS_AT_A_TIME = 8

Segment = tuple[Port, int | None]  # one VLAN on one port


class Multicast:
    def __init__(self, network: Network, tables: Tables, clock: Clock) -> None:
        self.groups = Groups()
        self._network = network
        self._tables = tables
        self._clock = clock
        self._tree = SpanningTree({})
        self._version = -1
        self._open: dict[int, set[int]] = {}  # ports that accept multicast from another switch
        self._vlans: dict[int, dict[int, set[int | None]]] = {}  # that each edge port is asked in
        self._away: set[int] = set()
        self._unconfirmed: set[int] = set()  # left before they had confirmed that ports are closed
        self._to_query: set[Segment] = set()
        self._stale_switches: set[int] = set()
        self._stale_groups: set[Group] = set()
        self._prune_from: float | None = None
        self._work = asyncio.Event()

    def update_switch(self, dpid: int) -> None:
        network, before = self._network, self._vlans.pop(dpid, {})
        edges = network.edge_ports(dpid) if dpid in network.switches else []
        if dpid in self._away and network.is_connected(dpid):  # it could not be asked meanwhile
            self._away.remove(dpid)
            self._unconfirmed.discard(dpid)
            self._to_query.update((Port(dpid, n), vlan) for n in before for vlan in before[n])
        elif dpid in network.switches and not network.is_connected(dpid):
            self._away.add(dpid)
        if edges:
            self._vlans[dpid] = {number: before.get(number, set()) for number in edges}
        for port in (Port(dpid, number) for number in edges if number not in before):
            self._meet(port, None)
            for host in network.hosts.by_port.get(port, {}).values():
                self.update_host(host)
        self._stale_switches.add(dpid)
        self._outdate(self.groups.known() if before.keys() != set(edges) else ())

    def update_host(self, host: Host) -> None:
        self._meet(host.port, host.vlan)

    def hear(self, port: Port, vlan: int | None, signal: igmp.Signal) -> None:
        groups, now = self.groups, self._clock.now
        if signal.from_router:
            self._outdate(groups.add_router(port, vlan, now))
        for address in signal.joins:
            self._outdate(groups.join(Group(address, vlan), port, now))
        for address in signal.leaves:
            if groups.leave(Group(address, vlan), port, now):
                self._to_query.add((port, vlan))

    def follow_topology(self) -> None:
        if self._version != self._network.version:
            self._work.set()

    def tick(self) -> None:
        self._outdate(self.groups.expire(self._clock.now))
        if self._to_query:
            self._query(self._to_query, PROMPT_ANSWER_S)
            self._to_query.clear()
        if self._clock.every(QUERY_EVERY_S):
            self._query(self._segments(), SPREAD_ANSWER_S)

    def take_over(self) -> None:
        """Want the tree that the last leader left, so that no deletion cuts it."""
        for dpid, switch in self._tables.switches.items():
            self._set_open(dpid, set(filter(None, map(lan_rules.tree_port_of, switch.present()))))
        self._grow_tree()
        self._write_floods()
        # Until every member has had time to report, groups are flooded.
        self._prune_from = self._clock.now + 2 * PROMPT_ANSWER_S

    async def run(self) -> None:
        while True:
            self._work.clear()
            while closed := self._close_ports():
                told = set(filter(self._network.is_connected, closed))
                await self._tables.confirmed(told)
                self._unconfirmed.update(filterfalse(self._network.is_connected, told))
            for dpid, ports in self._tree.ports.items():
                self._set_open(dpid, ports)
            self._write_floods()
            await self._write_groups()
            await asyncio.sleep(TICK_S)  # a burst of changes makes one new tree
            await self._work.wait()

    # Rules

    def _outdate(self, groups: Iterable[Group]) -> None:
        self._stale_groups.update(groups)
        if self._stale_groups or self._stale_switches:
            self._work.set()

    def _grow_tree(self) -> None:
        self._version = self._network.version
        before, self._tree = self._tree.ports, self._next_tree()
        after = self._tree.ports
        if changed := {dpid for dpid in before | after if before.get(dpid) != after.get(dpid)}:
            self._stale_switches |= changed
            self._stale_groups.update(self.groups.known())
            # A bridge that snoops sends every group to a port on which it has heard a query.
            self._to_query.update(s for s in self._bridges() if s[0].dpid in changed)

    def _next_tree(self) -> SpanningTree:
        """A switch that is away still floods as it was last told, so its cables stay on the tree.

        If the switch seems dead, its connected neighbours use any other way that they have.
        """
        network, links = self._network, dict(self._network.links)
        kept: set[LinkId] = set()
        avoided = set(network.links_to_avoid())
        for id_, link in network.unseen.items():
            ends = [network.switches[port.dpid] for port in id_]
            is_on_tree = id_.src.number in self._tree.ports.get(id_.src.dpid, ())
            if is_on_tree and self._unconfirmed.isdisjoint(end.dpid for end in ends):
                links[id_] = link
                can_leave = any(x.seems_dead for x in ends) and any(x.connected for x in ends)
                (avoided if can_leave else kept).update((id_, id_.reverse()))
        return SpanningTree(links, kept, avoided)

    def _close_ports(self) -> set[int]:
        """Close the ports that are not on the tree as it should be now. Returns their switches."""
        if self._version != self._network.version:
            self._grow_tree()
        kept = {d: ports & self._tree.ports.get(d, set()) for d, ports in self._open.items()}
        return {dpid for dpid, ports in kept.items() if self._set_open(dpid, ports)}

    def _set_open(self, dpid: int, ports: set[int]) -> bool:
        if ports == self._open.get(dpid, set()):
            return False
        self._open[dpid] = ports
        self._tables.replace(("open", dpid), lan_rules.tree_rules(dpid, ports))
        return True

    def _write_floods(self) -> None:
        while self._stale_switches:
            dpid = self._stale_switches.pop()
            ports = self._tree.ports.get(dpid, set()).union(self._vlans.get(dpid, ()))
            is_known = dpid in self._network.switches
            entries = lan_rules.flood_rules(dpid, ports) if is_known else ()
            self._tables.replace(("flood", dpid), entries)

    async def _write_groups(self) -> None:
        if self._prune_from is None or self._clock.now < self._prune_from:
            return
        stale, self._stale_groups = list(self._stale_groups), set()
        async for groups in in_portions(stale, GROUPS_AT_A_TIME):
            for group in groups:
                self._tables.replace(group, lan_rules.group_rules(group, self._outputs(group)))

    def _outputs(self, group: Group) -> dict[int, list[int]]:
        network, receivers = self._network, self.groups.receivers(group)
        if receivers is None:
            return {}
        outputs = self._tree.towards(p for p in receivers if network.role(p) is Role.EDGE)
        return {dpid: outputs.get(dpid, []) for dpid in network.switches}

    # Queries

    def _meet(self, port: Port, vlan: int | None) -> None:
        """Hosts may have joined groups before the controller listened on this port and VLAN."""
        vlans = self._vlans.get(port.dpid, {}).get(port.number)
        if vlans is not None and vlan not in vlans:
            vlans.add(vlan)
            self._to_query.add((port, vlan))

    def _segments(self) -> list[Segment]:
        for dpid, ports in self._vlans.items():
            for number in ports:  # VLANs whose hosts have gone are forgotten
                hosts = self._network.hosts.by_port.get(Port(dpid, number), {})
                ports[number] = {None, *(host.vlan for host in hosts.values())}
        return self._bridges() + [
            (Port(dpid, number), vlan)
            for dpid, ports in self._vlans.items()
            for number, vlans in ports.items()
            for vlan in vlans
        ]

    def _bridges(self) -> list[Segment]:
        return [(id_.src, None) for id_, link in self._network.links.items() if link.bridged]

    def _query(self, segments: Iterable[Segment], answer_within_s: float) -> None:
        ports = defaultdict(list)
        for port, vlan in segments:
            ports[port.dpid, vlan].append(port.number)
        for (dpid, vlan), numbers in ports.items():
            for query in igmp.queries(vlan, answer_within_s):
                self._tables.send_frame(dpid, numbers, query)
