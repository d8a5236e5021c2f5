"""Paths for traffic that no flow asked for.

Each switch has one next link for a host, on a path of least `base_cost`. Packets therefore cannot
loop, and a connection stays in order. Among links of equal cost a switch takes the one that serves
the fewest hosts, which spreads traffic and needs no groups. Only the branches from switches that
have lately sent to the host are installed.

A switch that has lost its controller still forwards by the rules that it has. Paths through it are
kept while they work, and no new path enters it.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx

from qos_app.network.ids import LinkId, Port
from qos_app.network.model import Network

IDLE_S = 300.0
COST_STEPS = 10**6  # costs become whole numbers, so that equal sums are exactly equal
LAST_RESORT_COST = 10**30


@dataclass(slots=True)
class _Branch:
    used_at: float
    packets: int = 0


class _NextHop(NamedTuple):
    link: LinkId
    choices: int = 0  # how many links of equal cost there were; 0 if that is not known


_Hops = dict[int, _NextHop]  # towards one host, by switch


@dataclass(slots=True)
class Forwarding:
    network: Network
    _stale: set[str] = field(default_factory=set)  # hosts whose rules need another look
    _senders: dict[str, dict[int, _Branch]] = field(default_factory=dict)
    _hops: dict[str, _Hops] = field(default_factory=dict)
    _hosts_over: Counter[LinkId] = field(default_factory=Counter)
    _hosts_through: Counter[int] = field(default_factory=Counter)
    _closer: dict[int, dict[int, list[int]]] = field(default_factory=dict)  # by goal, then switch
    _upstream: nx.DiGraph = field(default_factory=nx.DiGraph)
    _version: int = -1

    def want(self, host_id: str, dpid: int, now: float) -> None:
        """The switch has traffic for the host."""
        senders = self._senders.setdefault(host_id, {})
        if dpid not in senders:
            senders[dpid] = _Branch(now)
            self._stale.add(host_id)

    def adopt(self, host_id: str, output: Port, now: float) -> None:
        """Take over a rule of the last leader's, so that its traffic stays on the same link."""
        self.want(host_id, output.dpid, now)
        self._stale.add(host_id)
        if link := self.network.leaving.get(output):
            hops = self._hops.get(host_id, {}) | {output.dpid: _NextHop(link.id)}
            self._set_hops(host_id, hops)

    def count(self, host_id: str, dpid: int, packets: int, now: float) -> None:
        branch = self._senders.get(host_id, {}).get(dpid)
        if branch and branch.packets != packets:
            branch.packets, branch.used_at = packets, now

    def expire(self, now: float) -> None:
        for host_id, senders in self._senders.items():
            # A switch that is away cannot show its counters.
            idle = [dpid for dpid, branch in senders.items() if now - branch.used_at > IDLE_S]
            for dpid in idle:
                if dpid not in self.network.switches or self.network.is_connected(dpid):
                    del senders[dpid]
                    self._stale.add(host_id)

    def outdate(self, host_id: str) -> None:
        if host_id in self._senders:
            self._stale.add(host_id)

    def take_changes(self, limit: int) -> dict[str, list[Port]]:
        """Up to `limit` hosts whose paths may have changed, and the ports that now lead to each."""
        self._follow_topology()
        taken = [self._stale.pop() for _ in range(min(limit, len(self._stale)))]
        return {host_id: self._route(host_id) for host_id in taken}

    def links(self, host_id: str, dpid: int) -> Iterator[LinkId]:
        """The way to the host from a switch that wants it; nothing if there is none."""
        self._follow_topology()
        if host_id in self._stale:
            self._route(host_id)
        return _follow(self._hops.get(host_id, {}), dpid)

    def _follow_topology(self) -> None:
        if self._version == self.network.version:
            return
        self._version = self.network.version
        self._closer.clear()
        self._upstream.clear()
        self._stale.update(self._senders)

    def _route(self, host_id: str) -> list[Port]:
        """Bring the host's next hops up to date. Returns the port on each switch that needs one."""
        network, old = self.network, self._hops.get(host_id, {})
        self._set_hops(host_id, {})
        host = network.hosts.by_mac.get(host_id)
        if host is None or not self._senders.get(host_id):
            self._senders.pop(host_id, None)
            return []
        goal, hops = host.port.dpid, _Hops()
        old = {d: x for d, x in old.items() if x.link in network.links or x.link in network.unseen}
        frozen = self._frozen(old, goal)
        for dpid in self._senders[host_id]:
            while dpid != goal and dpid not in hops:
                hop = None if dpid in frozen else self._choose(dpid, goal, old.get(dpid))
                if not (hop := hop or old.get(dpid)):
                    break
                hops[dpid], dpid = hop, hop.link.dst.dpid
        self._set_hops(host_id, hops)
        return [host.port, *(hop.link.src for hop in hops.values())]

    def _frozen(self, hops: _Hops, goal: int) -> set[int]:
        """The switches on those paths that cross an unseen link, and still seem to work."""
        network, frozen = self.network, set[int]()
        for start in hops if network.unseen else ():
            path = list(_follow(hops, start))
            if path[-1].dst.dpid == goal and any(link in network.unseen for link in path):
                switches = [link.src.dpid for link in path]
                if not any(network.switches[dpid].seems_dead for dpid in switches):
                    frozen.update(switches)
        return frozen

    def _choose(self, dpid: int, goal: int, current: _NextHop | None) -> _NextHop | None:
        closer = self._closer_to(goal).get(dpid, ())
        links = [link for peer in closer for link in self._upstream[peer][dpid]["links"]]
        if not links:
            return None
        over, through = self._hosts_over, self._hosts_through
        best = min(links, key=lambda link: (over[link], through[link.dst.dpid], link))
        if current and current.link in links:
            # A move may reorder packets, so it is made only to put a new link to use.
            has_new_link = 0 < current.choices < len(links)
            if not has_new_link or over[current.link] <= over[best]:
                best = current.link
        return _NextHop(best, len(links))

    def _set_hops(self, host_id: str, hops: _Hops) -> None:
        for change, each in ((-1, self._hops.pop(host_id, {})), (1, hops)):
            for link, _ in each.values():
                self._hosts_over[link] += change
                self._hosts_through[link.dst.dpid] += change
        if hops:
            self._hops[host_id] = hops

    def _closer_to(self, goal: int) -> dict[int, list[int]]:
        """For each switch, the neighbours that are on a cheapest path to the goal."""
        if not self._upstream:
            held_down = self.network.links_to_avoid()
            for id_, link in self.network.links.items():
                cost = max(1, round(link.base_cost * COST_STEPS))
                cost += LAST_RESORT_COST * (link.drained or id_ in held_down)
                ends = id_.dst.dpid, id_.src.dpid
                known = self._upstream.edges.get(ends)
                if known is None or cost < known["cost"]:
                    self._upstream.add_edge(*ends, cost=cost, links=[id_])
                elif cost == known["cost"]:
                    known["links"].append(id_)
        if goal not in self._closer:
            self._upstream.add_node(goal)
            found = nx.dijkstra_predecessor_and_distance(self._upstream, goal, weight="cost")
            self._closer[goal] = found[0]
        return self._closer[goal]


def _follow(hops: _Hops, dpid: int) -> Iterator[LinkId]:
    for _ in hops:  # bounded, because rules that were taken over may form a loop
        if dpid not in hops:
            return
        yield hops[dpid].link
        dpid = hops[dpid].link.dst.dpid
