"""`find_paths_from`: the cheapest paths under one bound, from one source to every node."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

from qos_app.routing.graph import Graph
from qos_app.routing.kernels.trees import NONE
from qos_app.routing.papers import discretization, pareto
from qos_app.routing.papers.common import fastest_paths, require_choice, require_one_bound
from qos_app.routing.problem import Solution, pose
from qos_app.routing.route import Node, Route
from qos_app.routing.search import warm_up

if TYPE_CHECKING:
    import networkx as nx


def find_paths_from(
    graph: Graph | nx.Graph,
    source: Node,
    bounds: Mapping[str, float] | None = None,
    minimize: str = "cost",
    algorithm: str = "pda",
    *,
    bandwidth: float | None = None,
    avoid: Iterable[Hashable] | None = (),
    time_limit: float | None = None,
    memory_limit_mb: float | None = None,
    epsilon: float | None = None,
    seed: int | None = None,
    economies: bool = True,
) -> dict[Node, Route]:
    """A route to every node, from one search. The options are those of `find_path`.

    `rda`, `pda` and `dsa` return routes that cost no more than the optimum: `optimal` if inside
    the bound, and otherwise `approximate`, over it by at most `epsilon`. `pareto1`, `pareto2` and
    `dp` are exact.

    >>> links = [("a", "b", 0), ("b", "c", 0)]
    >>> graph = Graph.from_edges(links, {"cost": [1, 1], "delay": [10, 40]})
    >>> {node: route.status for node, route in find_paths_from(graph, "a", {"delay": 25}).items()}
    {'a': 'optimal', 'b': 'optimal', 'c': 'infeasible'}
    """
    require_choice("algorithm", algorithm, [*discretization.ROUNDINGS, *pareto.ALGORITHMS])
    if time_limit is not None:
        warm_up(algorithm)  # Compiling must not eat the time that was meant for searching.
    problem = pose(
        graph,
        source,
        source,
        bounds,
        minimize,
        bandwidth=bandwidth,
        avoid=avoid,
        time_limit=time_limit,
        memory_limit_mb=memory_limit_mb,
        epsilon=epsilon,
        seed=seed,
        economies=economies,
    )
    require_one_bound(problem, algorithm)
    nodes = problem.graph.nodes
    if problem.target != problem.source:  # The source is avoided.
        return {node: Route("infeasible") for node in nodes}

    problem = problem._replace(target=NONE)
    if len(problem.limits) == 1:
        paths = map(fastest_paths(problem), range(len(nodes)))
        solutions: Iterable[Solution] = (Solution.of(path, True, {}) for path in paths)
    else:
        family = pareto if algorithm in pareto.ALGORITHMS else discretization
        solutions = family.to_all_nodes(problem, algorithm)
    return dict(zip(nodes, map(problem.route, solutions), strict=True))
