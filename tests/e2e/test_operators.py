"""Priorities, diversity and traces, with Open vSwitch and real packets."""

import socket
import time

import networkx as nx
import pytest

from qos_app.lab import Lab
from tests.e2e import scene
from tests.e2e.scene import flow_packets, request
from tests.support import wait_for

VOICE = {"protocol": "udp", "dst_port": 5004}


@pytest.fixture(scope="module")
def running():
    """Two cheap ways from s1 to s3 share s2, and an expensive one goes by s4."""
    graph = nx.MultiGraph()
    for way, cost in [("123", 1), ("123", 2), ("143", 50)]:
        nx.add_path(graph, [f"s{n}" for n in way], cost=cost, capacity=20, delay=2)
    with Lab(graph) as lab:
        lab.wait_ready()
        assert lab.pingall() == []
        yield lab
        assert "Traceback" not in lab.controller.log


@pytest.fixture
def lab(running):
    yield running
    for switch in running.switches:
        switch.ofctl("del-flows", "cookie=7/-1")
    scene.reset(running)


def put(lab, name, **fields):
    flow = lab.api.put(f"/v1/flows/{name}", request(lab, "h1", "h3", **fields))
    lab.settle()
    return flow


def trace(lab):
    found = lab.api.post("/v1/flows/voice/trace", {})["forward"]
    return found, [lab.switch(dpid).node for dpid in found["switches"]]


def let_packets_pass(lab, switch):
    before = flow_packets(lab, switch)
    wait_for(lambda: flow_packets(lab, switch) >= before + 200, f"packets on {switch}")


def test_a_trace_shows_what_other_rules_do_and_reaches_no_host(lab):
    flow = put(lab, "voice", match=VOICE, bandwidth_mbps=1, protect=True)
    s1, s2, s4 = (lab.switch(name) for name in ("s1", "s2", "s4"))
    hosts = [lab.switch(name) for name in ("s2", "s3", "s4")]
    ports = {host["dpid"]: host["port"] for host in lab.api.items("/v1/hosts")}
    wire = lab.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    with wire:
        wire.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE: it hears every probe too
        found, switches = trace(lab)
        assert (found["switches"], found["as_intended"]) == (flow["forward"]["switches"], True)

        for actions, outcome in [
            ("drop", "dropped"),
            (f"output:{ports[s2.dpid]}", "diverted"),
            ("normal", "diverted"),
            ("resubmit(,2)", "diverted"),
        ]:
            s2.ofctl("add-flow", f"cookie=7,priority=9000,udp,tp_dst=5004,actions={actions}")
            found, switches = trace(lab)
            assert (switches, found["outcome"]) == (["s1", "s2"], outcome)
            assert [(r["switch"], r["priority"]) for r in found["foreign_rules"]] == [
                (s2.dpid, 9000)
            ]

        [detour] = [
            link["src"]["port"]
            for link in lab.api.items("/v1/links")
            if (link["src"]["dpid"], link["dst"]["dpid"]) == (s1.dpid, s4.dpid)
        ]
        s1.ofctl("add-flow", f"cookie=7,priority=9000,udp,actions=write_actions(output:{detour})")
        found, switches = trace(lab)
        assert (switches[:2], found["as_intended"]) == (["s1", "s4"], False)

        wire.setblocking(False)
        crossed = set()
        with pytest.raises(BlockingIOError):
            while True:
                frame, (interface, *_) = wire.recvfrom(2000)
                if b"qos-app trace" in frame:
                    crossed.add(interface)
    assert s1.interface(detour) in crossed
    assert crossed.isdisjoint(switch.interface(ports[switch.dpid]) for switch in [s1, *hosts])


def test_node_diversity_survives_a_switch_with_the_controller_frozen(lab):
    put(lab, "voice", match=VOICE, protect=True, diversity="node")
    with lab.host("h1").stream(lab.host("h3"), port=5004):
        lab.controller.freeze()
        try:
            for other in ("s1", "s3"):
                for index in range(2):
                    lab.link(other, "s2", index).cut()
            let_packets_pass(lab, "s4")
            let_packets_pass(lab, "s3")
        finally:
            lab.controller.wake()


def test_a_flow_loses_no_packet_by_making_room_or_being_extended(lab):
    fields = {"match": VOICE, "bandwidth_mbps": 15}
    put(lab, "voice", ends_at=time.time() + 600, **fields)
    by_s2 = {"bandwidth_mbps": 15, "avoid_switches": [lab.switch("s4").dpid]}
    put(lab, "low", match={"protocol": "tcp"}, **by_s2)
    with lab.host("h1").stream(lab.host("h3"), port=5004) as stream:
        let_packets_pass(lab, "s2")
        put(lab, "high", match={"protocol": "sctp"}, priority=1, **by_s2)
        let_packets_pass(lab, "s4")
        put(lab, "voice", ends_at=time.time() + 900, **fields)
        put(lab, "top", match={"protocol": "icmp"}, priority=2, **by_s2)
        let_packets_pass(lab, "s4")
        assert stream.stop().lost == 0
    assert [flow["id"] for flow in lab.api.items("/v1/flows?state=down")] == ["low"]
