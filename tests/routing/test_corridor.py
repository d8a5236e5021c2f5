"""Queries whose cheapest path just misses a bound, which `auto` first tries inside a corridor."""

import math
import random

import networkx as nx
import pytest

from benchmarks.peers.instances import planar
from qos_app.routing import Graph, Query, find_path, find_paths
from tests.routing.hard import grid_case, integer_programme_optimum
from tests.routing.oracle import Case, assert_is_exact, assert_is_path, meets


def narrowly_missed(network, source, target, names, share):
    cheapest = find_path(network, source, target).totals
    return Case(network, source, target, {name: share * cheapest[name] for name in names})


@pytest.mark.parametrize("seed", range(60))
def test_small_networks_match_brute_force(seed):
    rng = random.Random(seed)
    network = nx.MultiDiGraph(nx.gnm_random_graph(7, 22, seed, directed=True))
    network.add_edges_from(nx.utils.pairwise(range(7)))
    spread = rng.choice([0.01, 0.1, 1])
    for u, v, link in network.edges(data=True):
        for name in ("cost", "delay", "jitter"):
            link[name] = abs(u - v) * (1 + spread * rng.random())
    names = rng.choice([["delay"], ["delay", "jitter"]])
    case = narrowly_missed(network, 0, 6, names, 1 - min(0.1, spread * rng.random() / 3))
    assert_is_exact(case, find_path(network, 0, 6, case.bounds))


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("share", [0.999, 0.95, 0.86])
def test_grids_match_an_integer_programme(whole, share):
    grid = grid_case(16, 2, whole=whole)
    case = narrowly_missed(grid.network, 0, grid.target, ["delay"], share)
    route = find_path(case.network, 0, case.target, case.bounds)
    assert route.status == "optimal"
    assert_is_path(case, route)
    assert meets(case.network, route.edges, case.bounds)
    assert route.totals["cost"] == pytest.approx(integer_programme_optimum(case))


@pytest.mark.parametrize("unit", [1, 0.1, 1e-320, 1e90])
@pytest.mark.parametrize(
    ("other_cost", "other_delay", "expected"),
    [(1001, 90, 1001), (5000, 90, 5000), (1001, 101, math.inf)],
    ids=["inside", "outside", "nowhere"],
)
def test_the_answer_is_found_wherever_it_lies(unit, other_cost, other_delay, expected):
    edges = [("s", "t", 0), ("s", "round", 0), ("round", "t", 0)]
    costs = [1000 * unit, 0, other_cost * unit]
    graph = Graph.from_edges(edges, {"cost": costs, "delay": [105, 0, other_delay]})
    route = find_path(graph, "s", "t", {"delay": 100})
    assert route.status == ("optimal" if expected < math.inf else "infeasible")
    assert route.totals.get("cost", math.inf) == expected * unit


def test_a_corridor_spares_most_of_a_map_and_changes_no_answer():
    cases = planar(4000, 10)["middle"]
    graph, alone, open_ = cases[0].instance.graph(), 0, 0
    for case in cases:
        route = find_path(graph, case.source, case.target, case.bounds)
        query = Query(case.source, case.target, case.bounds)
        unfenced, _ = find_paths(graph, [query, query], threads=1)  # these two share their trees
        assert route == unfenced
        alone, open_ = alone + route.work["settled"], open_ + unfenced.work["settled"]
    assert alone < 0.6 * open_
