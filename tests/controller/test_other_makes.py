"""Switches that keep to the standard, or nearly, but not in the way that Open vSwitch does."""

import pytest

from qos_app.flows.errors import Refusal
from qos_app.openflow.canonical import canonical
from tests.model.spec import Error, Type


def every_switch(**traits):
    def prepare(net):
        for switch in net.switches.values():
            vars(switch).update(traits)

    return prepare


def details(sim, kind):
    return [event.detail for event in sim.events if event.kind == kind]


def writes(sim):
    return sum(switch.writes for switch in sim.net.switches.values())


def test_meter_ids_stay_within_the_switchs_highest_and_are_used_again(simulate):
    sim = simulate(prepare=lambda net: setattr(net.switches["s1"].tables, "max_meters", 1022))

    def admit(port):
        match = {"protocol": "udp", "dst_port": port}
        return sim.admit("s1", "s4", bandwidth_mbps=0.1, match=match)

    for _ in range(30):
        sim.call(sim.flows.remove(admit(1).id))
    flows = [admit(port) for port in range(1, 24)]
    assert sorted(sim.net.switches["s1"].meters) == list(range(1000, 1023))
    with pytest.raises(Refusal, match="meter"):
        admit(24)
    sim.call(sim.flows.remove(flows[5].id))
    assert admit(24).state == "active"
    assert sim.net.errors() == []


@pytest.mark.parametrize("missing_queue", ["refuse", "drop"])
def test_a_switch_without_queues_is_never_asked_for_one(simulate, missing_queue):
    def prepare(net):
        for switch in net.switches.values():
            switch.missing_queue = missing_queue
            for port in switch.ports.values():
                port.queues = set()

    sim = simulate(prepare=prepare)
    flow = sim.admit("s1", "s4", protect=True)
    assert [set(trace.queues) for trace in sim.traces(flow) if trace.delivered] == [{None}] * 2
    assert all("no priority" in detail for detail in details(sim, "link.up"))
    assert sim.net.errors() == []


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("missing_queue", ["refuse", "drop"])
def test_queues_that_do_not_work_are_left_out_and_reported(simulate, missing_queue, listed):
    lacking = set() if listed else {"queue lists"}
    traits = every_switch(missing_queue=missing_queue, queues_are_broken=True, lacking=lacking)
    sim = simulate(prepare=traits)
    flow = sim.admit("s1", "s4")
    sim.run(1)
    assert [set(trace.queues) for trace in sim.traces(flow) if trace.delivered] == [{None}] * 2
    link = sim.link("s1", "s3")
    assert (link.delay_ms, link.loss, link.has_priority) == (pytest.approx(3), 0, False)
    assert "s1 to s3: nothing passes in queue 1; it is not used" in details(sim, "link.limited")
    errors = ["refused a packet: no such queue"] if missing_queue == "refuse" else []
    assert list(sim.network.switches[1].errors) == errors

    every_switch(queues_are_broken=False)(sim.net)
    sim.until(lambda: sim.traces(flow)[0].queues[:2] == (1, 1), 11)
    # A switch that lists nothing may just be ignoring the queue.
    assert sim.link("s1", "s2").has_priority == listed


def test_a_rule_refused_for_its_queue_is_sent_again_without(simulate):
    sim = simulate()
    flow, switch = sim.admit("s1", "s4"), sim.net.switches["s2"]
    switch.fail_next_flow_mod(Error.BAD_QUEUE)
    switch.remove_rule(sim.traces(flow)[0].rules[-2])
    sim.until(lambda: not sim.link("s2", "s4").has_priority, 5)
    assert "refuses rules that set a queue" in details(sim, "switch.limited")[0]
    sim.until(lambda: flow.state == "active" and sim.traces(flow)[0].delivered)
    assert sim.network.queue_id(sim.link_id("s2", "s4").src, 1) is None


def test_errors_that_answer_no_question_are_counted_and_logged_once(simulate):
    sim = simulate()
    [connection] = sim.net.switches["s1"].connections
    for _ in range(3):
        connection.send(Type.ERROR, bytes([0, 1, 0, 12, 4, Type.PACKET_OUT]))
    sim.run(0.1)
    [(detail, error)] = sim.network.switches[1].errors.items()
    assert (detail, error.count) == ("refused a packet: bad request, code 12", 3)
    assert details(sim, "switch.error") == [detail]


def test_a_port_without_a_speed_takes_its_peers_or_says_what_is_assumed(simulate):
    sim = simulate()
    cable = sim.net.add_link("s1", "s4", capacity_mbps=0)
    sim.until(lambda: cable.id in sim.measured())
    link = sim.link("s1", "s4")
    assert (link.capacity_mbps, link.capacity_assumed) == (1000, True)
    assert "its ports report no speed" in details(sim, "link.limited")[0]
    cable.dst.set_speed(25_000)
    sim.until(lambda: link.capacity_mbps == 25_000, 0.1)
    assert not sim.link("s1", "s2").capacity_assumed


def test_a_port_that_slows_down_while_up_loses_the_flows_that_no_longer_fit(simulate):
    sim = simulate()
    cable = sim.net.add_link("s1", "s4", capacity_mbps=1_000_000)
    sim.until(lambda: cable.id in sim.measured())
    flow = sim.admit("s1", "s4", bandwidth_mbps=15)
    assert sim.traces(flow)[0].links == (cable,)
    cable.src.set_speed(10)
    sim.until(lambda: cable not in sim.traces(flow)[0].links, 5)
    link = sim.link("s1", "s4")
    assert (link.capacity_mbps, link.base_cost, flow.state) == (10, 10_000, "active")
    assert not sim.kinds()["link.down"]


def test_entries_reported_in_another_form_are_left_alone_but_altered_ones_are_not(simulate):
    sim = simulate(prepare=every_switch(rephrases=True))
    flow = sim.admit("s1", "s4", bandwidth_mbps=1, protect=True)
    sim.admit("s2", "s3", ipv6=True, match={"protocol": "tcp", "dst_port": 80})
    sim.run(2)
    contents, written = sim.net.contents(), writes(sim)
    sim.run(9)
    sim.restart()
    sim.run(5)
    assert (sim.net.contents(), writes(sim)) == (contents, written)
    assert not sim.kinds()["switch.repaired"]
    for table in sim.node.term.tables.switches.values():
        assert all(canonical(key) == key for key in table.desired)

    rule = sim.traces(flow)[0].rules[-1]
    sim.net.switches["s4"].edit_rule(rule, actions=rule.actions[::-1])
    sim.until(lambda: sim.kinds()["switch.repaired"], 4.1)
    sim.until(lambda: sim.net.contents() == contents, 0.1)


def test_the_links_of_a_switch_that_stops_returning_probes_are_given_up(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    sim.net.switches["s2"].sends_packet_ins = False
    sim.until(lambda: sim.traces(flow)[0].switches[1].name == "s3", 4)
    sim.run(5)
    assert (len(sim.network.links), sim.network.switches[2].probes_return) == (4, False)
    sim.net.switches["s2"].sends_packet_ins = True
    sim.until(lambda: sim.measured() == sim.net.live_link_ids(), 3)


@pytest.mark.parametrize("mtu", [9000, 1500, 1450, 576])
def test_a_small_mtu_is_found_and_so_is_its_remedy(simulate, mtu):
    sim = simulate(prepare=lambda net: setattr(net.link("s1", "s3"), "mtu", mtu))
    link = sim.link("s1", "s3")
    sim.until(lambda: link.mtu, 15)
    assert (link.mtu, link.loss, sim.link("s3", "s1").mtu) == (min(mtu, 1500), 0, 1500)
    sim.net.link("s1", "s3").mtu = 1500
    sim.until(lambda: link.mtu == 1500, 62)


def test_a_capacity_that_the_topology_file_left_out_is_only_assumed(simulate, tmp_path):
    (path := tmp_path / "links.csv").write_text("src,dst,capacity\na,b,50Mbps\nb,c,\n")
    sim = simulate(str(path))
    assert [sim.link(*ends).capacity_assumed for ends in ("ab", "bc")] == [False, True]
