"""Switches, links and hosts, built from a graph."""

import random

import networkx as nx

from qos_app.topology import dpids
from tests.model.host import Host
from tests.model.ports import Link
from tests.model.sender import Sender
from tests.model.switch import Switch
from tests.model.trace import trace_frame


class ModelNetwork:
    """`clock` has `time()` and `call_later(seconds, function)`, as an asyncio loop does.

    `switches` and `hosts` are keyed by the graph's nodes. The Nth node's host is on port 1 and has
    the addresses 10.0.0.N and fd00::N, counting on past 255.
    """

    def __init__(self, graph, clock, seed=0):
        self.clock = clock
        self.switches, self.hosts, self.links = {}, {}, []
        self._random = random.Random(seed)
        for node, dpid in dpids(graph).items():
            self.add_switch(node, dpid)
            self.add_host(node)
        graph, paired = nx.MultiDiGraph(graph), set()
        for src, dst, key, values in graph.edges(keys=True, data=True):
            if (src, dst, key) not in paired:
                paired.add((dst, src, key))
                link = self.add_link(src, dst, capacity_mbps=values.get("capacity", 10_000))
                _shape(link, values)
                _shape(link.reverse, graph.get_edge_data(dst, src, key))

    def add_switch(self, node, dpid):
        self.switches[node] = Switch(dpid, self.clock, node)
        return self.switches[node]

    def add_host(self, node, name=None):
        """Plug a host into a switch. A switch's second host needs a `name`."""
        name = node if name is None else name
        assert name not in self.hosts, f"there is a host named {name}"
        host = self.hosts[name] = Host(len(self.hosts) + 1)
        host.plug(self.switches[node])
        return host

    def add_link(self, src, dst, delay_ms=1.0, capacity_mbps=10_000):
        """Lay a cable between two new ports, and return its direction from `src`."""
        near, far = (self.switches[node].add_port(capacity_mbps) for node in (src, dst))
        near.link = Link(near, far, self._random, delay_ms)
        far.link = Link(far, near, self._random, delay_ms)
        self.links += near.link, far.link
        return near.link

    def link(self, src, dst, index=0):
        """The link from one node to another. `index` picks among parallel ones."""
        ports, far = self.switches[src].ports.values(), self.switches[dst]
        return [port.link for port in ports if port.link and port.link.dst.switch is far][index]

    def link_by_id(self, link_id):
        return next(link for link in self.links if link.id == link_id)

    def live_link_ids(self):
        return {link.id for link in self.links if link.carries}

    def set_queues(self, *queues):
        """Give every port between switches these queues. A new port has 0 and 1."""
        for link in self.links:
            link.src.queues = set(queues)

    def shape(self):
        """Make every port, a host's too, really send at the speed that it now reports."""
        for switch in self.switches.values():
            for port in switch.ports.values():
                port.shape(port.speed_mbps)

    def sender(self, src, dst, rate_mbps=0, **options):
        """Start a `Sender` between the hosts of these names."""
        return Sender(self.hosts[src], self.hosts[dst], rate_mbps, **options)

    def announce(self):
        for host in self.hosts.values():
            host.announce()

    def trace(self, src, dst, protocol="udp", ports=(40000, 5004), **options):
        """Follow a packet between two hosts, or their names. Options: `dscp`, `vlan`, `ipv6`."""
        src, dst = (end if isinstance(end, Host) else self.hosts[end] for end in (src, dst))
        return trace_frame(src, dst, src.packet(dst, protocol, ports, **options))

    def rule_count(self):
        return sum(switch.tables.rule_count for switch in self.switches.values())

    def contents(self):
        """Every rule, group and meter, as a set to compare with an earlier one."""
        found = set()
        for node, switch in self.switches.items():
            found.update((node, "rule", rule.content) for rule in switch.rules())
            found.update((node, "group", g.id, g.buckets) for g in switch.groups.values())
            found.update((node, "meter", m.id, m.rate, m.burst) for m in switch.meters.values())
        return found

    def errors(self):
        """The errors that switches have sent, as (node, Error)."""
        return [(node, e) for node, switch in self.switches.items() for e, _ in switch.errors]


def _shape(link, values):
    if values is None:  # the graph has this link one way only
        link.loss = 1.0
        return
    link.delay_ms = values.get("delay", link.delay_ms)
    link.jitter_ms, link.loss = values.get("jitter", 0.0), values.get("loss", 0.0)
    link.src.speed_mbps = values.get("capacity", link.src.speed_mbps)
