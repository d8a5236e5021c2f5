"""What Open vSwitch's own counters say of a flow's packets, against what its receiver gets."""

import pytest

from qos_app.lab import Lab
from tests.e2e import scene
from tests.e2e.scene import FAST, SLOW, request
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


def voice(lab):
    return lab.api.get("/v1/flows/voice")


def stream(lab, port=5004, **options):
    return lab.host("h1").stream(lab.host("h4"), port=port, **options)


def test_a_rule_that_drops_a_flow_and_spares_the_probes_is_found_and_avoided(lab):
    flow = lab.api.put("/v1/flows/voice", request(lab, match=VOICE, bandwidth_mbps=1))
    with stream(lab, interval_ms=10):
        wait_for(lambda: voice(lab)["forward"]["measured_loss"] == 0, "a loss of nothing")
        assert scene.path_of(lab, flow) == SLOW
        lab.switch("s2").ofctl("add-flow", "cookie=7,priority=9000,udp,actions=drop")
        try:
            wait_for(lambda: voice(lab)["state"] == "degraded", "the loss to be noticed")
            wait_for(lambda: scene.path_of(lab, flow) == FAST, "the packets to arrive again")
            told = [x["detail"] for x in voice(lab)["history"] if x["kind"] == "flow.degraded"]
            assert "of its packets are lost between s1 and s2" in told[0]
        finally:
            lab.switch("s2").ofctl("del-flows", "cookie=7/-1")


def test_policed_bursts_and_a_move_are_no_loss(lab):
    terms = {"match": VOICE, "bandwidth_mbps": 0.1, "burst_bytes": 2000, "max_loss": 0.05}
    lab.api.put("/v1/flows/voice", request(lab, **terms))
    lab.settle()
    with stream(lab, interval_ms=150, burst=40) as bursts:
        for minimize in ("cost", "delay"):
            lab.api.put("/v1/flows/voice", request(lab, minimize=minimize, **terms))
            wait_for(lambda: voice(lab)["forward"]["measured_loss"] == 0, "a loss of nothing")
        bursts.stop()
    flow = voice(lab)
    assert flow["forward"]["dropped_packets"] > 0
    assert not any("packets are lost" in event["detail"] for event in flow["history"])


def test_delivered_packets_are_those_that_the_receiver_got(lab):
    lab.api.put("/v1/flows/voice", request(lab, match=VOICE, bandwidth_mbps=0.1, burst_bytes=2000))
    lab.settle()
    with stream(lab) as packets:
        wait_for(lambda: voice(lab)["forward"]["dropped_packets"], "the meter to drop some")
        received = packets.stop().received
    wait_for(
        lambda: (voice(lab)["forward"]["delivered_packets"] or 0) >= received, "the last count"
    )
    assert voice(lab)["forward"]["delivered_packets"] == received


def test_a_displaced_flow_that_keeps_sending_takes_nothing_from_a_wider_flow(lab):
    fast = {"via": [lab.switch("s3").dpid]}
    lab.api.put("/v1/flows/control", request(lab, bandwidth_mbps=1, priority=2, **fast))
    lab.api.put("/v1/flows/voice", request(lab, match=VOICE, bandwidth_mbps=10, **fast))
    with stream(lab, size=1400):
        urgent = {"match": {"protocol": "tcp"}, "bandwidth_mbps": 15, "priority": 1}
        lab.api.put("/v1/flows/urgent", request(lab, **urgent, **fast))
        assert voice(lab)["displaced_by"] == "urgent"
        with stream(lab, port=6000, size=1400, interval_ms=40) as control:
            wait_for(lambda: lab.api.get("/v1/flows/control")["forward"]["packets"] > 60, "traffic")
            assert control.stop().lost == 0
    assert lab.api.get("/v1/flows/control")["forward"]["dropped_packets"] == 0
