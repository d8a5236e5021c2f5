from itertools import permutations

import pytest

from qos_app.controller import slow_path
from qos_app.network import forwarding
from tests.model import frames
from tests.simulation import ring_of


def send(sim, src, dst):
    """Whether one real packet arrives, exactly once."""
    src, dst = sim.net.hosts[src], sim.net.hosts[dst]
    packet = src.packet(dst)
    dst.received.clear()
    src.send(packet)
    sim.run(0.1)
    return list(dst.received).count(packet) == 1


def test_every_pair_talks_on_a_looped_network_and_then_needs_no_controller(simulate):
    sim = simulate("ring")
    for src, dst in permutations(sim.net.hosts, 2):
        assert send(sim, src, dst)
        assert sim.path(src, dst)


def test_ordinary_traffic_takes_the_cheap_path_and_goes_round_a_cut(simulate):
    sim = simulate()
    send(sim, "s1", "s4")
    assert sim.path("s1", "s4") == ["s1", "s2", "s4"]
    sim.net.link("s2", "s4").cut()
    sim.run(0.05)
    assert sim.path("s1", "s4") == ["s1", "s3", "s4"]


def test_the_controller_is_no_bridge_over_a_partition(simulate):
    sim = simulate()
    for middle in ("s2", "s3"):
        sim.net.link("s1", middle).cut()
    sim.run(0.1)
    assert not send(sim, "s1", "s4")


def test_a_broadcast_reaches_each_other_host_once_and_crosses_no_link(simulate):
    sim = simulate("ring")
    sender, *others = sim.net.hosts.values()
    for host in sim.net.hosts.values():
        host.received.clear()
    sender.resolve("10.9.9.9")
    sim.run(2)
    assert [len(host.received) for host in others] == [1] * len(others)
    assert not sender.received
    assert not any(r.packets for s in sim.net.switches.values() for r in s.rules(0) if r.goto == 2)


def test_many_loud_hosts_share_one_budget_and_do_not_silence_a_quiet_one(simulate):
    sim = simulate(ring_of(40))
    sim.run(5)
    listener, quiet, *loud = sim.net.hosts.values()
    listener.received.clear()
    for number in range(30):  # each stays well inside its own budget
        for host in loud:
            host.resolve(f"10.9.9.{number}")
    sim.run(0.01)
    heard = len(listener.received)
    assert len(loud) < heard <= slow_path.TOTAL_BURST / 40
    quiet.resolve("10.9.9.99")
    sim.run(0.01)
    assert len(listener.received) == heard + 1


@pytest.mark.parametrize("family", ["ip", "ip6"])
def test_an_address_is_resolved_without_troubling_third_hosts(simulate, family):
    sim = simulate()
    asker, bystander, holder = (sim.net.hosts[name] for name in ("s1", "s2", "s4"))
    bystander.received.clear()
    asker.resolve(getattr(holder, family))
    sim.run(0.1)
    assert asker.neighbours[getattr(holder, family)] == holder.mac
    assert not bystander.received


def test_nothing_is_learned_or_forwarded_before_probes_have_had_their_chance(simulate):
    sim = simulate(discover=False)
    sim.run(0.5)
    sim.net.announce()
    sim.run(0.1)
    assert not sim.network.hosts.by_mac
    assert not any(host.received for host in sim.net.hosts.values())


def test_no_ghost_host_appears_on_a_port_between_switches(simulate):
    sim = simulate()
    stranger = frames.arp(1, "02:99:00:00:00:01", "10.9.0.1", frames.BROADCAST, "10.9.0.2")
    sim.net.link("s1", "s2").dst.receive(stranger)
    sim.run(0.1)
    assert set(sim.network.hosts.by_mac) == {host.mac for host in sim.net.hosts.values()}


@pytest.mark.parametrize("ipv6", [False, True])
def test_a_host_that_never_spoke_is_looked_up(simulate, ipv6):
    sim = simulate(discover=False)
    sim.run(2)
    sim.admit("s1", "s4", ipv6=ipv6, max_delay_ms=10)
    assert sim.path("s1", "s4", ipv6=ipv6) == ["s1", "s3", "s4"]


@pytest.mark.parametrize("port_down", [True, False])
def test_a_flow_follows_its_host(simulate, port_down):
    sim = simulate()
    flow, host = sim.admit("s1", "s4"), sim.net.hosts["s4"]
    host.move(sim.net.switches["s3"], port_down)
    sim.run(1.5)
    if not port_down:  # with its port down it is looked for; otherwise it has to speak
        host.announce()
    sim.until(lambda: sim.path("s1", "s4") == ["s1", "s3"] and flow.state == "active", 3)
    assert sim.path("s4", "s1") == ["s3", "s1"]


@pytest.mark.parametrize("steals_mac", [False, True])
def test_an_impostor_cannot_take_an_address_or_its_flow(simulate, steals_mac):
    sim = simulate()
    sim.admit("s1", "s4")
    peer, thief, victim = (sim.net.hosts[name] for name in ("s1", "s3", "s4"))
    mac = victim.mac if steals_mac else thief.mac
    for _ in range(10):
        thief.send(frames.arp(2, mac, victim.ip, peer.mac, peer.ip))
        sim.run(0.3)
    assert sim.path("s1", "s4") == ["s1", "s2", "s4"]
    assert victim.ip not in peer.neighbours
    assert sim.kinds()["host.claim_refused"]


def test_hosts_cannot_claim_the_priority_mark(simulate):
    sim = simulate()
    sim.admit("s1", "s4")
    send(sim, "s2", "s4")
    assert set(sim.net.trace("s2", "s4", dscp=46).dscps) == {0}
    assert set(sim.net.trace("s2", "s4", dscp=10).dscps) == {10}


def test_one_port_can_fill_only_its_share_of_the_host_table(simulate):
    sim = simulate()
    for n in range(2 * 256):
        mac, address = f"02:99:00:00:{n >> 8:02x}:{n & 255:02x}", f"10.9.{n >> 8}.{n & 255}"
        sim.net.hosts["s2"].send(frames.arp(2, mac, address, "02:51:53:00:00:01", "0.0.0.0"))
    sim.run(0.5)
    assert len(sim.network.hosts.by_mac) == 256 + 3


def test_rules_for_ordinary_traffic_go_when_it_stops(simulate, monkeypatch):
    monkeypatch.setattr(forwarding, "IDLE_S", 10)
    sim = simulate()
    before = sim.net.contents()
    for _ in range(12):
        send(sim, "s1", "s4")
        sim.run(3)
        assert sim.path("s1", "s4")
    sim.until(lambda: sim.net.contents() == before, 45)
