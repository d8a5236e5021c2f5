"""Random sets of admitted flows, and their stated worst cases against simulated packets."""

import itertools
import random
from contextlib import suppress
from functools import cache

import networkx as nx

from qos_app.api.views import flow_view
from qos_app.flows.errors import Refusal
from tests.flows import packets


def all_queues(net):
    net.set_queues(0, 1, 2, 3, 4)


def line(*capacities):
    """Switches 0, 1 and so on in a row, with links of 3 ms."""
    graph = nx.path_graph(len(capacities) + 1)
    for (_, _, link), capacity in zip(graph.edges(data=True), capacities, strict=True):
        link.update(capacity=capacity, delay=3, cost=1)
    return graph.to_directed()


def any_pairs(graph):
    draw = random.Random(0).sample
    return (draw(sorted(graph), 2) for _ in itertools.count())


def voice(graph, src, dst, port, **fields):
    """Its burst is 20 ms of its rate, as a voice packet is, and it has 25 ms to spare."""
    bound_ms = nx.shortest_path_length(graph, src, dst, "delay") + 25
    terms = {"bandwidth_mbps": 0.6, "burst_bytes": 1500, "max_delay_ms": bound_ms}
    return {"match": {"protocol": "udp", "dst_port": port}, "guarantee": True, **terms, **fields}


def fill(sim, graph, pairs, refusals=20, **fields):
    """Ask for `voice` between these pairs. Returns how many flows there are then."""
    for port, (src, dst) in enumerate(pairs, 1):
        try:
            sim.admit(src, dst, **voice(graph, src, dst, port, **fields))
        except Refusal:
            if not (refusals := refusals - 1):
                break
    return len(sim.flows.flows)


def ladder(draw):
    """Two rows of four switches, with links of mixed speed."""
    graph = nx.ladder_graph(4)
    for _, _, link in graph.edges(data=True):
        capacity, delay = draw.choice([10, 10, 20, 50]), draw.choice([0.5, 2, 4])
        link.update(capacity=capacity, delay=delay, cost=draw.randint(1, 5))
    return graph.to_directed()


def churn(sim, steps):
    """Admit, change and remove flows of every kind until the network is rather full."""
    pick = sim.random.choice
    for _ in range(steps):
        number = sim.random.randrange(steps)
        if f"f{number}" in sim.flows.flows and pick([False, True]):
            sim.call(sim.flows.remove(f"f{number}"))
            continue
        with suppress(Refusal):
            sim.put(
                f"f{number}",
                *sim.random.sample([0, 1, 3, 6], 2),
                match={"protocol": "udp", "dst_port": 5000 + number},
                bandwidth_mbps=pick([0.05, 0.1, 0.1, 0.3, 1]),
                burst_bytes=pick([1500, 3000, 4500, 9000]),
                max_delay_ms=pick([15, 25, 40, 80]),
                guarantee=pick([True, True, False]),
                protect=pick([True, False, False, False]),
                bidirectional=pick([True, False]),
            )


def stated(sim):
    """The worst case of each direction and of its backup, as the API gives them."""
    views = {id_: flow_view(sim.network, flow) for id_, flow in sim.flows.flows.items()}
    return {
        (id_, index): direction
        for id_, view in views.items()
        for index, direction in enumerate((view["forward"], view["reverse"]))
        if direction and direction["worst_case_delay_ms"] is not None
    }


def slowest_packets(sim, graph, flows, victims=None):
    """For each direction that arrives: the links that it takes, and its slowest packet.

    Each of the first `victims`, or of all, is ambushed by the others in turn.
    """
    sources = {
        (flow.id, index): packets.Source.of(trace)
        for flow in flows
        for index, trace in enumerate(sim.traces(flow))
        if trace.delivered
    }

    @cache
    def capacity_mbps(link):
        return graph[link.src.switch.name][link.dst.switch.name]["capacity"]

    for source in sources.values():
        source.packet_bytes = sim.random.choice([500, 1500])
    for victim in list(sources.values())[:victims]:
        packets.ambush(victim, [x for x in sources.values() if x is not victim], capacity_mbps)
    return {
        key: ([link.id for link, _ in source.hops], source.slowest_ms)
        for key, source in sources.items()
    }
