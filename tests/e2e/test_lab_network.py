"""The emulated network on its own, forwarding by static rules."""

import errno
import itertools
import os
from pathlib import Path

import networkx as nx
import pytest

from qos_app.lab import Lab, LabError
from tests.support import wait_for

EXPEDITED = 46 << 2
BIG_DPID = 0xFFFF_FFFF_FFFF_FFFE


@pytest.fixture(scope="module")
def running():
    """h1 - a = b - h2. Hosts are on port 1, and the two links on ports 2 and 3."""
    network = nx.MultiGraph([("a", "b"), ("a", "b")])
    network.nodes["b"]["dpid"] = BIG_DPID
    with Lab(network, controller=False) as lab:
        yield lab


@pytest.fixture
def lab(running):
    running.link("a", "b").restore()
    running.link("a", "b").set(delay_ms=5, jitter_ms=0, loss=0, rate_mbps=10)
    forward(running, "in_port=1,actions=2", "in_port=2,actions=1")
    return running


def forward(lab, *rules):
    for switch in lab.switches:
        switch.ofctl("del-flows")
        for rule in rules:
            switch.ofctl("add-flow", rule)
    lab.settle()


def live_ports(switch):
    ports = switch.ofctl("dump-ports-desc").split("(s")
    return [int(before.split()[-1]) for before, port in itertools.pairwise(ports) if "LIVE" in port]


def test_the_caller_stays_in_its_own_namespaces(lab):
    for kind in ("net", "mnt", "pid_for_children"):
        ours = os.readlink(f"/proc/self/ns/{kind}")
        assert ours == os.readlink(f"/proc/{os.getppid()}/ns/{kind}")
        assert ours != lab.run(["readlink", f"/proc/self/ns/{kind}"]).stdout.strip()


def test_a_switch_has_its_dpid(lab):
    assert f"dpid:{BIG_DPID:016x}" in lab.switch("b").ofctl("show")


@pytest.mark.timed
def test_each_direction_has_its_own_delay(lab):
    h1, h2 = lab.hosts
    lab.link("a", "b").set(delay_ms=40, both=False)
    with h1.stream(h2) as there, h2.stream(h1) as back:
        assert 45 <= h1.ping(h2, 5).min_ms < 55
    assert 40 <= min(there.stop().delays_ms) < 45
    assert 5 <= min(back.stop().delays_ms) < 10
    assert there.stop().lost == back.stop().lost == 0


@pytest.mark.parametrize(("ipv6", "size"), [(False, 1472), (True, 1452)])
def test_a_full_frame_passes_with_a_vlan_tag_and_is_counted(lab, ipv6, size):
    h1, h2 = lab.hosts
    tag = "in_port=1,actions=push_vlan:0x8100,set_field:4103->vlan_vid,2"
    counted = f"priority=40000,in_port=2,dl_vlan=7,{'icmp6,icmp_type=128' if ipv6 else 'icmp'}"
    forward(lab, tag, "in_port=2,dl_vlan=7,actions=pop_vlan,1", f"{counted},actions=pop_vlan,1")
    assert h1.ping(h2, 3, size=size, ipv6=ipv6, interval_ms=200).received == 3
    assert [rule.packets for rule in lab.switch("b").rules() if rule.priority == 40000] == [3]


@pytest.mark.timed
def test_tcp_is_held_to_the_rate(lab):
    assert 5 < lab.hosts[0].iperf(lab.hosts[1]).rate_mbps < 10


@pytest.mark.timed
def test_marked_packets_pass_a_full_queue(lab):
    h1, h2 = lab.hosts
    with h1.stream(h2, tos=EXPEDITED) as marked, h1.stream(h2) as plain:
        load = h1.iperf(h2, 2, udp=True, rate_mbps=20)
    assert 0.3 < load.loss < 0.7
    assert marked.stop().lost == 0
    assert marked.stop().median_ms < 15
    assert plain.stop().median_ms > 40


def test_a_stream_reports_exactly_what_a_switch_dropped(lab):
    h1, h2 = lab.hosts
    b = lab.switch("b")
    b.ofctl("add-flow", "priority=40000,udp,in_port=2,actions=1")

    def passed():
        return next(rule.packets for rule in b.rules() if "udp" in rule.match)

    with h1.stream(h2) as stream:
        before = passed()
        b.ofctl("mod-flows", "udp,in_port=2,actions=drop")
        lab.settle()
        dropping = passed()
        wait_for(lambda: passed() > dropping + 20, "packets to be dropped")
        b.ofctl("mod-flows", "udp,in_port=2,actions=1")
    result = stream.stop()
    assert result.sent == passed() > before
    assert result.lost > 20
    assert result.outage_ms == 2 * result.lost


def test_loss_drops_some_packets(lab):
    h1, h2 = lab.hosts
    assert h1.ping(h2, 1).received == 1
    with h1.stream(h2, interval_ms=0.5) as stream:
        lab.link("a", "b").set(loss=0.5, both=False)
        assert 0.2 < h1.ping(h2, 60, interval_ms=10).loss < 0.8
    assert stream.stop().lost > 0


@pytest.mark.timed
def test_a_cut_is_seen_at_both_ends_and_fast_failover_acts(lab):
    h1, h2 = lab.hosts
    for switch in lab.switches:
        buckets = "bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"
        switch.ofctl("add-group", f"group_id=1,type=ff,{buckets}")
    forward(lab, "in_port=1,actions=group:1", "in_port=2,actions=1", "in_port=3,actions=1")
    with h1.stream(h2) as stream:
        lab.link("a", "b").cut()
        wait_for(lambda: [live_ports(s) for s in lab.switches] == [[1, 3]] * 2, "ports to fail")
        assert h1.ping(h2, 5).min_ms < 10
    assert 0 < stream.stop().outage_ms < 200
    lab.link("a", "b").restore()
    wait_for(lambda: h1.ping(h2, 1).min_ms >= 10, "traffic to return to the first link")


def test_a_silent_link_keeps_its_ports_up(lab):
    lab.link("a", "b").silence()
    assert lab.pingall(timeout=0.2) == [("h1", "h2"), ("h2", "h1")]
    assert live_ports(lab.switch("a")) == [1, 2, 3]
    lab.link("a", "b").restore()
    assert lab.pingall() == lab.pingall(ipv6=True) == []


def test_a_switch_keeps_its_rules_when_disconnected_and_loses_them_when_stopped(lab):
    a, b = lab.switches
    a.disconnect()
    a.reconnect()
    assert len(a.rules()) == 2
    a.stop()
    wait_for(lambda: live_ports(b) == [1], "the neighbour's ports to fail")
    a.start()
    wait_for(lambda: live_ports(a) == live_ports(b) == [1, 2, 3], "the ports to return")
    assert a.rules() == []


def test_the_emulator_sleeps_when_nothing_is_sent(lab):
    for host in lab.hosts:
        host.run("ip neighbour flush all")
    status = Path(f"/proc/{lab._emulator.process.pid}/schedstat")

    def idle():
        before = status.read_text()
        lab.run("sleep 0.3")
        return status.read_text() == before

    wait_for(idle, "the emulator to use no time at all")


def test_sockets_and_commands_reach_a_server_beside_the_switches(lab):
    server = lab.spawn(["iperf3", "--server", "--bind", "127.0.0.1", "--port", 5999])
    server.wait_listening(5999)
    with lab.socket() as inside, lab.hosts[0].socket() as on_a_host:
        assert inside.connect_ex(("127.0.0.1", 5999)) == 0
        assert on_a_host.connect_ex(("127.0.0.1", 5999)) == errno.ECONNREFUSED
    assert server.kill() == -9


def test_a_failing_command_says_why(lab):
    with pytest.raises(LabError, match="failed: no luck"):
        lab.run("echo no luck >&2; exit 3")
    with pytest.raises(LabError, match="still runs"):
        lab.hosts[0].run("sleep 60", timeout=0.1)
    with pytest.raises(LabError, match="cannot run no-such-program"):
        lab.run(["no-such-program"])


def test_a_host_whose_name_is_too_long_for_an_interface_is_renamed_with_a_remark(caplog):
    network = nx.Graph([("h_Stavanger", "s1"), ("h_Oslo", "s1")])
    nx.set_node_attributes(network, {"h_Stavanger": "host", "h_Oslo": "host"}, "role")
    with Lab(network, controller=False) as lab:
        assert [lab.host(name).name for name in ("h_Stavanger", "h_Oslo")] == ["h1", "h_Oslo"]
    assert 'host "h_Stavanger" is called h1 in the lab' in caplog.text
    assert "h_Oslo" not in caplog.text


def test_a_second_lab_is_rewired_while_its_hosts_stay_silent(lab):
    with Lab(nx.empty_graph("ab"), controller=False, hosts=["a", "a"]) as second:
        forward(second, "actions=flood")
        h1, h2 = second.hosts
        second.add_link("a", "b", delay_ms=20)
        second.move_host(h2, "b")
        h3 = second.add_host("b")
        second.run("sleep 1.2")  # the kernel's own announcements would come within a second
        assert [rule.packets for switch in second.switches for rule in switch.rules()] == [0, 0]
        assert h2.ping(h3).min_ms < 40 <= h1.ping(h2).min_ms < 60
        assert 10 <= lab.hosts[0].ping(lab.hosts[1]).min_ms < 20
