"""Switches that behave as BOFUSS does, with no setting to help them."""

import pytest

from qos_app.flows.errors import Refusal
from tests.controller.lan import reached, resolves, send, sent_up
from tests.model import bofuss

ALARMS = {"switch.repaired", "switch.fault", "switch.disconnected", "switch.error"}
NAMELESS = [quirk for quirk in bofuss.QUIRKS if quirk is not bofuss.names_itself]


@pytest.fixture
def sim(simulate):
    return simulate(prepare=bofuss.make_bofuss)


def outcomes(sim, flow):
    return [trace.outcome for trace in sim.call(sim.node.trace(flow))]


def test_links_and_hosts_are_found_and_the_switches_carry_ordinary_traffic(sim):
    assert sim.measured() == sim.net.live_link_ids()
    sim.net.switches["s1"].add_rule({"eth_type": 0x88B5}, priority=2000, cookie=7)
    late = sim.net.add_host("s2", "late")
    sim.run(1.5)
    src = sim.net.hosts["s1"]
    for dst in (sim.net.hosts["s4"], late):
        assert resolves(sim, src, dst.ip) == resolves(sim, src, dst.ip6) == dst.mac
        assert send(sim, src, dst)
        before = sent_up(sim)
        assert send(sim, src, dst)
        assert sent_up(sim) == before
    assert sim.network.hosts.find(late.ip).port.number == late.port.number
    assert reached(sim, "s1") == {"s2", "s3", "s4", "late"}
    sim.run(9)
    assert not sim.kinds().keys() & ALARMS
    assert [rule.cookie for rule in sim.net.switches["s1"].rules()].count(7) == 1


def test_a_metered_and_protected_flow_is_counted_policed_traced_and_fails_over(sim):
    flow = sim.admit("s1", "s4", bandwidth_mbps=0.1, burst_bytes=1500, protect=True)
    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    assert outcomes(sim, flow) == ["delivered"] * 2
    sim.run(3)
    counted, packet = flow.traffic[0].packets, src.packet(dst, dscp=46)
    dst.received.clear()
    for _ in range(50):
        src.send(packet)
    sim.run(5)
    arrived = list(dst.received).count(packet)
    assert 0 < arrived < 50
    assert (flow.traffic[0].packets - counted, flow.traffic[0].dropped_packets) == (
        50,
        50 - arrived,
    )

    contents = sim.net.contents()
    sim.restart()
    sim.run(2)
    assert sim.net.contents() == contents
    sim.kill()
    sim.traces(flow)[0].links[-1].cut()
    assert [trace.delivered for trace in sim.traces(flow)] == [True, True]


def test_a_link_comes_back_after_a_flap(sim):
    cable = sim.net.link("s1", "s2")
    cable.cut()
    sim.until(lambda: cable.id not in sim.measured(), 0.1)
    cable.restore()
    sim.until(lambda: sim.measured() == sim.net.live_link_ids(), 6)


def udp(port):
    return {"protocol": "udp", "dst_port": port}


def test_500_flows_are_kept_repaired_and_traced_and_outlast_a_restart(sim):
    flows = [
        sim.admit("s1", "s4", match=udp(port), bandwidth_mbps=0.01 if port <= 200 else None)
        for port in range(1, 501)
    ]
    assert outcomes(sim, flows[-1]) == ["delivered"] * 2
    contents = sim.net.contents()
    sim.restart()
    sim.run(4)
    assert sim.net.contents() == contents
    assert not sim.kinds().keys() & ALARMS

    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    src.send(src.packet(dst, ports=(9, 300)))
    sim.net.switches["s1"].remove_rule(sim.traces(flows[7])[0].rules[1])
    sim.until(lambda: sim.kinds()["switch.repaired"], 15)
    sim.until(lambda: sim.flows.get(flows[299].id).traffic[0].delivered_packets == 1, 20)
    assert sim.net.contents() == contents
    assert all(trace.delivered and trace.dscps[0] for f in flows for trace in sim.traces(f))
    assert {flow.state for flow in sim.flows.flows.values()} == {"active"}
    assert [switch.overlong_replies for switch in sim.net.switches.values()] == [0] * 4


def test_protected_flows_stop_before_their_groups_outgrow_one_reply(sim):
    admitted = []
    with pytest.raises(Refusal, match="no free group"):
        for port in range(1, 500):
            admitted.append(sim.admit("s1", "s4", match=udp(port), protect=True))
    assert len(admitted) > 190
    sim.disconnect("s2")
    sim.away.clear()
    sim.until(lambda: sim.kinds("0000000000000002")["switch.connected"] == 2)
    assert [switch.overlong_replies for switch in sim.net.switches.values()] == [0] * 4


def test_another_make_that_cannot_split_replies_loses_one_connection_at_most(simulate):
    sim = simulate(prepare=lambda net: bofuss.make_bofuss(net, NAMELESS))
    switch = sim.net.switches["s1"]
    sim.disconnect("s1")
    for number in range(1000):
        switch.add_rule({"in_port": 9, "eth_dst": number}, cookie=7)
    sim.away.clear()
    sim.run(10)
    assert (switch.overlong_replies, sim.measured()) == (1, sim.net.live_link_ids())
    flow = sim.admit("s1", "s4")
    assert [trace.delivered for trace in sim.traces(flow)] == [True, True]
    assert outcomes(sim, flow) == ["unknown"] * 2  # those rules might send the packet to a host
