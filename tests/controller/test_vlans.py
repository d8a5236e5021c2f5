"""Hosts' VLAN tags on ordinary paths."""

import pytest

from tests.controller.lan import reached, resolves, send, sent_up
from tests.model import frames, spec
from tests.model.match import encode_match
from tests.model.trace import trace_frame


def twins(sim):
    """In VLANs 10 and 20, a host on s1 and one on s4, with the addresses of the untagged pair."""
    pairs = {}
    for vlan in (10, 20):
        pairs[vlan] = [sim.net.add_host(node, f"{node}.{vlan}") for node in ("s1", "s4")]
        for host, node in zip(pairs[vlan], ("s1", "s4"), strict=True):
            original = sim.net.hosts[node]
            host.vlan, host.ip, host.ip6, host.mac = vlan, original.ip, original.ip6, original.mac
    sim.run(1.5)
    sim.net.announce()
    sim.run(0.1)
    return pairs


@pytest.mark.parametrize("vlan", [0, 1, 100, 4094])
def test_tags_arrive_unchanged_and_the_switches_carry_them(simulate, vlan):
    sim = simulate()
    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    src.vlan = dst.vlan = vlan
    for address in (dst.ip, dst.ip6):
        assert resolves(sim, src, address, tries=1) == dst.mac
    assert send(sim, src, dst)
    before = sent_up(sim)
    assert send(sim, src, dst)
    assert sent_up(sim) == before


def test_a_priority_tag_is_the_untagged_network(simulate):
    sim = simulate()
    sim.net.hosts["s1"].vlan = 0
    assert send(sim, "s1", "s4")
    assert send(sim, "s4", "s1")
    assert len(sim.network.hosts.by_mac) == 4


def vlan_matches(sim):
    rules = (rule for switch in sim.net.switches.values() for rule in switch.rules())
    return {rule.match.get("vlan_vid") for rule in rules if rule.goto or rule.actions}


def test_priority_tags_cost_no_rule_until_one_is_sent_and_then_count_in_the_flow(simulate):
    sim = simulate()
    flow, sender = sim.admit("s1", "s4"), sim.net.hosts["s1"]
    assert vlan_matches(sim) == {None, 0}
    sender.vlan = 0
    assert send(sim, "s1", "s4")
    assert vlan_matches(sim) == {None, 0, 0x1000}
    for sender.vlan in (0, None, 0):
        assert send(sim, "s1", "s4", dscp=46)
    sim.until(lambda: flow.traffic[0].packets == 3)
    before = sim.net.contents()
    sim.restart()
    sim.run(0.5)
    assert sim.net.contents() == before
    sim.call(sim.flows.remove(flow.id))
    sim.until(lambda: not sim.flow_entries())


@pytest.mark.parametrize("late", [False, True], ids=["on time", "late"])
@pytest.mark.parametrize("vlan", [None, 0])
def test_an_upgrade_replaces_the_masked_match_and_no_packet_leaves_its_flow(simulate, vlan, late):
    sim = simulate()
    sim.admit("s1", "s4", bandwidth_mbps=1)
    sim.kill()
    for switch in sim.net.switches.values():
        for rule in switch.rules():
            if rule.match.get("vlan_vid") == 0:
                place = rule.cookie, 0, rule.table, spec.ADD, 0, 0, rule.priority
                head = spec.FLOW_MOD.pack(*place, spec.NO_BUFFER, spec.ANY, spec.ANY, 0)
                masked = encode_match(rule.match | {"vlan_vid": (0, 0xFFF)})
                switch.tables.flow_mod(head + masked + rule.program.raw)
                switch.remove_rule(rule)
    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    src.vlan = vlan
    assert send(sim, src, dst, dscp=46)
    frame, fates = frames.tagged(src.packet(dst), vlan), set()

    def look():
        trace = trace_frame(src, dst, frame)
        fates.add((trace.outcome, len(trace.meters)))

    if late:
        sim.away.add("s3")
    for switch in sim.net.switches.values():
        switch.on_change = look
    sim.start()
    sim.away.clear()
    sim.until(lambda: (0, 0xFFF) not in vlan_matches(sim))
    assert fates == {("delivered", 1)}


def test_the_same_addresses_in_other_vlans_are_other_hosts_and_outlast_a_restart(simulate):
    sim = simulate()
    pairs = twins(sim)
    untagged = sim.net.hosts["s4"]
    for _ in range(2):
        for vlan, (src, dst) in pairs.items():
            assert sim.network.hosts.find(dst.ip, vlan).port.number == dst.port.number
            untagged.received.clear()
            assert send(sim, src, dst)
            assert not untagged.received
        assert send(sim, "s1", "s4")
        before = sim.net.contents()
        sim.restart()
        sim.run(0.5)
        assert sim.net.contents() == before
    assert not sim.kinds().keys() & {"host.claim_refused", "host.moved"}


def test_an_impostor_is_refused_inside_a_vlan(simulate):
    sim = simulate()
    victim, thief = twins(sim)[10][1], sim.net.hosts["s3"]
    thief.vlan = 10
    thief.announce(victim.ip)
    sim.until(lambda: sim.kinds(f"{victim.mac}@10")["host.claim_refused"], 2)
    assert sim.network.hosts.find(victim.ip, 10).mac == victim.mac


def test_a_group_has_its_own_members_in_each_vlan(simulate):
    sim = simulate()
    twins(sim)[10][1].join("239.1.2.3")
    sim.net.hosts["s2"].join("239.1.2.3")
    sim.run(0.3)
    assert reached(sim, "s1.10", "239.1.2.3") == {"s4.10"}
    assert reached(sim, "s1", "239.1.2.3") == {"s2"}
