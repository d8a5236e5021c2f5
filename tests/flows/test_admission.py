import asyncio

import pytest

from qos_app.flows.errors import Invalid, NotFound, Overloaded, Refusal, Unavailable
from qos_app.flows.model.flow import Flow
from qos_app.routing import ALGORITHMS

SLOW, FAST = ["s1", "s2", "s4"], ["s1", "s3", "s4"]


def udp(**ports):
    return {"protocol": "udp", **ports}


def test_a_flow_takes_the_cheapest_path_inside_its_bound(simulate):
    sim = simulate()
    sim.put("f", "s1", "s4", max_delay_ms=31)
    assert sim.path("s1", "s4") == SLOW
    sim.put("f", "s1", "s4", max_delay_ms=29)
    assert (sim.path("s1", "s4"), sim.path("s4", "s1")) == (FAST, FAST[::-1])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_keeps_the_bound(simulate, algorithm):
    sim = simulate()
    sim.admit("s1", "s4", max_delay_ms=29.5, algorithm=algorithm)  # within epsilon of 30
    assert sim.path("s1", "s4") == FAST
    sim.admit("s2", "s3", algorithm=algorithm)
    assert sim.path("s2", "s3")


def test_an_algorithm_that_cannot_take_the_bounds_is_named(simulate):
    with pytest.raises(Invalid) as raised:
        simulate().admit("s1", "s4", max_delay_ms=9, max_hops=2, max_loss=0.1, algorithm="diahkp")
    assert raised.value.extra == {"field": "algorithm"}


def test_packets_are_marked_queued_and_metered(simulate):
    sim = simulate()
    sim.admit("s1", "s4", bandwidth_mbps=5)
    trace = sim.net.trace("s1", "s4")
    assert (set(trace.dscps), set(trace.queues)) == ({46}, {1})
    assert [meter.rate for meter in trace.meters] == [5000]


def test_the_more_specific_match_wins(simulate):
    sim = simulate()
    sim.admit("s1", "s4", match=udp(dst_port=5004), max_delay_ms=10)
    sim.admit("s1", "s4", match=udp())
    sim.admit("s1", "s4", max_delay_ms=10)
    sim.admit("s1", "s4", match=udp(src_port=7))
    assert sim.path("s1", "s4", ports=(7, 5004)) == FAST
    assert sim.path("s4", "s1", ports=(5004, 9)) == FAST[::-1]
    assert sim.path("s1", "s4", ports=(9, 80)) == SLOW
    assert sim.path("s1", "s4", protocol="tcp") == FAST


def test_the_same_packets_cannot_be_asked_for_twice(simulate):
    sim = simulate()
    first = sim.admit("s1", "s4", match=udp(dst_port=9))
    with pytest.raises(Refusal) as raised:
        sim.admit("s4", "s1", match=udp(src_port=9), bidirectional=False)
    assert (raised.value.reason, raised.value.extra) == ("duplicate_flow", {"flow": first.id})
    sim.call(sim.flows.remove(first.id))
    sim.admit("s4", "s1", match=udp(src_port=9))


def test_avoided_switches_and_links_and_waypoints_are_honoured(simulate):
    sim = simulate()
    s2, s3 = (sim.net.switches[name].id for name in ("s2", "s3"))
    for wish in ({"avoid_switches": [s2]}, {"avoid_links": [sim.net.link("s4", "s2").id]}):
        sim.put("f", "s1", "s4", **wish)
        assert sim.path("s1", "s4") == FAST
    sim.put("f", "s1", "s4", via=[s2, s3], minimize="delay")
    assert sim.path("s1", "s4") in (["s1", "s2", "s1", "s3", "s4"], ["s1", "s2", "s4", "s3", "s4"])
    assert [name for name in sim.path("s4", "s1") if name in ("s2", "s3")] == ["s3", "s2"]


def test_hosts_on_one_switch_meet_a_bound_of_zero(simulate):
    sim = simulate(prepare=lambda net: net.add_host("s1", "twin"))
    flow = sim.admit("s1", "twin", max_delay_ms=0, max_hops=0, bandwidth_mbps=1, protect=True)
    assert sim.path("s1", "twin") == ["s1"]
    assert flow.protected


def test_congestion_raises_cost_but_is_not_counted_as_delay(simulate):
    sim = simulate()
    sim.net.link("s1", "s3").load(20)
    sim.run(2)
    sim.admit("s1", "s4", max_delay_ms=6.1)
    assert sim.path("s1", "s4") == FAST


def test_a_link_that_is_not_yet_measured_carries_no_flow(simulate):
    sim = simulate()
    sim.net.add_link("s1", "s4", delay_ms=100)
    sim.until(lambda: sim.link_id("s1", "s4") in sim.network.links)
    assert sim.link("s1", "s4").delay_ms is None
    sim.admit("s1", "s4", minimize="delay")
    assert sim.path("s1", "s4") == FAST


def test_concurrent_requests_never_oversubscribe_and_release_exactly(simulate):
    sim = simulate()
    before = sim.net.contents()

    async def rush():
        requests = (
            sim.request("s1", "s4", match=udp(dst_port=n), bandwidth_mbps=2.1) for n in range(1, 31)
        )
        return await asyncio.gather(*map(sim.flows.admit, requests), return_exceptions=True)

    results = sim.call(rush())
    admitted = [result for result in results if isinstance(result, Flow)]
    assert len(admitted) == 2 * 9
    assert {r.reason for r in results if r not in admitted} == {"bandwidth_unavailable"}
    assert set(sim.flows.reservations.reserved_bps.values()) == {18_900_000, 2 * 18_900_000}
    for flow in admitted:
        sim.call(sim.flows.remove(flow.id))
    assert sim.flows.reservations.reserved_bps == {}
    assert sim.net.contents() == before


def test_a_flow_may_grow_into_its_own_reservation(simulate):
    sim = simulate()
    sim.put("f", "s1", "s4", bandwidth_mbps=15, max_delay_ms=10)
    sim.put("f", "s1", "s4", bandwidth_mbps=20, max_delay_ms=10)
    assert sim.flows.reservations.reserved_mbps(sim.link_id("s1", "s3")) == 20


def test_a_refused_change_leaves_the_flow_as_it_was(simulate):
    sim = simulate()
    flow = sim.put("f", "s1", "s4", bandwidth_mbps=5)
    before = sim.net.contents(), dict(sim.records), flow.request
    with pytest.raises(Refusal):
        sim.put("f", "s1", "s4", max_delay_ms=1, match=udp())
    assert (sim.net.contents(), sim.records, flow.request) == before
    sim.admit("s1", "s4", match=udp())


def test_repeating_or_renaming_touches_no_switch(simulate):
    sim = simulate()
    lsps = sim.put("f", "s1", "s4").lsps
    assert sim.put("f", "s1", "s4").lsps == lsps
    assert sim.put("f", "s1", "s4", name="voice").lsps == lsps
    assert "voice" in sim.records["flow/f"]


def test_a_switch_that_refuses_a_rule_is_routed_round(simulate):
    sim = simulate()
    sim.net.switches["s2"].fail_next_flow_mod()
    sim.admit("s1", "s4")
    assert sim.path("s1", "s4") == FAST
    assert not [rule for rule in sim.net.switches["s2"].rules() if rule.cookie >> 32 & 1]


@pytest.mark.parametrize("room", range(4))
@pytest.mark.parametrize("full", ["s1", "s3", "s4"])
def test_a_full_table_rolls_everything_back(simulate, full, room):
    sim = simulate()
    before = sim.net.contents(), dict(sim.records)
    tables = sim.net.switches[full].tables
    tables.max_rules = tables.rule_count + room
    if room >= (2 if full == "s3" else 3):  # one rule a direction, and two where it starts
        assert sim.admit("s1", "s4", max_delay_ms=10, bandwidth_mbps=1).state == "active"
        return
    with pytest.raises(Unavailable, match=f"{full} refused a rule: its flow table is full"):
        sim.admit("s1", "s4", max_delay_ms=10, bandwidth_mbps=1)
    assert (sim.net.contents(), sim.records) == before
    assert (sim.flows.flows, sim.flows.reservations.reserved_bps) == ({}, {})


def test_a_switch_that_times_out_rolls_everything_back(simulate):
    sim = simulate()
    before = sim.net.contents()
    sim.net.switches["s3"].freeze()
    with pytest.raises(Unavailable, match="s3 did not confirm"):
        sim.admit("s1", "s4", max_delay_ms=10)
    sim.net.switches["s3"].thaw()
    sim.until(lambda: sim.net.contents() == before and sim.network.is_connected(3))
    assert not any(key.startswith("flow/") for key in sim.records)


def test_a_full_disk_refuses_promises_but_not_repairs(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4")
    stored, sim.disk_full = sim.records[f"flow/{flow.id}"], True
    for call in (
        sim.flows.admit(sim.request("s2", "s3")),
        sim.flows.remove(flow.id),
        sim.flows.configure_link(sim.link_id("s1", "s3"), base_cost=1),
    ):
        with pytest.raises(Unavailable, match="disk is full"):
            sim.call(call)
    assert (list(sim.flows.flows), sim.link("s1", "s3").base_cost) == ([flow.id], 10)
    sim.net.link("s1", "s2").cut()
    sim.until(lambda: sim.path("s1", "s4") == FAST, 0.2)
    sim.disk_full = False
    sim.until(lambda: sim.records[f"flow/{flow.id}"] != stored, 2)


def test_a_preview_installs_and_reserves_nothing(simulate):
    sim = simulate("parallel")
    before = sim.net.contents()
    request = sim.request("s1", "s3", max_delay_ms=15, bandwidth_mbps=3)
    forward, _ = sim.call(sim.flows.preview(request)).plans
    assert forward.primary == (sim.link_id("s1", "s2", 1), sim.link_id("s2", "s3", 0))
    assert len(sim.call(sim.flows.frontier(request))) == 4
    assert (sim.net.contents(), sim.flows.reservations.reserved_bps) == (before, {})


def test_limits_and_unknown_ids_are_told_apart(simulate):
    sim = simulate(max_flows=1)
    sim.admit("s1", "s4")
    with pytest.raises(Overloaded):
        sim.admit("s2", "s3")
    with pytest.raises(NotFound):
        sim.call(sim.flows.remove("nothing"))


def test_capacity_cannot_be_set_below_what_is_reserved(simulate):
    sim = simulate()
    link = sim.link("s1", "s2")
    sim.call(sim.flows.configure_link(link.id, capacity_mbps=100))
    sim.admit("s1", "s2", bandwidth_mbps=50, bidirectional=False)
    for capacity in (49, None):
        with pytest.raises(Refusal, match="reserved 50"):
            sim.call(sim.flows.configure_link(link.id, capacity_mbps=capacity))
    assert link.capacity_mbps == 100


def test_a_link_that_runs_out_of_labels_is_routed_round(simulate, monkeypatch):
    monkeypatch.setattr("qos_app.flows.provision.reservations.LABELS", range(1, 4))
    sim = simulate()
    for port in (1, 2, 3, 4):
        sim.admit("s1", "s4", match=udp(dst_port=port))
    assert [sim.path("s1", "s4", ports=(9, n)) for n in (1, 2, 3, 4)] == [SLOW, SLOW, FAST, FAST]
    with pytest.raises(Refusal, match="no free label"):
        sim.admit("s1", "s4")
