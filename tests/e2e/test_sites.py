"""Flows among routers, prefixes, VLANs and marks, and their meters, with real packets."""

import socket
import struct

import pytest

from qos_app.lab import Lab
from tests.e2e import scene
from tests.e2e.scene import flow_rules, request
from tests.model import frames
from tests.support import wait_for

ALL_PROTOCOLS, SOL_PACKET, PACKET_AUXDATA = 3, 263, 8


@pytest.fixture(scope="module")
def running():
    with Lab("diamond") as lab:
        lab.wait_ready()
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log
        assert "switch.repaired" not in lab.controller.log  # every rule reads back as it was sent


@pytest.fixture
def lab(running):
    yield running
    scene.reset(running)


def put(lab, flow_id, **fields):
    flow = lab.api.put(f"/v1/flows/{flow_id}", fields)
    lab.settle()
    return flow


def shown(lab, flow_id):
    return lab.api.get(f"/v1/flows/{flow_id}")


def wait_counted(lab, flow_id, packets, way="forward"):
    def has_counted():
        return shown(lab, flow_id)[way]["packets"] >= packets

    wait_for(has_counted, f"flow {flow_id} to count {packets} packets")


def ip(host, *commands):
    host.run(
        "ip -batch -", input="\n".join(c.format(dev=f"dev {host.interface}") for c in commands)
    )


def test_a_flow_does_not_pass_a_firewall_and_says_which_field_to_use(lab):
    h1, router, h4 = map(lab.host, ("h1", "h2", "h4"))
    for host, subnet, other in ((h1, "172.16.1", "172.16.4"), (h4, "172.16.4", "172.16.1")):
        ip(router, f"address add {subnet}.254/24 {{dev}}")
        ip(host, f"address add {subnet}.1/24 {{dev}}", f"route add {other}.0/24 via {subnet}.254")
        assert host.ping(f"{subnet}.254", 1).received
    forwarding = "echo {} > /proc/sys/net/ipv4/ip_forward"
    router.run(forwarding.format(0))
    router.run("echo 0 | tee /proc/sys/net/ipv4/conf/*/send_redirects")
    ends = {"src": "172.16.1.1", "dst": "172.16.4.1"}

    put(lab, "a", **ends)
    assert h1.ping("172.16.4.1", 10, timeout=0.5).received == 0
    wait_for(lambda: shown(lab, "a")["state"] == "degraded", "the flow to notice")
    assert "dst_gateway" in shown(lab, "a")["reason"]

    put(lab, "a", **ends, dst_gateway="172.16.1.254")
    put(lab, "b", **ends, src_gateway="172.16.4.254")
    assert h1.ping("172.16.4.1", 10, timeout=0.5).received == 0
    router.run(forwarding.format(1))
    assert h1.ping("172.16.4.1", 10).received == 10
    for flow_id in "ab":
        wait_counted(lab, flow_id, 10, "reverse")
        assert shown(lab, flow_id)["state"] == "active"


@pytest.mark.parametrize(
    ("prefix", "inside", "gateway", "options"),
    [
        ("192.0.2.0/24", "192.0.2.7", "10.0.0.254", "/8"),
        ("2001:db8::/48", "2001:db8::7", "fd00::fe", "/64 nodad"),
    ],
    ids=["IPv4", "IPv6"],
)
def test_a_flow_to_a_site_follows_its_gateway(lab, prefix, inside, gateway, options):
    h1, master, standby = map(lab.host, ("h1", "h4", "h3"))
    virtual = f"{gateway}{options} {{dev}}"
    for router in (master, standby):
        ip(router, f"address add {inside} dev lo")
    ip(master, f"address add {virtual}")
    source = h1.address(ipv6=":" in prefix)
    ip(h1, f"route add {prefix} via {gateway} src {source}")

    def last_switch():
        flow = shown(lab, "site")
        return flow["state"] == "active" and lab.switch(flow["forward"]["switches"][-1]).node

    put(lab, "site", src=source, dst=prefix, dst_gateway=gateway)
    assert (h1.ping(inside, 5).received, last_switch()) == (5, "s4")
    wait_counted(lab, "site", 5, "reverse")

    ip(master, f"address delete {virtual.replace(' nodad', '')}")
    ip(standby, f"address add {virtual}")
    with standby.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((standby.interface, 0))
        gratuitous = (
            frames.advertisement(standby.mac, gateway)
            if ":" in gateway
            else frames.arp(1, standby.mac, gateway, frames.BROADCAST, gateway)
        )
        raw.send(gratuitous)
    wait_for(lambda: last_switch() == "s3" and h1.ping(inside, 1).received, "the flow to follow")
    lab.settle()
    assert h1.ping(inside, 10).received == 10
    wait_counted(lab, "site", 15)


def test_tags_and_sizes_are_kept_marks_choose_the_flow_and_a_label_cannot_be_claimed(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    ends = {"src": "10.7.0.1", "dst": "10.7.0.4"}
    with (
        h1.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender,
        h4.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS)) as receiver,
    ):
        for raw, host, address in zip((sender, receiver), (h1, h4), ends.values(), strict=True):
            raw.bind((host.interface, 0))
            raw.send(frames.tagged(frames.arp(1, host.mac, address, frames.BROADCAST, address), 7))
        receiver.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        receiver.settimeout(20)
        put(lab, "any", **ends, match={"vlan": 7}, protect=True)
        put(lab, "marked", **ends, match={"vlan": 7, "dscp": 26})

        def send(text, to=h4.mac, dscp=0, tag=7 | 5 << 13):
            payload = (struct.pack("!HHHH", 1, 1, 1480, 0) + text).ljust(1480, b"\0")
            sender.send(frames.ip(h1.mac, ends["src"], to, ends["dst"], 17, payload, dscp, tag))

        def receive():
            """A frame's text, tag, address, length and DSCP. Linux takes the tag off."""
            frame = b""
            while frame[26:30] != socket.inet_aton(ends["src"]):
                frame, [(_, _, about)], _, _ = receiver.recvmsg(2000, 64)
            [tag] = struct.unpack_from("H", about, 16)
            return frame[42:].rstrip(b"\0"), tag, frame[:6].hex(":"), len(frame), frame[15] >> 2

        for switch in lab.switches:
            for rule in flow_rules(switch):
                if rule.table == 0:
                    send(b"forged", to=rule.match["dl_dst"])
        for text, dscp in ((b"plain", 0), (b"marked", 26), (b"marked again", 26)):
            send(text, dscp=dscp)
            assert receive() == (text, 7 | 5 << 13, h4.mac, 1514, 46)

    wait_counted(lab, "marked", 2)
    assert [shown(lab, name)["forward"]["packets"] for name in ("any", "marked")] == [1, 2]
    on_links = {(r.packets, r.bytes) for s in lab.switches for r in flow_rules(s) if r.packets}
    assert on_links == {(1, 1518), (2, 2 * 1518)}


@pytest.mark.timed
def test_tcp_gets_its_reservation_and_the_meter_tells_its_drops(lab):
    put(lab, "tcp", **request(lab, bandwidth_mbps=2, minimize="delay"))
    assert lab.host("h1").iperf(lab.host("h4"), seconds=4).rate_mbps > 0.9 * 2
    wait_for(lambda: shown(lab, "tcp")["forward"]["dropped_packets"], "the drops to be counted")
    flow = shown(lab, "tcp")
    assert flow["forward"]["dropped_packets"] < flow["forward"]["packets"]
    assert (flow["reverse"]["dropped_packets"], flow["burst_bytes"]) == (0, 175_000)


def test_a_detour_loses_no_packet_and_leaves_the_ingress_alone(lab):
    def ingress():
        [rule] = [r for r in flow_rules(lab.switch("s1")) if r.table == 1 and "dl_dst" in r.match]
        return rule.actions

    first, second = lab.link("s2", "s4"), lab.add_link("s2", "s4", delay_ms=5)
    lab.wait_ready()
    wish = request(lab, bandwidth_mbps=1, bidirectional=False, via=[lab.switch("s2").dpid])
    wish["avoid_switches"] = [lab.switch("s3").dpid]
    put(lab, "a", **wish, avoid_links=[second.id])
    before = ingress()
    with lab.host("h1").stream(lab.host("h4")) as stream:
        for avoided, taken in [(first, second), (second, first)] * 2:
            flow = put(lab, "a", **wish, avoid_links=[avoided.id])
            assert flow["forward"]["links"][-1] == taken.id
            wait_counted(lab, "a", flow["forward"]["packets"] + 400)
        result = stream.stop()
    assert (result.lost, result.duplicates, ingress()) == (0, 0, before)
