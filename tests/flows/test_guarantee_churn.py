"""Worst cases while flows come and go, judged by packets that wait in the model's queues."""

import pytest

from qos_app.flows.errors import Refusal
from qos_app.flows.provision.backlog import Backlog
from tests.flows.test_guarantee import shown, voice
from tests.flows.worst_cases import all_queues, line

BURST = {"bandwidth_mbps": 0.05, "burst_bytes": 10_000, "max_delay_ms": 70}


def one_way(port, **fields):
    return voice(port, bidirectional=False, **fields)


def remove(sim, _):
    sim.call(sim.flows.remove("visitor"))


def remove_and_restart(sim, _):
    remove(sim, _)
    sim.restart()


def make_a_new_meter(sim, round_):
    small = BURST | {"burst_bytes": 1000 + round_, "bandwidth_mbps": 0.04}
    sim.put("visitor", 0, 1, **one_way(7000, **small))


def displace(sim, _):
    sim.put("urgent", 0, 1, **one_way(7001, **BURST, priority=1))
    sim.net.sender(0, 1, ports=(1, 7001)).burst(10_000)
    remove(sim, _)
    sim.call(sim.flows.remove("urgent"))


def slowest_and_promised_ms(sim, leave):
    """A flow nearly fills a link. Another is admitted again and again, and sends one burst."""
    sim.net.shape()
    steady = one_way(5004, bandwidth_mbps=1.93, max_delay_ms=70, priority=7)
    promised_ms = shown(sim, sim.put("steady", 0, 1, **steady))["worst_case_delay_ms"]
    sender, visitor = sim.net.sender(0, 1, 1.925), sim.net.sender(0, 1, ports=(1, 7000))
    for round_ in range(4):
        sim.put("visitor", 0, 1, **one_way(7000, **BURST))
        visitor.burst(10_000)
        leave(sim, round_)
    sender.stop()
    sim.run(1)
    assert (visitor.report().policed, sim.flows.get("steady").state) == (0, "active")
    return sender.report().slowest_ms, promised_ms


@pytest.mark.parametrize("leave", [remove, remove_and_restart, make_a_new_meter, displace])
def test_the_bursts_of_flows_that_come_and_go_do_not_add_up(simulate, leave):
    slowest_ms, promised_ms = slowest_and_promised_ms(simulate(line(2), prepare=all_queues), leave)
    assert 40 < slowest_ms <= promised_ms


@pytest.mark.parametrize("leave", [remove, make_a_new_meter, displace])
def test_they_do_add_up_if_the_backlog_is_not_counted(simulate, monkeypatch, leave):
    monkeypatch.setattr(Backlog, "admits", lambda *_: True)
    slowest_ms, promised_ms = slowest_and_promised_ms(simulate(line(2), prepare=all_queues), leave)
    assert slowest_ms > promised_ms


def fill_row(sim, **fields):
    flows = []
    with pytest.raises(Refusal):
        while True:
            terms = one_way(len(flows) + 1, bandwidth_mbps=0.12, burst_bytes=1500, **fields)
            flows.append(sim.admit(0, 3, **terms))
    return flows


def test_all_room_returns_when_flows_have_left_and_the_waits_have_fallen(simulate):
    sim = simulate(line(4, 4, 4), prepare=all_queues)
    few = fill_row(sim, max_delay_ms=40)
    for flow in few:
        sim.call(sim.flows.remove(flow.id))
    many = fill_row(sim, max_delay_ms=120)
    for flow in many:
        sim.call(sim.flows.remove(flow.id))
    assert len(many) > 2 * len(few) == 2 * len(fill_row(sim, max_delay_ms=40))


def test_a_flow_that_asks_for_no_guarantee_does_not_wait_for_the_queues(simulate):
    sim = simulate(line(2), prepare=all_queues)
    sim.put("steady", 0, 1, **one_way(5004, bandwidth_mbps=1.9, max_delay_ms=70))
    plain = one_way(7000, **BURST | {"burst_bytes": 8000}, guarantee=False)
    assert sim.put("visitor", 0, 1, **plain).lsps[0].budgets
    remove(sim, 0)
    started = sim.loop.time()
    assert not sim.put("visitor", 0, 1, **plain).lsps[0].budgets
    assert sim.loop.time() - started < 0.05


def test_flows_stay_active_and_on_time_while_ordinary_traffic_saturates_their_links(simulate):
    sim = simulate(line(4, 4, 4), prepare=all_queues)
    sim.net.shape()
    flows = []
    with pytest.raises(Refusal):
        while True:
            terms = voice(len(flows) + 1, bandwidth_mbps=0.1, burst_bytes=250, max_delay_ms=34)
            flows.append(sim.admit(0, 3, **terms))
    for link in sim.net.links:
        link.src.egress.saturated = True
        link.load(4)
    sender = sim.net.sender(0, 3, 0.099, ports=(1, 1), packet_bytes=250)
    sim.run(15)
    assert len(flows) >= 12
    assert (sim.kinds()["flow.degraded"], sim.kinds()["flow.moved"]) == (0, 0)
    assert 15 < sender.report().slowest_ms <= shown(sim, flows[0])["worst_case_delay_ms"] <= 34
