"""The links of a flow's two hosts: their bandwidth, and the wait at the receiver's port."""

import pytest

from qos_app.flows.errors import Refusal
from qos_app.flows.model.request import FlowRequest
from qos_app.network.ids import Port
from tests.flows.test_guarantee import refusal_of, shown, udp, voice
from tests.flows.worst_cases import all_queues, line


def port_of(sim, host):
    port = sim.net.hosts[host].port
    return Port(port.switch.dpid, port.number)


def slow_receiver(net, queues=(0, 1, 2, 3, 4)):
    all_queues(net)
    port = net.hosts[2].port
    port.queues = set(queues)
    port.shape(10)


@pytest.fixture
def sim(simulate):
    sim = simulate(line(100, 100), prepare=slow_receiver)
    sim.call(sim.flows.configure_port(port_of(sim, 2), capacity_mbps=10))
    return sim


def test_a_port_is_reserved_by_its_speed_each_way_by_itself(simulate):
    sim = simulate(line(40_000, 40_000))
    terms = {"bandwidth_mbps": 8000, "bidirectional": False}
    sim.admit(0, 2, **terms)
    sim.admit(2, 0, **terms)
    to_it, from_it = refusal_of(sim, 1, 2, **terms), refusal_of(sim, 2, 1, **terms)
    assert (
        to_it.detail == "Link 2 port 1 to its host has 2000 Mbit/s free; the request is for 8000."
    )
    assert from_it.detail.startswith("Link host to 2 port 1 has 2000")
    assert (to_it.reason, to_it.extra["port"]) == ("bandwidth_unavailable", str(port_of(sim, 2)))
    assert sim.call(sim.flows.admit(FlowRequest(**to_it.extra["suggestion"]))).state == "active"


def test_a_guarantee_covers_the_wait_at_the_receivers_port(sim):
    sim.admit(0, 2, **udp(1, bandwidth_mbps=8))
    assert refusal_of(sim, 1, 2, **udp(2, bandwidth_mbps=8)).reason == "bandwidth_unavailable"
    flow = sim.admit(0, 2, **voice(bandwidth_mbps=0.5, max_delay_ms=15))
    sim.net.sender(0, 2, 8, ports=(1, 1), packet_bytes=1500).burst(90_000)
    sim.net.sender(1, 2, 10, ports=(1, 9), packet_bytes=1500)
    sender = sim.net.sender(0, 2, 0.49)
    sim.run(1)
    sender.stop()
    sim.run(0.1)
    path, report = shown(sim, flow), sender.report()
    assert (path["worst_case_reaches"], report.lost) == ("receiver", 0)
    assert 7 < report.slowest_ms <= path["worst_case_delay_ms"] <= 15
    assert (sim.traces(flow)[0].queues[-1], sim.traces(flow)[0].dscps[-1]) == (4, 46)


def test_the_worst_case_says_how_far_it_reaches_as_the_port_gains_and_loses_queues(simulate):
    sim = simulate(line(100, 100), prepare=lambda net: slow_receiver(net, (0, 1)))
    flow, port = sim.admit(0, 2, **voice()), sim.net.hosts[2].port
    assert shown(sim, flow)["worst_case_reaches"] == "last_switch"
    port.queues = {0, 1, 2, 3, 4}
    sim.until(lambda: sim.traces(flow)[0].queues[-1] == 2)
    assert sim.call(sim.flows.reoptimize()) == [flow]
    assert (shown(sim, flow)["worst_case_reaches"], sim.traces(flow)[0].queues[-1]) == (
        "receiver",
        4,
    )
    port.queues = {0, 1}
    sim.until(lambda: shown(sim, flow)["worst_case_reaches"] == "last_switch")
    assert flow.state == "active"


def test_a_flow_that_nearly_fills_the_port_can_still_move_and_grow(simulate):
    sim = simulate("diamond", prepare=all_queues)
    sim.net.hosts["s4"].port.queues = {0, 1, 2, 3, 4}
    sim.call(sim.flows.configure_port(port_of(sim, "s4"), capacity_mbps=10))
    sim.until(lambda: 4 in sim.network.port(port_of(sim, "s4")).queues.usable)
    sim.put("f", "s1", "s4", **voice(bandwidth_mbps=8, max_delay_ms=150))
    sim.call(sim.flows.configure_link(sim.link_id("s1", "s2"), drained=True))
    flow = sim.put("f", "s1", "s4", **voice(bandwidth_mbps=9, max_delay_ms=150))
    assert (sim.path("s1", "s4"), sim.kinds()["flow.degraded"]) == (["s1", "s3", "s4"], 0)
    assert shown(sim, flow)["worst_case_reaches"] == "receiver"


def test_a_higher_priority_displaces_a_flow_from_a_port_though_it_could_leave_the_path(simulate):
    sim = simulate("diamond")
    sim.call(sim.flows.configure_port(port_of(sim, "s4"), capacity_mbps=20))
    low = sim.admit("s1", "s4", **udp(1, bandwidth_mbps=15))
    high = sim.admit("s1", "s4", **udp(2, bandwidth_mbps=15, priority=1, via=["0" * 15 + "2"]))
    assert (low.state, high.state) == ("down", "active")
    sim.call(sim.flows.remove(high.id))
    sim.until(lambda: low.state == "active")


def test_a_ports_capacity_is_stored_and_cannot_go_below_its_reservations(sim):
    sim.admit(0, 2, **udp(1, bandwidth_mbps=8))
    sim.restart()
    with pytest.raises(Refusal, match="reserved 8 Mbit/s"):
        sim.call(sim.flows.configure_port(port_of(sim, 2), capacity_mbps=5))
    assert refusal_of(sim, 1, 2, **udp(2, bandwidth_mbps=3)).extra["best"] == {"bandwidth_mbps": 2}


def test_stored_flows_that_overbook_a_port_are_kept_and_say_so(simulate):
    sim = simulate(line(100, 100))
    for name, src in (("a", 0), ("b", 1)):
        sim.put(name, src, 2, bandwidth_mbps=8)
    sim.kill()
    sim.net.hosts[2].port.speed_mbps = 10
    rules = sim.net.contents()
    sim.restart()
    sim.run(5)
    assert sim.net.contents() == rules
    for flow in sim.flows.flows.values():
        assert flow.state == "degraded"
        assert flow.reason == "link 2 port 1 to its host has 10 Mbit/s, and flows have reserved 16"
    sim.call(sim.flows.remove("a"))
    sim.until(lambda: sim.flows.get("b").state == "active")
