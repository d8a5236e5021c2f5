"""An economy for one target under one bound: first drop the links that no best path can use.

LARAC gives a path inside the bound, and a price for delay. Call cost + price * delay the *priced*
weight. A path that is inside the bound and costs no more than a known one has a priced weight of
at most that cost + price * bound. So a link goes if even the lightest path through it weighs more.
What is left has the same optimum, and on a large mesh it is a narrow corridor.

The cheaper the known path, the narrower the corridor. So the lightest paths through the links are
also tried in place of LARAC's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qos_app.routing.adjacency import Ints, build_adjacency
from qos_app.routing.kernels.jit import lean_kernel
from qos_app.routing.kernels.trees import Tree, shortest_path_tree, tree_edges, tree_totals
from qos_app.routing.papers.common import COST, DELAY, totals_of
from qos_app.routing.papers.larac import Relaxation, relax
from qos_app.routing.problem import PathProblem, Solution
from qos_app.routing.tolerance import TOLERANCE


class Reduced(NamedTuple):
    problem: PathProblem
    known: Ints
    """The cheapest path inside the bound that was seen on the way."""
    price: float


def solve_reduced(problem: PathProblem, search: Callable[[Reduced], Solution]) -> Solution:
    """Run `search` on what is left of a problem, unless its two extreme paths settle it."""
    relaxation = relax(problem)
    status, known, _ = relaxation.solution
    if known is None or status == "optimal":
        return Solution(status, known, {})
    kept, known = _corridor(problem, relaxation, np.asarray(known))
    reduced = Reduced(
        _on_edges(problem, kept), kept.searchsorted(known).astype(np.int32), relaxation.price
    )
    status, edges, work = search(reduced)
    return Solution(status, None if edges is None else kept[edges], work)


@lean_kernel
def priced_limit(cost: float, price: float, delay_limit: float) -> float:
    """The greatest priced weight of a path that costs no more and is fast enough."""
    return (cost + price * delay_limit) * (1 + TOLERANCE)


def _corridor(problem: PathProblem, relaxation: Relaxation, known: Ints) -> tuple[Ints, Ints]:
    """The edges worth keeping, and a path on them that is no more expensive than `known`."""
    arcs, limit = problem.adjacency.forward, problem.limits[DELAY]
    _, price, to_target = relaxation
    through = arcs.weight[COST] + price * arcs.weight[DELAY]
    from_source = shortest_path_tree(arcs, through, problem.source, problem.target, math.inf)
    # Each tree stopped at the other end, and what it did not reach is at least as far.
    lightest = from_source.distance[problem.target]
    through += np.minimum(from_source.distance, lightest).take(arcs.tail)
    through += np.minimum(to_target.distance, lightest).take(arcs.head)

    def useful(path: Ints) -> Ints:
        is_useful = through <= priced_limit(totals_of(problem, path)[COST], price, limit)
        is_useful[path] = True
        return is_useful.nonzero()[0].astype(np.int32)

    known = _cheapest_through(problem, from_source, useful(known), to_target, known)
    return useful(known), known


def _cheapest_through(
    problem: PathProblem, from_source: Tree, edges: Ints, to_target: Tree, known: Ints
) -> Ints:
    """The best of `known` and the paths that follow one tree, one of `edges`, and the other."""
    forward, backward, _ = problem.adjacency
    tails, heads = forward.tail.take(edges), forward.head.take(edges)
    totals = tree_totals(forward, from_source, problem.source).take(tails, 0)
    totals += forward.weight.take(edges, 1).T
    totals += tree_totals(backward, to_target, problem.target).take(heads, 0)
    costs = np.where(totals[:, DELAY] <= problem.limits[DELAY], totals[:, COST], np.inf)
    best = costs.argmin()
    if not costs[best] < totals_of(problem, known)[COST]:
        return known
    before = tree_edges(forward, from_source, int(tails[best]))[::-1]
    after = tree_edges(backward, to_target, int(heads[best]))
    return _without_loops(problem, np.concatenate([before, edges[best : best + 1], after]))


def _without_loops(problem: PathProblem, walk: Ints) -> Ints:
    arcs = problem.adjacency.forward
    # Leave each node by the edge by which the walk last left it.
    ways_on = zip(walk.tolist(), arcs.head[walk].tolist(), strict=True)
    way_on = dict(zip(arcs.tail[walk].tolist(), ways_on, strict=True))
    path, node = [], problem.source
    while node != problem.target:
        edge, node = way_on[node]
        path.append(edge)
    return np.array(path, np.int32)


def _on_edges(problem: PathProblem, kept: Ints) -> PathProblem:
    """The problem on these edges and their ends alone. Both are renumbered in order."""
    arcs, _, origin = problem.adjacency
    tail, head = arcs.tail.take(kept), arcs.head.take(kept)
    is_end = np.zeros(problem.adjacency.node_count, bool)
    is_end[tail] = is_end[head] = True
    nodes = is_end.nonzero()[0]
    number = np.empty(len(is_end), np.int32)
    number[nodes] = np.arange(len(nodes))
    adjacency = build_adjacency(
        len(nodes), number[tail], number[head], arcs.weight.take(kept, 1), origin.take(kept)
    )
    source, target = int(number[problem.source]), int(number[problem.target])
    return problem._replace(adjacency=adjacency, source=source, target=target)
