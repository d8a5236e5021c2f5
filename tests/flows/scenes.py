"""Small networks whose ports really send at their speed, through five queues."""

import networkx as nx

SQUARE = "ab", "bd", "ac", "cd"


def shaped(simulate, *links, mbps=20, queues=(0, 1, 2, 3, 4), **options):
    """Each link is its two ends, and perhaps a dict of what differs from 1 ms and a cost of 1."""
    graph = nx.Graph()
    for link in links:
        ends, values = (link, {}) if isinstance(link, str) else link
        graph.add_edge(*ends, **{"cost": 1, "delay": 1, "capacity": mbps} | values)

    def prepare(net):
        net.set_queues(*queues)
        net.shape()

    return simulate(graph.to_directed(), prepare=prepare, **options)


def udp(port, **fields):
    """The fields of a one-way flow to this port."""
    return {"match": {"protocol": "udp", "dst_port": port}, "bidirectional": False, **fields}


def send(sim, ends, port, mbps, **options):
    return sim.net.sender(*ends, mbps, ports=(40000, port), **options)


def way(sim, ends, port):
    """The switches that a packet to this port really crosses."""
    return "".join(sim.path(*ends, ports=(40000, port)) or ())


def now(sim):
    return sim.loop.time()
