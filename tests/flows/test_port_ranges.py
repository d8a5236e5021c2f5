"""A range of ports is one flow with one meter."""

import itertools
import random

import pytest
from pydantic import ValidationError

from qos_app.flows.errors import Refusal
from qos_app.flows.model.request import FlowRequest
from tests.model import bofuss


def udp(dst_port=None, src_port=None):
    return {"protocol": "udp", "src_port": src_port, "dst_port": dst_port}


def rate_at(sim, dst_port, src_port=40000, ends=("s1", "s4"), **options):
    """The kbit/s of the meter that a packet meets on its way, if any."""
    trace = sim.net.trace(*ends, "udp", (src_port, dst_port), **options)
    assert trace.outcome in ("delivered", "controller")
    return trace.meters[0].rate if trace.meters else None


@pytest.mark.parametrize("prepare", [lambda net: None, bofuss.make_bofuss], ids=["masks", "none"])
def test_exactly_the_ports_of_the_range_are_taken_as_it_changes(simulate, prepare):
    sim, draw = simulate(prepare=prepare), random.Random(1)
    for _ in range(6):
        first, last = sorted(draw.sample(range(1, 70), 2))
        sim.put("rtp", "s1", "s4", match=udp(f"{first}-{last}"), bandwidth_mbps=1)
        assert [port for port in range(72) if rate_at(sim, port)] == [*range(first, last + 1)]
    assert [port for port in range(72) if rate_at(sim, 9, port, ("s4", "s1"))][-1] == last
    sim.call(sim.flows.remove("rtp"))
    sim.until(lambda: not sim.flow_entries())


def test_it_has_one_meter_and_one_count_and_outlasts_a_restart(simulate):
    sim = simulate()
    flow = sim.put("rtp", "s1", "s4", match=udp("1000-65535", "5-6"), bandwidth_mbps=1)
    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    for ports in itertools.product((4, 5, 6, 7), (999, 1000, 30000, 65535)):
        src.send(src.packet(dst, ports=ports))
    sim.until(lambda: flow.traffic[0].packets == flow.traffic[0].delivered_packets == 6)
    assert len(sim.net.switches["s1"].meters) == 1
    contents = sim.net.contents()
    sim.restart()
    assert sim.flows.flows["rtp"].request == flow.request
    assert sim.net.contents() == contents


@pytest.mark.parametrize("ipv6", [False, True])
def test_one_port_wins_over_a_range_and_a_range_over_any_port(simulate, ipv6):
    sim = simulate()
    matches = [udp(dst, src) for dst in (20, "16-31", None) for src in (8, "1-9", None)]
    for number, match in enumerate(matches, 1):
        sim.put(str(number), "s1", "s4", ipv6=ipv6, match=match, bandwidth_mbps=number / 10)
    for number in range(1, len(matches) + 1):
        assert rate_at(sim, 20, 8, ipv6=ipv6) == 100 * number
        sim.call(sim.flows.remove(str(number)))


def test_a_trace_finds_a_port_that_no_other_flow_takes(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", match=udp("5003-5100"))
    sim.admit("s1", "s4", match=udp(5003))
    traces = sim.call(sim.node.trace(flow))
    assert [(trace.outcome, trace.taken_by_flow) for trace in traces] == [("delivered", True)] * 2


def test_ranges_that_would_tie_are_refused_and_those_that_only_touch_are_not(simulate):
    sim = simulate()
    sim.put("first", "s1", "s4", match=udp("100-199"))
    for ports in ("199-300", "120-130", "1-65535"):
        with pytest.raises(Refusal, match="range of flow first overlaps"):
            sim.admit("s1", "s4", match=udp(ports))
    with pytest.raises(Refusal, match="overlaps"):
        sim.admit("s4", "s1", match=udp(None, "150-250"))
    assert sim.admit("s1", "s4", match=udp("200-299")).state == "active"


def test_a_switch_without_masks_refuses_a_long_range_and_says_why(simulate):
    sim = simulate(prepare=bofuss.make_bofuss)
    with pytest.raises(Refusal, match="s1 cannot mask ports, so a range may have 256 ports"):
        sim.admit("s1", "s4", match=udp("1-257"))


@pytest.mark.parametrize(
    "ports",
    ["9-1", "0-5", "1-65536", "80", "1-", "a-b", "1-2-3", "1-2\n", 0, -1, 1.5, True, [1, 2]],
)
def test_what_is_no_range_is_refused(ports):
    with pytest.raises(ValidationError, match=r"match\.dst_port\n"):
        FlowRequest(src="10.0.0.1", dst="10.0.0.2", match=udp(ports))


def test_a_range_is_kept_in_its_shortest_form_and_needs_room_among_the_priorities():
    match = FlowRequest(src="10.0.0.1", dst="10.0.0.2", match=udp("07-09", "5-5")).match
    assert (match.src_port, match.dst_port) == (5, "7-9")
    with pytest.raises(ValidationError, match="multiple of 4"):
        FlowRequest(src="fd00::1", dst="fd02::/47", dst_gateway="fd00::2", match=udp("1-2"))
