import math

import pytest

from qos_app.network.queues import switch_ids
from tests.model.spec import Type

ALL = {0, 1, 2, 3, 4}


def with_all_queues(net):
    net.set_queues(*ALL)


def queues_of(sim, flow):
    forward = sim.traces(flow)[0]
    assert forward.delivered
    return list(forward.queues)


def test_queues_are_noticed_as_they_come_and_go_and_rules_follow(simulate):
    sim = simulate(prepare=lambda net: net.set_queues())
    link, flow = sim.link("s1", "s2"), sim.admit("s1", "s4")
    assert (link.queues, link.has_priority) == ({0}, False)
    assert queues_of(sim, flow) == [None, None, 1]

    version = sim.network.version
    with_all_queues(sim.net)
    sim.until(lambda: all(each.queues == ALL for each in sim.network.links.values()), 5.5)
    sim.run(0.1)
    assert sim.network.version > version
    assert queues_of(sim, flow) == [1, 1, 1]

    sim.net.set_queues()
    sim.until(lambda: queues_of(sim, flow) == [None, None, 1], 5)
    assert link.queues == {0}
    assert not sim.kinds()["link.down"] + sim.kinds()["switch.repaired"]


@pytest.mark.parametrize("port_bounces", [False, True])
def test_a_new_flow_is_not_put_in_a_queue_that_only_earlier_flows_had(simulate, port_bounces):
    sim = simulate()
    earlier, port = sim.admit("s1", "s4"), sim.net.hosts["s4"].port
    assert queues_of(sim, earlier) == [1, 1, 1]
    sim.call(sim.flows.remove(earlier.id))
    port.queues = set()
    if port_bounces:
        port.set_up(False)
        sim.run(6)
        port.set_up(True)
    sim.run(6)
    sim.discover()
    sim.net.switches["s4"].missing_queue = "refuse"
    assert queues_of(sim, sim.admit("s1", "s4")) == [1, 1, None]
    assert not sim.net.errors()


def test_declared_queues_stand_in_for_the_switchs_list(simulate):
    sim = simulate(prepare=lambda net: net.set_queues(), link_queues="0,1,2,3,4")
    assert sim.link("s1", "s2").queues == ALL
    sim.call(sim.flows.configure_link(sim.link_id("s1", "s2"), queues=[0, 1]))
    sim.restart()
    assert (sim.link("s1", "s2").queues, sim.link("s2", "s1").queues) == ({0, 1}, ALL)


@pytest.mark.parametrize(
    ("setting", "ids"),
    [(1, {1: 1, 2: 2, 3: 3, 4: 4}), (3, {1: 3, 4: 4}), (7, {1: 7}), (0, {})],
)
def test_the_priority_queue_can_have_another_id_and_none_at_or_below_it_is_used(
    simulate, setting, ids
):
    sim = simulate(prepare=lambda net: net.set_queues(*range(8)), priority_queue=setting)
    link = sim.link("s1", "s2")
    assert link.queues == {0, *ids}
    for queue in (1, 2, 3, 4):
        assert sim.network.queue_id(link.id.src, queue) == ids.get(queue)
    assert queues_of(sim, sim.admit("s1", "s2"))[0] == switch_ids(setting)[1]


@pytest.mark.parametrize("counted", [True, False])
def test_a_full_priority_queue_leaves_the_base_delay_alone(simulate, counted):
    sim = simulate(prepare=with_all_queues)
    link, cable = sim.link("s1", "s3"), sim.net.link("s1", "s3")
    cable.load(20 * counted)
    cable.waits_ms = {1: 50}
    for _ in range(40):
        sim.run(0.1)
        assert (link.base_delay_ms, link.gauges[4].delay_p95_ms) == pytest.approx((3, 3))
    assert (link.delay_ms, link.delay_p95_ms) == pytest.approx((53, 53))
    cable.delay_ms = 9
    sim.until(lambda: link.base_delay_ms == pytest.approx(9), 1.3)
    assert link.gauges[4].loss == 0


def test_a_link_is_alive_while_its_top_queue_delivers_and_says_that_the_other_starves(simulate):
    sim = simulate(prepare=with_all_queues)
    link, cable = sim.link("s1", "s3"), sim.net.link("s1", "s3")
    cable.waits_ms = {0: math.inf, 1: math.inf}
    sim.run(10)
    assert not sim.kinds()["link.down"]
    assert (link.loss, link.gauges[4].loss, link.base_delay_ms) == (1, 0, pytest.approx(3))
    assert link.delay_ms > 8000
    cable.waits_ms = {}
    sim.until(lambda: link.delay_ms == pytest.approx(3), 0.5)


def test_more_queues_cost_no_more_probes_while_nothing_waits_in_them(simulate):
    def probes(sim):
        sim.run(3)
        switch = sim.net.switches["s1"]
        before = switch.received[Type.PACKET_OUT]
        sim.run(10)
        return switch.received[Type.PACKET_OUT] - before

    sim = simulate(prepare=with_all_queues)
    assert probes(sim) == probes(simulate())
    sim.shape("s1", "s3", delay_ms=9)
    sim.until(lambda: sim.link("s1", "s3").base_delay_ms == pytest.approx(9), 2.3)


@pytest.mark.parametrize("family", ["ip", "ip6"])
def test_hosts_find_each_other_though_ordinary_traffic_is_starved(simulate, family):
    sim = simulate()
    asker, holder = sim.net.hosts["s1"], sim.net.hosts["s2"]
    sim.admit("s1", "s2")

    def answers():
        sim.run(4)
        asker.received.clear()
        asker.resolve(getattr(holder, family))
        sim.run(0.5)
        return sum(frame[6:12].hex(":") == holder.mac for frame in asker.received)

    assert [answers(), answers()] == [1, 1]
    back = sim.net.link("s2", "s1")
    back.load(sim.link("s2", "s1").capacity_mbps)
    back.waits_ms[0] = math.inf
    assert answers() == 1


def test_a_hosts_port_that_flaps_outdates_no_graph_or_tree_of_the_network(simulate):
    sim = simulate(prepare=with_all_queues)
    sim.run(6)
    version, port = sim.network.version, sim.net.hosts["s4"].port
    for up in (False, True, False, True):
        port.set_up(up)
        sim.run(2)
    assert sim.network.version == version
