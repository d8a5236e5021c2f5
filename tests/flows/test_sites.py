"""Which packets a flow takes: gateways, prefixes, VLANs, marks, and flows that overlap."""

import ipaddress
import itertools
import random
import struct

import pytest
from pydantic import ValidationError

from qos_app.flows.errors import Refusal
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.selector import PREFIX_LENGTHS
from qos_app.openflow.rules import Priority
from tests.model import frames
from tests.model.trace import trace_frame

FAST = ["s1", "s3", "s4"]
SITES = {"src_gateway": "10.0.0.1", "dst_gateway": "10.0.0.4"}


def put(sim, flow_id="a", **fields):
    return sim.call(sim.flows.put(flow_id, FlowRequest(**fields)))[0]


def frame(sim, sender, receiver, src, dst, ports=(1, 1), protocol=17, **options):
    hosts = sim.net.hosts
    payload = struct.pack("!HH28x", *ports)
    return frames.ip(hosts[sender].mac, src, hosts[receiver].mac, dst, protocol, payload, **options)


def follow(sim, sender, receiver, *packet, **options):
    """The trace of a frame between two hosts, whatever IP addresses it bears."""
    hosts = sim.net.hosts
    sent = frame(sim, sender, receiver, *packet, **options)
    hosts[sender].port.receive(sent)  # so that ordinary traffic has its rules too
    sim.run(0.1)
    return trace_frame(hosts[sender], hosts[receiver], sent)


def carried(trace):
    return trace.delivered and trace.dscps[0] == 46


@pytest.mark.parametrize(
    ("src", "dst", "inside", "outside"),
    [
        ("10.1.0.0/16", "10.4.0.0/23", ("10.1.9.9", "10.4.1.255"), "10.4.2.0"),
        ("0.0.0.0/0", "192.0.2.7", ("8.8.8.8", "192.0.2.7"), "192.0.2.6"),
        ("fd01::/48", "fd04::/112", ("fd01:0:0:5::1", "fd04::ffff"), "fd04::1:0"),
    ],
)
def test_a_flow_between_sites_runs_from_router_to_router(simulate, src, dst, inside, outside):
    sim = simulate()
    put(sim, src=src, dst=dst, **SITES, max_delay_ms=10)
    for _ in range(2):
        there, back = follow(sim, "s1", "s4", *inside), follow(sim, "s4", "s1", *inside[::-1])
        assert (carried(there), carried(back)) == (True, True)
        assert [switch.name for switch in there.switches] == FAST
        for other in (
            follow(sim, "s1", "s4", inside[0], outside),
            follow(sim, "s1", "s2", *inside),
        ):
            assert (other.delivered, carried(other)) == (True, False)
        sim.restart()
    sim.run(5)
    assert not sim.kinds()["switch.repaired"]


def test_a_flow_follows_its_gateway_when_that_fails_over(simulate):
    sim = simulate()
    master, standby = sim.net.hosts["s4"], sim.net.hosts["s3"]
    master.aliases.add("10.0.0.254")
    flow = put(sim, src="10.0.0.1", dst="10.9.0.0/16", dst_gateway="10.0.0.254")
    assert sim.traces(flow)[0].switches[-1].name == "s4"
    standby.aliases, master.aliases = master.aliases, set()
    standby.announce("10.0.0.254")
    sim.until(lambda: all(map(carried, sim.traces(flow))), 2)
    assert (flow.state, flow.lsps[0].switches[-1]) == ("active", 3)


@pytest.mark.parametrize("dscp", [0, 46])
def test_packets_for_a_router_go_there_and_the_flow_says_so(simulate, dscp):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    trace = follow(sim, "s4", "s2", "10.0.0.4", "10.0.0.1", dscp=dscp)
    assert (trace.delivered, set(trace.dscps)) == (True, {0})
    sim.until(lambda: flow.state == "degraded", 2)
    assert "10.0.0.1 go to a router" in flow.reason
    assert flow.reason.endswith("src_gateway")
    sim.run(70)
    assert (flow.state, sim.kinds()["flow.degraded"]) == ("degraded", 1)

    follow(sim, "s4", "s1", "10.0.0.4", "10.0.0.1")
    sim.until(lambda: flow.state == "active", 3)


def test_each_side_of_a_router_can_have_its_flow(simulate):
    sim = simulate()
    ends = {"src": "10.0.0.1", "dst": "10.0.0.4"}
    first = put(sim, **ends)
    follow(sim, "s1", "s2", *ends.values())
    sim.until(lambda: first.state == "degraded", 2)
    put(sim, **ends, dst_gateway="10.0.0.2")
    second = put(sim, "b", **ends, src_gateway="10.0.0.2")
    assert carried(follow(sim, "s1", "s2", *ends.values()))
    assert carried(follow(sim, "s2", "s4", *ends.values()))
    sim.run(2)
    assert (first.state, second.state) == ("active", "active")


def test_two_addresses_of_one_router_do_not_make_two_flows(simulate):
    sim = simulate()
    sim.net.hosts["s4"].aliases.add("10.0.0.254")
    site = {"src": "10.0.0.1", "dst": "10.9.0.0/16"}
    put(sim, **site, dst_gateway="10.0.0.4")
    before = sim.flow_entries()
    with pytest.raises(Refusal) as raised:
        put(sim, "b", **site, dst_gateway="10.0.0.254")
    assert (raised.value.reason, raised.value.extra) == ("duplicate_flow", {"flow": "a"})
    assert (sim.flow_entries(), "flow/b" in sim.records) == (before, False)


def test_hosts_behind_one_port_are_not_joined_by_a_flow(simulate):
    sim = simulate()
    sim.net.hosts["s1"].send(
        frames.arp(1, "02:00:00:00:00:63", "10.0.0.99", frames.BROADCAST, "10.0.0.99")
    )
    sim.run(0.1)
    for via in ([], [sim.net.switches["s2"].id]):
        put(sim, src="10.0.0.1", dst="10.0.0.99", via=via)
        sent = frames.ip(
            "02:00:00:00:00:01", "10.0.0.1", "02:00:00:00:00:63", "10.0.0.99", 17, bytes(8)
        )
        assert trace_frame(sim.net.hosts["s1"], None, sent).outcome == "dropped"


def test_an_unknown_end_names_the_field_to_use(simulate):
    sim = simulate()
    with pytest.raises(Refusal, match="name the router in src_gateway"):
        put(sim, src="10.9.9.9", dst="10.0.0.4")
    with pytest.raises(Refusal, match=r"answers to 10\.0\.0\.99") as raised:
        put(sim, src="10.0.0.1", dst="10.9.9.9", dst_gateway="10.0.0.99")
    assert raised.value.extra == {"field": "dst_gateway"}
    with pytest.raises(Refusal, match=r"10\.0\.0\.1 in VLAN 5"):
        put(sim, src="10.0.0.1", dst="10.0.0.4", match={"vlan": 5})


def test_the_same_addresses_in_two_vlans_are_two_flows_and_tags_are_kept(simulate):
    def add_twins(net):
        for twin, node, original in (("a", "s1", "s1"), ("b", "s3", "s4")):
            host = net.add_host(node, twin)
            host.ip, host.vlan = net.hosts[original].ip, 7

    sim = simulate(prepare=add_twins)
    ends = {"src": "10.0.0.1", "dst": "10.0.0.4"}
    plain, tagged = put(sim, **ends), put(sim, "b", **ends, match={"vlan": 7}, protect=True)
    for _ in range(2):
        assert [sim.traces(flow)[0].switches[-1].name for flow in (plain, tagged)] == ["s4", "s3"]
        for receiver, sender, tag in (("b", "a", 7 | 5 << 13), ("s4", "s1", 5 << 13)):
            trace = follow(sim, sender, receiver, *ends.values(), vlan=tag)
            assert carried(trace)
            assert trace.frame[12:16] == struct.pack("!HH", 0x8100, tag)
        sim.restart()
    with pytest.raises(Refusal, match="Flow a already"):
        put(sim, "c", **ends, match={"vlan": 0})


def test_a_label_adds_no_byte_and_no_host_can_use_one(simulate):
    sim = simulate(prepare=lambda net: [setattr(link, "mtu", 1500) for link in net.links])
    flow = sim.admit("s1", "s4")
    sender, receiver = sim.net.hosts["s1"], sim.net.hosts["s4"]
    sender.send(frames.ip(sender.mac, sender.ip, receiver.mac, receiver.ip, 17, bytes(1480)))
    sim.run(0.1)
    assert len(receiver.received[-1]) == 1514

    for rule in sim.traces(flow)[0].rules[2:]:
        for host in sim.net.hosts.values():
            forged = frames.ip(
                host.mac, sender.ip, rule.match["eth_dst"], receiver.ip, 17, bytes(8)
            )
            trace = trace_frame(host, receiver, forged)
            assert (trace.outcome, trace.links) == ("dropped", ())


@pytest.mark.parametrize(
    ("src", "dst", "lengths"),
    [("10.1.1.1", "10.4.4.4", (0, 15, 24, 32)), ("fd01::1", "fd04::4", (0, 63, 120, 128))],
)
def test_of_overlapping_flows_the_documented_one_wins(simulate, src, dst, lengths):
    """The oracle sorts by the rule in docs/guides/requests.md. Each winner is removed in turn."""
    udp = {"protocol": "udp"}
    by_ports = [{}, udp, udp | {"src_port": 1}, udp | {"dst_port": 2}]
    by_ports.append(udp | {"src_port": 1, "dst_port": 2})
    weakest_first = list(itertools.product(lengths, lengths, by_ports, [None, 26]))
    chosen = sorted(random.Random(1).sample(range(len(weakest_first)), 60))
    sim = simulate()
    for number in chosen:
        dst_length, src_length, ports, dscp = weakest_first[number]
        ends = {
            "src": str(ipaddress.ip_network((src, src_length), strict=False)),
            "dst": str(ipaddress.ip_network((dst, dst_length), strict=False)),
        }
        if ends["src"] != ends["dst"]:
            match = ports | {"dscp": dscp}
            put(sim, str(number), **ends, **SITES, match=match, bandwidth_mbps=(number + 1) / 1000)
    for flow_id in sorted(sim.flows.flows, key=int, reverse=True):
        trace = follow(sim, "s1", "s4", src, dst, (1, 2), dscp=26)
        assert trace.delivered
        assert trace.meters[0].rate == int(flow_id) + 1
        sim.call(sim.flows.remove(flow_id))


def test_every_precedence_fits_a_rules_priority():
    match = {"protocol": "udp", "src_port": 1, "dst_port": 1, "dscp": 0}
    highest = FlowRequest(src="fd00::1", dst="fd00::2", match=match).selectors()[0]
    assert highest.precedence == (len(PREFIX_LENGTHS) ** 2 + 25**2) * 10 - 1
    assert Priority.FLOW + highest.precedence < 0xFFFE


def test_a_mark_chooses_packets(simulate):
    sim = simulate()
    sim.admit("s1", "s4", match={"dscp": 0})
    ends = "10.0.0.1", "10.0.0.4"
    assert carried(follow(sim, "s1", "s4", *ends))
    assert set(follow(sim, "s1", "s4", *ends, dscp=10).dscps) == {10}


@pytest.mark.parametrize(
    ("fields", "where", "message"),
    [
        ({"dst": "10.4.0.0/16"}, "dst_gateway", "dst is a prefix"),
        ({"src": "10.1.0.0/16", "dst_gateway": "10.0.0.4"}, "src_gateway", "src is a prefix"),
        ({"dst": "10.4.0.1/16", **SITES}, "dst", "write 10.4.0.0/16 for the prefix"),
        ({"dst": "10.4.0.0/33", **SITES}, "dst", "not an IPv4 or IPv6 prefix"),
        ({"dst": "239.0.0.0/8", **SITES}, "dst", "not a prefix of hosts"),
        ({"dst": "fd04::/48", **SITES}, "dst", "both be IPv4"),
        ({"src": "fd01::/100", "dst": "fd04::4", **SITES}, "src", "multiple of 8"),
        ({"dst_gateway": "10.0.0.0/24"}, "dst_gateway", "not an IPv4 or IPv6 address"),
        ({"dst_gateway": "10.0.0.1"}, "dst_gateway", "both ends are at 10.0.0.1"),
        ({"match": {"vlan": 4095}}, "vlan", "4094"),
        ({"match": {"dscp": 64}}, "dscp", "63"),
    ],
)
def test_a_senseless_request_is_refused_with_its_field(fields, where, message):
    with pytest.raises(ValidationError) as raised:
        FlowRequest(**{"src": "10.0.0.1", "dst": "10.0.0.4", **fields})
    (error,) = raised.value.errors()
    assert error["loc"][-1] == where
    assert message in error["msg"]


def test_a_prefix_of_one_address_is_that_address():
    assert FlowRequest(src="10.0.0.1/32", dst="10.0.0.4") == FlowRequest(
        src="10.0.0.1", dst="10.0.0.4"
    )
