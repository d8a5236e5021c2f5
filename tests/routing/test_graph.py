import doctest
import math
import pickle
import re

import networkx as nx
import numpy as np
import pytest

from qos_app.routing import Graph, RoutingError, find_path, graph, search, tolerance

EDGES = [("a", "b", 0), ("b", "c", 0), ("a", "c", 0)]


@pytest.fixture
def triangle():
    return Graph.from_edges(EDGES, {"cost": [1, 1, 5], "delay": [4, 4, 1]})


def line(kind=nx.DiGraph, **second):
    return kind([("a", "b", {"cost": 1, "delay": 1}), ("b", "c", {"cost": 1, **second})])


@pytest.mark.parametrize("module", [graph, search, tolerance])
def test_docstring_examples_are_true(module):
    results = doctest.testmod(module)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_every_networkx_class_is_accepted_and_only_undirected_links_go_both_ways(kind):
    network = line(kind)
    assert find_path(network, "a", "c").edges == [("a", "b", 0), ("b", "c", 0)]
    assert find_path(network, "c", "a").found != network.is_directed()


def test_routes_hold_the_callers_own_nodes():
    nodes = [2**64 - 1, (0, 1), 2**64 - 2, frozenset("x")]
    network = nx.path_graph(nodes)
    route = find_path(network, nodes[0], nodes[-1], minimize="hops")
    assert all(ours is theirs for ours, theirs in zip(route.nodes, nodes, strict=True))


def test_a_snapshot_changes_neither_its_parent_nor_the_structure(triangle):
    assert find_path(triangle, "a", "c").nodes == ["a", "b", "c"]
    for snapshot in (triangle.with_edge(EDGES[0], cost=9), triangle.with_metrics(cost=[9, 1, 5])):
        assert find_path(snapshot, "a", "c").totals == {"cost": 5, "delay": 1, "hops": 1}
        assert snapshot.edges is triangle.edges
    assert triangle.values("cost").tolist() == [1, 1, 5]


def test_a_graph_cannot_be_changed_through_arrays():
    costs = np.ones(3)
    built = Graph.from_edges(EDGES, {"cost": costs})
    costs[:] = 7
    assert built.values("cost").tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="read-only"):
        built.values("cost")[0] = 7


def test_a_graph_with_no_edges_answers_any_query():
    empty = Graph.from_edges([], {}, nodes=[1, 2])
    assert find_path(empty, 1, 2, {"delay": 1}, bandwidth=5).status == "infeasible"
    assert find_path(empty, 1, 1).totals == {"cost": 0, "hops": 0}


@pytest.mark.parametrize(
    ("name", "value"), [("cost", -1), ("cost", math.nan), ("cost", math.inf), ("loss", 1.5)]
)
def test_a_bad_weight_is_refused_with_its_edge_and_metric(name, value):
    good = Graph.from_edges(EDGES, {name: [0, 0, 0]})
    for build in (
        lambda: Graph.from_edges(EDGES, {name: [0, value, 0]}),
        lambda: Graph.from_networkx(nx.DiGraph([("b", "c", {name: value})])),
        lambda: good.with_metrics(**{name: [0, value, 0]}),
        lambda: good.with_edge(EDGES[1], **{name: value}),
    ):
        with pytest.raises(RoutingError, match=re.escape(f"('b', 'c', 0) has {name} {value}")):
            build()


@pytest.mark.parametrize(
    ("second", "message"), [({}, "has no 'delay'"), ({"delay": "5ms"}, "'5ms', not a number")]
)
def test_an_attribute_that_is_no_metric_fails_only_the_query_that_uses_it(second, message):
    built = Graph.from_networkx(line(**second))
    assert find_path(built, "a", "c").totals == {"cost": 2, "hops": 2}
    with pytest.raises(RoutingError, match=rf"\('b', 'c', 0\).*{message}"):
        find_path(built, "a", "c", {"delay": 9})


def test_the_callers_other_attributes_may_be_negative():
    network = nx.DiGraph([(0, 1, {"cost": 1, "bearing": -30})])
    assert find_path(network, 0, 1).found
    with pytest.raises(RoutingError, match="bearing -30"):
        find_path(network, 0, 1, minimize="bearing")


@pytest.mark.parametrize(
    ("edges", "metrics", "message"),
    [
        ([(0, 1)], {}, "triples"),
        ([(0, 1, 0), (0, 1, 0)], {}, r"\(0, 1, 0\) is given twice"),
        (EDGES, {"cost": [1, 2]}, "'cost' needs one value for each of 3"),
        (EDGES, {"cost": list("xyz")}, "'cost' must hold numbers"),
        (EDGES, {"hops": [1, 2, 3]}, "built in"),
    ],
)
def test_malformed_edges_and_metrics_are_refused(edges, metrics, message):
    with pytest.raises(RoutingError, match=message):
        Graph.from_edges(edges, metrics)


def test_a_graph_that_has_answered_can_be_sent_to_another_process():
    graph = Graph.from_edges([("a", "b", 0)], {"cost": [2]})
    route = find_path(graph, "a", "b")
    assert find_path(pickle.loads(pickle.dumps(graph)), "a", "b") == route


def test_snapshots_that_differ_in_capacity_alone_each_answer_by_their_own():
    links = [("a", "b", "cheap"), ("a", "b", "expensive")]
    first = Graph.from_edges(links, {"cost": [1, 2], "capacity": [9, 5]})
    second = first.with_metrics(capacity=[5, 9])
    third = second.with_metrics(cost=[2, 1], capacity=[9, 9])
    for each, wide, narrow, cost in [(first, 0, 1, 1), (second, 1, 0, 2), (third, 1, None, 1)] * 2:
        route = find_path(each, "a", "b", bandwidth=7)
        assert (route.edges, route.totals["cost"]) == ([links[wide]], cost)
        route = find_path(each, "a", "b", {"capacity": 6}, bandwidth=1)
        assert route.edges == ([] if narrow is None else [links[narrow]])
