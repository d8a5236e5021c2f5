"""Hosts that a plain switch serves without a thought, and that the defences could harm."""

import pytest

from qos_app.flows.model.request import FlowRequest
from qos_app.network import host_sweep
from qos_app.network.ids import Port
from tests.controller.lan import copies, datagram, reached, resolves, send, sent_up
from tests.model import frames
from tests.model.host import Host


def stream(sim, src, dst, count, per_s=200):
    """How many arrive."""
    packet = src.packet(dst)
    dst.received.clear()
    for _ in range(count):
        src.send(packet)
        sim.run(1 / per_s)
    sim.run(0.05)
    return dst.received.count(packet)


def defences(sim, host):
    return set(sim.network.defences.by_port.get(Port(host.port.switch.dpid, host.port.number), ()))


def twin_of(sim, name, node):
    """The same MAC and IP addresses on another port."""
    host, twin = sim.net.hosts[name], sim.net.add_host(node, "twin")
    twin.mac, twin.ip, twin.ip6 = host.mac, host.ip, host.ip6
    sim.run(1.5)
    return host, twin


def test_a_stream_to_an_absent_host_stays_in_the_switch_until_the_host_returns(simulate):
    sim = simulate()
    server, viewer = sim.net.hosts["s1"], sim.net.hosts["s4"]
    assert send(sim, server, viewer)
    viewer.unplug()
    stream(sim, server, viewer, 200)
    before = sent_up(sim)
    stream(sim, server, viewer, 1000, per_s=100)
    assert sent_up(sim) == before
    assert defences(sim, server) == {"host.absent"}
    assert send(sim, server, "s2")

    viewer.plug(sim.net.switches["s3"])  # and says nothing
    stream(sim, server, viewer, 500)
    assert stream(sim, server, viewer, 100) == 100
    sim.until(lambda: not sim.node.term._lan.shield.dropped, 10)


def test_a_slow_stream_to_a_host_that_never_speaks_is_flooded(simulate):
    sim = simulate()
    sink = sim.net.add_host("s3", "sink")
    sink.answers = False
    sim.run(1.5)
    assert stream(sim, sim.net.hosts["s1"], sink, 100, per_s=30) == 100


def test_a_bond_sends_on_both_cables_and_receives_on_one(simulate):
    sim = simulate()
    (first, second), peer = twin_of(sim, "s1", "s2"), sim.net.hosts["s4"]
    second.answers = False
    assert stream(sim, second, peer, 500, per_s=10) == 500
    assert sent_up(sim) < 20
    assert send(sim, first, peer)
    assert send(sim, peer, first)
    assert copies(sim, second, datagram(second, "255.255.255.255"))["s4"] == 1
    assert defences(sim, second) == {"host.claim_refused"}

    peer.neighbours.clear()
    second.send(frames.arp(2, first.mac, peer.ip, "02:00:00:00:00:03", "10.0.0.3"))
    first.answers = False  # its answer is hashed to the other cable
    peer.resolve(first.ip)
    sim.run(0.05)
    second.send(frames.arp(2, first.mac, first.ip, peer.mac, peer.ip))
    sim.run(0.05)
    assert peer.neighbours == {first.ip: first.mac}
    assert peer.ip not in sim.net.hosts["s3"].neighbours


def test_a_bond_whose_first_cable_goes_silent_moves_to_the_second(simulate):
    sim = simulate()
    (first, second), peer = twin_of(sim, "s1", "s2"), sim.net.hosts["s4"]
    stream(sim, second, peer, 30, per_s=10)
    first.unplug(port_down=False)
    assert stream(sim, second, peer, 30, per_s=10) == 30
    assert send(sim, peer, second)


@pytest.mark.parametrize("answer_s", [0.6, 0.1])
def test_a_roaming_station_sends_at_once_and_receives_after_the_time_to_answer(simulate, answer_s):
    sim = simulate(host_answer_s=answer_s)
    (here, there), peer = twin_of(sim, "s1", "s2"), sim.net.hosts["s4"]
    for old, new in ((here, there), (there, here)):
        old.answers, new.answers = False, True
        assert stream(sim, new, peer, 1) == 1
        assert 100 - stream(sim, peer, new, 100, per_s=100) <= 100 * (answer_s + 0.1)


def test_a_second_card_that_uses_the_first_cards_address_gets_its_answers(simulate):
    sim = simulate()
    first, second, peer = sim.net.hosts["s1"], sim.net.hosts["s2"], sim.net.hosts["s4"]
    second.ip = first.ip
    peer.received.clear()
    assert resolves(sim, second, peer.ip, tries=1) == peer.mac
    sim.run(3)
    assert not peer.received  # or its cache would follow an impostor
    assert send(sim, second, peer)
    assert sim.network.hosts.find(first.ip).mac == first.mac


@pytest.mark.parametrize("address", ["10.0.0.254", "fd00::254"])
def test_a_virtual_router_may_answer_from_its_physical_mac_address(simulate, address):
    sim = simulate()
    router, peer, virtual = sim.net.hosts["s1"], sim.net.hosts["s4"], Host(99)
    virtual.mac = "00:00:5e:00:01:07"
    if ":" in address:
        answer = frames.advertisement(virtual.mac, address, peer.mac, peer.ip6)
    else:
        answer = frames.arp(2, virtual.mac, address, peer.mac, peer.ip)
    router.send(answer[:6] + bytes.fromhex(router.mac.replace(":", "")) + answer[12:])
    sim.run(0.1)
    assert peer.neighbours[address] == sim.network.hosts.find(address).mac == virtual.mac
    assert copies(sim, peer, peer.packet(virtual)) == {"s1": 1}


def test_naming_anothers_mac_address_inside_arp_does_not_move_it(simulate):
    sim = simulate()
    thief, victim = sim.net.hosts["s1"], sim.net.hosts["s4"]
    claim = frames.arp(1, victim.mac, victim.ip, frames.BROADCAST, victim.ip)
    thief.send(claim[:6] + bytes.fromhex(thief.mac.replace(":", "")) + claim[12:])
    sim.until(lambda: sim.kinds()["host.claim_refused"], 2)
    assert send(sim, "s2", victim)


@pytest.mark.parametrize("has_neighbour", [True, False])
def test_a_restarting_host_hears_no_probe_for_its_address(simulate, has_neighbour):
    sim = simulate()
    host = sim.net.hosts["s4"]
    if not has_neighbour:
        host.ip = "10.7.7.7"
        host.announce()
    flow = sim.admit("s1", "s4")
    host.answers = False
    host.move(sim.net.switches["s4"])
    host.received.clear()
    sim.run(0.9)
    for _ in range(4):
        host.send(frames.arp(1, host.mac, "0.0.0.0", frames.BROADCAST, host.ip))
        sim.run(2)
    asked = [x for x in map(frames.fields_of, host.received) if "arp_spa" in x]
    assert asked
    assert all(fields["arp_spa"] for fields in asked)
    host.answers = True
    sim.until(lambda: flow.state == "active", 3)


def give(sim, host, numbers):
    addresses = [f"10.0.1.{number}" for number in numbers]
    host.aliases.update(addresses)
    host.announce(*addresses)
    sim.run(0.1)
    return addresses


def test_a_host_may_have_many_addresses_each_with_a_flow(simulate):
    sim = simulate()
    requests = [
        FlowRequest(src="10.0.0.1", dst=x) for x in give(sim, sim.net.hosts["s4"], range(20))
    ]
    flows = [sim.call(sim.flows.admit(request)) for request in requests]
    sim.run(3)
    assert {flow.state for flow in flows} == {"active"}
    assert all(trace.delivered for flow in flows for trace in sim.traces(flow))


def test_at_the_limit_only_an_address_with_no_answer_and_no_flow_gives_way(simulate, monkeypatch):
    monkeypatch.setattr(host_sweep, "QUIET_S", 1)
    sim = simulate(max_addresses_per_port=5)
    host, find = sim.net.hosts["s4"], sim.network.hosts.find
    in_use, with_flow, gone = give(sim, host, range(3))
    sim.call(sim.flows.admit(FlowRequest(src="10.0.0.1", dst=with_flow)))
    host.aliases -= {with_flow, gone}
    for _ in range(5):
        sim.run(1)
        first, second = give(sim, host, (7, 8))
    assert [bool(find(x)) for x in (in_use, with_flow, gone)] == [True, True, False]
    assert bool(find(first)) != bool(find(second))
    assert (sim.kinds()["host.limit_reached"], defences(sim, host)) == (1, {"host.limit_reached"})
    assert resolves(sim, sim.net.hosts["s1"], second) == host.mac


def test_at_the_limit_only_a_host_that_is_gone_gives_way(simulate, monkeypatch):
    monkeypatch.setattr(host_sweep, "QUIET_S", 1)
    sim = simulate(max_hosts_per_port=2)
    host, gone, new = sim.net.hosts["s4"], Host(98), Host(99)
    gone.port = new.port = host.port
    gone.announce()
    for _ in range(5):
        sim.run(1)
        assert send(sim, new, "s1")
    assert sim.network.hosts.by_port[Port(4, 1)].keys() == {host.mac, new.mac}


def test_igmp_of_an_unknown_type_is_flooded(simulate):
    sim = simulate()
    sender = sim.net.hosts["s1"]
    sim.net.hosts["s2"].join("239.1.2.3")
    sim.run(3)
    frame = frames.multicast(sender.mac, sender.ip, "239.1.2.3", 2, b"\x42\0\xbd\xff" + bytes(4))
    assert copies(sim, sender, frame) == {"s2": 1, "s3": 1, "s4": 1}


@pytest.mark.parametrize("group", ["239.1.2.3", "ff15::3"])
def test_a_report_with_a_bad_checksum_is_ignored(simulate, group):
    sim = simulate()
    sim.net.hosts["s2"].join(group)
    other = sim.net.hosts["s3"]
    report = bytearray(frames.report(other.mac, other.ip6 if ":" in group else other.ip, group))
    report[64 if ":" in group else 36] ^= 1
    other.send(bytes(report))
    sim.run(3)
    assert reached(sim, "s1", group) == {"s2"}


def test_a_virtual_router_that_preempts_is_heard_by_the_old_master(simulate):
    sim = simulate()
    old, new = twin_of(sim, "s1", "s2")
    for number in range(3):
        advertisement = frames.multicast(new.mac, "10.0.0.77", "224.0.0.18", 112, bytes([number]))
        heard = copies(sim, new, advertisement)
        sim.run(0.8)
    assert heard["s1"] == 1
    old.answers = False  # it has stepped down
    for _ in range(3):
        new.send(advertisement)
        sim.run(1)
    assert send(sim, "s4", new)
