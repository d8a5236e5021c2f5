"""What links and hosts' ports can carry, and the delay on which a worst case rests."""

import math
import random

import networkx as nx
import pytest

from qos_app.network.capacity import line_rate_mbps
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.gauge import Gauge, Trip
from qos_app.network.ids import HOSTS, LinkId, Port
from qos_app.network.links import LinkSettings
from qos_app.topology import dpids, load_topology


def test_a_link_has_the_speed_of_its_slower_port_and_sends_at_that_of_its_own(simulate):
    sim = simulate()
    cable = sim.net.add_link("s1", "s4")
    cable.dst.set_speed(1000)
    sim.until(lambda: {cable.id, cable.reverse.id} <= sim.measured())
    links = sim.link("s1", "s4"), sim.link("s4", "s1")
    assert [(x.capacity_mbps, x.line_rate_mbps) for x in links] == [(1000, 10_000), (1000, 1000)]


@pytest.mark.parametrize(
    ("own", "filed", "speed", "expected"),
    [
        (LinkSettings(capacity_mbps=5), 20, 10_000, 20),
        (LinkSettings(capacity_mbps=5), None, 10_000, 10_000),
        (LinkSettings(capacity_mbps=5), None, 0, math.inf),
        (LinkSettings(), 900, 1000, 1000),
        (LinkSettings(line_rate_mbps=100), 90, 1000, 100),
    ],
)
def test_a_lowered_capacity_is_not_taken_for_the_rate_of_the_line(own, filed, speed, expected):
    assert line_rate_mbps(own, filed, speed) == expected


def test_a_topology_gives_host_ports_their_capacities_by_number_or_if_all_agree(tmp_path):
    graph = nx.DiGraph()
    graph.add_nodes_from(["h1", "h2", "h3", "h4", "h5"], role="host")
    graph.add_edge("s1", "h1", capacity=10, src_port=7)
    graph.add_edge("h1", "s1", capacity=2, dst_port=7)
    for switch, host, mbps in (("s2", "h2", 5), ("s2", "h3", 5), ("s3", "h4", 5), ("s3", "h5", 6)):
        graph.add_edge(switch, host, capacity=mbps)
    nx.write_graphml(graph, tmp_path / "hosts.graphml")
    network = load_topology(tmp_path / "hosts.graphml")
    capacity = ConfiguredTopology(network, dpids(network)).host_capacity_mbps
    out = [LinkId(Port(*port), HOSTS) for port in ((1, 7), (1, 8), (2, 3), (3, 1))]
    assert [*map(capacity, out), capacity(out[0].reverse())] == [10, None, 5, None, 2]


def test_the_least_delay_ignores_waits_in_a_queue_and_follows_a_real_change():
    gauge, wait_ms, rounds = Gauge(), random.Random(0).uniform, iter(range(1, 10_000))

    def least_after(count, delay_ms, longest_wait_ms):
        found = []
        for _, round_ in zip(range(count), rounds, strict=False):
            gauge.record(Trip(round_, round_ * 0.2, delay_ms + wait_ms(0, longest_wait_ms), 0.0))
            found.append(gauge.least_delay_ms)
        return found

    least_after(20, 3, 0.05)
    assert max(least_after(2000, 3, 3)) < 3.1 < gauge.delay_ms
    assert least_after(20, 9, 3)[-1] == pytest.approx(9, abs=0.5)
    assert least_after(1, 2, 0)[-1] == 2
    assert least_after(5, 4, 0.05)[-1] == pytest.approx(4, abs=0.05)
