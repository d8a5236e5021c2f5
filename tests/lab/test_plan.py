import networkx as nx
import pytest

from qos_app.lab.plan import find_node, make_plan, switch_names
from qos_app.network.configured import ConfiguredTopology
from qos_app.network.ids import HOSTS, LinkId, Port
from qos_app.topology import dpids, load_topology, save_topology


def wiring(plan):
    return [(a.node, a.port, b.node, b.port, a.shape.delay_ms) for a, b in plan.cables]


def test_hosts_take_the_first_ports_and_parallel_links_stay_apart():
    plan = make_plan("parallel")
    assert plan.hosts == [("s1", 1), ("s2", 1), ("s3", 1)]
    assert wiring(plan)[:2] == [("s1", 2, "s2", 2, 20), ("s1", 3, "s2", 3, 3)]
    back = [(edge["src_port"], edge["delay"]) for edge in plan.network["s2"]["s1"].values()]
    assert back == [(2, 20), (3, 3)]


def test_named_ports_are_kept_and_decide_which_directions_belong_together():
    network = nx.MultiDiGraph()
    network.add_edge("a", "b", src_port=1, dst_port=7, delay=1)
    network.add_edge("a", "b", src_port=2, dst_port=8, delay=2)
    network.add_edge("b", "a", src_port=8, dst_port=2, delay=20)
    network.add_edge("b", "a", src_port=7, dst_port=1, delay=10)
    plan = make_plan(network, hosts=["a", "a"])
    assert plan.hosts == [("a", 3), ("a", 4)]
    assert [(b.port, b.shape.delay_ms) for _, b in plan.cables] == [(7, 10), (8, 20)]


def test_the_controller_is_told_the_rate_of_each_shaped_host_port(tmp_path):
    network = nx.MultiDiGraph([("s1", "s2"), ("s2", "s1"), ("s1", "plain"), ("plain", "s1")])
    network.add_edges_from([("s1", "dsl", {"capacity": 16}), ("dsl", "s1", {"capacity": 2})])
    nx.set_node_attributes(network, {"plain": "host", "dsl": "host"}, "role")
    save_topology(make_plan(network).for_controller(), tmp_path / "network.yaml")
    saved = load_topology(tmp_path / "network.yaml")
    capacity_mbps = ConfiguredTopology(saved, dpids(saved)).host_capacity_mbps
    plain, dsl = Port(1, 1), Port(1, 2)
    assert (capacity_mbps(LinkId(dsl, HOSTS)), capacity_mbps(LinkId(HOSTS, dsl))) == (16, 2)
    assert capacity_mbps(LinkId(plain, HOSTS)) is None


def test_the_ports_of_an_undirected_edge_belong_to_its_two_ends():
    network = nx.Graph([("a", "b", {"src_port": 5, "dst_port": 9})])
    plan = make_plan(network)
    assert wiring(plan) == [("a", 5, "b", 9, 0)]


def test_a_one_way_link_carries_nothing_back():
    plan = make_plan(nx.DiGraph([("a", "b")]))
    assert [end.shape.loss for end in plan.cables[0]] == [0, 1]
    assert list(plan.network.edges()) == [("a", "b")]


def test_the_callers_graph_is_left_as_it_was():
    network = nx.MultiDiGraph([(1, 2), (2, 1)])
    make_plan(network)
    assert nx.utils.graphs_equal(network, nx.MultiDiGraph([(1, 2), (2, 1)]))


def test_switches_keep_names_that_suit_mininet_and_answer_to_both():
    network = nx.empty_graph(["Paris", "s1", 7])
    assert switch_names(network) == {"Paris": "s2", "s1": "s1", 7: "s3"}
    assert [find_node(network, name) for name in ("s2", "s1", "7")] == ["Paris", "s1", 7]


@pytest.mark.parametrize(
    ("network", "hosts", "complaint"),
    [
        (nx.Graph(), None, "no switches"),
        (nx.path_graph("ab"), ["c"], "no switch is called 'c'; there are a, b"),
        (nx.DiGraph([("a", n, {"src_port": 1}) for n in "bc"]), None, "port 1 of a is used twice"),
        (nx.Graph([("a", "b", {"delay": -1})]), None, "delay_ms"),
    ],
)
def test_a_network_that_cannot_be_wired_is_refused(network, hosts, complaint):
    with pytest.raises(ValueError, match=complaint):
        make_plan(network, hosts)
