"""The algorithms in examples/."""

import random
import runpy

import networkx as nx

from qos_app import simulate
from tests.simulator.support import EXAMPLES


def test_a_link_is_critical_exactly_if_less_of_it_lowers_the_maximum_flow():
    critical_links = runpy.run_path(EXAMPLES / "mira.py")["critical_links"]
    for seed in range(15):
        network, draw = nx.gnp_random_graph(6, 0.5, seed, directed=True), random.Random(seed)
        nx.set_edge_attributes(network, {e: draw.randint(1, 3) for e in network.edges}, "capacity")
        most, expected = nx.maximum_flow_value(network, 0, 5), set()
        for u, v, link in network.edges(data=True):
            link["capacity"] -= 0.5
            if nx.maximum_flow_value(network, 0, 5) < most:
                expected.add((u, v))
            link["capacity"] += 0.5
        assert set(critical_links(network, 0, 5)) == expected


def test_mira_refuses_fewer_than_widest_shortest_and_that_fewer_than_fewest_hops():
    names = [f"{EXAMPLES}/mira.py:mira", "widest-shortest", "fewest-hops"]
    options = {"demands": EXAMPLES / "mesh_demands.csv", "one_way": True, "warm_up": 1}
    items = simulate(EXAMPLES / "mesh.csv", 22, 4, names, arrivals=2000, runs=2, **options)
    for mira, widest, fewest in zip(*(item["runs"] for item in items), strict=True):
        assert mira["blocking"] < widest["blocking"] < fewest["blocking"]


def test_the_q_learner_does_better_with_what_it_has_saved():
    def study(seed, arrivals, **params):
        learner = f"{EXAMPLES}/q_learning.py:QLearner"
        options = {"arrivals": arrivals, "runs": 2, "warm_up": 0, "seed": seed, "params": params}
        return simulate("demo", 1, 1, learner, max_delay_ms=30, **options)[0]

    study(1, 1600, save="q")
    novice, trained = study(2, 100), study(2, 100, load="q-QLearner-1-1.json")
    assert trained["hops"] < novice["hops"]
    assert trained["blocking"] < novice["blocking"] / 2
