import networkx as nx
import pytest

from qos_app.flows.errors import Refusal


def ladder():
    """Three disjoint paths of three links from s1 to s2, each more expensive than the last."""
    graph = nx.MultiDiGraph()
    for cost, (a, b) in enumerate([("s3", "s4"), ("s5", "s6"), ("s7", "s8")], 1):
        for path in (["s1", a, b, "s2"], ["s2", b, a, "s1"]):
            nx.add_path(graph, path, delay=2, cost=cost, capacity=10)
    return graph


@pytest.mark.parametrize("cut", [("s1", "s3"), ("s3", "s4"), ("s4", "s2")])
def test_the_switches_fail_over_by_themselves_wherever_the_path_breaks(simulate, cut):
    sim = simulate(ladder())
    flow = sim.admit("s1", "s2", protect=True, bandwidth_mbps=4)
    sim.kill()
    sim.net.link(*cut).cut()
    forward, reverse = sim.traces(flow)
    assert (forward.delivered, reverse.delivered, set(forward.dscps)) == (True, True, {46})
    assert sim.path("s1", "s2")[-4:] == ["s1", "s5", "s6", "s2"]


def test_the_backup_becomes_the_primary_and_gets_a_backup(simulate):
    sim = simulate(ladder())
    flow = sim.admit("s1", "s2", protect=True, bandwidth_mbps=10)
    entries = sim.flow_entries()
    assert len(sim.flows.reservations.reserved_bps) == 12 + 4  # and both ways to both hosts
    sim.net.link("s4", "s2").cut()
    for _ in range(1000):
        assert all(trace.delivered for trace in sim.traces(flow))
        sim.run(0.001)
    assert (sim.path("s1", "s2"), flow.protected) == (["s1", "s5", "s6", "s2"], True)
    assert (sim.flow_entries(), len(sim.flows.reservations.reserved_bps)) == (entries, 16)
    sim.kill()
    sim.net.link("s5", "s6").cut()
    assert sim.path("s1", "s2")[-4:] == ["s1", "s7", "s8", "s2"]


def test_a_backup_that_breaks_in_the_middle_of_a_swap_is_replaced(simulate):
    sim = simulate(ladder())
    flow = sim.admit("s1", "s2", protect=True)
    sim.net.switches["s5"].on_change = sim.net.link("s5", "s6").cut
    sim.net.link("s3", "s4").cut()
    sim.until(lambda: sim.path("s1", "s2") == ["s1", "s7", "s8", "s2"], 0.5)
    sim.run(2)
    assert (flow.state, flow.protected, sim.flow_entries()) == ("active", False, {"rules": 10})


def test_a_lost_backup_is_reported_and_found_again(simulate):
    sim = simulate()
    flow = sim.admit("s1", "s4", protect=True, bandwidth_mbps=1)
    sim.net.link("s3", "s4").cut()
    sim.until(lambda: not flow.protected, 2)
    assert (flow.state, flow.history[-1].kind) == ("active", "flow.unprotected")
    sim.net.link("s3", "s4").restore()
    sim.until(lambda: flow.protected, 3)


def test_a_silent_link_is_noticed_by_its_missed_probes(simulate):
    sim = simulate(ladder())
    sim.admit("s1", "s2", protect=True)
    sim.net.link("s3", "s4").silence()
    sim.until(lambda: sim.path("s1", "s2") == ["s1", "s5", "s6", "s2"], 2.5)


def test_a_pair_is_found_where_the_best_path_blocks_every_backup(simulate):
    sim = simulate("trap")
    lsp = sim.admit("s1", "s6", protect=True, max_delay_ms=13).lsps[0]
    paths = {tuple(lsp.leg.switches(path.links)) for path in (lsp.primary, lsp.backup)}
    assert paths == {(1, 2, 5, 6), (1, 4, 3, 6)}
    with pytest.raises(Refusal, match="link-disjoint"):
        sim.admit("s1", "s6", protect=True, max_delay_ms=11, match={"protocol": "udp"})


def test_parallel_links_protect_each_other(simulate):
    sim = simulate("parallel")
    flow = sim.admit("s1", "s3", protect=True)
    sim.kill()
    sim.net.link("s2", "s3").cut()
    assert all(trace.delivered for trace in sim.traces(flow))


def test_protected_flows_go_round_a_switch_without_groups(simulate):
    sim = simulate(ladder(), prepare=lambda net: net.switches["s3"].lack("groups"))
    sim.admit("s1", "s2", protect=True)
    assert sim.path("s1", "s2") == ["s1", "s5", "s6", "s2"]
