"""Where two features meet: repairs, priorities, drains and times, judged by the packets."""

import asyncio
import random
from contextlib import suppress

import pytest

from qos_app.flows.errors import FlowError, Refusal
from qos_app.network.links import LinkSettings
from tests.flows.scenes import SQUARE, now, send, shaped, udp, way

GUARANTEED = {"guarantee": True, "burst_bytes": 1500}


@pytest.mark.parametrize("why", ["displaced", "scheduled", "late", "down"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_flow_without_a_path_takes_no_wider_flows_meter(simulate, why, restart):
    sim = shaped(simulate, "ab", ("ac", {"cost": 9}), "cb", mbps=0.5)
    direct, soon = {"max_hops": 1}, sim.node.clock.unix_time() + 1
    terms = {
        "displaced": direct,
        "scheduled": {"starts_at": soon + 60},
        "late": {"starts_at": soon, "max_hops": 0},
        "down": {"via": [sim.net.switches["c"].id]},
    }[why]
    sim.put("control", "a", "b", bandwidth_mbps=0.1, max_delay_ms=900, priority=2, **direct)
    sim.put("video", "a", "b", **udp(7000, bandwidth_mbps=0.3, **terms))
    control, video = (
        send(sim, "ab", port, mbps, packet_bytes=500) for port, mbps in [(1, 0.09), (7000, 0.3)]
    )
    if why == "displaced":
        sim.put("urgent", "a", "b", **udp(9, bandwidth_mbps=0.3, priority=1, **direct))
    if why == "down":
        for end in "ab":
            sim.net.link(end, "c").cut()
    if restart:
        sim.restart()
    sim.run(3)
    assert not sim.flows.get("video").lsps
    report = control.report(until=now(sim) - 1)
    assert report.delivered == report.sent > 30
    assert {packet.meter for packet in video.packets[-50:]} == {None}
    sim.call(sim.flows.remove("video"))
    sim.run(0.2)
    assert video.packets[-1].meter == control.packets[-1].meter


@pytest.mark.parametrize(("count", "mbps"), [(2, 0.6), (2, 0.9), (6, 0.2)])
def test_flows_that_overload_a_link_together_do_not_all_leave_it(simulate, count, mbps):
    sim = shaped(simulate, "ab", "bd", ("ac", {"cost": 50}), "cd", mbps=1)
    flows = [sim.put(f"f{n}", "a", "d", **udp(n + 1, max_delay_ms=60)) for n in range(count)]
    senders = [send(sim, "ad", n + 1, mbps, packet_bytes=1400) for n in range(count)]
    sim.run(9)
    since = now(sim)
    sim.run(3)
    assert [sender.report(since, now(sim) - 1).lost for sender in senders] == [0] * count
    assert {way(sim, "ad", n + 1) for n in range(count)} == {"abd", "acd"}
    assert {flow.state for flow in flows} == {"active"}
    assert sim.kinds()["flow.moved"] < count


@pytest.mark.parametrize("other_ms", [15, 20])
def test_a_degraded_flow_leaves_a_drained_link_for_a_path_that_is_as_good(simulate, other_ms):
    sim = shaped(simulate, *SQUARE)
    flow = sim.put("f", "a", "d", **udp(1, max_delay_ms=10))
    used, other = ("b", "c") if "b" in way(sim, "ad", 1) else ("c", "b")
    sim.shape("a", other, delay_ms=other_ms)
    sim.shape("a", used, delay_ms=20)
    sim.until(lambda: flow.state == "degraded")
    sim.call(sim.flows.configure_link(sim.link_id("a", used), drained=True))
    assert (way(sim, "ad", 1), flow.state) == (f"a{other}d", "degraded")


def test_a_drain_moves_other_flows_to_make_room_and_displaces_none(simulate):
    sim = shaped(simulate, "ab", "ac", "cb", "ad", "de", "eb")
    sim.put("tight", "a", "b", **udp(1, bandwidth_mbps=15, max_hops=2, priority=7))
    free = sim.put("free", "a", "b", **udp(2, bandwidth_mbps=15))
    sim.call(sim.flows.configure_link(sim.link_id("a", "b"), drained=True))
    assert (way(sim, "ab", 1), way(sim, "ab", 2)) == ("acb", "adeb")
    sim.call(sim.flows.configure_link(sim.link_id("a", "d"), drained=True))
    sim.run(2)
    assert (way(sim, "ab", 2), free.state) == ("adeb", "active")


def answer(sim, call):
    """A reason, or the paths."""
    try:
        result = sim.call(call)
    except FlowError as error:
        return error.reason
    plans = result.plans if hasattr(result, "plans") else [x.plan for x in result[0].lsps]
    return [plan.primary for plan in plans]


def test_a_dry_run_answers_as_the_real_call_does(simulate):
    sim = shaped(simulate, "ab", max_flows=3)
    sim.net.switches["a"].tables.max_meters = 1001
    sim.restart()
    clock = sim.node.clock.unix_time()
    sim.put("f", "a", "b", **udp(1, bandwidth_mbps=12))
    answers = []
    for flow_id, fields in [
        ("f", udp(1, bandwidth_mbps=13)),
        ("f", udp(1, bandwidth_mbps=13, name="renamed")),
        ("g", udp(1)),
        ("g", udp(2, ends_at=clock - 1)),
        ("g", udp(2, bandwidth_mbps=8)),
        ("g", udp(2, bandwidth_mbps=99, starts_at=clock + 60)),
        ("g", udp(2, bandwidth_mbps=1)),
        ("h", udp(3, bandwidth_mbps=1)),
        ("h", udp(3)),
        ("i", udp(4)),
    ]:
        sim.run(1)
        request, before = sim.request("a", "b", **fields), (dict(sim.records), sim.net.contents())
        answers.append(answer(sim, sim.flows.preview(request, flow_id)))
        assert (sim.records, sim.net.contents()) == before
        assert answers[-1] == answer(sim, sim.flows.put(flow_id, request))
    assert [x for x in answers if isinstance(x, str)] == [
        "duplicate_flow",
        "invalid_request",
        "bandwidth_unavailable",
        "resources_exhausted",
        "too_many_flows",
    ]
    assert sim.call(sim.flows.preview(sim.request("a", "b", **udp(1)))).plans


def test_a_flow_starts_on_time_while_others_keep_ending(simulate):
    sim = shaped(simulate, ("ab", {"delay": 40}))
    clock = sim.node.clock.unix_time() + 2
    for n in range(50):
        sim.put(f"e{n}", "a", "b", **udp(n + 1, ends_at=clock + n / 10))
    flow = sim.put("due", "a", "b", **udp(99, starts_at=clock + 1))
    sim.until(lambda: flow.state == "active")
    assert 0 <= sim.node.clock.unix_time() - flow.request.starts_at < 0.5


def test_a_high_priority_takes_the_only_good_path_as_fast_as_any_move(simulate):
    sim = shaped(simulate, "ab", "ac", "cb")
    sim.put("high", "a", "b", **udp(1, bandwidth_mbps=15, max_delay_ms=10, priority=7))
    low = sim.put("low", "a", "b", **udp(2, bandwidth_mbps=15, max_delay_ms=10))
    sim.shape("a", "b", delay_ms=50)
    sim.until(lambda: way(sim, "ab", 1) == "acb", 2.5)
    assert (sim.flows.get("high").state, low.displaced_by) == ("active", "high")


@pytest.mark.parametrize("place", [0, 4, 8])
def test_when_capacity_falls_the_lowest_priorities_lose_their_guarantees(simulate, place):
    sim = shaped(simulate, "ab")
    terms = {"bandwidth_mbps": 0.5, "max_delay_ms": 12, **GUARANTEED}
    flows = [
        sim.put(f"f{n}", "a", "b", **udp(n + 1, priority=7 * (n == place), **terms))
        for n in range(9)
    ]
    sim.network.configure({sim.link_id("a", "b"): LinkSettings(capacity_mbps=10)})
    for _ in range(25):
        sim.run(0.05)
        assert flows[place].lsps[0].budgets
    for _ in range(50):
        assert flows[place].state == "active"
        sim.run(0.1)
    assert {flow.state for flow in flows} != {"active"}


@pytest.mark.parametrize("gap_s", [0, 0.0001, 0.002])
def test_a_high_priority_is_admitted_while_a_low_one_is_being_installed(simulate, gap_s):
    sim = shaped(simulate, "ab")
    sim.slow_control(800 * bool(gap_s))

    async def put(name, port, priority, wait_s):
        await asyncio.sleep(wait_s)
        request = sim.request("a", "b", **udp(port, bandwidth_mbps=15, priority=priority))
        with suppress(Refusal):
            await sim.flows.put(name, request)

    async def both():
        await asyncio.gather(put("low", 1, 0, 0), put("high", 2, 7, gap_s))

    sim.call(both())
    assert sim.flows.get("high").state == "active"
    assert sim.flows.reservations.reserved_mbps(sim.link_id("a", "b")) == 15


def test_a_slow_change_keeps_a_flow_neither_from_a_repair_nor_in_the_way(simulate):
    sim = shaped(simulate, "ab", "ac", "cb")
    low = sim.put("low", "a", "b", **udp(1, bandwidth_mbps=15))
    unknown = low.request.model_copy(update={"dst": "10.9.9.9"})
    slow = sim.loop.create_task(sim.flows.put("low", unknown))
    sim.run(0.1)
    sim.net.link("a", "b").cut()
    sim.until(lambda: way(sim, "ab", 1) == "acb", 0.1)
    sim.put("high", "a", "b", **udp(2, bandwidth_mbps=15, priority=7))
    assert (slow.done(), low.displaced_by) == (False, "high")
    sim.until(slow.done)
    assert slow.exception().reason == "unknown_host"


def test_room_is_made_with_the_budgets_that_the_flows_which_stay_leave(simulate):
    sim = shaped(simulate, "ab", "bc")
    tight = {"bandwidth_mbps": 1, "guarantee": True}
    sim.put("ab", "a", "b", **udp(1, burst_bytes=20_000, max_delay_ms=12, priority=7, **tight))
    bulk = sim.put("bc", "b", "c", **udp(2, bandwidth_mbps=19.5))
    flow = sim.put("ac", "a", "c", **udp(3, burst_bytes=1500, max_delay_ms=20, priority=5, **tight))
    assert (flow.state, bulk.displaced_by) == ("active", "ac")


@pytest.mark.parametrize("seed", range(4))
def test_a_priority_gets_whatever_it_would_get_without_the_lower_flows(simulate, seed):
    sim, rng = shaped(simulate, "ab", "bc"), random.Random(seed)
    for port in range(1, 25):
        fields = {"bandwidth_mbps": rng.choice([1, 3, 9]), "priority": rng.choice([0, 5, 7])}
        if rng.random() < 0.7:
            fields |= {"guarantee": True, "max_delay_ms": rng.choice([12, 20, 40])}
            fields["burst_bytes"] = rng.choice([1500, 6000, 20_000])
        request = sim.request(*rng.choice(["ab", "bc", "ac"]), **udp(port, **fields))
        if isinstance(answer(sim, sim.flows.put(f"f{port}", request)), str):
            flows = list(sim.flows.flows.values())
            for flow in (x for x in flows if x.request.priority < request.priority):
                sim.call(sim.flows.remove(flow.id))
            sim.run(0.6)
            assert isinstance(answer(sim, sim.flows.preview(request, f"f{port}")), str)
        sim.run(0.6)


def test_a_long_drain_delays_no_repair_and_no_news(simulate):
    sim = shaped(simulate, "ab", "bc", "cd", "bd")
    terms = {"bandwidth_mbps": 15, "guarantee": True, "max_delay_ms": 9000}
    big = sim.put("big", "a", "b", **udp(1, burst_bytes=10_000_000, **terms))
    sim.put("other", "b", "d", **udp(3, bandwidth_mbps=1))
    sender = send(sim, "bd", 3, 0.8)
    request = sim.request("a", "b", **udp(2, burst_bytes=1500, priority=7, **terms))
    admission = sim.loop.create_task(sim.flows.put("urgent", request))
    sim.run(0.2)
    assert big.state == "down"
    sim.net.link("b", "d").cut()
    sim.until(admission.done)
    sim.run(1)
    assert admission.result()[0].state == "active"
    assert sender.report(until=now(sim) - 0.1).lost <= 2


def test_a_displaced_flow_returns_when_another_can_move_for_it(simulate):
    sim = shaped(simulate, "ab", "ac", "cb")
    sim.net.link("a", "c").cut()
    low = sim.put("low", "a", "b", **udp(1, bandwidth_mbps=15, max_hops=1))
    sim.put("high", "a", "b", **udp(2, bandwidth_mbps=15, priority=1))
    sim.net.link("a", "c").restore()
    sim.until(lambda: low.state == "active", 4)
    assert (way(sim, "ab", 1), way(sim, "ab", 2)) == ("ab", "acb")


@pytest.mark.parametrize(("protect", "state"), [(False, "down"), (True, "degraded")])
def test_no_flow_reads_active_while_it_waits_for_its_repair(simulate, protect, state):
    sim = shaped(simulate, "ab", "ac", "cb")
    flows = [sim.put(f"f{n}", "a", "b", **udp(n + 1, priority=n, protect=protect)) for n in (0, 1)]
    sim.slow_control(50)
    sim.net.link("a", "b").cut()
    sim.run(0.06)
    assert [flow.state for flow in flows] == [state] * 2
    sim.until(lambda: all(flow.state == "active" for flow in flows), 1)
    assert (way(sim, "ab", 1), sim.kinds()["flow.repairing"]) == ("acb", 2)
