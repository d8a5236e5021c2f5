"""A query checked and turned into arrays for a solver, and the solver's answer turned back."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qos_app.routing.adjacency import Adjacency, Ints, layered
from qos_app.routing.errors import RoutingError
from qos_app.routing.graph import Graph, as_graph
from qos_app.routing.kernels.limits import DEFAULT_MEMORY_LIMIT_MB, deadline_after
from qos_app.routing.metrics import LOSS, Floats, additive_loss, is_number
from qos_app.routing.route import Node, Route, Status
from qos_app.routing.tolerance import as_meant, limit_of

if TYPE_CHECKING:
    import networkx as nx

OBJECTIVE = 0
"""The weight column to minimise. Each later column has a bound."""


class Solution(NamedTuple):
    """A solver's answer: the edges of `PathProblem.adjacency` from the source on, or None."""

    status: Status
    edges: Ints | Sequence[int] | None
    work: Mapping[str, float]

    @classmethod
    def of(
        cls, edges: Ints | Sequence[int] | None, proven: bool, work: Mapping[str, float]
    ) -> Solution:
        """A path inside the bounds or None, and whether it is proven that none is better."""
        if edges is None:
            return cls("infeasible" if proven else "unknown", None, work)
        return cls("optimal" if proven else "feasible", edges, work)


class PathProblem(NamedTuple):
    """What a solver is given. `bandwidth`, `avoid` and `via` are already part of `adjacency`."""

    graph: Graph
    adjacency: Adjacency
    source: int
    target: int
    stops: Sequence[int]
    """The nodes of `via`, numbered as in `graph`."""
    metrics: tuple[str, ...]
    """The name of each weight column. A metric both minimised and bounded has two."""
    limits: Floats
    """The largest total of each column, tolerance included; infinite for the objective."""
    bounds: tuple[float, ...]
    """The same without the tolerance, for arithmetic. Compare only with `limits`."""
    deadline: float
    memory_limit_mb: float
    epsilon: float | None
    k: int | None
    seed: int | None
    prediction: str | None
    economies: bool
    bandwidth: float = 0.0

    def allows(self, edges: Ints | Sequence[int]) -> bool:
        """Whether a path is inside every bound."""
        return bool((self.adjacency.forward.weight.take(edges, 1).sum(1) <= self.limits).all())

    def route(self, solution: Solution) -> Route:
        """The solution in the caller's terms."""
        status, path, work = solution
        if path is None:
            return Route(status, work=work)
        graph = self.graph
        nodes, edges = graph._structure.nodes, graph._structure.edges
        origin, places, hops, visited = self.adjacency.origin.data, [], [], [nodes[self.source]]
        for edge in path.tolist() if isinstance(path, np.ndarray) else path:
            places.append(place := origin[edge])
            hops.append(hop := edges[place])
            visited.append(hop[1])
        return Route(status, visited, hops, graph._totals(places, self.metrics), work)


Solver = Callable[[PathProblem], Solution]


def pose(
    graph: Graph | nx.Graph,
    source: Node,
    target: Node,
    bounds: Mapping[str, float] | None = None,
    minimize: str = "cost",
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
    shared: dict[Hashable, Adjacency] | None = None,
) -> PathProblem:
    """Check a query and lay it out for a solver. The clock of `time_limit` starts here.

    Queries on one graph that are given the same `shared` get the same adjacency where they can.
    """
    deadline = math.inf if time_limit is None else deadline_after(_amount("time_limit", time_limit))
    graph = as_graph(graph)
    number = graph._structure.number
    first, last = number(source), number(target)
    metrics, exact, limits = _columns(graph, minimize, bounds)
    adjacency = graph._adjacency(metrics)

    if type(economies) is not bool:
        raise RoutingError(f"economies must be True or False, not {economies!r}")
    avoid = avoid if type(avoid) is tuple else _listed("avoid", avoid)
    via = via if type(via) is tuple else _listed("via", via)
    if bandwidth is not None:
        bandwidth = _amount("bandwidth", bandwidth)
    stops = [stop for stop, _ in groupby([first, *map(number, via)])][1:] if via else []
    if first == last and not stops and source in avoid:
        # Taking edges away cannot stop the empty path, so put the target out of reach.
        stops = [first]
    if bandwidth or avoid or stops:
        last += len(stops) * adjacency.node_count
        usable = graph._usable(bandwidth, avoid)
        shared, key = {} if shared is None else shared, (metrics, usable.tobytes(), *stops)
        if key not in shared:
            adjacency = graph._restricted(metrics, usable)
            shared[key] = layered(adjacency, stops) if stops else adjacency
        adjacency = shared[key]

    return PathProblem(
        graph,
        adjacency,
        first,
        last,
        stops,
        metrics,
        np.array(limits),
        exact,
        deadline,
        DEFAULT_MEMORY_LIMIT_MB
        if memory_limit_mb is None
        else _positive("memory_limit_mb", memory_limit_mb),
        None if epsilon is None else _positive("epsilon", epsilon),
        None if k is None else _whole("k", k, least=1),
        None if seed is None else _whole("seed", seed, least=0),
        prediction,
        economies,
        bandwidth or 0.0,
    )


def _columns(
    graph: Graph, minimize: str, bounds: Mapping[str, float] | None
) -> tuple[tuple[str, ...], tuple[float, ...], list[float]]:
    """The name, bound and limit of each column. A bound that no path can break gets none."""
    if not isinstance(minimize, str):
        raise RoutingError(f"minimize must name one metric, not {minimize!r}")
    names, exact, limits = [minimize], [math.inf], [math.inf]
    if bounds is not None:
        if not hasattr(bounds, "items"):
            raise RoutingError(f"bounds must map metrics to numbers, not be {bounds!r}")
        for name, given in bounds.items():
            bound = _amount(name, given, "the bound on ")
            limit = limit_of(bound)
            if name == LOSS:
                bound, limit = additive_loss(bound), additive_loss(limit)
            if limit == math.inf:
                graph.values(name)  # A misspelt name is still an error.
                continue
            names.append(name)
            exact.append(bound)
            limits.append(limit)
    return tuple(names), tuple(exact), limits


def _listed(option: str, items: Iterable[Any] | None) -> Sequence[Any]:
    if items is None:
        return ()
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise RoutingError(f"{option} must be a list; write [{items!r}]")
    return tuple(items)


def _amount(option: str, value: float, prefix: str = "") -> float:
    if (type(value) is float or type(value) is int) and 0 <= value < 1e300:
        return float(value)
    value = as_meant(value)
    if not (is_number(value) and value >= 0):
        raise RoutingError(f"{prefix}{option} must be a number, 0 or more, not {value!r}")
    return float(value) if value < 1e300 else math.inf


def _positive(option: str, value: float) -> float:
    value = as_meant(value)
    if not (is_number(value) and 0 < value < 1e300):
        raise RoutingError(f"{option} must be a finite number above 0, not {value!r}")
    return float(value)


def _whole(option: str, value: int, least: int) -> int:
    if not (is_number(value) and isinstance(value, Integral) and least <= value < 2**63):
        raise RoutingError(f"{option} must be a whole number, {least} or more, not {value!r}")
    return int(value)
