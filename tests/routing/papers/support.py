"""Queries that are harder than Hypothesis tends to draw, yet small enough for brute force."""

import random
from functools import cache
from itertools import pairwise

import networkx as nx

from qos_app.routing import Graph, find_path
from qos_app.topology import generators
from tests.routing.oracle import Case, assert_is_honest, optimum, simple_paths, total


def solve(case, algorithm, **knobs):
    return find_path(
        case.network, case.source, case.target, algorithm=algorithm, **case.options, **knobs
    )


def assert_is_approximation(case, route, epsilon):
    assert_is_honest(case, route)
    best = optimum(case)
    if best is None:
        assert route.status == "infeasible"
        return
    [(metric, bound)] = case.bounds.items()
    assert route.status in ("optimal", "approximate")
    assert route.totals[case.minimize] <= best * (1 + 1e-9)
    assert route.totals[metric] <= (1 + epsilon) * bound * (1 + 1e-9)
    assert (route.status == "approximate") == (route.totals[metric] > bound * (1 + 1e-10))


def multigraph(links, metrics=("delay", "cost")):
    """From rows of (from, to, one value for each metric)."""
    network = nx.MultiDiGraph()
    for u, v, *values in links:
        network.add_edge(u, v, **dict(zip(metrics, values, strict=True)))
    return network


@cache
def tangled_cases(bounded=("delay",), integers=False, count=60):
    """Eight nodes, many cycles, metrics at odds with each other, and bounds that bite."""
    cases = []
    for seed in range(count):
        rng = random.Random(seed)
        draw = (lambda: rng.randint(0, 9)) if integers or seed % 2 else (lambda: 9 * rng.random())  # noqa: B023
        ends = [(u, v) for u in range(8) for v in range(8) if u != v and abs(u - v) <= 2]
        ends = [*pairwise(range(8)), *rng.sample(ends, 18)]
        rows = [
            (u, v, delay := draw(), (9 - delay) * rng.randint(1, 3), 9 - delay + draw())
            for u, v in ends
        ]
        network = multigraph(rows, ("delay", "cost", "jitter"))
        paths = sorted(simple_paths(network, 0, 7), key=lambda path: total(network, path, "delay"))
        model = rng.choice(paths[: 1 + len(paths) // 4])
        share = rng.choice([1, 1, 0.9])
        cases.append(
            Case(network, 0, 7, {name: share * total(network, model, name) for name in bounded})
        )
    return cases


@cache
def grid(side):
    """A lattice whose fast links are expensive, and a delay halfway along the frontier."""
    graph = Graph.from_networkx(generators.with_integer_weights(generators.lattice(side), 2))
    ends = (find_path(graph, 0, side**2 - 1, minimize=metric) for metric in ("delay", "cost"))
    return graph, sum(route.totals["delay"] for route in ends) // 2
