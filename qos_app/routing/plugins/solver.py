"""A user's function as a solver: it names nodes, and we choose the links and check the bounds."""

import inspect
import math
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from itertools import pairwise

import numpy as np

from qos_app.routing import auto
from qos_app.routing.adjacency import build_adjacency
from qos_app.routing.errors import RoutingError
from qos_app.routing.kernels.limits import deadline_after, time_left
from qos_app.routing.metrics import CAPACITY, HOPS, LOSS, loss_from_sum
from qos_app.routing.names import ALGORITHMS
from qos_app.routing.plugins.call import Asker, Caller, PluginRequest
from qos_app.routing.plugins.context import RunSetup
from qos_app.routing.plugins.loading import installed, load_function
from qos_app.routing.problem import OBJECTIVE, PathProblem, Solution, Solver
from qos_app.routing.route import Algorithm, PathFunction

_ONE = np.float64(1).tobytes()


def solver_of(algorithm: Algorithm) -> Solver:
    """For a function or a class, or for the name under which a package offers one."""
    name = ""
    if isinstance(algorithm, str) and algorithm in installed():
        name, algorithm = algorithm, load_function(installed()[algorithm])
    if not callable(algorithm):
        known = ", ".join([*ALGORITHMS, *installed()])
        raise RoutingError(f"unknown algorithm {algorithm!r}; choose from {known}")
    if isinstance(algorithm, Asker):
        return partial(_solve, algorithm)
    return partial(_solve_as_one_run, algorithm, name)


def _solve_as_one_run(algorithm: PathFunction, name: str, problem: PathProblem) -> Solution:
    """A class is made and closed for this query. An object stays its owner's to close."""
    time_limit_s = time_left(problem.deadline)
    caller = Caller(algorithm, name, None if problem.seed is None else RunSetup(seed=problem.seed))
    with closing(caller) if inspect.isclass(algorithm) else nullcontext():
        return _solve(caller, problem._replace(deadline=deadline_after(time_limit_s)))


def _solve(asker: Asker, problem: PathProblem) -> Solution:
    """With `via`, the function is asked once for each stretch, and the bounds hold for the sum."""
    request, nodes = _request(problem), problem.graph.nodes
    path, time_limit_s = [problem.source], time_left(problem.deadline)
    for first, last in pairwise([problem.source, *problem.stops, problem.target % len(nodes)]):
        if first != last:
            found = asker(request._replace(source=nodes[first], target=nodes[last]), time_limit_s)
            if found is None:
                return Solution("unknown", None, {})
            path += found[1:]
    return Solution.of(_links_along(problem, path), False, {})


def _request(problem: PathProblem) -> PluginRequest:
    graph = problem.graph
    columns = {name: values.tobytes() for name, values in graph._columns.items()}
    columns[HOPS] = _ONE * len(graph.edges)
    if CAPACITY in columns:  # a graph knows of no reservations, so all of its capacity is free
        columns.setdefault("total_capacity", columns[CAPACITY])
        columns.setdefault("utilization", bytes(len(columns[CAPACITY])))
    usable = np.zeros(len(graph.edges), bool)
    usable[problem.adjacency.origin] = True
    bounds = {
        name: float(f"{loss_from_sum(bound):.15g}") if name == LOSS else bound
        for name, bound in zip(problem.metrics[1:], problem.bounds[1:], strict=True)
    }
    layout, minimize = (graph.nodes, graph.edges), problem.metrics[OBJECTIVE]
    return PluginRequest(
        layout, columns, usable.tobytes(), None, None, bounds, minimize, problem.bandwidth
    )


def _links_along(problem: PathProblem, path: Sequence[int]) -> list[int] | None:
    """The best edges that join these nodes inside the bounds, if any do."""
    arcs, size = problem.adjacency.forward, len(problem.graph.nodes)
    start, head = arcs.start.data, arcs.head.data
    at, edges, hops = problem.source, [], []
    for hop, node in enumerate(path[1:]):
        parallel = [edge for edge in range(start[at], start[at + 1]) if head[edge] % size == node]
        if not parallel:
            return None
        at = head[parallel[0]]
        edges += parallel
        hops += [hop] * len(parallel)
    if at != problem.target:
        return None
    if len(edges) < len(path):
        return edges if problem.allows(edges) else None
    tails = np.array(hops)
    chain = build_adjacency(
        len(path), tails, tails + 1, arcs.weight.take(edges, 1), np.array(edges)
    )
    along = problem._replace(adjacency=chain, source=0, target=len(path) - 1, deadline=math.inf)
    chosen = auto.solve(along).edges
    return None if chosen is None else chain.origin.take(chosen).tolist()
