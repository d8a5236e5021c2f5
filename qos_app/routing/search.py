"""`find_path`: one query, any algorithm."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING

from qos_app.routing import auto, baselines, papers
from qos_app.routing.graph import Graph
from qos_app.routing.problem import PathProblem, Solution, Solver, pose
from qos_app.routing.route import Algorithm, Node, Route

if TYPE_CHECKING:
    import networkx as nx

_SOLVERS: dict[str, Solver] = {"auto": auto.solve, **papers.SOLVERS, **baselines.SOLVERS}


def find_path(
    graph: Graph | nx.Graph,
    source: Node,
    target: Node,
    bounds: Mapping[str, float] | None = None,
    minimize: str = "cost",
    algorithm: Algorithm = "auto",
    *,
    bandwidth: float | None = None,
    avoid: Iterable[Hashable] | None = (),
    via: Iterable[Node] | None = (),
    time_limit: float | None = None,
    memory_limit_mb: float | None = None,
    epsilon: float | None = None,
    k: int | None = None,
    seed: int | None = None,
    prediction: str | None = None,
    economies: bool = True,
) -> Route:
    """The path with the least total of `minimize` among those inside every inclusive bound.

    `bandwidth` drops edges with less `capacity`. `avoid` holds nodes, and edges as (u, v) or
    (u, v, key). `via` lists nodes to pass in order; such a route may pass a node or an edge more
    than once. When `time_limit` (seconds) or `memory_limit_mb` runs out, the best path so far is
    `feasible`, and with none the route is `unknown`. `epsilon`, `k`, `seed` and `prediction` tune
    the papers' algorithms; one that has no use for a knob ignores it. With `economies=False`,
    `diahkp`, `rda`, `pda` and `dsa` do all the work that their papers describe.

    The default algorithm is exact. The problem is NP-hard, so its worst case is exponential.
    `algorithm` is a name, or a `function(network, source, target, bounds, minimize)` that returns
    the nodes of a path in a networkx graph of the usable links, or None. A class of such
    functions is made anew for the query.

    >>> links = [("a", "b", "cheap"), ("a", "b", "fast")]
    >>> graph = Graph.from_edges(links, {"cost": [1, 5], "delay": [40, 10]})
    >>> find_path(graph, "a", "b", bounds={"delay": 25}).edges
    [('a', 'b', 'fast')]
    """
    solver = solver_for(algorithm)
    if time_limit is not None:
        warm_up(algorithm)  # Compiling must not eat the time that was meant for searching.
    problem = pose(
        graph,
        source,
        target,
        bounds,
        minimize,
        bandwidth=bandwidth,
        avoid=avoid,
        via=via,
        time_limit=time_limit,
        memory_limit_mb=memory_limit_mb,
        epsilon=epsilon,
        k=k,
        seed=seed,
        prediction=prediction,
        economies=economies,
    )
    return problem.route(solve(problem, solver))


def solver_for(algorithm: Algorithm) -> Solver:
    if isinstance(algorithm, str) and algorithm in _SOLVERS:
        return _SOLVERS[algorithm]
    # Imported here, since a program that uses our algorithms alone has no need of them.
    from qos_app.routing.plugins.solver import solver_of

    return solver_of(algorithm)


def solve(problem: PathProblem, solver: Solver) -> Solution:
    if problem.source == problem.target:
        return Solution("optimal", (), {})
    return solver(problem)


def warm_up(algorithm: Algorithm = "auto") -> None:
    """Compile an algorithm, or load it from the cache, so that no later query waits for that."""
    if not callable(algorithm):
        solver_for(algorithm)
    # The baselines and users' functions have no compiled code but that of `auto`.
    _ask_once(algorithm if isinstance(algorithm, str) and algorithm in papers.SOLVERS else "auto")


@cache
def _ask_once(algorithm: str) -> None:
    # The cheapest path is too slow and the fastest is not the best, so no solver gets off early.
    links = [(0, 1, 0), (0, 1, 1), (0, 1, 2), (1, 2, 0)]
    graph = Graph.from_edges(links, {"cost": [1, 6, 9, 1], "delay": [9, 5, 1, 1]})
    find_path(graph, 0, 2, {"delay": 7}, algorithm=algorithm)
