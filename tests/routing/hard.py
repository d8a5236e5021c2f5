"""Instances too large for brute force, which take a solver through all its stages."""

import random

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint, milp

from qos_app.routing import Graph
from tests.routing.oracle import Case, total


def grid_case(side, seed, bounded=("delay",), minimize="cost", whole=True, slack=1.3):
    """Fast links are expensive, and some cost nothing or take no time."""
    rng = random.Random(seed)
    draw = rng.randint if whole else rng.uniform
    shape = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    network = nx.MultiDiGraph(shape.to_directed())
    for _, _, link in network.edges(data=True):
        delay = max(0, draw(-5, 100))
        link.update(delay=delay, jitter=draw(0, 50), cost=max(0, draw(1, 4) * (95 - delay)))
    target = len(network) - 1 - rng.randrange(side)
    model = nx.dijkstra_path(
        network, 0, target, lambda u, v, links: links[0]["delay"] + links[0]["jitter"]
    )
    edges = [(u, v, 0) for u, v in nx.utils.pairwise(model)]
    bounds = {name: slack * total(network, edges, name) for name in bounded}
    return Case(network, 0, target, bounds, minimize)


def integer_programme_optimum(case):
    """The optimum according to HiGHS, or None if there is no path."""
    nodes, edges = list(case.network), list(case.network.edges)
    supply = [(node == case.target) - (node == case.source) for node in nodes]
    incidence = nx.incidence_matrix(case.network, nodes, edges, oriented=True)

    def column(name):
        return [total(case.network, [edge], name) for edge in edges]

    constraints = [LinearConstraint(incidence, supply, supply)]
    constraints += [LinearConstraint([column(name)], ub=most) for name, most in case.bounds.items()]
    options = {"mip_rel_gap": 0}
    return milp(
        column(case.minimize),
        integrality=1,
        bounds=(0, 1),
        constraints=constraints,
        options=options,
    ).fun


def subset_sum(stages):
    """A graph, from 0 to `stages`, and bounds that no search can finish with.

    Each stage offers a number as cost or as delay, so no path dominates another.
    """
    amounts = np.random.default_rng(0).uniform(1, 2, stages)
    edges = [(stage, stage + 1, key) for key in (0, 1) for stage in range(stages)]
    nothing = np.zeros(stages)
    graph = Graph.from_edges(edges, {"cost": [*amounts, *nothing], "delay": [*nothing, *amounts]})
    return graph, {"delay": amounts.sum() / 2}
