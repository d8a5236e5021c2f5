"""Requests change the path of real packets, on Open vSwitch, under both frameworks."""

import time

import pytest

from qos_app.api.client import ApiError
from qos_app.lab import Lab
from tests.e2e import scene
from tests.e2e.scene import BETWEEN_MS, FAST, SLOW, flow_packets, request, wait_for_path
from tests.support import wait_for


@pytest.fixture(scope="module")
def running(framework):
    with Lab(scene.wide_diamond(), framework=framework) as lab:
        lab.wait_ready()
        yield lab
        assert "Traceback" not in lab.controller.log


@pytest.fixture
def lab(running):
    yield running
    scene.reset(running)


def admit(lab, **fields):
    flow = lab.api.post("/v1/flows", request(lab, **fields))
    lab.settle()
    return flow


def test_a_request_for_silent_hosts_changes_the_path_and_ping_shows_it(lab, framework):
    h1, h4 = lab.host("h1"), lab.host("h4")
    assert (lab.api.get("/healthz")["framework"], lab.api.items("/v1/hosts")) == (framework, [])
    flow = admit(lab, max_delay_ms=BETWEEN_MS)
    ping = h1.ping(h4, count=10, size=1472)
    assert ping.lost == 0
    assert 12 <= ping.min_ms < 2 * BETWEEN_MS
    wait_for(lambda: flow_packets(lab, "s3") == 20, "the switch to count both directions")
    assert not scene.flow_rules(lab.switch("s2"))
    wait_for(lambda: lab.api.get(f"/v1/flows/{flow['id']}")["forward"]["packets"] == 10, "counters")

    lab.api.delete(f"/v1/flows/{flow['id']}")
    lab.settle()
    assert h1.ping(h4, count=5, interval_ms=100).median_ms >= 160


@pytest.mark.timed
def test_measured_delays_are_those_of_the_links(lab, timing):
    def worst_error_ms():
        links = lab.api.items("/v1/links")
        assert len(links) == 8
        return max(abs(x["delay_ms"] - lab.link_by_id(x["id"]).shape.delay_ms) for x in links)

    deadline = time.monotonic() + 20
    while (error_ms := worst_error_ms()) > timing.limit(2, 15) and time.monotonic() < deadline:
        time.sleep(0.05)
    timing.at_most(error_ms, 2, per_stolen=15)


def test_every_host_reaches_every_other_round_the_loop_with_no_storm(lab):
    assert lab.pingall() == []
    assert lab.pingall(ipv6=True) == []
    hosts = {(host["dpid"], host["port"]) for host in lab.api.items("/v1/hosts")}
    assert hosts == {(host.switch.dpid, host.port) for host in lab.hosts}
    assert max(rule.packets for rule in lab.switch("s3").rules() if rule.table == 2) < 100


def test_tcp_takes_its_own_flow_while_the_rest_takes_the_general_one(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    admit(lab)
    admit(lab, match={"protocol": "tcp", "dst_port": 5201}, max_delay_ms=BETWEEN_MS)
    transfer = h1.iperf(h4, seconds=1, port=5201, rate_mbps=4)
    wait_for(lambda: flow_packets(lab, "s3") > transfer.bytes / 1500 > 50, "TCP on the fast path")
    assert flow_packets(lab, "s2") == 0
    assert h1.ping(h4).min_ms >= 160
    wait_for(lambda: flow_packets(lab, "s2") == 6, "ping on the slow path")


def test_an_ipv6_flow_carries_ping(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    lab.api.post("/v1/flows", {"src": h1.ip6, "dst": h4.ip6, "max_delay_ms": BETWEEN_MS})
    lab.settle()
    assert h1.ping(h4, count=5, ipv6=True).min_ms < 2 * BETWEEN_MS


def test_a_cut_moves_the_flow_and_a_healed_network_revives_it(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    flow = admit(lab)
    lab.link("s2", "s4").cut()
    wait_for_path(lab, flow, FAST)
    assert h1.ping(h4).lost == 0
    lab.link("s3", "s4").cut()
    wait_for(lambda: lab.api.get(f"/v1/flows/{flow['id']}")["state"] == "down", "the flow to fall")
    with pytest.raises(ApiError) as refused:
        lab.api.post("/v1/paths", request(lab))
    assert refused.value.problem["reason"] == "no_connectivity"
    lab.link("s2", "s4").restore()
    wait_for_path(lab, flow, SLOW)
    assert h1.ping(h4).lost == 0


def test_a_flow_goes_round_a_dead_switch(lab):
    flow = admit(lab)
    lab.switch("s2").stop()
    wait_for_path(lab, flow, FAST)
    assert lab.host("h1").ping(lab.host("h4")).lost == 0
    lab.switch("s2").start()


def test_a_new_parallel_link_is_found_and_a_moved_host_is_followed(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    added = lab.add_link("s1", "s2", delay_ms=2)
    lab.wait_ready()
    flow = admit(lab, minimize="hops", max_delay_ms=BETWEEN_MS)
    lab.move_host(h4, "s2")
    wait_for_path(lab, flow, ["s1", "s2"])
    assert lab.api.get(f"/v1/flows/{flow['id']}")["forward"]["links"] == [added.id]
    assert h1.ping(h4, count=5).min_ms < 2 * BETWEEN_MS
