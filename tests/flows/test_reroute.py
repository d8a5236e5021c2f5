import pytest

SLOW, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]


def watch_every_change(sim, flow):
    """Collects what becomes of the flow's packets after each single change to any switch."""
    outcomes = set()

    def look():
        outcomes.update(trace.outcome for trace in sim.traces(flow))

    for switch in sim.net.switches.values():
        switch.on_change = look
    return outcomes


def test_a_flow_leaves_a_cut_link_at_once(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    sim.net.link("s2", "s4").cut()
    sim.run(0.02)
    assert (sim.path("s1", "s4"), flow.state) == (FAST, "active")
    assert "s2 to s4 is down" in flow.history[-1].detail or "s4 to s2" in flow.history[-1].detail


def test_a_flow_moves_when_its_link_slows_down_and_loses_nothing(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", max_delay_ms=35, bandwidth_mbps=5)
    entries, outcomes = sim.flow_entries(), watch_every_change(sim, flow)
    sim.shape("s1", "s2", delay_ms=25)
    sim.until(lambda: sim.path("s1", "s4") == FAST and sim.path("s4", "s1") == FAST[::-1], 3)
    sim.run(3)
    assert (outcomes, sim.flow_entries(), flow.state) == ({"delivered"}, entries, "active")
    assert not sim.kinds()["flow.degraded"]


@pytest.mark.parametrize(
    ("bound", "shape"),
    [({"max_jitter_ms": 1}, {"jitter_ms": 6}), ({"max_loss": 0.01}, {"loss": 0.3})],
)
def test_a_flow_moves_for_jitter_and_loss_too(simulate, bound, shape):
    sim = simulate()
    sim.admit("s1", "s4", **bound)
    sim.shape("s1", "s2", **shape)
    sim.until(lambda: sim.path("s1", "s4") == FAST, 3)


def test_changing_a_live_flow_loses_nothing(simulate):
    sim = simulate()
    flow = sim.put("f", "s1", "s4", bandwidth_mbps=15)
    outcomes = watch_every_change(sim, flow)
    sim.put("f", "s1", "s4", bandwidth_mbps=10, max_delay_ms=10)
    sim.put("f", "s1", "s4", protect=True)
    sim.run(2)
    assert outcomes == {"delivered"}


def test_with_nowhere_to_go_a_flow_stays_degraded_and_recovers_by_itself(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", max_delay_ms=10)
    sim.shape("s1", "s3", delay_ms=12)
    sim.until(lambda: flow.state == "degraded", 3)
    assert (sim.path("s1", "s4"), flow.reason) == (FAST, "delay is 15 ms, over the bound of 10 ms")
    sim.shape("s1", "s3", delay_ms=3)
    sim.until(lambda: flow.state == "active", 3)
    assert not sim.kinds()["flow.moved"]


def test_a_cut_with_only_a_slow_path_left_degrades_the_flow_until_the_link_is_back(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", max_delay_ms=10)
    sim.net.link("s1", "s3").cut()
    sim.run(0.05)
    assert (sim.path("s1", "s4"), flow.state) == (SLOW, "degraded")
    sim.net.link("s1", "s3").restore()
    sim.until(lambda: (sim.path("s1", "s4"), flow.state) == (FAST, "active"), 3)


def test_a_flow_with_no_path_gives_all_back_and_returns_when_the_network_heals(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", bandwidth_mbps=5)
    for middle in ("s2", "s3"):
        sim.net.link("s1", middle).cut()
    sim.run(2)
    assert (flow.state, sim.flow_entries(), sim.flows.reservations.reserved_bps) == ("down", {}, {})
    sim.net.link("s1", "s3").restore()
    sim.until(lambda: (sim.path("s1", "s4"), flow.state) == (FAST, "active"), 1.5)


def test_a_flow_goes_round_a_switch_that_disconnects(simulate):
    sim = simulate()
    sim.admit("s1", "s4")
    sim.disconnect("s2")
    sim.until(lambda: sim.path("s1", "s4") == FAST, 0.2)
    sim.away.clear()
    sim.until(lambda: sim.flow_entries() == {"rules": 8}, 3)


def test_a_flow_whose_end_switch_is_away_keeps_forwarding_and_comes_back(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    outcomes = watch_every_change(sim, flow)
    sim.disconnect("s4")
    for _ in range(50):
        sim.run(0.1)
        outcomes.update(trace.outcome for trace in sim.traces(flow))
    assert (flow.state, flow.reason) == ("down", "switch s4 is disconnected")
    sim.away.clear()
    sim.until(lambda: flow.state == "active", 3)
    assert outcomes == {"delivered"}
    assert sim.path("s1", "s4") == SLOW


def test_a_link_that_broke_while_its_switches_were_away_is_noticed(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s2")
    for name in ("s1", "s2"):
        sim.disconnect(name)
    sim.run(1)
    sim.net.link("s1", "s2").silence()
    sim.away.clear()
    while sim.path("s1", "s2") is None:
        assert flow.state == "down"
        assert sim.loop.time() < 10
        sim.run(0.001)
    assert sim.path("s1", "s2") == ["s1", "s3", "s4", "s2"]


@pytest.mark.parametrize("seed", range(2))
def test_noise_round_a_bound_causes_no_flapping(simulate, seed):
    sim = simulate(seed=seed)
    flow = sim.admit("s1", "s4", max_delay_ms=30.1, bidirectional=False)
    for ends in (("s1", "s2"), ("s2", "s4"), ("s1", "s3"), ("s3", "s4")):
        sim.shape(*ends, delay_ms=15, jitter_ms=1)
    sim.run(60)
    kinds = sim.kinds(flow.id)
    assert kinds["flow.moved"] <= 1
    assert kinds["flow.degraded"] <= 3


def test_a_flows_own_load_does_not_chase_it_off_its_path(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", max_delay_ms=35, bidirectional=False)
    [ingress] = [
        rule
        for rule in sim.net.switches["s1"].rules(1)
        if {"eth_dst", "ipv4_dst"} <= rule.match.keys()
    ]
    sim.net.link("s1", "s2").load(20)
    sim.net.link("s2", "s4").load(20)
    sim.shape("s1", "s2", delay_ms=60)  # the queue that it fills
    for _ in range(150):
        ingress.bytes += 250_000
        sim.run(0.1)
    assert (sim.path("s1", "s4"), flow.state) == (SLOW, "degraded")
    assert flow.reason.endswith("under its own load")
    assert flow.traffic[0].rate_mbps == pytest.approx(20, rel=0.1)


def send_greedily(sim, flow, seconds, rate_mbps=5):
    """The first link of the flow's path fills up, whichever that is, and empties when it leaves."""
    for _ in range(seconds * 10):
        trace = sim.traces(flow)[0]
        for link in sim.net.links:
            link.load(rate_mbps * (link in trace.links))
            link.waits_ms = dict.fromkeys((0, 1), 900 * (link is trace.links[0]))
        next(rule for rule in trace.rules if rule.cookie >> 32 & 1).bytes += rate_mbps * 12_500
        sim.run(0.1)


@pytest.mark.parametrize("queues", [(0,), (0, 1), (0, 1, 2, 3, 4)])
def test_a_flow_that_takes_its_delay_with_it_stops_moving_whatever_links_claim(simulate, queues):
    sim = simulate(prepare=lambda net: net.set_queues(*queues))
    for link in list(sim.network.links):
        sim.call(sim.flows.configure_link(link, capacity_mbps=10_000))
    flow = sim.admit("s1", "s4", max_delay_ms=50)
    send_greedily(sim, flow, 40)
    assert (sim.kinds()["flow.moved"], flow.state) == (2, "degraded")
    assert "under its own load" in flow.reason
    assert flow.reason.endswith("has no priority queue") == (queues == (0,))


def test_a_busy_flow_still_leaves_link_after_link_that_is_slow_in_every_queue(simulate):
    sim = simulate(prepare=lambda net: net.set_queues(0, 1, 2, 3, 4))
    flow = sim.admit("s1", "s4", max_delay_ms=50, bidirectional=False)
    for moves in range(1, 5):
        trace = sim.traces(flow)[0]
        usual_ms, trace.links[0].delay_ms = trace.links[0].delay_ms, 100
        for _ in range(40):
            next(rule for rule in trace.rules if rule.cookie >> 32 & 1).bytes += 60_000
            sim.run(0.1)
        trace.links[0].delay_ms = usual_ms
        assert sim.kinds()["flow.moved"] == moves
        sim.run(2)


def test_a_flow_far_over_its_bound_takes_a_much_faster_path_and_stays_degraded_there(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", max_delay_ms=10)
    sim.shape("s1", "s3", delay_ms=900)
    sim.until(lambda: sim.path("s1", "s4") == SLOW and sim.path("s4", "s1") == SLOW[::-1])
    sim.run(20)
    assert (flow.state, flow.reason) == ("degraded", "delay is 30 ms, over the bound of 10 ms")
    assert sim.kinds()["flow.moved"] <= 2


def test_counters_carry_over_a_move_and_a_reboot(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    src, dst = sim.net.hosts["s1"], sim.net.hosts["s4"]
    for disrupt in (sim.net.link("s1", "s2").cut, sim.net.switches["s1"].reboot, lambda: None):
        for _ in range(5):
            src.send(src.packet(dst))
        sim.run(1)
        disrupt()
        sim.run(3)
    assert (flow.traffic[0].packets, flow.traffic[1].packets) == (15, 0)
    assert flow.traffic[0].bytes == 15 * len(src.packet(dst))


def test_reoptimising_moves_only_what_gains(simulate):
    sim = simulate()
    flow, other = sim.admit("s1", "s4"), sim.admit("s1", "s3")
    sim.net.link("s1", "s2").cut()
    sim.run(1)
    sim.net.link("s1", "s2").restore()
    sim.run(5)
    assert sim.path("s1", "s4") == FAST
    outcomes = watch_every_change(sim, flow)
    assert sim.call(sim.flows.reoptimize()) == [flow]
    assert sim.call(sim.flows.reoptimize([flow.id, other.id])) == []
    assert (sim.path("s1", "s4"), outcomes) == (SLOW, {"delivered"})


def test_draining_empties_a_cable_of_the_flows_that_can_leave(simulate):
    sim = simulate()
    free, tied = sim.admit("s1", "s4"), sim.admit("s1", "s2", max_hops=1)
    outcomes, link = watch_every_change(sim, free), sim.link_id("s2", "s1")
    sim.call(sim.flows.configure_link(link, drained=True))
    assert (sim.path("s1", "s4"), sim.flows.flows_on(link)) == (FAST, [tied])
    assert (outcomes, tied.state) == ({"delivered"}, "active")
    sim.restart()
    sim.admit("s2", "s3")
    assert sim.path("s2", "s3") == ["s2", "s4", "s3"]
    sim.call(sim.flows.configure_link(link, drained=False))
    assert sim.call(sim.flows.reoptimize([free.id]))
    assert not any(key.startswith("link/") for key in sim.records)
