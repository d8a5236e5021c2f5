"""Backups that share no switch, or no shared-risk group, with their path."""

import networkx as nx
import pytest
from pydantic import ValidationError

from qos_app.flows.errors import Refusal


def bow_tie(**srlgs):
    """Two cheap link-disjoint ways from a to z meet at m. An expensive one goes round by r."""
    graph = nx.Graph()
    for way, cost in [("abmxz", 1), ("acmyz", 2), ("arz", 50)]:
        nx.add_path(graph, way, cost=cost, capacity=20, delay=1)
    for cable, names in srlgs.items():
        graph.edges[tuple(cable)]["srlgs"] = names
    return graph.to_directed()


def backup(sim, flow):
    lsp = flow.lsps[0]
    return "".join(map(sim.network.name, lsp.leg.switches(lsp.backup.links)))


@pytest.mark.parametrize("lost", "bmx")
def test_with_node_diversity_any_switch_in_the_middle_may_fail_with_no_controller(simulate, lost):
    sim = simulate(bow_tie())
    plain = sim.put("plain", "a", "z", protect=True, match={"protocol": "tcp"})
    flow = sim.put("v", "a", "z", protect=True, diversity="node")
    sim.kill()
    for neighbour in bow_tie()[lost]:
        sim.net.link(lost, neighbour).cut()
    sim.run(0.1)
    assert [trace.delivered for trace in sim.traces(flow)] == [True, True]
    assert sim.traces(plain)[0].delivered == (lost != "m")


def test_groups_from_the_topology_file_keep_a_backup_out_of_the_duct(simulate):
    sim = simulate(bow_tie(ab=["duct", "west"], yz=["duct"]))
    assert backup(sim, sim.put("v", "a", "z", protect=True)) == "acmyz"
    assert backup(sim, sim.put("v", "a", "z", protect=True, diversity="srlg")) == "arz"


def test_a_path_that_has_no_diverse_backup_gives_way_to_one_that_has(simulate):
    sim = simulate(bow_tie(ab=["one", "two"], ac=["one"], ar=["two"]))
    flow = sim.put("v", "a", "z", protect=True, diversity="srlg")
    assert ("".join(sim.path("a", "z")), backup(sim, flow)) == ("acmxz", "arz")


def test_groups_set_later_are_stored_and_replace_or_end_the_backup(simulate):
    sim = simulate(bow_tie())
    sim.put("v", "a", "z", protect=True, diversity="srlg")

    def set_groups(*cables):
        for cable in cables:
            sim.call(sim.flows.configure_link(sim.link_id(*cable), srlgs=["duct"]))
        sim.run(3)
        return sim.flows.flows["v"]

    assert backup(sim, set_groups("ab", "ca")) == "arz"
    sim.restart()
    assert list(sim.link("b", "a").srlgs) == ["duct"]
    flow = set_groups("ar")
    assert (flow.state, flow.protected) == ("active", False)


def test_a_refusal_suggests_the_diversity_that_can_be_had(simulate):
    graph = bow_tie()
    graph.remove_node("r")
    sim = simulate(graph)
    with pytest.raises(Refusal, match="no switch") as refused:
        sim.put("v", "a", "z", protect=True, diversity="node")
    suggestion = refused.value.extra["suggestion"]
    assert (refused.value.reason, suggestion.keys()) == ("no_backup", {"src", "dst", "protect"})

    with pytest.raises(ValidationError, match="needs protect"):
        sim.request("a", "z", diversity="node")
    with pytest.raises(ValidationError, match="via"):
        sim.request("a", "z", protect=True, diversity="node", via=[sim.net.switches["m"].id])
