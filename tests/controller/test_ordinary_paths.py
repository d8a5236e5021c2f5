"""The paths of ordinary traffic: spread out, kept without a controller, and off flapping links."""

from collections import Counter

import networkx as nx
import pytest

from qos_app.flows.errors import Refusal
from tests.controller.lan import datagram, reached, send
from tests.model import frames
from tests.simulation import ring_of


def network_of(edges):
    graph = nx.MultiGraph()
    graph.add_edges_from(edges, cost=1, capacity=100, delay=1)
    return graph


def leaf_spine(leaves, spines):
    return network_of((f"leaf{x}", f"spine{y}") for x in range(leaves) for y in range(spines))


def fat_tree():
    pods = [(pod, x, y) for pod in range(4) for x in range(2) for y in range(2)]
    return network_of(
        [(f"leaf{2 * pod + x}", f"middle{2 * pod + y}") for pod, x, y in pods]
        + [(f"middle{2 * pod + x}", f"spine{2 * x + y}") for pod, x, y in pods]
    )


def connect_pairs(sim, count, leaves):
    """Each pair has hosts of its own, on leaves that are as far apart as any."""
    pairs = [
        [sim.net.add_host(f"leaf{(n + far) % leaves}", (n, far)) for far in (0, leaves // 2)]
        for n in range(count)
    ]
    sim.run(2.5)
    for pair in pairs:
        for host in pair:  # an announcement to all would take most of the test's time
            host.send(frames.arp(2, host.mac, host.ip, "02:51:53:00:00:01", "0.0.0.0"))
    sim.run(0.1)
    for src, dst in pairs:
        src.send(src.packet(dst))
    sim.run(0.1)
    return pairs


def spine_loads(sim, pairs):
    return Counter(name for pair in pairs for name in sim.path(*pair) if name.startswith("spine"))


@pytest.mark.parametrize(
    ("graph", "leaves", "spines"),
    [(leaf_spine(2, 4), 2, 4), (leaf_spine(8, 16), 8, 16), (fat_tree(), 8, 4)],
)
def test_connections_load_all_spines_alike(simulate, graph, leaves, spines):
    sim = simulate(graph, discover=False)
    loads = spine_loads(sim, connect_pairs(sim, 64, leaves))
    assert max(loads.values()) <= 1.25 * 64 / spines


def test_parallel_links_share_the_traffic(simulate):
    sim = simulate(network_of([("leaf0", "leaf1")] * 3), discover=False)
    links = Counter(sim.net.trace(*pair).link_ids[0] for pair in connect_pairs(sim, 12, 2))
    assert sorted(links.values()) == [2] * 6


def test_only_a_lost_spines_connections_move_and_it_gets_its_share_back(simulate):
    sim = simulate(leaf_spine(2, 4), discover=False)
    pairs = connect_pairs(sim, 16, 2)
    before = [sim.path(*pair) for pair in pairs]
    sim.net.link("leaf0", "spine2").cut()
    sim.run(0.2)
    for pair, path in zip(pairs, before, strict=True):
        assert (sim.path(*pair) == path) == ("spine2" not in path)
    sim.net.link("leaf0", "spine2").restore()
    sim.run(2)
    assert set(spine_loads(sim, pairs).values()) == {4}

    before = [sim.path(*pair) for pair in pairs]
    sim.restart()
    sim.run(1)
    assert [sim.path(*pair) for pair in pairs] == before


def lost(sim, src, dst, seconds):
    """Of a unicast and a broadcast every 10 ms, how many do not arrive exactly once."""
    src, dst = sim.net.hosts[src], sim.net.hosts[dst]
    packets, count = (src.packet(dst), datagram(src, "255.255.255.255")), round(seconds * 100)
    dst.received.clear()
    for _ in range(count):
        for packet in packets:
            src.send(packet)
        sim.run(0.01)
    sim.run(0.05)
    return sum(abs(count - dst.received.count(packet)) for packet in packets)


@pytest.mark.parametrize("away", [[0], [1], [2], [1, 2], [0, 1, 2, 3, 4]], ids=str)
@pytest.mark.parametrize("is_ring", [False, True])
def test_switches_that_lose_the_controller_and_return_cost_no_packet(simulate, is_ring, away):
    sim = simulate(ring_of(5) if is_ring else network_of(nx.path_graph(5).edges))
    assert send(sim, 0, 2)
    for number, node in enumerate(away):
        sim.loop.call_later(0.1 * number, sim.disconnect, node)
        sim.loop.call_later(4 + 0.6 * number, sim.away.remove, node)
    assert lost(sim, 0, 2, 5) + lost(sim, 0, 2, 4) == 0
    assert sim.measured() == sim.net.live_link_ids()
    assert not sim.network.unseen


def test_an_idle_path_through_a_switch_that_is_away_stays_if_it_is_the_only_one(simulate):
    sim = simulate(network_of(nx.path_graph(3).edges))
    assert send(sim, 0, 2)
    sim.disconnect(1)
    sim.run(10)
    assert lost(sim, 0, 2, 0.1) == 0


def test_traffic_leaves_a_switch_that_dies_with_its_ports_up(simulate):
    sim = simulate(ring_of(5))
    assert send(sim, 0, 2)
    sim.away.add(1)
    sim.net.switches[1].reboot()
    lost(sim, 0, 2, 2.5)
    assert sim.path(0, 2) == [0, 4, 3, 2]
    assert reached(sim, 0) == {2, 3, 4}


def test_no_new_path_enters_a_switch_that_is_away(simulate):
    sim = simulate(ring_of(5))
    sim.disconnect(1)
    sim.run(0.1)
    assert send(sim, 0, 2)
    assert sim.path(0, 2) == [0, 4, 3, 2]


def go_silent(sim, link, src, dst):
    """For 3 s of 7. Returns the packets lost."""
    link.silence()
    sim.loop.call_later(3, link.restore)
    return lost(sim, src, dst, 3.5) + lost(sim, src, dst, 3.5)


def test_a_link_that_keeps_failing_is_left_alone_for_a_time_that_grows_and_decays(simulate):
    sim = simulate(ring_of(3))
    link, id_, damping = sim.net.link(0, 1), sim.link_id(0, 1), sim.network.damping
    losses, holds_s = [], []
    for _ in range(4):
        losses.append(go_silent(sim, link, 0, 1))
        holds_s.append(damping.remaining_s(id_, sim.network.now))
    assert [bool(loss) for loss in losses] == [True, True, False, False]
    assert holds_s[0] is None
    assert holds_s[1] < holds_s[2] < holds_s[3]
    assert sim.until(lambda: sim.path(0, 1) == [0, 1], 90) == pytest.approx(holds_s[3], abs=1.5)
    assert (sim.kinds()["link.held_down"], sim.kinds()["link.released"]) == (1, 1)


def bounce(sim, link, times):
    for _ in range(times):
        link.cut()
        sim.run(0.2)
        link.restore()
        sim.until(lambda: sim.measured() == sim.net.live_link_ids())
    sim.run(0.3)


def test_a_held_link_is_used_when_there_is_no_other_way_or_when_it_is_released(simulate):
    sim = simulate(ring_of(3))
    assert send(sim, 0, 1)
    bounce(sim, sim.net.link(0, 1), 4)
    assert sim.path(0, 1) == [0, 2, 1]
    sim.net.link(0, 2).cut()
    sim.run(0.3)
    assert lost(sim, 0, 1, 0.1) == 0
    sim.net.link(0, 2).restore()
    sim.until(lambda: sim.path(0, 1) == [0, 2, 1], 3)
    sim.network.release(sim.link_id(1, 0))
    sim.until(lambda: sim.path(0, 1) == [0, 1], 0.3)


def test_damping_can_be_turned_off(simulate):
    sim = simulate(ring_of(3), link_damping_half_life_s=0)
    assert send(sim, 0, 1)
    bounce(sim, sim.net.link(0, 1), 5)
    assert sim.path(0, 1) == [0, 1]


def test_a_flow_stays_degraded_on_a_steady_path_unless_that_fails_too(simulate):
    sim = simulate()
    flow, link = sim.admit("s1", "s4", max_delay_ms=10), sim.net.link("s1", "s3")
    paths = []
    for _ in range(4):
        paths.append(sim.path("s1", "s4")[1])
        link.silence()
        sim.run(3)
        link.restore()
        sim.run(5)
    assert paths == ["s3", "s3", "s2", "s2"]
    assert (flow.state, sim.path("s1", "s4")) == ("degraded", ["s1", "s2", "s4"])
    with pytest.raises(Refusal, match="held-down link: s1 to s3"):
        sim.admit("s1", "s3", max_delay_ms=10)
    sim.net.link("s1", "s2").cut()
    sim.until(lambda: flow.state == "active" and sim.path("s1", "s4") == ["s1", "s3", "s4"], 2)
    sim.net.link("s1", "s2").restore()
    sim.until(lambda: sim.path("s1", "s4") == ["s1", "s2", "s4"], 3)
