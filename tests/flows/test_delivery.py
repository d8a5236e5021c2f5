"""The controller compares what enters a flow with what leaves its last switch."""

import pytest

from tests.flows.scenes import now, send, shaped, udp, way
from tests.model import multipart

TWO_WAYS = "ab", "bc", "cd", ("ax", {"cost": 5}), "xd"
UDP = {"eth_type": 0x0800, "ip_proto": 17}


def drop_all(sim, name):
    """Another application's rule, which spares the probes."""
    sim.net.switches[name].add_rule(UDP, priority=9000, cookie=7)


def drop_some(sim, name, kbps):
    """The switch passes this much of the flows' packets, and all probes."""
    switch = sim.net.switches[name]
    forward, budget = switch.forward, [0.0, now(sim)]

    def police(port, frame):
        if frame[12:14] == b"\x08\x00":
            budget[:] = min(3000, budget[0] + (now(sim) - budget[1]) * kbps * 125), now(sim)
            if budget[0] < len(frame):
                return None
            budget[0] -= len(frame)
        return forward(port, frame)

    switch.forward = police


def states(sim, flow, seconds):
    seen = set()
    for _ in range(round(seconds * 10)):
        sim.run(0.1)
        seen.add(flow.state)
    return seen


@pytest.mark.parametrize("mbps", [0.008, 0.2])
@pytest.mark.parametrize(("name", "between"), [("b", "a and b"), ("c", "b and c")])
def test_a_flow_whose_packets_vanish_says_where_and_goes_round(simulate, mbps, name, between):
    sim = shaped(simulate, *TWO_WAYS)
    flow, sender = sim.put("f", "a", "d", **udp(1)), send(sim, "ad", 1, mbps)
    sim.run(5)
    drop_all(sim, name)
    sim.until(lambda: flow.state == "degraded", 10)
    assert f"of its packets are lost between {between}" in flow.reason
    assert way(sim, "ad", 1) == "axd"
    since = now(sim)
    sim.until(lambda: flow.state == "active", 6)
    assert sim.call(sim.flows.reoptimize()) == []
    assert (states(sim, flow, 5), sender.report(since, now(sim) - 1).lost) == ({"active"}, 0)


def test_with_no_other_path_it_is_degraded_until_its_packets_arrive(simulate):
    sim = shaped(simulate, *TWO_WAYS)
    flow, sender = sim.put("f", "a", "d", **udp(1, bandwidth_mbps=1)), send(sim, "ad", 1, 0.1)
    drop_all(sim, "d")
    sim.until(lambda: flow.state == "degraded", 10)
    assert states(sim, flow, 20) == {"degraded"}
    assert (flow.traffic[0].measured_loss, flow.traffic[0].delivered_packets) == (1, 0)
    assert sim.kinds()["flow.moved"] == 1
    [rule] = sim.net.switches["d"].rules(cookie=7, cookie_mask=2**64 - 1)
    sim.net.switches["d"].remove_rule(rule)
    sim.until(lambda: flow.state == "active", 10)
    sender.stop()
    sim.run(2)
    assert flow.traffic[0].delivered_packets == sender.report().delivered > 0


@pytest.mark.parametrize(("max_loss", "state"), [(0.01, "degraded"), (0.2, "active")])
def test_a_partial_loss_is_measured_and_held_against_the_bound(simulate, max_loss, state):
    sim = shaped(simulate, "ab", "bc", "cd")
    flow = sim.put("f", "a", "d", **udp(1, max_loss=max_loss, bandwidth_mbps=0.4, burst_bytes=1000))
    send(sim, "ad", 1, 0.6, packet_bytes=500)
    sim.run(3)
    drop_some(sim, "c", kbps=360)
    sim.run(10)
    assert flow.traffic[0].measured_loss == pytest.approx(0.1, abs=0.02)
    assert flow.state == state
    assert state == "active" or "between b and c" in flow.reason


def counters_in_steps(sim):
    """Rules report their counters as Open vSwitch's do: up to 0.7 s old."""
    reported = {}

    def place(switch, rule):
        return switch.dpid, rule.table, rule.priority, str(rule.match)

    def update(switch):
        reported.update({place(switch, x): (x.packets, x.bytes) for x in switch.rules()})
        sim.loop.call_later(sim.random.uniform(0.3, 0.7), update, switch)

    def old_counts(switch, request):
        true = {rule: (rule.packets, rule.bytes) for rule in switch.rules()}
        for rule in true:
            rule.packets, rule.bytes = reported.get(place(switch, rule), (0, 0))
        answer = list(multipart.ANSWERS[multipart.FLOW](switch, request))
        for rule, counts in true.items():
            rule.packets, rule.bytes = counts
        return answer

    for switch in sim.net.switches.values():
        switch.answers[multipart.FLOW] = old_counts
        update(switch)


@pytest.mark.parametrize("seed", range(3))
def test_moves_restarts_bursts_traces_and_old_counters_raise_no_alarm(simulate, seed):
    sim = shaped(simulate, ("ab", {"delay": 150}), "bd", "ac", "cd", seed=seed)
    counters_in_steps(sim)
    terms = udp(1, max_loss=0, bandwidth_mbps=[None, 0.2, 5][seed])
    sim.put("f", "a", "d", **terms)
    sender, pick = send(sim, "ad", 1, 0, packet_bytes=500), sim.random.choice
    actions = [
        lambda: sender.burst(pick([1500, 50_000])),
        lambda: sender.set_rate(pick([0, 0, 0.004, 0.1, 0.3])),
        lambda: [sim.call(sim.node.trace(sim.flows.get("f"))) for _ in range(4)],
    ] * 4 + [
        lambda: sim.put("f", "a", "d", via=[sim.net.switches[pick("bc")].id], **terms),
        sim.restart,
    ]
    for _ in range(25):
        pick(actions)()
        sim.run(pick([0.3, 1, 4]))
        assert not sim.flows.get("f").traffic[0].measured_loss
    assert (sim.kinds()["flow.degraded"], sim.kinds()["flow.moved"]) == (0, 0)
    assert sender.report(until=now(sim) - 1).lost == 0 < sender.report().delivered


def test_delivered_packets_carry_over_moves_and_failovers(simulate):
    sim = shaped(simulate, "ab", "ac", "cb", "ax", "xb")
    flow, sender = sim.put("f", "a", "b", **udp(1, protect=True)), send(sim, "ab", 1, 0.2)
    assert (flow.traffic[0].delivered_packets, flow.traffic[0].measured_loss) == (None, None)
    for _ in range(2):
        sim.run(2)
        sim.net.link(*way(sim, "ab", 1)[:2]).cut()
    sim.run(5)
    assert flow.traffic[0].measured_loss == 0
    sender.stop()
    sim.run(2)
    assert flow.traffic[0].delivered_packets == sender.report().delivered


def test_a_burst_after_a_long_silence_raises_no_alarm(simulate):
    sim = shaped(simulate, "ab")
    counters_in_steps(sim)
    flow, sender = sim.put("f", "a", "b", **udp(1, max_loss=0)), send(sim, "ab", 1, 0)
    for _ in range(3):
        sender.burst(100_000)
        assert states(sim, flow, 35) == {"active"}
    assert flow.traffic[0].delivered_packets == 300
