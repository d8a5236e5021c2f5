"""Making room for a request: by moving flows, and by displacing those of lower priority."""

import asyncio
import itertools
import random
from contextlib import suppress

import networkx as nx
import pytest

from qos_app.flows.errors import Refusal, Unavailable
from qos_app.flows.provision.persistence import Stored

CHEAP, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]  # of the diamond; each has 20 Mbit/s


def request(sim, name, mbps, priority=0, ends=("s1", "s4"), **fields):
    match = {"protocol": "udp", "dst_port": 1000 + sum(map(ord, name))}
    return sim.request(*ends, match=match, bandwidth_mbps=mbps, priority=priority, **fields)


def put(sim, name, *args, **fields):
    return sim.call(sim.flows.put(name, request(sim, name, *args, **fields)))[0]


def path(sim, name):
    """Where a packet of the flow really goes on its own rules."""
    trace = sim.traces(sim.flows.flows[name])[0]
    return [switch.name for switch in trace.switches] if trace.delivered and trace.meters else None


def states(sim):
    return {flow.id: flow.state for flow in sim.flows.flows.values()}


def down(sim):
    return {name for name, state in states(sim).items() if state == "down"}


def line(length):
    graph = nx.path_graph([f"s{n + 1}" for n in range(length)])
    nx.set_edge_attributes(graph, {edge: {"cost": 1, "capacity": 20} for edge in graph.edges})
    return graph.to_directed()


def test_a_flow_is_moved_without_loss_before_any_is_displaced(simulate):
    sim = simulate()
    bulk = put(sim, "bulk", 15, minimize="delay")
    fates = []
    for switch in sim.net.switches.values():
        switch.on_change = lambda: fates.extend(t.delivered and t.meters for t in sim.traces(bulk))
    put(sim, "voice", 10, priority=7, max_delay_ms=10)
    sim.run(2)
    assert fates and all(fates)
    assert (path(sim, "bulk"), path(sim, "voice"), down(sim)) == (CHEAP, FAST, set())
    assert "to make room for flow voice" in bulk.history[-1].detail


@pytest.mark.parametrize("queues_there", [True, False])
def test_a_flow_is_not_moved_to_where_it_would_lose_its_worst_case(simulate, queues_there):
    def prepare(net):
        net.set_queues(0, 1, 2, 3, 4)
        for port in net.switches["s2"].ports.values() if not queues_there else ():
            port.queues = {0, 1}

    sim = simulate(prepare=prepare)
    voice = put(sim, "voice", 5, minimize="delay", max_delay_ms=100, burst_bytes=3000)
    with suppress(Refusal):
        put(sim, "bulk", 18, via=[sim.net.switches["s3"].id])
    assert path(sim, "voice") == (CHEAP if queues_there else FAST)
    assert all(lsp.budgets for lsp in voice.lsps)


def test_with_no_priorities_flows_move_but_none_is_displaced(simulate):
    sim = simulate()
    put(sim, "bulk", 15, minimize="delay")
    put(sim, "voice", 10, max_delay_ms=10)
    before = dict(sim.records)
    with pytest.raises(Refusal) as refused:
        put(sim, "more", 15)
    assert refused.value.reason == "bandwidth_unavailable"
    assert (sim.records, down(sim), path(sim, "bulk")) == (before, set(), CHEAP)


def test_a_displaced_flow_says_by_whom_also_after_a_restart_and_returns(simulate):
    sim = simulate()
    put(sim, "low", 15, priority=1, max_delay_ms=10)
    put(sim, "high", 15, priority=2, max_delay_ms=10)
    for _ in range(2):
        sim.run(3)  # in which it could have taken the slow path, outside its bound
        low = sim.flows.flows["low"]
        assert (low.state, low.displaced_by, path(sim, "low")) == ("down", "high", None)
        assert "flow high" in low.reason
        sim.restart()
    with pytest.raises(Refusal):
        put(sim, "equal", 15, priority=2, max_delay_ms=10)
    sim.call(sim.flows.remove("high"))
    sim.until(lambda: not down(sim), 3)
    assert (path(sim, "low"), sim.flows.flows["low"].displaced_by) == (FAST, None)
    assert "displaced_by" not in sim.records["flow/low"]


@pytest.mark.parametrize("seed", range(6))
def test_as_few_and_as_low_as_will_do_by_brute_force(simulate, seed):
    sim, rng = simulate("diamond"), random.Random(seed)
    held = {"s2": {}, "s3": {}}
    for name in "abcdefghij":
        side, mbps, priority = rng.choice(["s2", "s3"]), rng.randint(2, 7), rng.randrange(4)
        if sum(size for size, _ in held[side].values()) + mbps <= 20:
            put(sim, name, mbps, priority, via=[sim.net.switches[side].id])
            held[side][name] = mbps, priority
    asked = rng.randint(12, 16)

    def harm(names):
        return sorted((sim.flows.flows[name].request.priority for name in names), reverse=True)

    least = min(
        harm(gone)
        for flows in held.values()
        for count in range(len(flows) + 1)
        for gone in itertools.combinations(flows, count)
        if sum(flows[name][0] for name in flows.keys() - set(gone)) + asked <= 20
    )
    put(sim, "new", asked, priority=4)
    assert harm(down(sim)) == least != []


def test_the_smallest_flow_that_will_do_is_the_one_displaced(simulate):
    sim = simulate(line(4))
    for name, mbps in [("a", 3), ("b", 12), ("c", 5)]:
        put(sim, name, mbps)
    put(sim, "new", 4, priority=1)
    assert down(sim) == {"c"}


def test_one_flow_on_both_full_links_goes_rather_than_one_on_each(simulate):
    sim = simulate(line(4))
    for name, ends in [("a", ("s1", "s2")), ("b", ("s1", "s4")), ("c", ("s3", "s4"))]:
        put(sim, name, 10, ends=ends)
    put(sim, "new", 10, priority=1)
    assert down(sim) == {"b"}


def test_a_move_spares_a_flow_from_being_displaced(simulate):
    sim = simulate()
    put(sim, "free", 8, priority=5, minimize="delay")
    put(sim, "a", 6, max_delay_ms=10)
    put(sim, "b", 6, max_delay_ms=10)
    put(sim, "new", 14, priority=1, max_delay_ms=10)
    assert (path(sim, "free"), len(down(sim))) == (CHEAP, 1)


def test_a_dry_run_names_those_affected_and_touches_nothing(simulate):
    sim = simulate()
    put(sim, "free", 8, minimize="delay")
    put(sim, "stuck", 10, max_delay_ms=10)
    before = dict(sim.records), dict(sim.flows.reservations.reserved_bps)
    room = sim.call(sim.flows.preview(request(sim, "new", 18, priority=1, max_delay_ms=10)))
    assert [[s.flow.id for s in steps] for steps in (room.moved, room.displaced)] == [
        ["free"],
        ["stuck"],
    ]
    assert (sim.records, sim.flows.reservations.reserved_bps) == before


def test_a_flow_can_grow_at_the_cost_of_a_lower_one(simulate):
    sim = simulate(line(4))
    put(sim, "low", 8)
    put(sim, "high", 10, priority=1)
    put(sim, "high", 15, priority=1)
    assert states(sim) == {"low": "down", "high": "active"}


def test_requests_at_once_each_find_a_flow_to_displace(simulate):
    sim = simulate(line(4))
    for name in "abcde":
        put(sim, name, 4)

    async def together():
        await asyncio.gather(*(sim.flows.put(n, request(sim, n, 4, 3)) for n in "vwxyz"))

    sim.call(together())
    assert down(sim) == set("abcde")


def crowd(sim):
    """A request that needs one flow moved and two displaced, and the states before and after."""
    put(sim, "free", 8, minimize="delay")
    put(sim, "a", 5, max_delay_ms=10)
    put(sim, "b", 5, max_delay_ms=10)
    sim.run(1)
    before = {"free": FAST, "a": FAST, "b": FAST}
    after = {"free": CHEAP, "a": None, "b": None, "new": FAST}
    return request(sim, "new", 18, priority=1, max_delay_ms=10), before, after


def paths(sim):
    return {name: path(sim, name) for name in sim.flows.flows}


@pytest.mark.parametrize("fault", ["disk", "first switch", "last switch"])
def test_a_fault_leaves_every_flow_as_it_was(simulate, fault, monkeypatch):
    sim = simulate()
    wanted, before, _ = crowd(sim)
    monkeypatch.setattr("qos_app.flows.placement.MAX_ATTEMPTS", 1)  # the switch fails only once
    kept = dict(sim.records), dict(sim.flows.reservations.reserved_bps), sim.flow_entries()
    if fault == "disk":
        sim.disk_full = True
    else:
        switch = sim.net.switches["s1" if fault == "first switch" else "s4"]
        sent = itertools.count(1)
        switch.on_change = lambda: next(sent) == 2 and switch.fail_next_flow_mod()
    with pytest.raises(Unavailable):
        sim.call(sim.flows.put("new", wanted))
    sim.run(1)
    assert (sim.records, sim.flows.reservations.reserved_bps, sim.flow_entries()) == kept
    assert (paths(sim), down(sim)) == (before, set())


def test_a_crash_at_any_step_leaves_all_of_it_or_none(simulate):
    outcomes = []
    for steps in range(0, 28, 3):
        sim = simulate(seed=steps)
        wanted, before, after = crowd(sim)
        sim.changes_to_live = steps
        sim.loop.create_task(sim.flows.put("new", wanted))
        sim.until(lambda sim=sim: not sim.alive, 3)
        stored = {flow.id: bool(flow.lsps) for flow in Stored.parse(sim.records).flows}
        outcomes.append(after if "new" in stored else before)
        assert stored == {name: bool(way) for name, way in outcomes[-1].items()}
        sim.restart()
        sim.run(1.5)
        assert paths(sim) == outcomes[-1]
    assert before in outcomes and after in outcomes


@pytest.mark.parametrize("names", ["az", "za"])
def test_after_a_failure_the_higher_priority_gets_what_is_left(simulate, names):
    sim, (high, low) = simulate(), names
    put(sim, "there", 8, minimize="delay")
    put(sim, low, 9, priority=1)
    put(sim, high, 11, priority=2)
    sim.net.link("s1", "s2").cut()
    sim.run(3)
    assert (path(sim, high), path(sim, low), down(sim)) == (FAST, FAST, {"there"})
    moves = [event.subject for event in sim.events if event.kind == "flow.moved"]
    assert moves[0] == high
    sim.net.link("s1", "s2").restore()
    sim.until(lambda: not down(sim))
