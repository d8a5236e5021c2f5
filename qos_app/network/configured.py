"""What a topology file adds to discovery: names, places, costs and capacities. Never delay."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from qos_app.network.ids import HOSTS, LinkId, Port, dpid_text
from qos_app.network.links import LinkSettings

_OURS = {"cost", "capacity", "delay", "jitter", "loss", "src_port", "dst_port"}


class _Listed(NamedTuple):
    settings: LinkSettings
    attributes: Mapping[str, float]  # the other numbers on the link, for users' algorithms


class ConfiguredTopology:
    def __init__(self, network: Any = None, dpids: Mapping[Hashable, int] | None = None) -> None:
        """`network` is a graph as `load_topology` returns it, and `dpids` numbers its nodes."""
        self.switches: dict[int, dict[str, Any]] = {}
        self._by_port: dict[tuple[Port, int], _Listed] = {}
        self._by_ends: dict[tuple[int, int], list[_Listed]] = defaultdict(list)
        self._assumed_mbps: float | None = None
        # The capacities of hosts' links. A port's number is 0 where the file gives none.
        self._host_mbps: dict[LinkId, set[float]] = defaultdict(set)
        if network is None or dpids is None:
            return
        if "capacity" in network.graph.get("assumed", ()):
            from qos_app.topology.draft import DEFAULTS  # with no file, the readers stay unloaded

            self._assumed_mbps = DEFAULTS["capacity"]
        hosts = {node for node, role in network.nodes(data="role") if role == "host"}
        for u, v, data in network.edges(data=True):
            if v in hosts and u not in hosts:
                link = LinkId(Port(dpids[u], data.get("src_port", 0)), HOSTS)
            elif u in hosts and v not in hosts:
                link = LinkId(HOSTS, Port(dpids[v], data.get("dst_port", 0)))
            else:
                continue
            self._host_mbps[link].add(float(data["capacity"]))
        network = network.copy()
        network.remove_nodes_from(hosts)
        for node, data in network.nodes(data=True):
            place = {"lat": data.get("lat"), "lon": data.get("lon")}
            self.switches[dpids[node]] = {"name": str(node), **place}
        for u, v, data in network.edges(data=True):
            settings = LinkSettings(
                float(data["cost"]), float(data["capacity"]), srlgs=data.get("srlgs")
            )
            own = {k: x for k, x in data.items() if k not in _OURS and type(x) in (int, float)}
            if "src_port" in data:
                self._by_port[Port(dpids[u], data["src_port"]), dpids[v]] = _Listed(settings, own)
            else:
                self._by_ends[dpids[u], dpids[v]].append(_Listed(settings, own))

    def name(self, dpid: int) -> str:
        return self.switches.get(dpid, {}).get("name") or dpid_text(dpid)

    def lists(self, link: LinkId) -> bool:
        return self.link(link, 0) != LinkSettings()

    def assumes(self, link: LinkSettings) -> bool:
        """Whether the file gave this link no capacity, so that it has none or the default."""
        return link.capacity_mbps in (None, self._assumed_mbps)

    def host_capacity_mbps(self, link: LinkId) -> float | None:
        """Hosts with no port numbers in the file stand for all of the switch's, if they agree."""
        if not self._host_mbps:
            return None
        unnumbered = LinkId(Port(link.src.dpid, 0), Port(link.dst.dpid, 0))
        listed = self._host_mbps.get(link) or self._host_mbps.get(unnumbered) or set()
        return min(listed) if len(listed) == 1 and min(listed) != self._assumed_mbps else None

    def link(self, link: LinkId, rank: int) -> LinkSettings:
        return self._find(link, rank).settings

    def attributes(self, link: LinkId, rank: int) -> Mapping[str, float]:
        return self._find(link, rank).attributes

    def _find(self, link: LinkId, rank: int) -> _Listed:
        """Parallel links with no port numbers in the file go by `rank`: lowest port first."""
        if found := self._by_port.get((link.src, link.dst.dpid)):
            return found
        listed = self._by_ends.get((link.src.dpid, link.dst.dpid))
        return listed[min(rank, len(listed) - 1)] if listed else _Listed(LinkSettings(), {})
