"""A topology as the controller would know it, once it had discovered and measured it all."""

import ipaddress
import os
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any

import networkx as nx

from qos_app.events import Events
from qos_app.flows.model.metrics import MEASURED
from qos_app.flows.provision.reservations import METERS
from qos_app.network import queues
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.hosts import Host
from qos_app.network.ids import LinkId, Port
from qos_app.network.links import Link
from qos_app.network.model import Network
from qos_app.network.switches import PortInfo, SwitchPort
from qos_app.settings import load_settings
from qos_app.simulator.workload import ByDemand, ByWeight, Endpoint
from qos_app.topology import dpids
from qos_app.topology.demands import load_demands
from qos_app.topology.network import is_host

_STAND_IN_PORT = 1
_FIRST_ADDRESS = ipaddress.ip_address("10.0.0.1")
_TWO_QUEUES = frozenset({queues.ORDINARY, queues.PRIORITY})
_ALL_QUEUES = frozenset({queues.ORDINARY, *queues.MARKS})


class KnownNetwork:
    def __init__(self, topology: nx.MultiDiGraph, guarantees: bool = False) -> None:
        """Links have the top queues only for `guarantees`: to keep their budgets takes time."""
        self._queues = _ALL_QUEUES if guarantees else _TWO_QUEUES
        self._topology = topology
        hosts = [node for node in topology if is_host(topology, node)]
        switches = nx.restricted_view(topology, hosts, [])
        self._dpids: dict[Hashable, int] = dpids(switches)
        cabled = _with_ports(topology)
        self.network = Network(load_settings({}), ConfiguredTopology(cabled, self._dpids), Events())
        self.endpoints: dict[Hashable, Endpoint] = {}
        """For each host. A switch has one too, which stands for all that is behind the switch."""
        self.link_ids: dict[tuple[Hashable, Hashable, Hashable], LinkId] = {}
        """For each edge between two switches."""
        for node, dpid in self._dpids.items():
            switch = self.network.switch(dpid)
            switch.connected, switch.meter_count = True, len(METERS)
            self._add_host(node, Port(dpid, _STAND_IN_PORT))
        for u, v, key, values in cabled.edges(keys=True, data=True):
            ends = {u: values["src_port"], v: values["dst_port"]}
            ports = [Port(self._dpids[x], number) for x, number in ends.items() if x in switches]
            if len(ports) == 2:
                self.link_ids[u, v, key] = LinkId(*ports)
                self._add_link(LinkId(*ports), values)
            elif ports and (host := v if u in switches else u) not in self.endpoints:
                self._add_host(host, ports[0])
                state = SwitchPort(PortInfo(ports[0].number, "", True, 0.0))
                state.queues.usable = self._queues
                self.network.switches[ports[0].dpid].ports[ports[0].number] = state
        self._usual_ends = [self.endpoints[x] for x in hosts or switches if x in self.endpoints]

    def pairs(
        self,
        demands: str | os.PathLike[str],
        encoding: str | None = None,
        matrix: int | None = None,
    ) -> ByWeight | ByDemand:
        """`demands` is "uniform", "gravity" or a file. The hosts of a switch share its weight."""
        if demands in ("uniform", "gravity"):
            if matrix is not None:
                raise ValueError("--matrix goes with a file of --demands")
            weights = self._capacities_mbps() if demands == "gravity" else None
            hosts = Counter(end.switch for end in self._usual_ends)
            return ByWeight(
                {
                    end: (1 if weights is None else weights[end.switch]) / hosts[end.switch]
                    for end in self._usual_ends
                }
            )
        listed = load_demands(os.fspath(demands), self._topology, encoding, matrix)
        ends = self.endpoints
        if unplugged := [end for demand in listed for end in demand[:2] if end not in ends]:
            raise ValueError(f'{demands}: host "{unplugged[0]}" is not plugged into a switch')
        return ByDemand([(ends[src], ends[dst], rate) for src, dst, rate in listed])

    def _capacities_mbps(self) -> dict[str, float]:
        """For each switch, the sum over the links that leave it."""
        sums = dict.fromkeys(map(self.network.name, self.network.switches), 0.0)
        for link in self.network.links.values():
            sums[self.network.name(link.id.src.dpid)] += link.capacity_mbps
        return sums

    def _add_host(self, node: Hashable, port: Port) -> None:
        number = len(self.endpoints)
        address = str(_FIRST_ADDRESS + number)
        mac = (0x02 << 40 | number + 1).to_bytes(6, "big").hex(":")
        self.network.hosts.add(Host(mac, port, [address]))
        self.endpoints[node] = Endpoint(self.network.name(port.dpid), address)

    def _add_link(self, id_: LinkId, values: Mapping[str, Any]) -> None:
        link = self.network.links[id_] = Link(id_)
        link.base_cost, link.capacity_mbps = values["cost"], values["capacity"]
        link.line_rate_mbps = link.capacity_mbps
        link.capacity_assumed, link.srlgs = False, values.get("srlgs", ())
        link.set_queues(self._queues)
        for metric in MEASURED:
            setattr(link.gauges[queues.PRIORITY], metric.field, values.get(metric.name, 0.0))


def _with_ports(topology: nx.MultiDiGraph) -> nx.MultiDiGraph:
    """A copy in which both ends of every cable have a port number."""
    cabled, used = topology.copy(), Counter[Hashable]()

    @cache
    def port(node: Hashable, peer: Hashable, key: Hashable) -> int:
        used[node] += 1
        return _STAND_IN_PORT + used[node]

    for u, v, key, values in cabled.edges(keys=True, data=True):
        values.update(src_port=port(u, v, key), dst_port=port(v, u, key))
    return cabled
