"""One controller that meets every bad neighbour in turn, while a good flow looks on.

a --------------- b      expensive
a --- middle --- b       cheap, once for each of the switches in MIDDLES
"""

from itertools import count
from pathlib import Path

import networkx as nx

from tests.model.rig import Rig
from tests.support import wait_for

MIDDLES = ("good", "deaf", "restless", "full", "meterless", "groupless")
_ports = count(1000)


class Scene(Rig):
    def __init__(self, folder, framework):
        graph = nx.Graph()
        graph.add_node("a", dpid=2**64 - 1)
        graph.add_node("b", dpid=2**63)
        graph.add_edge("a", "b", cost=100)
        graph.add_edges_from([(end, middle) for middle in MIDDLES for end in "ab"], cost=1)
        super().__init__(graph, folder, framework)
        self.switches, self.hosts = self.network.switches, self.network.hosts
        self.switches["meterless"].lack("meters")
        self.switches["groupless"].lack("groups")

    def admit(self, src="a", dst="b", tempted_by=None, **fields):
        """A flow that may cross one of the middle switches, or else none."""
        avoided = [self.switches[m].id for m in MIDDLES if m not in (src, dst, tempted_by)]
        ends = {"src": self.hosts[src].ip, "dst": self.hosts[dst].ip}
        match = {"protocol": "udp", "dst_port": next(_ports)}
        request = {**ends, "match": match, "avoid_switches": avoided, **fields}
        return self.api.post("/v1/flows", request)

    def path_of(self, flow):
        """The switches that the tables take the flow's packets through, with its priority."""
        request = flow["request"]
        names = {host.ip: name for name, host in self.hosts.items()}
        ends = names[request["src"]], names[request["dst"]]
        trace = self.trace(*ends, ports=(1, request["match"]["dst_port"]))
        carried = trace.delivered and trace.dscps[0] == 46
        return [switch.name for switch in trace.switches] if carried else None

    def logged(self, *words, since=0):
        lines = self.controller.log[since:].splitlines()
        return [line for line in lines if all(word in line for word in words)]

    def wait_logged(self, *words, since=0):
        return wait_for(lambda: self.logged(*words, since=since), f"a log line with {words}")

    def catch_up(self, name):
        """Return once the controller has dealt with all that this host has sent."""
        host, other = self.hosts[name], self.hosts["b"]
        self.call(host.neighbours.clear)

        def answered():
            self.call(host.resolve, other.ip)
            return host.neighbours.get(other.ip) == other.mac

        wait_for(answered, f"an answer to {host}")

    def handles(self):
        """How many descriptors and threads the controller has."""
        folders = [Path("/proc", str(pid)) for pid in self.controller.pids()]
        return [sum(len(list((f / part).iterdir())) for f in folders) for part in ("fd", "task")]
