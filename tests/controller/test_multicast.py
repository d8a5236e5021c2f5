"""Broadcast and multicast: forwarded by the switches, to members only, and never in a loop."""

import networkx as nx
import pytest

from qos_app.network import groups
from qos_app.network.queues import MARKS
from tests.controller.lan import copies, datagram, reached
from tests.model import frames, spec
from tests.model.pipeline import Passage

GROUPS = ["239.1.2.3", "ff15::1:3"]


def settled(simulate, *arguments, **options):
    sim = simulate(*arguments, **options)
    sim.run(1)
    return sim


def join(sim, name, group, member=True):
    sim.net.hosts[name].join(group, member)
    sim.run(0.3 if member else 2)


@pytest.mark.parametrize("topology", ["ring", "parallel"])
def test_a_broadcast_reaches_every_other_host_once_even_with_no_controller(simulate, topology):
    sim = settled(simulate, topology)
    sim.kill()
    for name in sim.net.hosts:
        assert reached(sim, name) == sim.net.hosts.keys() - {name}


@pytest.mark.parametrize("group", GROUPS)
def test_a_group_is_flooded_until_it_has_members_and_then_reaches_only_them(simulate, group):
    sim = settled(simulate)
    assert reached(sim, "s1", group) == {"s2", "s3", "s4"}
    join(sim, "s3", group)
    assert reached(sim, "s1", group) == reached(sim, "s4", group) == {"s3"}
    join(sim, "s4", group)
    assert reached(sim, "s1", group) == {"s3", "s4"}
    join(sim, "s3", group, member=False)
    assert reached(sim, "s1", group) == {"s4"}
    join(sim, "s4", group, member=False)
    assert reached(sim, "s1", group) == set()


def test_a_stream_crosses_only_links_that_lead_to_a_member(simulate):
    sim = settled(simulate)
    join(sim, "s2", GROUPS[0])
    sender = sim.net.hosts["s1"]
    passage = Passage(sender.port.switch, 1).through_tables(datagram(sender, GROUPS[0]))
    assert [output.port for output in passage.outputs] == [sim.net.link("s1", "s2").src.number]


@pytest.mark.parametrize("group", ["224.0.0.251", "ff02::1"])
def test_joining_a_link_local_group_takes_it_from_nobody(simulate, group):
    sim = settled(simulate)
    for joined in (group, "239.0.0.251", "ff05::1"):  # the same MAC addresses
        join(sim, "s3", joined)
    assert reached(sim, "s1", group) == {"s2", "s3", "s4"}


def test_answering_a_query_with_no_group_of_its_own_does_not_make_a_host(simulate):
    sim = simulate(discover=False)
    sim.net.hosts["s1"].groups.add("ff02::1:ff00:1")
    sim.net.hosts["s2"].groups.add(GROUPS[1])
    sim.run(3)
    assert list(sim.network.hosts.by_mac) == [sim.net.hosts["s2"].mac]


def test_a_leave_does_not_cut_off_another_member_on_the_same_port(simulate):
    sim = settled(simulate)
    join(sim, "s3", GROUPS[0])
    sim.net.hosts["s3"].send(frames.report("02:99:00:00:00:01", "10.9.0.1", GROUPS[0], False))
    sim.run(3)
    assert reached(sim, "s1", GROUPS[0]) == {"s3"}


def test_a_router_gets_every_group_and_the_reports_and_hosts_get_neither(simulate):
    sim = settled(simulate)
    router, member = sim.net.hosts["s2"], sim.net.hosts["s3"]
    query = b"\x11\x64" + frames.checksum(b"\x11\x64") + bytes(4)
    router.send(frames.multicast(router.mac, router.ip, "224.0.0.1", 2, query))
    sim.run(0.1)
    assert copies(sim, member, frames.report(member.mac, member.ip, GROUPS[0])) == {"s2": 1}
    assert reached(sim, "s1", GROUPS[0]) == {"s2", "s3"}


def test_members_last_while_they_answer_queries(simulate, monkeypatch):
    monkeypatch.setattr("qos_app.controller.multicast.QUERY_EVERY_S", 4)
    monkeypatch.setattr(groups, "MEMBER_S", 9)
    sim = settled(simulate)
    empty = sim.net.contents()
    for name in ("s2", "s3"):
        join(sim, name, GROUPS[0])
    sim.net.hosts["s2"].groups.clear()
    sim.run(12)
    assert reached(sim, "s1", GROUPS[0]) == {"s3"}
    sim.net.hosts["s3"].groups.clear()
    for _ in range(8):  # with no member left, the group is known while it is sent to
        sim.run(3)
        assert reached(sim, "s1", GROUPS[0]) <= {"s3"}
    sim.until(lambda: sim.net.contents() == empty, 20)


def test_a_host_that_joins_too_many_groups_gets_them_all_and_adds_no_rules(simulate, monkeypatch):
    monkeypatch.setattr(groups, "MAX_GROUPS_PER_PORT", 3)
    sim = settled(simulate)
    rules = sim.net.rule_count()
    for number in range(10):
        sim.net.hosts["s2"].join(f"239.2.0.{number}")
    join(sim, "s3", "239.2.0.9")
    assert reached(sim, "s1", "239.2.0.9") == {"s2", "s3"}
    assert sim.net.rule_count() == rules + 4 * len(sim.net.switches)


@pytest.mark.parametrize(("fault", "seconds"), [("cut", 0.15), ("silence", 3.5)])
def test_the_tree_is_repaired(simulate, fault, seconds):
    sim = settled(simulate)
    join(sim, "s4", GROUPS[0])
    getattr(sim.net.link("s1", "s2"), fault)()
    sim.run(seconds)
    assert reached(sim, "s1", GROUPS[0]) == {"s4"}
    assert reached(sim, "s1") == {"s2", "s3", "s4"}


def test_a_restart_loses_no_datagram_and_finds_the_members_again(simulate):
    sim = settled(simulate)
    join(sim, "s4", GROUPS[0])
    sim.kill()
    sim.start(wait=False)
    for _ in range(25):
        assert "s4" in reached(sim, "s1", GROUPS[0])
    assert reached(sim, "s1", GROUPS[0]) == {"s4"}


def open_cables(net):
    """The cables over which a broadcast would be accepted and passed on, in either direction."""
    frame = datagram(next(iter(net.hosts.values())), "255.255.255.255")
    graph = nx.MultiGraph()
    for link in net.links:
        outputs = Passage(link.dst.switch, link.dst.number).through_tables(frame).outputs
        if link.carries and any(output.port != spec.CONTROLLER for output in outputs):
            graph.add_edge(link.src.switch, link.dst.switch, frozenset((link.src, link.dst)))
    return graph


@pytest.mark.parametrize("seed", range(3))
def test_no_single_rule_change_ever_opens_a_loop(simulate, seed):
    sim = settled(simulate, "trap", seed=seed)
    loops, pick = [], sim.random.choice

    def check():
        if (graph := open_cables(sim.net)) and not nx.is_forest(graph):
            loops.append(sim.loop.time())

    for switch in sim.net.switches.values():
        switch.on_change = check
    for _ in range(12):
        link = pick(sim.net.links)
        pick([link.cut, link.restore, link.restore, link.src.switch.disconnect])()
        sim.changes_to_live = pick([None, None, 2, 5, 9])
        sim.run(pick([0.002, 0.7]))
        if not sim.alive:
            pick(sim.net.links).cut()
            sim.start()
    sim.changes_to_live = None
    for link in sim.net.links:
        link.restore()
    sim.run(3)
    assert loops == []
    assert reached(sim, "s1") == sim.net.hosts.keys() - {"s1"}


@pytest.mark.parametrize("vlan", [None, 0, 7])
@pytest.mark.parametrize("last", [0x00, 0x02, 0x03, 0x0E, 0x0F])
def test_link_local_control_frames_go_no_further(simulate, last, vlan):
    sim = settled(simulate)
    sender = sim.net.hosts["s1"]
    frame = frames.ethernet(sender.mac, f"01:80:c2:00:00:{last:02x}", 0x88F7, bytes(46), vlan)
    assert copies(sim, sender, frame) == {}
    assert len(copies(sim, sender, frame[:5] + b"\x10" + frame[6:])) == 3


def test_tagged_lldp_and_peer_delay_over_udp_go_no_further(simulate):
    sim = settled(simulate)
    sender = sim.net.hosts["s1"]
    lldp = frames.ethernet(sender.mac, "01:80:c2:00:00:0e", frames.LLDP, bytes(46), vlan=7)
    for frame in (lldp, datagram(sender, "224.0.0.107"), datagram(sender, "ff02::6b")):
        assert copies(sim, sender, frame) == {}


@pytest.mark.parametrize("vlan", [None, 0, 7])
def test_a_hosts_own_priority_marks_are_cleared_from_its_first_frame_on(simulate, vlan):
    sim = settled(simulate)
    sender, receiver = sim.net.hosts["s1"], sim.net.hosts["s4"]
    sender.vlan = receiver.vlan = vlan
    receiver.announce()
    sim.run(0.1)
    receiver.received.clear()
    for number, mark in enumerate(MARKS.values()):
        sender.mac, sender.ip, sender.ip6 = f"02:99:00:00:00:0{number}", f"10.9.0.{mark}", "::"
        for _ in range(2):  # through the controller, and then through the switches
            sender.send(sender.packet(receiver, dscp=mark))
            sender.send(sender.packet(receiver, dscp=mark, ipv6=True))
            sender.send(datagram(sender, GROUPS[0], dscp=mark))
            sim.run(0.1)
    assert [frames.fields_of(f)["ip_dscp"] for f in receiver.received] == [0] * 6 * len(MARKS)
