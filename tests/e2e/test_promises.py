"""An admitted flow, with real packets, under load, drift, failure and a dying controller."""

import random
import threading
import time
from contextlib import suppress

import pytest

from qos_app.api.client import ApiError, Client, Unreachable
from qos_app.lab import Lab
from tests.e2e import scene
from tests.e2e.scene import BETWEEN_MS, FAST, SLOW, flow_packets, flow_rules, request, wait_for_path
from tests.support import wait_for

VOICE = {"protocol": "udp", "dst_port": 5004}


@pytest.fixture(scope="module")
def running():
    with Lab(scene.wide_diamond()) as lab:
        lab.wait_ready()
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log


@pytest.fixture
def lab(running):
    yield running
    scene.reset(running)


def put(lab, **fields):
    flow = lab.api.put("/v1/flows/voice", request(lab, match=VOICE, **fields))
    lab.settle()
    return flow


def voice(lab):
    return lab.host("h1").stream(lab.host("h4"), port=5004)


def let_packets_pass(lab, switch, count=300):
    before = flow_packets(lab, switch)
    wait_for(lambda: flow_packets(lab, switch) >= before + count, f"packets on {switch}")


@pytest.mark.timed
def test_a_meter_holds_a_flow_to_its_rate(lab):
    put(lab, bandwidth_mbps=2, max_delay_ms=BETWEEN_MS)
    sent = lab.host("h1").iperf(lab.host("h4"), seconds=3, udp=True, rate_mbps=8, port=5004)
    assert sent.rate_mbps == pytest.approx(2, rel=0.25)


@pytest.mark.timed
def test_a_flow_is_served_ahead_of_twice_the_links_rate_marked_or_not(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    lab.link("s1", "s2").set(rate_mbps=5)
    flow, mark = put(lab, bandwidth_mbps=1), len(lab.controller.log)
    with h1.start_iperf(h4, udp=True, rate_mbps=10, tos=46 << 2), voice(lab) as stream:
        wait_for(lambda: h1.ping(h4, count=5).loss > 0, "ordinary traffic to overflow the link")
        let_packets_pass(lab, "s2", 1500)
        result = stream.stop()
    lab.link("s1", "s2").set(rate_mbps=20)
    assert result.lost == 0
    assert result.median_ms < 80 + 25  # the ordinary queue is 50 ms long
    assert scene.path_of(lab, flow) == SLOW
    assert "link.down" not in lab.controller.log[mark:]


@pytest.mark.timed
def test_a_flow_that_fills_its_queue_shows_in_the_links_delay_but_not_in_its_base_delay(lab):
    cable = lab.link("s1", "s2")
    cable.set(rate_mbps=2)  # a full queue then holds 100 ms
    put(lab)

    def link():
        return lab.api.get(f"/v1/links/{cable.id}")

    def only_the_priority_queue_is_slow():
        shown = link()
        return shown["base_delay_ms"] < 40 + 30 < min(shown["delay_ms"], shown["delay_p95_ms"])

    assert (link()["queues"], link()["mtu"]) == ([0, 1, 2, 3, 4], 1500)
    with lab.host("h1").start_iperf(lab.host("h4"), udp=True, rate_mbps=3, port=5004):
        wait_for(only_the_priority_queue_is_slow, "the two delays to part")
    cable.set(rate_mbps=20)


def test_drift_a_change_and_a_drain_move_a_flow_without_losing_a_packet(lab):
    flow = put(lab, max_delay_ms=110, bandwidth_mbps=1)
    with voice(lab) as stream:
        lab.link("s1", "s2").set(delay_ms=110)
        wait_for_path(lab, flow, FAST)
        lab.link("s1", "s2").set(delay_ms=40)
        assert scene.path_of(lab, put(lab, bandwidth_mbps=2)) == SLOW
        let_packets_pass(lab, "s2")
        drain = f"/v1/links/{lab.link('s2', 's4').id}"
        lab.api.patch(drain, {"drained": True})
        assert scene.path_of(lab, flow) == FAST
        let_packets_pass(lab, "s3")
        lab.api.patch(drain, {"drained": False})
        assert stream.stop().lost == 0


@pytest.mark.timed
@pytest.mark.parametrize("cut", [("s1", "s3"), ("s3", "s4")])
def test_the_switches_fail_over_while_the_controller_is_frozen(lab, cut):
    flow = put(lab, protect=True, minimize="delay", bandwidth_mbps=1)
    with voice(lab) as stream:
        lab.controller.freeze()
        try:
            lab.link(*cut).cut()
            let_packets_pass(lab, "s2")
        finally:
            lab.controller.wake()
        wait_for_path(lab, flow, SLOW)
        let_packets_pass(lab, "s2")
        result = stream.stop()
    assert result.lost <= 100  # of 500 a second; the benchmark has the exact figure
    lab.link(*cut).restore()
    wait_for(lambda: lab.api.get("/v1/flows/voice")["protected"], "a new backup")


def test_a_silent_link_is_left(lab):
    flow = put(lab)
    lab.link("s2", "s4").silence()
    wait_for_path(lab, flow, FAST)


def test_tampering_and_a_reboot_are_repaired_and_foreign_rules_stay(lab):
    put(lab, protect=True, bandwidth_mbps=1)
    s1, s2 = lab.switch("s1"), lab.switch("s2")

    def tables():
        return {(s.node, str(r.match), r.actions) for s in (s1, s2) for r in flow_rules(s)}

    before = tables()
    s1.ofctl("add-flow", "priority=9000,cookie=0x7,ip,nw_dst=10.9.9.9,actions=drop")
    s1.ofctl("del-groups")
    s2.ofctl("mod-flows", "cookie=0x5153000100000000/0xffffffff00000000,actions=drop")
    assert tables() != before
    wait_for(lambda: tables() == before, "the repair")
    assert [rule.cookie for rule in s1.rules()].count(7) == 1
    s1.reboot()
    lab.wait_ready()
    wait_for(lambda: lab.api.get("/v1/flows/voice")["protected"], "the flow to return")
    with voice(lab) as stream:
        assert stream.stop().received


def test_an_audit_finds_nothing_to_repair_in_what_open_vswitch_reports(lab):
    h1, h4 = lab.host("h1"), lab.host("h4")
    mark = len(lab.controller.log)
    put(lab, protect=True, bandwidth_mbps=1)
    lab.api.post("/v1/flows", {"src": h1.ip6, "dst": h4.ip6, "match": {"protocol": "icmp"}})
    wait_for(lambda: min(rule.age_s for rule in flow_rules(lab.switch("s1"))) > 5, "an audit")
    assert "switch.repaired" not in lab.controller.log[mark:]


def test_kill_9_in_the_middle_of_changes_loses_no_packet_and_no_flow(lab):
    put(lab, bandwidth_mbps=1)
    acknowledged, chance = set(), random.Random(5)

    def keep_changing(first_port):
        api = Client(lab.controller.url)
        with suppress(Unreachable, ApiError):
            for port in range(first_port, first_port + 1000):
                bound = BETWEEN_MS if port % 2 else None
                api.put("/v1/flows/voice", request(lab, match=VOICE, max_delay_ms=bound))
                match = {"protocol": "tcp", "dst_port": port}
                acknowledged.add(api.post("/v1/flows", request(lab, match=match))["id"])

    with voice(lab) as stream, lab.host("h2").stream(lab.host("h3")) as ordinary:
        for kill in (1, 2, 3):
            caller = threading.Thread(target=keep_changing, args=(1000 * kill,))
            caller.start()
            wait_for(lambda kill=kill: len(acknowledged) >= 2 * kill, "changes", interval=0.001)
            time.sleep(chance.uniform(0, 0.01))  # picks the kill point; it waits for nothing
            lab.controller.kill()
            caller.join()
            lab.controller.restart()
            wait_for(lambda: lab.api.get("/healthz")["ready"], "recovery", timeout=60)
        assert (stream.stop().lost, ordinary.stop().lost) == (0, 0)

    flows = lab.api.items("/v1/flows")
    assert acknowledged <= {flow["id"] for flow in flows}
    assert {flow["state"] for flow in flows} == {"active"}
    wait_for(
        lambda: sum(len(flow_rules(switch)) for switch in lab.switches) == 8 * len(flows),
        "each direction's four rules, and no others",
    )
