"""From a topology to a wiring plan: which port of which switch each host and link takes."""

import ipaddress
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import networkx as nx

from qos_app import topology
from qos_app.lab.emulator import Shape
from qos_app.topology.draft import DEFAULTS
from qos_app.topology.network import HOST, is_host

Topology: TypeAlias = str | os.PathLike | nx.Graph
LAST_PORT = 65279  # the highest that Open vSwitch gives on request
UNSHAPED_MBPS = 10_000  # what a veth reports


class CableEnd(NamedTuple):
    """Where a cable plugs in, and the shape of the direction that starts there."""

    node: Hashable
    port: int
    shape: Shape


class HostSpec(NamedTuple):
    """What a topology says of one of its own hosts. The lab chooses whatever is None."""

    node: Hashable = None
    address: ipaddress.IPv4Interface | None = None
    mac: str | None = None
    default_route: str | None = None
    # Towards the switch and from it. None for a cable that does nothing to frames.
    shapes: tuple[Shape, Shape] | None = None


@dataclass(frozen=True)
class WiringPlan:
    network: nx.MultiDiGraph  # the switches, with `dpid` on nodes and ports on edges
    hosts: list[tuple[Hashable, int]]
    cables: list[tuple[CableEnd, CableEnd]]
    own_hosts: dict[tuple[Hashable, int], HostSpec]  # by their entry in `hosts`

    def for_controller(self) -> nx.MultiDiGraph:
        """The switches, and each host whose link is shaped, so that its port's rate is known."""
        network = self.network.copy()
        for (switch, port), spec in self.own_hosts.items():
            if spec.shapes:
                up_mbps, down_mbps = (shape.rate_mbps or UNSHAPED_MBPS for shape in spec.shapes)
                network.add_node(spec.node, role=HOST)
                network.add_edge(spec.node, switch, dst_port=port, capacity=up_mbps)
                network.add_edge(switch, spec.node, src_port=port, capacity=down_mbps)
        return network


def make_plan(source: Topology, hosts: Iterable[Hashable] | None = None) -> WiringPlan:
    """Ports that the topology names are kept. Hosts take the lowest of the rest, then links.

    A topology that has hosts of its own gets no others, unless `hosts` asks for them.
    """
    graph = source if isinstance(source, nx.Graph) else topology.load_topology(source)
    network = _both_ways(graph)
    own = [_own_host(network, node) for node in network if is_host(network, node)]
    network.remove_nodes_from([spec.node for *_, spec in own])
    if not network:
        raise ValueError("the topology has no switches")
    network.remove_edges_from(list(nx.selfloop_edges(network, keys=True)))
    for node, dpid in topology.dpids(network).items():
        network.nodes[node]["dpid"] = dpid

    pairs = _pair_directions(network)
    taken: dict[Hashable, set[int]] = defaultdict(set)

    def take(node: Hashable, port: int | None = None) -> int:
        if port is None:
            port = next(free for free in itertools.count(1) if free not in taken[node])
        elif port in taken[node] or not 1 <= port <= LAST_PORT:
            raise ValueError(f"port {port} of {node} is used twice, or is not in 1..{LAST_PORT}")
        taken[node].add(port)
        return port

    ends = [(u, out, back) for u, _, out, back in pairs]
    ends += [(v, back, out) for _, v, out, back in pairs]
    named = [(node, _named_port(out, back)) for node, out, back in ends]
    for node, port in [*named, *(plug[:2] for plug in own)]:
        if port is not None:
            take(node, port)
    own_hosts = {(node, port or take(node)): spec for node, port, spec in own}
    usual = () if own else network
    homes = usual if hosts is None else [find_node(network, name) for name in hosts]
    plugs = [*own_hosts, *((node, take(node)) for node in homes)]

    cables = []
    for u, v, out, back in pairs:
        u_port, v_port = _named_port(out, back) or take(u), _named_port(back, out) or take(v)
        out.update(src_port=u_port, dst_port=v_port)
        back.update(src_port=v_port, dst_port=u_port)
        cables.append((CableEnd(u, u_port, _shape(out)), CableEnd(v, v_port, _shape(back))))
    return WiringPlan(network, plugs, cables, own_hosts)


def switch_names(network: nx.Graph) -> dict[Hashable, str]:
    """Mininet's name for each node: its own if that is of the form sN, else the first free one.

    The switches of a Mininet Topo keep any name that leaves room for an interface's.
    """
    form = r"[A-Za-z]\w{0,7}" if network.graph.get("format") == "mininet" else r"s[0-9]{1,5}"
    own = {node: str(node) for node in network if re.fullmatch(form, str(node), re.ASCII)}
    free = (name for number in itertools.count(1) if (name := f"s{number}") not in own.values())
    return {node: own.get(node) or next(free) for node in network}


def find_node(network: nx.Graph, name: Hashable) -> Hashable:
    """The node that `name` means: itself, the same text, or Mininet's name for it (s1, s2...)."""
    if name in network:
        return name
    aliases = {alias: node for node, alias in switch_names(network).items()}
    aliases |= {str(node): node for node in network}
    if name not in aliases:
        known = ", ".join(map(str, itertools.islice(network, 12)))
        raise ValueError(
            f"no switch is called {name!r}; there are {known}" + "..." * (len(network) > 12)
        )
    return aliases[str(name)]


def _own_host(network: nx.MultiDiGraph, node: Hashable) -> tuple[Hashable, int | None, HostSpec]:
    """A host's switch, its port there if the topology names one, and the rest."""
    ups, downs = list(network.out_edges(node, data=True)), list(network.in_edges(node, data=True))
    if len(ups) != 1 or len(downs) != 1 or ups[0][1] != downs[0][0] or is_host(network, ups[0][1]):
        raise ValueError(f"host {node} needs exactly one two-way link, and that to a switch")
    (_, switch, up), (_, _, down) = ups[0], downs[0]
    ip, mac, route = map(network.nodes[node].get, ("ip", "mac", "default_route"))
    try:  # as in Mininet, an address with no length is in a /8
        address = ipaddress.IPv4Interface(ip if "/" in str(ip) else f"{ip}/8") if ip else None
    except ValueError:
        raise ValueError(f"host {node} has the ip {ip!r}; write one such as 10.0.0.1/24") from None
    if mac and not re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", str(mac).lower()):
        raise ValueError(f"host {node} has the mac {mac!r}; write one such as 02:00:00:00:00:01")
    shapes = _shape(up), _shape(down)
    plain = set(shapes) <= {Shape(), Shape(rate_mbps=DEFAULTS["capacity"])}
    spec = HostSpec(node, address, mac and mac.lower(), route, None if plain else shapes)
    return switch, _named_port(down, up), spec


def _both_ways(graph: nx.Graph) -> nx.MultiDiGraph:
    if graph.is_directed():
        return nx.MultiDiGraph(graph)
    mirror = {"src_port": "dst_port", "dst_port": "src_port"}
    network = nx.MultiDiGraph(**graph.graph)
    network.add_nodes_from(graph.nodes(data=True))
    for u, v, edge in graph.edges(data=True):
        back = {mirror.get(name, name): value for name, value in edge.items()}
        network.add_edges_from([(u, v, edge), (v, u, back)])
    return network


def _pair_directions(network: nx.MultiDiGraph) -> list[tuple[Hashable, Hashable, dict, dict]]:
    """Each cable as (u, v, the edge u->v, the edge v->u). A one-way edge gets a dead way back."""
    pairs = []
    unpaired = {id(edge) for _, _, edge in network.edges(data=True)}
    for u, v, out in network.edges(data=True):
        if id(out) in unpaired:
            ways_back = network.get_edge_data(v, u, default={}).values()
            free = (edge for edge in ways_back if id(edge) in unpaired and _mirrors(out, edge))
            back = next(free, {"loss": 1.0})
            unpaired -= {id(out), id(back)}
            pairs.append((u, v, out, back))
    return pairs


def _mirrors(out: Mapping, back: Mapping) -> bool:
    claims = [
        (out.get("src_port"), back.get("dst_port")),
        (out.get("dst_port"), back.get("src_port")),
    ]
    return all(one == other or None in (one, other) for one, other in claims)


def _named_port(leaving: Mapping, arriving: Mapping) -> int | None:
    return leaving.get("src_port", arriving.get("dst_port"))


def _shape(edge: Mapping) -> Shape:
    delay, jitter, loss = (float(edge.get(name, 0)) for name in ("delay", "jitter", "loss"))
    return Shape(delay, jitter, loss, float(edge["capacity"]) if "capacity" in edge else None)
