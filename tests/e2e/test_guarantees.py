"""Worst cases with real packets: on full links, under churn, and at a slow receiver."""

import socket

import pytest

from qos_app.api.client import ApiError
from qos_app.lab import Lab
from qos_app.topology import load_topology
from tests.bursts import Bursts, fill_row, slowest_over_promised
from tests.e2e import scene

ROW = """src,dst,delay,capacity
s1,s2,3ms,2Mbps
s2,s3,3ms,2Mbps
s3,s4,3ms,2Mbps
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    (path := tmp_path_factory.mktemp("row") / "row.csv").write_text(ROW)
    network = load_topology(path)
    for host, switch, shape in (("h1", "s1", {}), ("h2", "s4", {}), ("h3", "s4", {"capacity": 1})):
        network.add_node(host, role="host")
        network.add_edges_from([(host, switch), (switch, host)], **shape)
    with Lab(network) as lab:
        lab.wait_ready()
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log


@pytest.fixture
def lab(running):
    yield running
    scene.reset(running)


def bursts(lab, dst, ports):
    def open_at(host):
        return host.socket(socket.AF_INET, socket.SOCK_DGRAM)

    return Bursts(open_at, lab.host("h1"), lab.host(dst), lab.host(dst).ip, ports)


def put(lab, dst, port, **fields):
    match = {"protocol": "udp", "dst_port": port}
    return lab.api.put(f"/v1/flows/{port}", scene.request(lab, "h1", dst, match=match, **fields))


@pytest.mark.timed
def test_three_links_that_are_full_of_guaranteed_flows_make_no_packet_late(lab, timing):
    h1, h2 = lab.host("h1"), lab.host("h2")
    flows = fill_row(lab.api, h1.ip, h2.ip)
    lab.settle()
    with bursts(lab, "h2", flows) as guaranteed, h1.stream(h2, size=1472, interval_ms=5):
        share = slowest_over_promised(lab.api, flows, guaranteed)
    assert share > 0.5
    timing.at_most(share, 1, per_stolen=0)


@pytest.mark.timed
def test_flows_that_send_one_burst_and_leave_make_no_packet_late(lab, timing):
    terms = {"guarantee": True, "max_delay_ms": 110}
    flow = put(lab, "h2", 5004, bandwidth_mbps=1.85, burst_bytes=4000, **terms)
    lab.settle()
    with lab.host("h1").stream(lab.host("h2"), port=5004, size=958, interval_ms=4.4) as steady:
        for port in range(7000, 7005):
            put(lab, "h2", port, bandwidth_mbps=0.05, burst_bytes=10_000, **terms)
            with bursts(lab, "h2", [port]) as visitor:
                visitor.send(frames=10, frame_bytes=1000, every_s=0, rounds=1)
                lab.api.delete(f"/v1/flows/{port}")
    slowest_ms, promised_ms = max(steady.stop().delays_ms), flow["forward"]["worst_case_delay_ms"]
    print(f"{slowest_ms:.1f} of {promised_ms:.1f} ms")
    assert slowest_ms > 45
    timing.at_most(slowest_ms, promised_ms, per_stolen=0)


@pytest.mark.timed
def test_a_slow_receivers_port_is_not_overbooked_and_serves_a_guarantee_first(lab, timing):
    h1, h3 = lab.host("h1"), lab.host("h3")
    put(lab, "h3", 7000, bandwidth_mbps=0.8)
    with pytest.raises(ApiError, match=r"s4 port \d has 0.2|to its host has 0.2"):
        put(lab, "h3", 7001, bandwidth_mbps=0.8)
    terms = {"bandwidth_mbps": 0.1, "burst_bytes": 1500, "max_delay_ms": 90, "guarantee": True}
    path = put(lab, "h3", 5004, **terms)["forward"]
    assert path["worst_case_reaches"] == "receiver"
    lab.settle()
    with (
        h1.stream(h3, port=7000, size=1208, burst=40, interval_ms=500) as bursty,
        bursts(lab, "h3", [5004]) as voice,
    ):
        voice.send(frames=1, frame_bytes=200, every_s=0.02, rounds=100)
        voice.receive(0.2)
    print(f"{max(voice.delays_ms):.1f} of {path['worst_case_delay_ms']:.1f} ms")
    assert (len(voice.delays_ms), max(bursty.stop().delays_ms) > 150) == (100, True)
    timing.at_most(max(voice.delays_ms), path["worst_case_delay_ms"], per_stolen=0)
