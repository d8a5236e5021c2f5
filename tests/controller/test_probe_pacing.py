"""Links that nothing uses are probed less, and the controller's own work is not taken for delay."""

import asyncio
import itertools
from collections import Counter

import pytest

from qos_app.openflow import wire
from tests.controller.test_other_makes import writes
from tests.model.spec import Type
from tests.simulation import ring_of


def probes_per_s(sim, seconds=10):
    def sent():
        return sum(switch.received[Type.PACKET_OUT] for switch in sim.net.switches.values())

    before = sent()
    sim.run(seconds)
    return (sent() - before) / seconds


def test_only_links_in_use_are_probed_in_every_interval(simulate):
    sim = simulate(ring_of(10))
    sim.run(3)
    everything = 10 * 5  # each switch has two links, two for its host's port, and a timing probe
    assert probes_per_s(sim) == everything
    flow = sim.admit(0, 1)
    assert probes_per_s(sim) == pytest.approx(everything + 4 * 2 * 2, abs=1)
    sim.call(sim.flows.remove(flow.id))
    sim.net.link(4, 5).load(1)
    sim.run(3)
    assert probes_per_s(sim) == pytest.approx(everything + 4 * 3, abs=1)


@pytest.mark.parametrize("phase_s", [0, 0.25, 0.5, 0.75])
@pytest.mark.parametrize(("has_flow", "later_s"), [(True, 0), (False, 0.8)])
def test_drift_and_silence_are_noticed_at_most_four_intervals_later_on_an_idle_link(
    simulate, has_flow, later_s, phase_s
):
    sim = simulate()
    if has_flow:
        sim.admit("s1", "s2")
    sim.run(5 + phase_s)
    sim.shape("s1", "s2", delay_ms=25)
    sim.until(lambda: sim.link("s1", "s2").delay_ms == pytest.approx(25), 1.1 + later_s)
    sim.run(5)
    sim.net.link("s1", "s2").silence()
    sim.until(lambda: sim.kinds()["link.down"] == 2, 1.9 + later_s)


def test_a_resting_switch_that_freezes_is_still_noticed(simulate):
    sim = simulate()
    sim.run(5)
    assert sim.network.switches[2].resting
    sim.net.switches["s2"].freeze()
    sim.until(lambda: not sim.network.is_connected(2), 4.6)


def test_probes_held_up_while_rules_are_written_are_not_taken_for_drift(simulate):
    sim = simulate()
    sim.admit("s1", "s3")
    link, cable = sim.link("s1", "s3"), sim.net.link("s1", "s3")
    stalls = itertools.cycle([40, 40, 40, 0])  # of a switch that is busy with those rules
    carry = cable.carry

    def carry_late(frame, queue, *rest):
        cable.waits_ms = {queue: next(stalls)}
        carry(frame, queue, *rest)

    async def churn(port):
        match = {"protocol": "udp", "dst_port": port}
        for rate_mbps in itertools.cycle([0.1, 0.2]):
            request = sim.request("s2", "s4", match=match, bandwidth_mbps=rate_mbps)
            await sim.flows.put(f"busy{port}", request)
            await asyncio.sleep(0.01)

    sim.run(3)
    busy = [sim.loop.create_task(churn(port)) for port in (1, 2)]
    cable.carry, written = carry_late, writes(sim)
    for _ in range(30):
        sim.run(0.1)
        assert link.delay_ms == pytest.approx(3)
    assert writes(sim) > written
    cable.delay_ms = 23
    sim.until(lambda: link.delay_ms >= 22.9, 1.7)
    assert not any(task.done() for task in busy)


def test_a_rise_is_seen_whole_where_control_channels_are_seldom_at_their_best(simulate):
    sim = simulate()
    sim.admit("s1", "s3")
    link = sim.link("s1", "s3")

    def run_with_a_rare_quick_round(times):
        for _ in range(times):
            for change_ms, seconds in ((0.1, 4), (-0.1, 0.25)):
                sim.slow_control(change_ms)
                sim.run(seconds)

    run_with_a_rare_quick_round(3)
    assert link.delay_ms == pytest.approx(3, abs=0.01)
    sim.net.link("s1", "s3").delay_ms = 6
    run_with_a_rare_quick_round(1)
    assert link.delay_ms == pytest.approx(6.1, abs=0.11)  # and the channels' 0.2


def test_a_reading_gives_way_to_a_busy_controller_but_is_not_put_off_for_ever(simulate):
    sim = simulate()
    sim.run(5)
    sim.node.term._shared.prober.write_began()
    switch = sim.net.switches["s2"]
    rules = switch.tables.rule_count
    switch.tables.remove(switch.tables.rules()[-1])
    sim.until(lambda: switch.tables.rule_count == rules, 5.1)


def test_only_switches_that_carry_nothing_are_audited_less_in_a_large_network(
    simulate, monkeypatch
):
    monkeypatch.setattr("qos_app.controller.driver.RESTING_AUDITS_PER_S", 0.5)
    sim = simulate(ring_of(10))
    sim.admit(0, 1)
    sim.run(5)
    audits = Counter()

    def count(switch, *message):
        audits[switch.name] += message == wire.read_rules()

    for switch in sim.net.switches.values():
        switch.on_message = count
    sim.run(60)
    assert audits[0] == pytest.approx(60 / 4, abs=1)
    assert audits[5] == pytest.approx(60 / 20, abs=1)
