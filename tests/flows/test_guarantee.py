"""Worst cases: stated, kept against other flows, and true for every packet."""

import itertools
import random

import networkx as nx
import pytest
from pydantic import ValidationError

from qos_app.api.views import flow_view
from qos_app.calculus import curves
from qos_app.calculus.analysis import Analysis
from qos_app.flows.errors import Refusal
from qos_app.flows.model.lsp import Plan, find_leg
from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.service import Budgeting
from qos_app.flows.provision.allotment import allot
from qos_app.flows.provision.budgets import NoBudget
from qos_app.network.links import LinkSettings
from qos_app.topology import load_topology
from tests.flows import worst_cases
from tests.flows.worst_cases import all_queues

SLOW, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]


@pytest.fixture
def sim(simulate):
    return simulate(prepare=all_queues)


def udp(port, **fields):
    return {"match": {"protocol": "udp", "dst_port": port}, **fields}


def voice(port=5004, **fields):
    terms = {"bandwidth_mbps": 1, "burst_bytes": 3000, "max_delay_ms": 10, "guarantee": True}
    return udp(port, **terms | fields)


def shown(sim, flow):
    return flow_view(sim.network, flow)["forward"]


def queues(sim, flow):
    return sim.traces(flow)[0].queues[:-1]


def refusal_of(sim, src, dst, **fields):
    with pytest.raises(Refusal) as refused:
        sim.admit(src, dst, **fields)
    return refused.value


@pytest.mark.parametrize("fields", [{"max_delay_ms": 5}, {"bandwidth_mbps": 1}, {}])
def test_a_guarantee_needs_a_bandwidth_and_a_delay_bound(fields):
    with pytest.raises(ValidationError, match="needs bandwidth_mbps and max_delay_ms"):
        FlowRequest(src="10.0.0.1", dst="10.0.0.2", guarantee=True, **fields)


def test_a_voice_flow_is_served_before_bursty_and_unmetered_flows(sim):
    flow = sim.admit("s1", "s3", **udp(1, bandwidth_mbps=1, max_delay_ms=10))
    bursty = sim.admit("s1", "s3", **udp(2, bandwidth_mbps=12, max_delay_ms=20))
    greedy = sim.admit("s1", "s3", match={"protocol": "tcp"}, max_hops=1)
    assert [queues(sim, each) for each in (flow, bursty, greedy)] == [(4,), (2,), (1,)]
    assert [sim.traces(each)[0].dscps for each in (flow, bursty)] == [(47, 46), (39, 46)]
    assert 3 < shown(sim, flow)["worst_case_delay_ms"] <= 10
    assert [shown(sim, each)["worst_case_delay_ms"] for each in (bursty, greedy)] == [None] * 2


def test_a_full_queue_of_unmetered_flows_neither_moves_nor_bars_an_isolated_flow(sim):
    flow = sim.admit("s1", "s3", **voice())
    sim.net.link("s1", "s3").waits_ms = {1: 50}
    sim.run(5)
    assert sim.link("s1", "s3").delay_ms > 50
    later = sim.admit("s1", "s3", **udp(2, bandwidth_mbps=12, max_delay_ms=10))
    sim.run(3)
    assert (flow.state, later.state, sim.kinds()["flow.moved"]) == ("active", "active", 0)
    assert shown(sim, flow)["delay_ms"] == pytest.approx(3, abs=0.1)


def test_with_two_queues_flows_are_as_they_were_and_a_guarantee_names_the_link(simulate):
    sim = simulate()
    refusal = refusal_of(sim, "s1", "s3", **voice())
    assert (refusal.reason, "s1 to s3" in refusal.detail) == ("queues_unavailable", True)
    flow = sim.call(sim.flows.admit(FlowRequest(**refusal.extra["suggestion"])))
    assert (queues(sim, flow), sim.traces(flow)[0].dscps) == ((1,), (46, 46))
    assert shown(sim, flow)["worst_case_delay_ms"] is None

    all_queues(sim.net)
    sim.until(lambda: queues(sim, flow) == (2,))
    sim.run(3)
    assert sim.call(sim.flows.reoptimize()) == [flow]
    assert shown(sim, flow)["worst_case_delay_ms"] <= 10


@pytest.mark.parametrize(
    "algorithm", ["auto", "diahkp", "hamcra", "rda", "pda", "dp", "larac", "pareto1"]
)
def test_a_guarantee_leaves_a_path_whose_median_alone_would_do(sim, algorithm):
    terms = voice(max_delay_ms=32, algorithm=algorithm)
    plain = sim.call(sim.flows.preview(sim.request("s1", "s4", **terms | {"guarantee": False})))
    flow = sim.admit("s1", "s4", **terms)
    assert [switch.name for switch in sim.traces(flow)[0].switches] == FAST
    assert algorithm != "auto" or plain.plans[0].primary != flow.lsps[0].primary.links
    assert shown(sim, flow)["worst_case_delay_ms"] <= 32


@pytest.mark.parametrize("seed", range(3))
def test_a_guarantee_gets_the_cheapest_path_that_can_have_it(simulate, seed):
    graph = worst_cases.ladder(random.Random(seed))
    sim = simulate(graph, seed=seed, prepare=all_queues)
    pick, outcomes, book = sim.random.choice, set(), sim.flows.reservations.budgets
    for port in range(1, 50):
        src, dst = sim.random.sample(sorted(graph), 2)
        terms = voice(port, bandwidth_mbps=pick([0.5, 3]), max_delay_ms=pick([12, 20, 30]))
        request = sim.request(src, dst, bidirectional=False, **terms)
        leg, costs = find_leg(sim.network, request.selectors()[0]), []
        for path in nx.all_simple_paths(graph, src, dst):
            links = tuple(sim.link_id(*ends) for ends in itertools.pairwise(path))
            free_bps = min(map(sim.flows.reservations.free_bps, links))
            try:
                allot(book, "", request, [Plan(leg, links, None, "", Budgeting.REQUIRED)])
            except NoBudget:
                continue
            costs += [sum(sim.network.links[link].cost for link in links)] * (
                free_bps >= request.bandwidth_mbps * 1e6
            )
        try:
            cost = shown(sim, sim.call(sim.flows.admit(request)))["cost"]
        except Refusal:
            cost = None
        if not sim.kinds()["flow.moved"]:  # or others have made room for it
            assert cost == min(costs, default=None)
        outcomes.add(cost is None)
        sim.events.clear()
    assert outcomes == {False, True}


@pytest.mark.parametrize(
    ("fields", "reason", "changed"),
    [
        ({"burst_bytes": 60_000}, "burst_too_large", "burst_bytes"),
        ({"max_delay_ms": 3.5}, "worst_case_unreachable", "max_delay_ms"),
        ({"max_delay_ms": 2}, "delay_unreachable", "max_delay_ms"),
        ({"bandwidth_mbps": 30}, "bandwidth_unavailable", "bandwidth_mbps"),
        ({"bandwidth_mbps": 20}, "bandwidth_unavailable", "guarantee"),
        ({"protect": True, "max_delay_ms": 34}, "worst_case_unreachable", "max_delay_ms"),
    ],
)
def test_a_refusal_names_its_cause_and_suggests_a_request_that_is_admitted(
    sim, fields, reason, changed
):
    terms = voice(**fields)
    refusal = refusal_of(sim, "s1", "s3", **terms)
    suggested = FlowRequest(**refusal.extra["suggestion"])
    assert (refusal.reason, getattr(suggested, changed) != terms[changed]) == (reason, True)
    assert suggested.guarantee or reason == "bandwidth_unavailable"
    flow = sim.call(sim.flows.admit(suggested))
    sim.run(3)
    assert flow.state == "active"


def fill(sim, **fields):
    """Guarantee flows on the link from s1 to s3 until one is refused."""
    flows = []
    for port in itertools.count(1):
        try:
            flows.append(sim.put(f"v{port}", "s1", "s3", **voice(port, max_hops=1, **fields)))
        except Refusal as refusal:
            return flows, refusal


def test_voice_flows_with_25_ms_to_spare_fill_more_than_half_a_link(sim):
    flows, refusal = fill(sim, bandwidth_mbps=0.2, burst_bytes=500, max_delay_ms=28)
    assert len(flows) * 0.2 > 10
    assert sim.call(
        sim.flows.admit(FlowRequest(**refusal.extra["suggestion"] | {"max_hops": None}))
    )


def test_later_flows_never_change_a_worst_case_and_are_still_admitted_without_one(sim):
    first = sim.admit("s1", "s3", **voice(9999, max_hops=1))
    before = shown(sim, first)["worst_case_delay_ms"]
    flows, refusal = fill(sim)
    assert (bool(flows), refusal.reason) == (True, "burst_too_large")
    plain = sim.admit("s1", "s3", **udp(7000, bandwidth_mbps=12, max_delay_ms=10))
    assert shown(sim, plain)["worst_case_delay_ms"] is None
    assert shown(sim, first)["worst_case_delay_ms"] == pytest.approx(before)


def test_budgets_that_nobody_asked_for_give_way_to_a_guarantee(simulate):
    sim = simulate(worst_cases.line(20), prepare=all_queues)
    terms = {"bandwidth_mbps": 0.1, "max_delay_ms": 12}
    plain = [sim.admit(0, 1, **udp(port, **terms)) for port in (1, 2)]
    assert all(shown(sim, flow)["worst_case_delay_ms"] <= 12 for flow in plain)
    flow = sim.admit(0, 1, **udp(3, **terms, guarantee=True))
    assert shown(sim, flow)["worst_case_delay_ms"] <= 12
    assert sorted(queues(sim, each) for each in plain) == [(2,), (4,)]
    assert [each.state for each in plain] == ["active"] * 2


def test_no_guarantee_is_given_on_a_capacity_that_is_a_guess(simulate):
    sim = simulate(
        nx.empty_graph(2), prepare=lambda net: (net.add_link(0, 1, 1, 0), all_queues(net))
    )
    refusal = refusal_of(sim, 0, 1, **voice())
    assert (refusal.reason, "qos links set" in refusal.detail) == ("capacity_unknown", True)
    plain = sim.call(sim.flows.admit(FlowRequest(**refusal.extra["suggestion"])))
    assert shown(sim, plain)["worst_case_delay_ms"] is None
    for link in list(sim.network.links):
        sim.call(sim.flows.configure_link(link, capacity_mbps=20))
    assert shown(sim, sim.admit(0, 1, **voice(2)))["worst_case_delay_ms"] <= 10


@pytest.mark.parametrize(
    ("pairs", "least"), [([(0, 3)], 28), ([(0, 3), (0, 1), (1, 2), (2, 3)], 45)]
)
def test_three_links_in_a_row_are_filled_and_no_packet_is_late(simulate, pairs, least):
    graph = worst_cases.line(20, 20, 20)
    sim = simulate(graph, prepare=all_queues)
    assert worst_cases.fill(sim, graph, itertools.cycle(pairs), 2 * len(pairs)) >= least
    assert late_packets(sim, graph, victims=8) == []


def test_the_demo_network_takes_170_guarantees(simulate):
    graph = load_topology("demo")
    sim = simulate(graph, prepare=all_queues)
    pairs = itertools.islice(worst_cases.any_pairs(graph), 170)
    assert worst_cases.fill(sim, graph, pairs, minimize="delay") == 170


def test_a_lowered_capacity_is_not_trusted_to_spread_bursts_out(simulate):
    graph = worst_cases.line(100, 20)
    sim = simulate(graph, prepare=all_queues)
    sim.call(sim.flows.configure_link(sim.link_id(0, 1), capacity_mbps=10))
    for ends in ((0, 2), (1, 2)):
        worst_cases.fill(sim, graph, [ends] * 12, bidirectional=False)
    assert late_packets(sim, graph) == []


def test_a_batch_of_guarantees_gets_as_many_as_one_by_one(simulate):
    one_by_one, _ = fill(simulate(prepare=all_queues))
    sim = simulate(prepare=all_queues)
    calls = [
        sim.loop.create_task(sim.flows.admit(sim.request("s1", "s3", **voice(port, max_hops=1))))
        for port in range(1, 13)
    ]
    sim.until(lambda: all(call.done() for call in calls))
    reasons = [call.exception().reason for call in calls if call.exception()]
    assert len(calls) - len(reasons) >= len(one_by_one)
    assert set(reasons) == {"burst_too_large"}


def test_a_higher_priority_displaces_flows_from_the_queues_too(sim):
    flows, _ = fill(sim)
    urgent = sim.admit("s1", "s3", **voice(9999, max_hops=1, priority=5))
    assert shown(sim, urgent)["worst_case_delay_ms"] <= 10
    assert [flow.state for flow in flows].count("down") == 1


def test_a_guarantee_moves_when_its_links_slow_down(sim):
    flow = sim.admit("s1", "s4", **voice(max_delay_ms=40))
    sim.shape("s1", "s2", delay_ms=23)  # the median stays inside the bound
    sim.until(lambda: [s.name for s in sim.traces(flow)[0].switches] == FAST, 3)
    assert (flow.state, shown(sim, flow)["worst_case_delay_ms"] <= 40) == ("active", True)


def test_a_flow_is_degraded_while_its_guarantee_is_lost(sim):
    flow = sim.admit("s1", "s3", **voice())
    sim.shape("s1", "s3", delay_ms=9)
    sim.until(lambda: flow.state == "degraded", 3)
    assert flow.reason.startswith("its guarantee is lost: the worst case is")
    sim.shape("s1", "s3", delay_ms=3)
    sim.until(lambda: flow.state == "active", 5)


@pytest.mark.parametrize("loss", ["capacity", "queues"])
def test_a_worst_case_that_a_link_can_no_longer_keep_is_withdrawn(sim, loss):
    flow = sim.admit("s1", "s3", **voice())
    plain = sim.admit("s1", "s3", **voice(2, guarantee=False))
    link = sim.link_id("s1", "s3")
    if loss == "capacity":
        sim.network.configure({link: LinkSettings(capacity_mbps=2.5)})
    else:
        sim.net.set_queues(0, 1)
    sim.until(lambda: flow.state == "degraded")
    sim.run(1)
    assert shown(sim, flow)["worst_case_delay_ms"] is None
    assert (plain.state, (shown(sim, plain)["worst_case_delay_ms"] or 99) > 10) == ("active", True)
    sim.network.configure({link: LinkSettings()})
    all_queues(sim.net)
    sim.until(lambda: flow.state == "active", 20)


def test_a_backup_has_a_worst_case_too_and_a_restart_keeps_both(sim):
    sim.put("f", "s1", "s4", **voice(max_delay_ms=60, protect=True))
    before, rules = shown(sim, sim.flows.get("f")), sim.net.contents()
    assert 6 < before["backup"]["worst_case_delay_ms"] <= 60
    sim.restart()
    sim.run(3)
    after = shown(sim, sim.flows.get("f"))
    assert after["worst_case_delay_ms"] == pytest.approx(before["worst_case_delay_ms"], abs=0.01)
    assert sim.net.contents() == rules
    sim.net.link("s2", "s4").cut()
    sim.run(2)
    flow = sim.flows.get("f")
    assert (flow.state, shown(sim, flow)["worst_case_delay_ms"] <= 60) == ("active", True)
    sim.call(sim.flows.remove("f"))
    assert not sim.flows.reservations.budgets.held_by("f")


def late_packets(sim, graph, cuts=0, victims=None):
    """Packets slower than stated: as things are, and with each of some links cut."""
    flows, stated = list(sim.flows.flows.values()), worst_cases.stated(sim)
    assert len(stated) >= 15
    sim.kill()
    late = []
    for cut in (None, *sim.random.sample(sim.net.links, cuts)):
        if cut:
            cut.cut()
        slowest = worst_cases.slowest_packets(sim, graph, flows, victims)
        for key, (links, slowest_ms) in slowest.items():
            for path in (stated[key], stated[key]["backup"]) if key in stated else ():
                if path and path["links"] == links and slowest_ms > path["worst_case_delay_ms"]:
                    late.append((key, slowest_ms, path["worst_case_delay_ms"]))
        if cut:
            cut.restore()
    return late


def churned(simulate, seed):
    graph = worst_cases.ladder(random.Random(seed))
    sim = simulate(graph, seed=seed, prepare=all_queues)
    worst_cases.churn(sim, 90)
    return sim, graph


@pytest.mark.parametrize("seed", range(4))
def test_no_simulated_packet_exceeds_its_worst_case(simulate, seed):
    assert late_packets(*churned(simulate, seed), cuts=3) == []


def test_the_simulation_finds_late_packets_when_waits_are_a_fifth_shorter(simulate, monkeypatch):
    strict = curves.longest_wait_ms
    monkeypatch.setattr(curves, "longest_wait_ms", lambda *terms: 0.8 * strict(*terms))
    graph = worst_cases.line(20, 20, 20)
    sim = simulate(graph, prepare=all_queues)
    worst_cases.fill(sim, graph, itertools.repeat((0, 3)), 1, bandwidth_mbps=0.3)
    assert late_packets(sim, graph, victims=2)


def test_the_simulation_finds_late_packets_when_promises_are_ignored(simulate, monkeypatch):
    monkeypatch.setattr(Analysis, "broken", lambda *_: [])
    assert late_packets(*churned(simulate, 0))
